"""Hosts on legacy switches, whose traffic is drawn through an SDN switch by aliases.

Each has one gateway: a port on its segment. It knows every other host by an alias that only it
uses, and that lives on its gateway. Packets for it may enter the segment by any port. No host's own
address ever enters a segment from our side, so legacy switches learn nothing false, and a gateway
can change without any host's cache changing.
"""

from collections import deque
from collections.abc import Callable
from itertools import product

from controller_apps._core.addresses import ALIAS, GATEWAY, beside, in_vlan, vlan_of
from controller_apps._core.context import Context, log
from controller_apps._core.frames import BROADCAST, Frame, arp, readdressed
from controller_apps._core.igmp import router_notice
from controller_apps._core.messages import Port
from controller_apps._core.questions import ip_addresses
from controller_apps._core.selector import Selector
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._services.caches import Caches
from controller_apps._view.view import View

_POLL_S = 0.5
_SILENT_POLLS = 3
_FORGOTTEN_POLLS = 600
_CHECK_S = 4.0  # more than lies between a host's checks of an address, or before the first
_SEARCH_S, _MAX_WAITING = 1.0, 64
_NO_ADDRESS = bytes(4)


class Aliases:
    """`rank` orders the ports that could be a host's gateway. `moved` is told of a new one.

    `retry` is handed each frame that has waited for its target to be found.
    """

    def __init__(
        self,
        context: Context,
        view: View,
        moved: Callable[[str], None],
    ) -> None:
        self.rank: Callable[[str, Port], tuple[int, int]] = lambda *_: (0, 0)
        self.retry: Callable[[Port, Frame], None] = lambda *_: None
        self.caches = Caches(context, view)
        self._silence: dict[str, dict[Port, int]] = {}  # polls since each port heard each host
        self._aliases = view.hosts.aliases
        self._context = context
        self._view = view
        self._segments = view.segments
        self._hosts = view.hosts
        self._moved = moved
        self._inherited: dict[str, dict[str, Port]] = {}  # each host's aliases in rules we found
        self._waiting: deque[tuple[float, bytes, Port, Frame]] = deque(maxlen=_MAX_WAITING)
        self._polls: Timers[str] = Timers()
        self._answered: dict[str, bytes] = {}  # the address by which a silent host was found
        self._announcements: RateLimit[str] = RateLimit(per_second=5, burst=10)

    def hear(self, port: Port, frame: Frame) -> bool:
        """Say whether this is the copy of the frame to act on: the one at its host's gateway."""
        mac, known_at = frame.source, self._hosts.port(frame.source)
        was_silent = min(self._silence.get(mac, {}).values(), default=0) >= _SILENT_POLLS
        self._heard(mac, port)
        if known_at is None or known_at not in (port, *self._segments.peers(port)):
            self._choose(mac)
        address = frame.claims or (ip_addresses(frame)[0] if frame.ip_version else b"")
        if any(address):
            self._learn(frame, address)
            if was_silent and frame.claims:
                self._answered[mac] = address
        elif address == _NO_ADDRESS:
            # It is about to take an address, and would take a poll for a rival's check of that.
            self._polls.set(mac, self._context.now + _CHECK_S)
        return self._hosts.port(mac) == port

    def found(self, mac: str, port: Port) -> None:
        """A rule says that a host is behind this port."""
        at = self._hosts.port(mac)
        if mac not in self._silence and port in self._segments.legacy and at in (None, port):
            self.settle(mac, port)

    def inherit(self, mac: str, alias: str, port: Port) -> None:
        """A rule says where an alias lives. It must follow the gateway, adopted or not."""
        self._inherited.setdefault(mac, {})[alias] = port

    def settle(self, mac: str, gateway: Port) -> None:
        self._hosts.place(mac, gateway, legacy=True)
        self._heard(mac, gateway)

    def recall(self, frame: Frame) -> Selector | None:
        """The flow of a frame for an alias, even one that was given out before a restart."""
        unknown = frame.target.startswith(ALIAS) and frame.target not in self._aliases.keys
        if unknown and self._announcements.allow(frame.target, self._context.now):
            for key in self._pairs(frame.source):
                if self._aliases.peek(key) == frame.target:
                    return self._aliases.keys[self._aliases[key]]
        found = self._aliases.keys.get(frame.target)
        return found if found and found.source == frame.source else None

    def hold(self, port: Port, frame: Frame) -> None:
        """Keep a frame for an alias that we no longer know, while its target is searched for.

        Hosts remember an alias for longer than we do a silent host, such as their DHCP server.
        """
        address = ip_addresses(frame)[1]
        if address and not self._hosts.owner(address, frame.vlan):
            self._waiting.append((self._context.now + _SEARCH_S, address, port, frame))

    def announce(self, key: Selector) -> None:
        """Show the legacy switches where the alias of a flow's target lives."""
        if key.source in self._silence and self._announcements.allow(
            self._aliases[key], self._context.now
        ):
            self._announce(key.source, self._aliases[key])

    def reconsider(self) -> None:
        for port in sorted(self._segments.legacy):
            self.ask_for_groups(port)
        for mac in self._silence:
            self._choose(mac)

    def ask_for_groups(self, port: Port) -> None:
        """A switch that snoops on MLD would keep its hosts' solicitations from this port."""
        if port in self._segments.legacy:
            source = self._segments.macs[port]
            notice = router_notice(source)
            for vlan in sorted(self._context.vlans.members.get(port, (0,))):
                target = in_vlan(notice[:6].hex(":"), vlan)
                self.caches.emit(port, readdressed(notice, source, target))

    def forget(self, mac: str) -> None:
        if self._silence.pop(mac, None) is not None:
            self._polls.cancel(mac)
            self._answered.pop(mac, None)
            for key in self._aliases_of(mac):
                self._aliases.forget(key)

    def forget_aliases(self, mac: str) -> None:
        """Those under which others know it. If one is used again, `recall` finds it."""
        for key in (Selector(other, mac) for other in self._silence):
            self._aliases.forget(key)

    def advance(self) -> list[str]:
        """Return the hosts that have been silent so long that they should be forgotten."""
        now, gone = self._context.now, []
        self.caches.advance()
        for _ in range(len(self._waiting)):
            until, address, port, frame = waiting = self._waiting.popleft()
            if port not in self._segments.legacy:
                continue
            if owner := self._hosts.owner(address, frame.vlan):
                self._pass_on(port, frame, owner)
            elif now < until:
                self._waiting.append(waiting)
        for mac in self._polls.pop_due(now):
            heard = self._silence[mac]
            heard.update({port: polls + 1 for port, polls in heard.items()})
            # Without a gateway or an address it cannot be polled; a frame for it starts a search.
            lost = not (self._hosts.port(mac) in self._segments.legacy or self._polled(mac))
            if lost or min(heard.values(), default=0) > _FORGOTTEN_POLLS:
                gone.append(mac)
                continue
            self._poll(mac)
            self._move_inherited(mac)
            self._polls.set(mac, now + _POLL_S)
        return gone

    def _pass_on(self, port: Port, frame: Frame, host: str) -> None:
        pair = Selector(frame.source, host)
        if self._hosts.port(frame.source) == port and self._aliases.peek(pair) == frame.target:
            self._aliases.book(pair)
            self.retry(port, frame)

    def _learn(self, frame: Frame, address: bytes) -> None:
        """After a restart a host may send for a minute before it next claims its address."""
        mac, version = frame.source, 4 if len(address) == 4 else 6
        owner = self._hosts.owner(address, frame.vlan)
        if owner != mac and (frame.claims or not (owner or self._hosts.addresses(mac, version))):
            self._hosts.claim(mac, address)
            self.caches.introduce(mac, version)
            self.caches.pass_questions(mac, address)

    def _heard(self, mac: str, port: Port) -> None:
        if mac not in self._silence:
            self._polls.set(mac, self._context.now + _POLL_S)
        self._silence.setdefault(mac, {})[port] = 0

    def _poll(self, mac: str) -> None:
        """Through its gateway or, if it is silent there, on every segment: its own may be split.

        It may also have given the address up, so then it is asked for each of the others in turn.
        """
        gateway, silence = self._hosts.port(mac), min(self._silence[mac].values(), default=0)
        if (usual := self._polled(mac)) is None:
            return
        if gateway in self._segments.legacy and self._silence[mac].get(gateway, 0) < _SILENT_POLLS:
            self.caches.ask(gateway, mac, usual)
            self._silence[mac].setdefault(gateway, 1)
        elif silence < 20 * _SILENT_POLLS or silence % 10 == 0:
            known = self._hosts.addresses(mac)
            ports = [port for port, *_ in self.caches.borders(vlan_of(mac))]
            ports += [gateway] if gateway in self._segments.legacy else []
            addresses = dict.fromkeys((usual, known[silence % len(known)]))
            for port, address in product(ports, addresses):
                self.caches.ask(port, beside(mac, BROADCAST), address)

    def _polled(self, mac: str) -> bytes | None:
        """One of IPv4 is best: a host that answers a solicitation soon asks one back."""
        known = self._hosts.addresses(mac)
        if self._answered.get(mac) in known:
            return self._answered[mac]
        return next(reversed(self._hosts.addresses(mac, 4) or known), None)

    def _move_inherited(self, mac: str) -> None:
        aliases, gateway = self._inherited.get(mac, {}), self._hosts.port(mac)
        for alias in [alias for alias, port in aliases.items() if port != gateway]:
            if self._announce(mac, alias):
                del aliases[alias]

    def _announce(self, host: str, alias: str) -> bool:
        """With a frame that no host acts on."""
        return self.caches.send(host, arp(alias, BROADCAST, _NO_ADDRESS, _NO_ADDRESS))

    def _choose(self, mac: str) -> None:
        """The best port on the segment where the host was last heard."""
        heard = {p: polls for p, polls in self._silence[mac].items() if p in self._segments.legacy}
        if not heard:
            return
        old = self._hosts.port(mac)
        last = min(heard, key=lambda port: (heard[port], port != old))
        carries = self._context.vlans.carries
        ports = (last, *(x for x in self._segments.peers(last) if carries(x, vlan_of(mac))))
        new = min(ports, key=lambda port: (self.rank(mac, port), port != old, port))
        if new != old:
            self._silence[mac][new] = heard[last]
            self._hosts.place(mac, new, legacy=True)
            log.debug("host %s is behind %s", mac, self._context.name(new))
            self._moved(mac)
            for key in self._aliases_of(mac):
                self.announce(key)
            for version in (4, 6):
                self.caches.introduce(mac, version)

    def _aliases_of(self, mac: str) -> list[Selector]:
        return [key for key in self._pairs(mac) if key in self._aliases]

    def _pairs(self, mac: str) -> list[Selector]:
        return [Selector(mac, other) for other in (*self._hosts, beside(mac, GATEWAY))]
