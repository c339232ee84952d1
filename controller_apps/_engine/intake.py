"""What packet-ins mean: a probe, a host that is new or has moved, or the start of a flow."""

from collections import deque

from controller_apps._core.addresses import ALIAS, GATEWAY, LABEL, PORT, beside, is_gateway, is_ours
from controller_apps._core.context import Context
from controller_apps._core.frames import (
    CONTROLLER_MAC,
    ECHO,
    PROBE_ETHERTYPE,
    Frame,
    readdressed,
)
from controller_apps._core.igmp import is_snooped, read_report
from controller_apps._core.messages import PacketIn, Port
from controller_apps._core.questions import ip_addresses
from controller_apps._core.selector import Selector
from controller_apps._engine.border import Border
from controller_apps._engine.charges import Charges
from controller_apps._engine.takers import Takers
from controller_apps._intents.intents import Intents
from controller_apps._rules.compiler import is_plain
from controller_apps._view.ports import Role
from controller_apps._view.view import View

_MAX_EARLY_FRAMES = 256
_FRESH_S = 1.0


class Intake:
    def __init__(self, context: Context, view: View, intents: Intents, takers: Takers) -> None:
        self._context = context
        self._view = view
        self._hosts = view.hosts
        self._intents = intents
        self._discovery, self._presence, services = takers[:3]
        self._flows, self._transit, self._sharing, self._streams = takers[3:]
        self._gate, self._relay, self._aliases = services.gate, services.relay, services.aliases
        self._bonds, self._snooping = services.bonds, services.snooping
        self._gateway = services.gateway
        self._aliases.retry = self._from_segment
        self._gateway.forward = self._to_next_hop
        self.border = Border(context, self._discovery.ports, intents.access)
        self._charges = Charges(context, view, intents, takers)
        self._early: dict[Port, deque[tuple[Frame, float]]] = {}

    def end_probation(self, port: Port, role: Role) -> None:
        """The frames that waited there count only if the port turns out to serve hosts.

        An old one moves no host: it may have been the last to cross a link that is now dead.
        """
        early = self._early.pop(port, ())
        for frame, heard_at in early if role is Role.EDGE else ():
            if not self._has_moved(port, frame) or self._context.now < heard_at + _FRESH_S:
                self._from_host(port, frame)

    def hand_over(self, switch: int) -> None:
        """Drop the frames that wait there: only its master may start their flows.

        A second owner would never hear that an entry fell idle, and would lay it again.
        """
        self._early = {port: x for port, x in self._early.items() if port.switch != switch}

    def packet_in(self, packet: PacketIn) -> None:
        port = packet.port
        frame, may_enter = self.border.coming_in(port, packet.frame)
        self._context.counts["packet_ins"] += 1
        self._view.packet_ins[port.switch] += frame is None or frame.ethertype != PROBE_ETHERTYPE
        role = self._discovery.ports.role(port)
        is_free = frame is not None and self._charges.is_free(port, role, frame)
        if not (is_free or self._gate.admits_packet(port, serves_hosts=role is Role.EDGE)):
            return
        if frame is None or not may_enter:
            return
        if frame.ethertype == PROBE_ETHERTYPE:
            self._on_probe(port, frame)
            return
        if frame.is_bpdu:
            self._discovery.on_bpdu(port)
        if frame.source.startswith(LABEL):
            if role is Role.LINK or self._view.address(port) == frame.target:
                self._transit.carry(port, frame)
            return
        report = read_report(frame) if role is Role.LEGACY and frame.multicast else None
        if report and report.is_query and frame.ip_version == 6:
            self._aliases.ask_for_groups(port)
        ours = frame.source.startswith((CONTROLLER_MAC, ECHO)) or is_ours(frame.source)
        if ours or not frame.forwardable or self._is_chatter(port, frame):
            return
        if report:
            self._snooping.hear(port, frame, report)
        match role:
            case Role.EDGE if not (self._has_moved(port, frame) and self._discovery.doubts(port)):
                self._from_host(port, frame)
            case Role.LEGACY if not self._to_leader(port, frame):
                self._from_segment(port, frame)
            case Role.LINK if frame.multicast and not self._relay.is_flood(frame):
                self._discovery.on_multicast(port, frame.data)
            case Role.LINK:
                self._from_link(port, frame, referred=False)
            case Role.PROBATION | Role.EDGE:
                early = self._early.setdefault(port, deque())
                if len(early) < _MAX_EARLY_FRAMES:
                    early.append((frame, self._context.now))

    def referred(self, port: Port, data: bytes) -> None:
        """A packet-in at another controller's switch. It is never passed on again."""
        if (frame := self._context.vlans.parse(data)) is None:
            return
        role, leads = self._discovery.ports.role(port), self._context.leads
        if frame.ethertype == PROBE_ETHERTYPE and not frame.source.startswith(PORT):
            self._discovery.on_probe(port, data)
        elif role is Role.EDGE and frame.target.startswith(ECHO):
            self._bonds.hear(port, frame, referred=True)
        elif role is Role.LINK:
            self._from_link(port, frame, referred=True)
        elif leads and role is Role.EDGE and port in self._hosts.ports(frame.source):
            self._pass_on(port, frame)
        elif leads and role in (Role.LEGACY, Role.RESERVED):
            self.packet_in(PacketIn(port, data))

    def _has_moved(self, port: Port, frame: Frame) -> bool:
        return port not in (self._hosts.ports(frame.source) or [port])

    def _is_chatter(self, port: Port, frame: Frame) -> bool:
        """A switch's own network stack speaks link-local IPv6 on its ports. That is no host.

        One that has an address, on its LOCAL port or an internal one, is a host on that port.
        """
        if frame.source not in self._discovery.ports.port_macs or port in self._hosts.ports(
            frame.source
        ):
            return False
        address = ip_addresses(frame)[0]
        has_address = any(address) and not (len(address) == 16 and address.startswith(b"\xfe\x80"))
        return not (has_address and frame.source == self._discovery.ports.own_mac(port))

    def _on_probe(self, port: Port, frame: Frame) -> None:
        if not frame.source.startswith(PORT):
            self._discovery.on_probe(port, frame.data)
        elif port not in self._view.segments:
            self._discovery.on_segment_probe(port)
        elif not self._to_leader(port, frame):
            self._view.segments.on_probe(port, frame.data)

    def _to_leader(self, port: Port, frame: Frame) -> bool:
        """Say whether the plan's flows are another controller's business, and tell it if so."""
        if self._context.peers is None or self._context.leads:
            return False
        self._context.peers.refer(None, port, frame.data)
        return True

    def _from_link(self, port: Port, frame: Frame, *, referred: bool) -> None:
        """Only plain and shared rules send frames over a link under their own addresses."""
        pair, source = Selector(frame.source, frame.target), self._hosts.port(frame.source)
        flow = self._flows.all.get(pair)
        if flow and is_plain(flow):
            self._flows.carry(pair, port.switch, frame.data)
        elif self._sharing.is_active and self._intents.is_ordinary(
            self._intents.flow_of(port, frame)
        ):
            if self._hosts.port(frame.target):
                self._relay.deliver(port, frame.target, frame)
            else:  # its rules outlast it for a while after a restart
                self._relay.search(port, frame, flood=self._intents.plan is None)
        elif self._context.peers and source and not (flow or referred):
            self._context.peers.refer(source.switch, port, frame.data)

    def _from_host(self, port: Port, frame: Frame) -> None:
        if self._relay.is_echo(port, frame):
            self._discovery.suspect(port)
            return
        if frame.multicast and self._streams.stops_echo(Selector(frame.source, frame.target), port):
            self._discovery.suspect(port)
            return
        if not self._gate.admits_host(port, frame):
            return
        self._presence.place(frame.source, port)
        self._bonds.hear(port, frame)
        if frame.claims and any(frame.claims):
            self._hosts.claim(frame.source, frame.claims)
            self._discovery.ports.serves_hosts(port)
            self._gateway.neighbours.hear(frame)
        if frame.multicast and (report := read_report(frame)):
            self._snooping.hear(port, frame, report)
        is_for_us = frame.target.startswith((CONTROLLER_MAC, ECHO))
        if frame.target.startswith(ALIAS):
            self._relay.unalias(port, frame)
        elif not is_for_us and port not in self._hosts.ports(frame.target):
            self._pass_on(port, frame)

    def _from_segment(self, port: Port, frame: Frame) -> None:
        """Legacy switches flood, so each port sees broadcasts, and frames that are not for us."""
        aliases = self._aliases
        if self._discovery.may_share_segment(self._hosts.port(frame.source), port):
            return  # the bridge has sent it there too
        if not self._gate.admits_host(port, frame):
            return
        at_gateway = aliases.hear(port, frame)
        if pair := aliases.recall(frame):
            if not at_gateway:
                aliases.announce(pair)
            else:
                self._pass_on_to(pair.target, frame)
        elif frame.target.startswith(ALIAS) and at_gateway:
            aliases.hold(port, frame)
            self._relay.search(port, frame, flood=False, anyone=True)
        elif frame.multicast and at_gateway:
            aliases.caches.overheard(frame)
            self._to_group(port, frame)
        elif frame.target == self._view.address(port) and not frame.resolves_address:
            # What enters a segment comes from that address, and some DHCP clients renew by it.
            owner = self._hosts.owner(ip_addresses(frame)[1], frame.vlan)
            self._pass_on_to(owner or beside(frame.source, GATEWAY), frame)
        elif is_gateway(frame.target) or (
            self._hosts.port(frame.target) and not self._view.leads_to(port, frame.target)
        ):
            aliases.caches.correct(frame)
            gateway = self._hosts.port(frame.source)
            if gateway and self._relay.is_first_copy(port, frame):
                self._pass_on(gateway, frame)

    def _pass_on_to(self, target: str, frame: Frame) -> None:
        """For a legacy host's frame that has an address of ours in place of its target's."""
        real = self._context.vlans.parse(readdressed(frame.data, frame.source, target))
        if real and (gateway := self._hosts.port(frame.source)):
            self._pass_on(gateway, real)

    def _pass_on(self, port: Port, frame: Frame) -> None:
        target = self._hosts.port(frame.target)
        if self._intents.hybrid and self._to_leader(port, frame):
            return
        if frame.multicast:
            self._to_group(port, frame)
        elif is_gateway(frame.target):
            self._gateway.hear(port, frame)
        elif target is None:
            # A flood could take a frame past the functions, sensors or meters that it should meet.
            self._relay.search(port, frame, flood=self._intents.plan is None)
        elif frame.resolves_address or frame.is_discovery:
            self._relay.deliver(port, frame.target, frame)
        else:
            self._to_flow(port, target, frame)

    def _to_group(self, port: Port, frame: Frame) -> None:
        if self._gateway.answers(port, frame):
            return
        if (report := read_report(frame)) and not report.is_query:
            self._relay.report(port, frame)
            return
        if not (report or frame.resolves_address or frame.is_discovery):
            if is_snooped(frame.target):
                self._snooping.traffic(port, frame)
            stream = self._hosts.through_port(Selector(frame.source, frame.target), port)
            self._streams.hear(stream, port)
        self._relay.broadcast(port, frame)

    def _to_next_hop(self, port: Port, frame: Frame, host: str) -> None:
        """The frame may have waited for that host, and its own have gone meanwhile."""
        if port in self._hosts.ports(frame.source) and (target := self._hosts.port(host)):
            self._to_flow(port, target, frame)

    def _to_flow(self, port: Port, target: Port, frame: Frame) -> None:
        flows, selector = self._flows, self._intents.flow_of(port, frame)
        if self._intents.shares and self._charges.is_relayed(port, selector):
            self._relay.deliver(port, frame.target, frame)
            return
        if not flows.owns(selector):
            if self._intents.steers(selector):
                self._to_leader(port, frame)
            return
        if selector not in flows.all:
            if not self._gate.admits_flow(port, flows.by_host, len(flows.all)):
                return
            flows.start(selector, port, target)
            self._discovery.ports.serves_hosts(port)
            self._discovery.ports.serves_hosts(target)
        flows.carry(selector, port.switch, frame.data)
