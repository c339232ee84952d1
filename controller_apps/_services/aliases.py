"""Hosts on legacy switches, whose traffic is drawn through an SDN switch by ARP.

Each has one gateway: a port on its segment. It knows every other host by an alias that only it
uses, and that lives on its gateway. Packets for it may enter the segment by any port. No host's own
address ever enters a segment from our side, so legacy switches learn nothing false, and a gateway
can change without any ARP cache changing.
"""

from collections.abc import Callable

from controller_apps._core.addresses import ALIAS, GATEWAY, beside, in_vlan, vlan_of
from controller_apps._core.context import Context, log
from controller_apps._core.frames import BROADCAST, Frame, arp, readdressed
from controller_apps._core.messages import Port, SendFrame
from controller_apps._core.selector import Selector
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._view.view import View

_POLL_S = 0.5
_SILENT_POLLS = 3
_FORGOTTEN_POLLS = 600
# A neighbour's own answer may arrive after ours, so a correction is repeated.
_CORRECT_AFTER_S = (0.0, 0.05, 0.3, 1.2)
_NO_ADDRESS = bytes(4)


class Aliases:
    """`rank` orders the ports that could be a host's gateway. `moved` is told of a new one."""

    def __init__(
        self,
        context: Context,
        view: View,
        moved: Callable[[str], None],
    ) -> None:
        self.rank: Callable[[str, Port], tuple[int, int]] = lambda *_: (0, 0)
        self._silence: dict[str, dict[Port, int]] = {}  # polls since each port heard each host
        self._aliases = view.hosts.aliases
        self._context = context
        self._view = view
        self._segments = view.segments
        self._hosts = view.hosts
        self._moved = moved
        self._inherited: dict[str, dict[str, Port]] = {}  # each host's aliases in rules we found
        self._polls: Timers[str] = Timers()
        self._corrections: Timers[tuple[Selector, float]] = Timers()
        self._announcements: RateLimit[str] = RateLimit(per_second=5, burst=10)

    def hear(self, port: Port, frame: Frame) -> bool:
        """Say whether this is the copy of the frame to act on: the one at its host's gateway."""
        mac, known_at = frame.source, self._hosts.port(frame.source)
        self._heard(mac, port)
        if known_at is None or known_at not in (port, *self._segments.peers(port)):
            self._choose(mac)
        # After a restart a host may send for a minute before it next uses ARP.
        guess = (
            None
            if self._ipv4(mac) or self._hosts.owner(frame.ipv4_source or b"", frame.vlan)
            else frame.ipv4_source
        )
        address = frame.claims if frame.is_arp else guess
        if address and any(address) and self._hosts.owner(address, frame.vlan) != mac:
            self._hosts.claim(mac, address)
            self._introduce(mac)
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

    def overheard(self, frame: Frame) -> None:
        """An ARP broadcast shows a segment the sender's real address; the answer shows another."""
        if frame.is_arp and self._announcements.allow(frame.source, self._context.now):
            owner = self._hosts.owner(frame.asks_for or b"", frame.vlan)
            for other in self._neighbours(frame.source):
                self._correct(Selector(other, frame.source))
                if other == owner:
                    self._correct(Selector(frame.source, other))

    def correct(self, pair: Selector) -> None:
        """A host sends to another's real address, as it learnt before its segment was found."""
        if self._announcements.allow(pair.source, self._context.now):
            self._correct(pair)

    def recall(self, frame: Frame) -> Selector | None:
        """The flow of a frame for an alias, even one that was given out before a restart."""
        unknown = frame.target.startswith(ALIAS) and frame.target not in self._aliases.keys
        if unknown and self._announcements.allow(frame.target, self._context.now):
            for key in self._pairs(frame.source):
                if self._aliases.peek(key) == frame.target:
                    return self._aliases.keys[self._aliases[key]]
        found = self._aliases.keys.get(frame.target)
        return found if found and found.source == frame.source else None

    def announce(self, key: Selector) -> None:
        """Show the legacy switches where the alias of a flow's target lives."""
        if key.source in self._silence and self._announcements.allow(
            self._aliases[key], self._context.now
        ):
            self._announce(key.source, self._aliases[key])

    def deliver(self, host: str, frame: Frame) -> bool:
        alias = self._aliases[Selector(host, frame.source)]
        if frame.is_arp and frame.claims is not None:
            reply = frame.asks_for is None
            return self._send(
                host, arp(alias, host, frame.claims, frame.payload[24:28], reply=reply)
            )
        return frame.resolves_address or self._send(host, readdressed(frame.data, alias, host))

    def flood(self, origin: Port, frame: Frame) -> None:
        """Once into each other segment. An ARP request goes as a probe, which alters no cache."""
        if frame.resolves_address and not (frame.is_arp and frame.asks_for):
            return
        for port, *others in self._borders(frame.vlan):
            if port.switch in self._view.reach(origin.switch):
                if frame.asks_for:
                    self._probe(port, in_vlan(BROADCAST, frame.vlan), frame.asks_for)
                elif origin not in (port, *others):
                    source = self._segments.macs[port]
                    self._emit(port, readdressed(frame.data, source, frame.target))

    def reconsider(self) -> None:
        for mac in self._silence:
            self._choose(mac)

    def forget(self, mac: str) -> None:
        if self._silence.pop(mac, None) is not None:
            self._polls.cancel(mac)
            for key in self._aliases_of(mac):
                self._aliases.forget(key)

    def forget_aliases(self, mac: str) -> None:
        """Those under which others know it. If one is used again, `recall` finds it."""
        for key in (Selector(other, mac) for other in self._silence):
            self._aliases.forget(key)

    def advance(self) -> list[str]:
        """Return the hosts that have been silent so long that they should be forgotten."""
        now, gone = self._context.now, []
        for key, _ in self._corrections.pop_due(now):
            for address in self._ipv4(key.target) if key.source in self._silence else ():
                self._send(key.source, arp(self._aliases[key], key.source, address, address))
        for mac in self._polls.pop_due(now):
            heard = self._silence[mac]
            heard.update({port: polls + 1 for port, polls in heard.items()})
            # Without a gateway or an address it cannot be polled; a frame for it starts a search.
            lost = self._hosts.port(mac) not in self._segments.legacy and not self._ipv4(mac)
            if lost or min(heard.values(), default=0) > _FORGOTTEN_POLLS:
                gone.append(mac)
                continue
            self._poll(mac)
            self._move_inherited(mac)
            self._polls.set(mac, now + _POLL_S)
        return gone

    def _heard(self, mac: str, port: Port) -> None:
        if mac not in self._silence:
            self._polls.set(mac, self._context.now + _POLL_S)
        self._silence.setdefault(mac, {})[port] = 0

    def _poll(self, mac: str) -> None:
        """Through its gateway or, if it is silent there, on every segment: its own may be split."""
        gateway, silence = self._hosts.port(mac), min(self._silence[mac].values(), default=0)
        for address in self._ipv4(mac)[-1:]:
            if (
                gateway in self._segments.legacy
                and self._silence[mac].get(gateway, 0) < _SILENT_POLLS
            ):
                self._probe(gateway, mac, address)
                self._silence[mac].setdefault(gateway, 1)
            elif silence < 20 * _SILENT_POLLS or silence % 10 == 0:
                for port, *_ in self._borders(vlan_of(mac)):
                    self._probe(port, beside(mac, BROADCAST), address)
                if gateway in self._segments.legacy:
                    self._probe(gateway, beside(mac, BROADCAST), address)

    def _borders(self, vlan: int | None) -> list[list[Port]]:
        """For each segment, those of our ports on it that carry the VLAN."""
        carries, borders = self._context.vlans.carries, self._segments.borders()
        return list(filter(None, ([x for x in ports if carries(x, vlan)] for ports in borders)))

    def _move_inherited(self, mac: str) -> None:
        aliases, gateway = self._inherited.get(mac, {}), self._hosts.port(mac)
        for alias in [alias for alias, port in aliases.items() if port != gateway]:
            if self._announce(mac, alias):
                del aliases[alias]

    def _announce(self, host: str, alias: str) -> bool:
        """With a frame that no host acts on."""
        return self._send(host, arp(alias, BROADCAST, _NO_ADDRESS, _NO_ADDRESS))

    def _probe(self, port: Port, target: str, address: bytes) -> None:
        self._emit(port, arp(self._segments.macs[port], target, _NO_ADDRESS, address))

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
            self._introduce(mac)

    def _introduce(self, mac: str) -> None:
        """A question to a host makes it remember the asker, so it never asks the real one."""
        for other in self._neighbours(mac):
            for key in (Selector(mac, other), Selector(other, mac)):
                for own, theirs in zip(
                    self._ipv4(key.source), self._ipv4(key.target), strict=False
                ):
                    self._send(key.source, arp(self._aliases[key], key.source, theirs, own))
                self._correct(key)

    def _correct(self, key: Selector) -> None:
        for delay_s in _CORRECT_AFTER_S:
            self._corrections.set((key, delay_s), self._context.now + delay_s)

    def _neighbours(self, mac: str) -> list[str]:
        gateway = self._hosts.port(mac)
        ports = (gateway, *self._segments.peers(gateway)) if gateway else ()
        others = (other for port in ports for other in self._hosts.on(port) if other != mac)
        return [other for other in others if vlan_of(other) == vlan_of(mac)]

    def _aliases_of(self, mac: str) -> list[Selector]:
        return [key for key in self._pairs(mac) if key in self._aliases]

    def _pairs(self, mac: str) -> list[Selector]:
        return [Selector(mac, other) for other in (*self._hosts, beside(mac, GATEWAY))]

    def _ipv4(self, mac: str) -> list[bytes]:
        return [address for address in self._hosts.addresses(mac) if len(address) == 4]

    def _send(self, host: str, frame: bytes) -> bool:
        return self._emit(self._hosts.port(host), frame)

    def _emit(self, port: Port | None, frame: bytes) -> bool:
        if port is None or port not in self._segments.legacy:
            return False
        self._context.commands.append(SendFrame(port.switch, (port.number,), frame))
        return True
