"""Probe ports to learn what is behind them, and notice links that die or flap.

A port that comes up is on probation. It becomes a link if a signed probe crosses it, and an edge
port, where hosts live, if none does. One whose broadcasts reach another port lies on a legacy
segment. A link is usable while probes cross it in both directions.

In a cluster a master probes its own ports and mirrors the rest. A probe for another master's port
is sent back by a rule there, so a border link is watched even while that master is dead.
"""

from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import count
from typing import NamedTuple, Protocol

from controller_apps._core.context import NOTABLE, Context, log
from controller_apps._core.frames import (
    CONTROLLER_MAC,
    echo_mac,
    link_probe,
    read_link_probe,
    readdressed,
)
from controller_apps._core.messages import (
    Port,
    PortCounters,
    PortStatus,
    Queues,
    ReadPortCounters,
    ReadQueues,
    SendFrame,
)
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._view.bridges import Bridges
from controller_apps._view.hold_down import HoldDown
from controller_apps._view.pulse import Pulse
from controller_apps._view.silence import Channels, Silence, Verdict, Watch
from controller_apps._view.topology import Link, Topology

_RETRY_S = 0.15
# Between two masters, so that each sees the other's probes in its counters before it gives up.
_BORDER_S = 0.2
_PROBATION_MISSES = 2
# Spanning tree says hello every 2 s.
_HELLO_S = 2.4
# For a port whose far end may be a switch that is far away, or whose master is.
_DOUBT_S = 4.0
_EDGE_INTERVAL_S = 1.0
_NEW_SWITCH_S = 3.0
_FINDING_S = 3.0
# A bridge that has just begun to forward may show its hosts before our probes cross it.
_NEW_HOSTS_S = 5.0


class Role(Enum):
    DOWN = auto()
    PROBATION = auto()
    EDGE = auto()
    LINK = auto()
    LEGACY = auto()  # it leads to a legacy segment
    RESERVED = auto()  # for a network function or a mirror


_UNPROBED = {Role.LEGACY, Role.RESERVED}
_UNLINKED = {Role.PROBATION, Role.EDGE}


class PortReport(NamedTuple):
    """A port that is up. `works` says that probes cross its cable to `peer` both ways."""

    number: int
    mac: str
    speed_mbps: float
    role: Role
    peer: Port | None
    works: bool
    serves_hosts: bool


class Listener(Protocol):
    def link_up(self, link: Link) -> None: ...
    def link_down(self, link: Link) -> None: ...
    def role_changed(self, port: Port, role: Role) -> None: ...


@dataclass
class _PortState:
    status: PortStatus
    role: Role = Role.DOWN
    since: float = 0.0  # when it took the role
    serves_hosts: bool = False
    serves_since: float = 0.0
    works: bool = False  # for another master's port: what it last said of the link
    peer: Port | None = None  # and of its far end
    watches: tuple[Watch, ...] = ()  # for the last probe, while its answer is awaited
    pulse: Pulse = field(default_factory=Pulse)


class Discovery:
    def __init__(
        self,
        context: Context,
        topology: Topology,
        channels: Channels,
        secret: bytes,
        listener: Listener,
    ) -> None:
        self._context = context
        self._topology = topology
        self._channels = channels
        self.silence = Silence(channels)
        self._secret = secret
        self._listener = listener
        self._interval_s = context.settings.probe_interval_ms / 1000
        self._ports: dict[Port, _PortState] = {}
        self._by_switch: dict[int, dict[Port, None]] = {}
        self._connected_at: dict[int, float] = {}
        self._serials = count()
        self._probes: Timers[Port] = Timers()
        self._bridges = Bridges(secret)
        self._holds = HoldDown(context, topology)
        self._complaints: RateLimit[Port] = RateLimit(per_second=0.1, burst=1)
        self._referrals: RateLimit[Port] = RateLimit(per_second=20, burst=10)
        self._answers: RateLimit[Port] = RateLimit(per_second=2, burst=1)
        self._suspicions: RateLimit[Port] = RateLimit(per_second=1, burst=4)
        self._inquiries: RateLimit[Port] = RateLimit(per_second=0.1, burst=1)
        self.on_probation: set[Port] = set()
        self.awaited: Timers[Port] = Timers()  # links by their rules; the far switch may yet come
        self.changed: set[int] = set()  # switches whose `describe` may have; for a cluster to clear
        self.port_macs: set[str] = set()
        self._reserved: Container[Port] = ()
        self.expects_legacy = False
        self.has_hosts: Callable[[Port], bool] = lambda _: True

    def role(self, port: Port) -> Role:
        return self._ports[port].role if port in self._ports else Role.DOWN

    def own_mac(self, port: Port) -> str | None:
        return self._ports[port].status.mac if port in self._ports else None

    def may_revive(self, port: Port) -> bool:
        """Whether a port without a usable link may well be passing packets on as before."""
        if self.role(port) is not Role.LINK:
            return self.role(port) is Role.PROBATION
        state, link = self._ports[port], self._topology.cables.get(port)
        if not (link and link.failures) and self._context.now < state.since + _FINDING_S:
            return True  # it is being found: probes have crossed it one way only
        if (far := link.far_end(port) if link else state.peer) is None:
            return False
        absent = far.switch not in self._connected_at and far not in self._topology.no_carrier
        return absent or self.role(far) is Role.PROBATION or self._works(port)

    def add_switch(
        self, switch: int, ports: Iterable[PortStatus], marks: Mapping[Port, Role]
    ) -> None:
        """`marks` has the roles that its rules show. Mirrored ports keep their own."""
        ports = list(ports)
        self._enter(switch, {status.port for status in ports})
        for port in self._by_switch[switch]:
            state = self._ports[port]
            state.pulse.misses, state.watches = 0, ()
            if state.role is Role.PROBATION:
                self.on_probation.add(port)
            if state.role not in _UNPROBED:
                self._probes.set(port, self._context.now)
        for status in ports:
            self.on_port(status)
            far = self._topology.beyond(status.port)
            if far and self.role(far) is Role.LINK and self._channels.is_local(far.switch):
                self._probes.set(far, self._context.now)  # in case our own probes are lost
            mark = marks.get(status.port) if status.port in self.on_probation else None
            if mark is Role.LEGACY:
                self._assign(status.port, mark)
            elif mark is Role.LINK:
                self.on_probation.remove(status.port)
                self.awaited.set(
                    status.port, self._context.now + self._context.settings.reconnect_s
                )

    def hand_over(self, switch: int) -> None:
        for port in self._by_switch[switch]:
            self._ports[port].works = self._works(port)
            self._probes.cancel(port)
            self.on_probation.discard(port)
            self.awaited.cancel(port)

    def describe(self, switch: int) -> tuple[PortReport, ...]:
        return tuple(
            PortReport(
                port.number,
                (state := self._ports[port]).status.mac,
                state.status.speed_mbps,
                state.role,
                self._topology.beyond(port),
                self._works(port),
                state.serves_hosts,
            )
            for port in sorted(self._by_switch[switch])
        )

    def mirror(self, switch: int, reports: Iterable[PortReport]) -> None:
        """Follow another master's `describe`."""
        ports = {Port(switch, report.number): report for report in reports}
        self._enter(switch, ports)
        for port, report in ports.items():
            self.on_port(PortStatus(port, True, report.mac, report.speed_mbps))
            self._assign(port, report.role)
            state = self._ports[port]
            if state.works and not report.works:
                self._far_master_gave_up(port)
            state.works, state.peer = report.works, report.peer
            state.serves_hosts = report.serves_hosts
        for port, report in ports.items():
            link, peer = self._topology.cables.get(port), report.peer
            is_new = link is None or link.far_end(port) != peer
            if is_new and report.works and peer and not self._channels.is_local(peer.switch):
                link = self._cable(port, peer)
            if link and not any(self._channels.is_local(end.switch) for end in link.ends):
                self._mirror_link(link)

    def remove_switch(self, switch: int) -> None:
        for port in list(self._by_switch[switch]):
            self._port_down(port, "its switch is gone")
        del self._connected_at[switch], self._by_switch[switch]
        self._topology.remove_switch(switch)

    def on_port(self, status: PortStatus) -> None:
        port = status.port
        if status.up:
            self._topology.no_carrier.discard(port)
        elif port in self._topology.cables or self.role(port) is Role.LEGACY:
            self._topology.no_carrier.add(port)
        if status.up and port in self._ports:
            self._ports[port].status = status
        elif status.up:
            self._ports[port] = _PortState(status)
            self._by_switch[port.switch][port] = None
            self.port_macs.add(status.mac)
            self._assign(port, Role.RESERVED if port in self._reserved else Role.PROBATION)
        elif port in self._ports:
            self._port_down(port, "port down")

    def serves_hosts(self, port: Port) -> None:
        """A host here has an address or a flow, so probes that cross this port are not believed."""
        if port in self._ports and not self._ports[port].serves_hosts:
            self._ports[port].serves_hosts, self._ports[port].serves_since = True, self._context.now
            self.changed.add(port.switch)

    def reserve(self, ports: Collection[Port]) -> None:
        self._reserved = ports
        for port in (port for port in ports if port in self._ports):
            self._uncable(port)
            self._assign(port, Role.RESERVED)

    def on_bpdu(self, port: Port) -> None:
        if self.expects_legacy and self.role(port) in _UNLINKED:
            self._assign(port, Role.LEGACY)

    def suspect(self, port: Port) -> None:
        """Something suggests a bridge behind this port, so probe it now."""
        is_open = self.role(port) is Role.EDGE and self._channels.is_local(port.switch)
        if is_open and self._suspicions.allow(port, self._context.now):
            self._probes.set(port, self._context.now)

    def on_segment_probe(self, port: Port) -> None:
        """On a link that does not work, it shows that a bridge has taken the far switch's place."""
        is_dead = self.role(port) is Role.LINK and not self._works(port)
        if is_dead and self._channels.is_local(port.switch):
            self._uncable(port)
            self._assign(port, Role.PROBATION)

    def on_multicast(self, port: Port, frame: bytes) -> None:
        """A host's, on a link. We send none there."""
        far = self._topology.beyond(port)
        if far and self._bridges.is_shared(port, far, frame, self._context.now):
            self._make_segment(port, far)

    def on_probe(self, port: Port, frame: bytes) -> None:
        is_broadcast = frame[0] == 0xFF
        probe = self._bridges.read(frame) if is_broadcast else read_link_probe(self._secret, frame)
        if probe is None:
            self._complain(port, "its signature is not ours")
            return
        sender, serial = probe
        if is_broadcast:
            self._on_broadcast(port, sender, serial, frame)
            return
        if self._has_become_a_switch(port, sender):
            self._assign(port, Role.PROBATION)
        if self.role(port) not in (Role.LEGACY, Role.DOWN):
            self._bridges.hear_link_probe(port, sender, serial)
        if self._channels.is_remote(sender.switch) and self._channels.is_local(port.switch):
            self._refer(sender, port, frame)
            return
        if port not in self._ports or sender not in self._ports:
            return
        state, echoed = self._ports[sender], sender == port
        if echoed:
            if (far := self._echoer(port)) is None:
                return
            port = far
        if not state.pulse.awaits(serial) or not _UNPROBED.isdisjoint(
            (state.role, self.role(port))
        ):
            return  # stale or replayed
        link = self._topology.cables.get(port)
        if link is None or link.far_end(port) != sender:
            link = self._new_link(sender, port)
        if link is None:
            return
        local = self._channels.is_local(port.switch)
        state.pulse.heard(serial, self._context.now, half_way=not (local or echoed))
        state.watches = ()
        self._assign(sender, Role.LINK)
        if local:
            self._assign(port, Role.LINK)
        was_whole, is_news = len(link.heard) == 2, sender not in link.heard
        link.heard.update(link.ends if echoed else [sender])
        whole = len(link.heard) == 2
        if not state.pulse.is_waiting:
            wait_s = self._interval_s if local else min(self._interval_s, _BORDER_S)
            self._probes.set(sender, self._context.now + wait_s)
        elif is_news:
            self._probes.set(sender, self._context.now)
        if whole and not was_whole:
            self._revive(link)
        elif is_news and local:
            self._probes.set(port, self._context.now)

    def on_counters(self, counters: PortCounters) -> None:
        """Between two masters we see only what comes in. The far one vouches for the rest."""
        for number, received in counters.received:
            port = Port(counters.switch, number)
            far = self._ports.get(sender := self._topology.beyond(port) or port)
            if far and self._far_border(port):
                sender = port if far.works else sender
            if sender in self._ports:
                self._ports[sender].pulse.counted(received, self._context.now)

    def on_queues(self, answer: Queues) -> None:
        """Data takes queue 0. Of the others, the highest is by custom the one served first."""
        for number, queue in sorted(answer.queues):
            if state := self._ports.get(Port(answer.switch, number)):
                state.pulse.queue = queue or None

    def advance(self) -> None:
        self.awaited.pop_due(self._context.now)
        for link in self._holds.due():
            self._trust(link)
        for port in self._probes.pop_due(self._context.now):
            self._probe(port)

    def _probe(self, port: Port) -> None:
        state, now = self._ports[port], self._context.now
        link, pulse = self._topology.cables.get(port), state.pulse
        retry_s = min(_RETRY_S, self._interval_s)
        if state.watches:
            verdict = self.silence.verdict(state.watches)
            if verdict is Verdict.WAIT:
                self._probes.set(port, now + retry_s)
                return
            if verdict is Verdict.MISSED or state.role is Role.PROBATION:
                pulse.miss(now)
        if state.serves_hosts and not self.has_hosts(port):
            state.serves_hosts = False  # they may only have been frames on a link yet to be found
            self.changed.add(port.switch)
        if state.role is Role.PROBATION and self._has_no_link(port, retry_s):
            self._assign(port, Role.EDGE)
        elif link and port in link.heard and pulse.misses >= self._context.settings.probe_misses:
            self._lose_direction(link, port)

        serial = next(self._serials)
        pulse.sent(serial, now)
        frame = link_probe(self._secret, port, serial)
        if far := self._echoer(port):
            frame = readdressed(frame, CONTROLLER_MAC, echo_mac(far))
        self._context.commands.append(SendFrame(port.switch, (port.number,), frame, pulse.queue))
        if self._may_be_bridged(port) and not far:
            frame = self._bridges.probe(port, serial)
            self._context.commands.append(
                SendFrame(port.switch, (port.number,), frame, pulse.queue)
            )
        if link and port in link.heard:
            if state.watches:
                self._ask_for_counters(port, link.far_end(port))
            ends = (end.switch for end in link.ends)
            earlier = state.watches
            state.watches = (
                self.silence.watch_again(earlier) if earlier else self.silence.watch(ends)
            )
        else:
            state.watches = self.silence.watch([port.switch] * (state.role is Role.PROBATION))
        if state.role is Role.PROBATION or (link and link.heard):
            self._probes.set(port, now + retry_s)
        else:
            wait_s = _EDGE_INTERVAL_S if state.role is Role.EDGE else self._interval_s
            self._probes.set(port, now + wait_s)

    def _may_be_bridged(self, port: Port) -> bool:
        """A link's port counts if it has carrier although its far end is gone.

        It has then been recabled, and its master of that time may have missed the bounce.
        """
        if self.role(port) is not Role.LINK:
            return self.role(port) in _UNLINKED
        link = self._topology.cables.get(port)
        return link is not None and self.role(link.far_end(port)) is Role.DOWN

    def _has_become_a_switch(self, port: Port, sender: Port) -> bool:
        """The bridge behind a port may have been a switch that had no controller yet."""
        if self.role(port) is not Role.LEGACY or self.role(sender) is not Role.PROBATION:
            return False
        connected_at = self._connected_at[sender.switch]
        is_new = self._ports[port].since < connected_at > self._context.now - _NEW_SWITCH_S
        return is_new and self._channels.is_local(port.switch) and not self.expects_legacy

    def _on_broadcast(self, port: Port, sender: Port, serial: int, frame: bytes) -> None:
        """Each port is judged by its own probes, and so by its own master."""
        roles = self.role(port), self.role(sender)
        if port == sender or Role.DOWN in roles or Role.RESERVED in roles:
            return
        if self._channels.is_local(port.switch):
            if self._topology.is_usable(port) and (far := self._topology.beyond(port)) != sender:
                self._make_segment(port, far or port)  # a third port on a hub
            if not self._bridges.hear(port, sender, serial):
                return
            self.suspect(port)
            if self._context.peers and self._channels.is_remote(sender.switch):
                if self._referrals.allow(port, self._context.now):
                    self._context.peers.refer(sender.switch, port, frame)
                return
        if not self._may_be_bridged(sender) or not self._ports[sender].pulse.awaits(serial):
            return
        # As for a link: two hosts could pass each other our probes, and so attract others' traffic.
        settled = (self._ports.get(end) for end in (port, sender))
        if port.switch in self._topology.partition(sender.switch) and all(
            x and x.serves_hosts and self._context.now > x.serves_since + _NEW_HOSTS_S
            for x in settled
        ):
            self._complain(port, "both ports serve hosts; bounce one if a bridge now joins them")
        else:
            self._make_segment(sender)

    def _make_segment(self, *ports: Port) -> None:
        for port in (port for port in ports if self._channels.is_local(port.switch)):
            self._uncable(port)
            if not self.expects_legacy:
                log.info("port %s leads to a legacy segment", self._context.name(port))
            self._assign(port, Role.LEGACY)

    def _has_no_link(self, port: Port, retry_s: float) -> bool:
        """Frames from a link that is taken for a host's port would misplace hosts, so be sure."""
        link, misses = self._topology.cables.get(port), self._ports[port].pulse.misses
        far_ends = [link.far_end(port)] if link else []
        if self._context.peers and not link:
            far_ends = [far for far, state in self._ports.items() if state.peer == port]
        if not self._context.in_touch or Role.LINK in map(self.role, far_ends):
            patience = _DOUBT_S / retry_s
        else:
            patience = _HELLO_S / retry_s if self.expects_legacy else _PROBATION_MISSES
        return misses >= patience and port not in self.awaited

    def _ask_for_counters(self, sender: Port, far: Port) -> None:
        """The barrier behind a repeated probe then covers the answer too."""
        commands = self._context.commands
        commands.append(ReadPortCounters(*(far if self._channels.is_local(far.switch) else sender)))
        if self._inquiries.allow(sender, self._context.now):
            commands.append(ReadQueues(*sender))

    def _new_link(self, sender: Port, port: Port) -> Link | None:
        ends = (min(sender, port), max(sender, port))
        if any(self._topology.is_usable(end) for end in ends):
            self._complain(port, "one of the two ports is on another working link")
            return None
        # A signature cannot stop two hosts from passing real probes to each other. A switch that
        # has just connected is believed, though: until then it may have bridged hosts' traffic.
        unused = [end for end in ends if not self._ports[end].serves_hosts]
        if len(unused) < 2 and not any(
            self._context.now - self._connected_at[end.switch] < _NEW_SWITCH_S for end in unused
        ):
            self._complain(port, "one of the two ports serves hosts; bounce it if it was recabled")
            return None
        return self._cable(sender, port)

    def _cable(self, first: Port, second: Port) -> Link:
        link = Link((min(first, second), max(first, second)))
        for end in link.ends:
            self._uncable(end)
        self._topology.cables.update(dict.fromkeys(link.ends, link))
        return link

    def _enter(self, switch: int, ports: Container[Port]) -> None:
        if switch not in self._by_switch:
            self._connected_at[switch], self._by_switch[switch] = self._context.now, {}
            self._topology.add_switch(switch)
        for port in [port for port in self._by_switch[switch] if port not in ports]:
            self.on_port(replace(self._ports[port].status, up=False))

    def _works(self, port: Port) -> bool:
        return port in self._topology.cables and len(self._topology.cables[port].heard) == 2

    def _far_border(self, port: Port) -> Port | None:
        link = self._topology.cables.get(port)
        far = link and link.far_end(port)
        return far if far and self._channels.is_remote(far.switch) else None

    def _echoer(self, port: Port) -> Port | None:
        """Until its master takes the far port for a link, only a referred probe can show one."""
        far = self._far_border(port)
        return far if far and self.role(far) is Role.LINK else None

    def _refer(self, sender: Port, port: Port, frame: bytes) -> None:
        """Only the sender's master can tell whether a probe is fresh."""
        if self._context.peers and port in self._ports and self.role(port) not in _UNPROBED:
            if self._referrals.allow(port, self._context.now):
                self._context.peers.refer(sender.switch, port, frame)
            if self.role(port) is Role.PROBATION:
                self._ports[port].pulse.misses = 0
            if self.role(port) is Role.EDGE and self._answers.allow(port, self._context.now):
                self._probes.set(port, self._context.now)

    def _far_master_gave_up(self, far: Port) -> None:
        """Traffic from there may have been excusing our own probes."""
        link = self._topology.cables.get(far)
        port = link and link.far_end(far)
        if link and port and port in link.heard and self._ports[port].pulse.is_excused:
            self._lose_direction(link, port)

    def _mirror_link(self, link: Link) -> None:
        if not all(end in self._ports and self._ports[end].works for end in link.ends):
            self._fail(link, "its masters say so")
            link.heard.clear()
        elif len(link.heard) < 2:
            link.heard.update(link.ends)
            self._revive(link)

    def _uncable(self, port: Port) -> None:
        if link := self._topology.cables.get(port):
            self._fail(link, "it was recabled")
            self._holds.cancel(link)
            for end in link.ends:
                del self._topology.cables[end]
                self._topology.no_carrier.discard(end)
                if self.role(end) is Role.LINK and self._channels.is_local(end.switch):
                    self._assign(end, Role.PROBATION)

    def _assign(self, port: Port, role: Role) -> None:
        state = self._ports[port]
        if state.role is role:
            return
        state.role, state.since, state.serves_hosts = role, self._context.now, False
        self.changed.add(port.switch)
        self.on_probation.discard(port)
        self.awaited.cancel(port)
        self._topology.edge_ports[port.switch].discard(port.number)
        if role is Role.PROBATION and self._channels.is_local(port.switch):
            state.pulse.misses, state.watches = 0, ()
            self.on_probation.add(port)
            self._probes.set(port, self._context.now)
        elif role is Role.EDGE:
            self._topology.edge_ports[port.switch].add(port.number)
        elif role in _UNPROBED:
            self._probes.cancel(port)
        self._listener.role_changed(port, role)

    def _port_down(self, port: Port, cause: str) -> None:
        if link := self._topology.cables.get(port):
            self._fail(link, cause)
            link.heard.clear()
        self._assign(port, Role.DOWN)
        self._probes.cancel(port)
        self._bridges.forget(port)
        del self._by_switch[port.switch][port]
        self.port_macs.discard(self._ports.pop(port).status.mac)

    def _lose_direction(self, link: Link, sender: Port) -> None:
        self._fail(link, f"probes from {self._context.name(sender)} do not arrive")
        link.heard.difference_update(link.ends if self._far_border(sender) else [sender])
        if not link.heard and not link.failures:
            self._uncable(sender)  # it never worked in both directions: a stray probe, not a cable

    def _fail(self, link: Link, cause: str) -> None:
        if len(link.heard) < 2:
            return
        self._holds.failed(link)
        self.changed.update(end.switch for end in link.ends)
        if link in self._topology.links:
            self._context.counts["link_failures"] += 1
            self._topology.remove_link(link)
            log.info("link %s is down: %s", self._name(link), cause, extra=NOTABLE)
            self._listener.link_down(link)

    def _revive(self, link: Link) -> None:
        self.changed.update(end.switch for end in link.ends)
        if not link.failures:
            self._trust(link)
            return
        hold_s = self._holds.begin(link)
        log.info(
            "link %s is back; holding it down for %g s", self._name(link), hold_s, extra=NOTABLE
        )

    def _trust(self, link: Link) -> None:
        speeds = (self._ports[end].status.speed_mbps for end in link.ends)
        link.speed_mbps = min(filter(None, speeds), default=0.0)
        self._topology.add_link(link)
        log.info("link %s is up", self._name(link))
        self._listener.link_up(link)

    def _complain(self, port: Port, reason: str) -> None:
        if self._complaints.allow(port, self._context.now):
            log.warning("ignored a probe on %s: %s", self._context.name(port), reason)

    def _name(self, link: Link) -> str:
        return " - ".join(map(self._context.name, link.ends))
