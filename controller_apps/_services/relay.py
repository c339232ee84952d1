"""Carry broadcasts, address resolution and frames for unknown hosts from edge port to edge port.

The controller hands these straight to the edge ports, so they never cross a link. No loop in the
topology can then cause a storm or a duplicate. A stream of them soon gets a tree instead: see
`streams`.
"""

from collections import defaultdict
from collections.abc import Collection

from controller_apps._core.addresses import vlan_of
from controller_apps._core.context import Context
from controller_apps._core.frames import BROADCAST, Frame, readdressed
from controller_apps._core.igmp import is_snooped
from controller_apps._core.messages import Port, SendFrame
from controller_apps._core.questions import correction, ip_addresses, question_for_target
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._services.caches import Caches
from controller_apps._view.listeners import ROUTER
from controller_apps._view.view import View

_ECHO_S = 2.5  # more than the longest link takes
_QUESTION_S = 3.0
_ELSEWHERE = Port(0, 0)


class Relay:
    def __init__(self, context: Context, view: View, caches: Caches) -> None:
        self._context = context
        self._view = view
        self._hosts = view.hosts
        self._caches = caches
        self._origins: dict[bytes, Port] = {}
        self._echoes: Timers[bytes] = Timers()
        self._questions: Timers[tuple[str, bytes]] = Timers()
        self._floods: RateLimit[Port] = RateLimit(per_second=100, burst=500)
        self._searches: RateLimit[str] = RateLimit(per_second=5, burst=10)

    def is_echo(self, port: Port, frame: Frame) -> bool:
        """Whether this is our own flood, come back over a link that discovery has yet to find."""
        origin = self._origins.get(frame.data, port)
        return origin != port and port not in self._hosts.ports(frame.source)

    def is_first_copy(self, port: Port, frame: Frame) -> bool:
        """A legacy segment may flood a frame to several of our ports."""
        if is_first := self._origins.get(frame.data, port) == port:
            self.note_flood(frame.data, port)
        return is_first

    def is_flood(self, frame: Frame) -> bool:
        return frame.data in self._origins

    def note_flood(self, data: bytes, origin: Port = _ELSEWHERE) -> None:
        self._origins[data] = origin
        self._echoes.set(data, self._context.now + _ECHO_S)

    def receivers(self, origin: Port, source: str, group: str, *, known: bool) -> list[list[Port]]:
        """The ports that should get a group's frames. Of a legacy segment's, any one will do.

        A `known` group is not flooded although nobody has joined it.
        """
        view, wanted = self._view, self._listening(group, known=known)
        skipped = {origin, *self._hosts.ports(source), *self._hosts.standby_ports()}
        if wanted is None:
            edges = (Port(x, n) for x, ports in view.topology.edge_ports.items() for n in ports)
        else:
            edges = (port for port in wanted if view.topology.is_edge(port))
        segments = (
            ports
            for ports in view.segments.borders()
            if origin not in ports and (wanted is None or not wanted.isdisjoint(ports))
        )
        found = [*([port] for port in edges if port not in skipped), *segments]
        if not (vlans := self._context.vlans).is_on:
            return found
        members = ([x for x in ports if vlans.carries(x, vlan_of(source))] for ports in found)
        return list(filter(None, members))

    def report(self, port: Port, frame: Frame) -> None:
        """Only routers get one. A host that heard another's would keep its own to itself."""
        self._send_to(port, frame, self.receivers(port, frame.source, ROUTER, known=True))

    def broadcast(self, port: Port, frame: Frame) -> None:
        if self._listening(frame.target, known=False) is not None and not frame.resolves_address:
            self._send_to(
                port, frame, self.receivers(port, frame.source, frame.target, known=False)
            )
            return
        owner = self._owner_to_ask(frame)
        if owner is not None and self.deliver(port, owner, frame):
            return
        self.flood(port, frame.data)
        # A flood takes no question into a legacy segment, so a known owner there is asked too.
        owner = self._hosts.owner(frame.asks_for or b"", frame.vlan)
        if owner and owner in self._hosts.legacy and owner != frame.source:
            self._caches.deliver(owner, frame)

    def search(self, port: Port, frame: Frame, *, flood: bool = True, anyone: bool = False) -> None:
        """Ask an unknown host to show itself, and flood the frame that is meant for it.

        With `anyone`, the host is whoever has the frame's IP address.
        """
        if self._searches.allow(frame.target, self._context.now):
            if flood:
                self.flood(port, frame.data)
            if probe := question_for_target(frame, BROADCAST if anyone else frame.target):
                self.flood(port, probe)

    def unalias(self, port: Port, frame: Frame) -> None:
        """A host that has left a legacy segment still sends to an alias. Tell it the real one."""
        own, address = ip_addresses(frame)
        if (owner := self._hosts.owner(address, frame.vlan)) is None:
            self.search(port, frame, flood=False, anyone=True)
        elif self._searches.allow(frame.target, self._context.now):
            news = correction(frame.source, own, owner, address)
            self._context.commands.append(SendFrame(port.switch, (port.number,), news))

    def deliver(self, port: Port, host: str, frame: Frame) -> bool:
        """Hand a frame to a known host, if the network itself could have carried it there."""
        to = self._hosts.port(host)
        if host in self._hosts.legacy:
            return self._caches.deliver(host, frame)
        if to is None or to.switch not in self._view.reach(port.switch) or to == port:
            return False
        self._context.commands.append(SendFrame(to.switch, (to.number,), frame.data))
        return True

    def send(self, host: str, data: bytes) -> None:
        """Hand a known host a frame of our own."""
        if host in self._hosts.legacy and (frame := self._context.vlans.parse(data)):
            self._caches.deliver(host, frame)
        elif to := self._hosts.port(host):
            self._context.commands.append(SendFrame(to.switch, (to.number,), data))

    def send_out(self, port: Port, data: bytes) -> None:
        """Hand the hosts behind a port a frame of our own, which is for a group."""
        if port in self._view.segments.legacy and (frame := self._context.vlans.parse(data)):
            self._caches.cast(port, frame)
        elif self._view.topology.is_edge(port):
            self._context.commands.append(SendFrame(port.switch, (port.number,), data))

    def advance(self) -> None:
        self._questions.pop_due(self._context.now)
        for data in self._echoes.pop_due(self._context.now):
            del self._origins[data]

    def _listening(self, group: str, *, known: bool) -> set[Port] | None:
        """None if it is for everyone."""
        listeners = self._view.listeners
        if group != ROUTER and not is_snooped(group):
            return None
        floods = self._context.settings.unknown_groups == "flood"
        if floods and not (known or listeners.of(group)):
            return None
        ports = {*listeners.of(group), *listeners.of(ROUTER)}
        # A bond may report by any of its ports, and is sent to by its main one.
        bonded = (mac for port in ports for mac in self._hosts.also_on(port))
        return ports.union([self._hosts.ports(mac)[0] for mac in bonded])

    def _send_to(self, origin: Port, frame: Frame, receivers: Collection[list[Port]]) -> None:
        if not receivers or not self._floods.allow(origin, self._context.now):
            return
        self.note_flood(frame.data, origin)
        reach, numbers = self._view.reach(origin.switch), defaultdict(list)
        for port, *_ in receivers:
            if port.switch in reach:
                numbers[port.switch, self._view.address(port)].append(port.number)
        for (switch, source), own in numbers.items():
            data = readdressed(frame.data, source, frame.target) if source else frame.data
            self._context.commands.append(SendFrame(switch, tuple(sorted(own)), data))

    def _owner_to_ask(self, frame: Frame) -> str | None:
        """The one host that an ARP request or neighbour solicitation needs to reach.

        Announcements and duplicate checks go to everyone. So does a question asked again, since
        the address may have passed to another host.
        """
        if frame.asks_for is None or frame.claims == frame.asks_for or frame.checks_address:
            return None
        question = (frame.source, frame.asks_for)
        repeated = question in self._questions
        self._questions.set(question, self._context.now + _QUESTION_S)
        return None if repeated else self._hosts.owner(frame.asks_for, frame.vlan)

    def flood(self, origin: Port, data: bytes) -> None:
        frame = self._context.vlans.parse(data)
        if frame is None or not self._floods.allow(origin, self._context.now):
            return
        self.note_flood(data, origin)
        if self._view.segments.legacy:
            self._caches.flood(origin, frame)
        skipped: dict[int, set[int]] = {}
        for port in (origin, *self._hosts.ports(frame.source), *self._hosts.standby_ports()):
            skipped.setdefault(port.switch, set()).add(port.number)
        for switch in self._view.reach(origin.switch):
            ports = self._view.topology.edge_ports[switch]
            if switch in skipped:
                ports = ports - skipped[switch]
            if ports:
                self._context.commands.append(SendFrame(switch, tuple(sorted(ports)), data))
