"""What legacy hosts hear of ARP and neighbour discovery, so that their caches hold only aliases."""

from controller_apps._core.addresses import in_vlan, vlan_of
from controller_apps._core.context import Context
from controller_apps._core.frames import BROADCAST, CONTROLLER_MAC, Frame, arp, readdressed
from controller_apps._core.messages import Port, SendFrame
from controller_apps._core.neighbour_discovery import with_link_address
from controller_apps._core.questions import correction, question_for
from controller_apps._core.selector import Selector
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._view.view import View

# A neighbour's own answer may arrive after ours, so a correction is repeated.
_CORRECT_AFTER_S = (0.0, 0.05, 0.3, 1.2)
_ANSWER_S = 0.9  # then the asker asks again


class Caches:
    """In a pair, the source is the host that is told, and the target the one it is told of."""

    def __init__(self, context: Context, view: View) -> None:
        self._context = context
        self._view = view
        self._segments = view.segments
        self._hosts = view.hosts
        self._aliases = view.hosts.aliases
        self._corrections: Timers[tuple[Selector, int, float]] = Timers()
        self._questions: dict[tuple[int | None, bytes], list[Frame]] = {}  # by VLAN and address
        self._unanswered: Timers[tuple[int | None, bytes]] = Timers()
        self._causes: RateLimit[tuple[str, int]] = RateLimit(per_second=5, burst=10)

    def deliver(self, host: str, frame: Frame) -> bool:
        """From the sender's alias, which also takes its place within the frame."""
        alias = self._aliases[Selector(host, frame.source)]
        if frame.is_arp and frame.claims is not None:
            reply = frame.asks_for is None
            return self.send(
                host, arp(alias, host, frame.claims, frame.payload[24:28], reply=reply)
            )
        return self.send(host, readdressed(with_link_address(frame, alias), alias, host))

    def flood(self, origin: Port, frame: Frame) -> None:
        """Once into each other segment, in a form that alters no cache.

        A question goes as our own, and into its own segment too, so that we hear the answer.
        """
        if frame.is_arp and not frame.asks_for:
            return
        is_ours = frame.source.startswith(CONTROLLER_MAC)
        is_check = frame.checks_address and not is_ours
        if frame.asks_for and not (is_ours or self._hosts.owner(frame.asks_for, frame.vlan)):
            if (key := (frame.vlan, frame.asks_for)) not in self._questions:
                self._unanswered.set(key, self._context.now + _ANSWER_S)
            self._questions.setdefault(key, []).append(frame)
        for port, *others in self.borders(frame.vlan):
            if port.switch not in self._view.reach(origin.switch):
                continue
            # A host that heard its own check for a duplicate from us would give its address up.
            if origin in (port, *others) and (is_check or not frame.asks_for):
                continue
            if frame.asks_for and not is_check:
                self.ask(port, in_vlan(BROADCAST, frame.vlan), frame.asks_for)
            else:
                self.cast(port, frame)

    def pass_questions(self, mac: str, address: bytes) -> None:
        """A host has shown that it has the address, so it can answer those who have just asked."""
        for frame in self._questions.pop((vlan_of(mac), address), ()):
            if frame.source != mac:
                self.deliver(mac, frame)

    def cast(self, port: Port, frame: Frame) -> None:
        """Into a segment from the port's own address, without the sender's."""
        if frame.is_arp and frame.asks_for:
            self.ask(port, in_vlan(BROADCAST, frame.vlan), frame.asks_for)
        else:
            data = with_link_address(frame, None)
            self.emit(port, readdressed(data, self._segments.macs[port], frame.target))

    def ask(self, port: Port, target: str, address: bytes) -> None:
        self.emit(port, question_for(target, address, self._segments.macs[port]))

    def overheard(self, frame: Frame) -> None:
        """A frame for a group has shown its segment the sender's real address.

        Any ARP frame may alter any cache. A solicitation alters only that of the host which it asks
        for, whose answer shows another real address. The rest of neighbour discovery is said again.
        """
        source, version = frame.source, 4 if frame.is_arp else 6
        if not (frame.is_arp or frame.is_discovery) or not self._allows(source, version):
            return
        owner = self._hosts.owner(frame.asks_for or b"", frame.vlan)
        for other in self._neighbours(source):
            if other == owner:
                self._correct(Selector(source, other), version)
            if other == owner or frame.is_arp:
                self._correct(Selector(other, source), version)
            elif not frame.asks_for:
                self.deliver(other, frame)

    def correct(self, frame: Frame) -> None:
        """A host sends to another's real address, as it learnt from DHCP or before we knew it."""
        if self._allows(frame.source, version := frame.ip_version or 4):
            self._correct(Selector(frame.source, frame.target), version)

    def introduce(self, mac: str, version: int) -> None:
        """A question to a host makes it remember the asker, so it never asks the real one."""
        for other in self._neighbours(mac):
            for pair in (Selector(mac, other), Selector(other, mac)):
                for own, theirs in self._addresses(pair, version):
                    question = question_for(pair.source, own, self._aliases[pair], theirs)
                    self.send(pair.source, question)
                if version == 4:  # for IPv6 that question is a correction already
                    self._correct(pair, version)

    def advance(self) -> None:
        for key in self._unanswered.pop_due(self._context.now):
            self._questions.pop(key, None)
        for pair, version, _ in self._corrections.pop_due(self._context.now):
            if pair.source in self._hosts.legacy:
                for own, theirs in self._addresses(pair, version):
                    self.send(
                        pair.source, correction(pair.source, own, self._aliases[pair], theirs)
                    )

    def borders(self, vlan: int | None) -> list[list[Port]]:
        """For each segment, those of our ports on it that carry the VLAN."""
        carries, borders = self._context.vlans.carries, self._segments.borders()
        return list(filter(None, ([x for x in ports if carries(x, vlan)] for ports in borders)))

    def send(self, host: str, frame: bytes) -> bool:
        return self.emit(self._hosts.port(host), frame)

    def emit(self, port: Port | None, frame: bytes) -> bool:
        if port is None or port not in self._segments.legacy:
            return False
        self._context.commands.append(SendFrame(port.switch, (port.number,), frame))
        return True

    def _allows(self, mac: str, version: int) -> bool:
        return self._causes.allow((mac, version), self._context.now)

    def _correct(self, pair: Selector, version: int) -> None:
        for delay_s in _CORRECT_AFTER_S:
            self._corrections.set((pair, version, delay_s), self._context.now + delay_s)

    def _addresses(self, pair: Selector, version: int) -> list[tuple[bytes, bytes]]:
        """The source's newest, with each of the target's."""
        own, theirs = (self._hosts.addresses(mac, version) for mac in pair[:2])
        return [(newest, address) for newest in own[-1:] for address in theirs]

    def _neighbours(self, mac: str) -> list[str]:
        gateway = self._hosts.port(mac)
        ports = (gateway, *self._segments.peers(gateway)) if gateway else ()
        others = (other for port in ports for other in self._hosts.on(port) if other != mac)
        return [other for other in others if vlan_of(other) == vlan_of(mac)]
