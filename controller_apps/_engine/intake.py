"""What packet-ins mean: a probe, a host that is new or has moved, or the start of a flow."""

from collections import deque
from collections.abc import Iterable

from controller_apps._core.addresses import ALIAS, PORT, is_ours
from controller_apps._core.context import Context, log
from controller_apps._core.frames import (
    CONTROLLER_MAC,
    PROBE_ETHERTYPE,
    Frame,
    parse_frame,
    readdressed,
)
from controller_apps._core.messages import PacketIn, Port
from controller_apps._engine.flows import Flows
from controller_apps._logic.plan.enforcer import Enforcer
from controller_apps._rules.pipeline import FlowKey
from controller_apps._services.gate import Gate
from controller_apps._services.relay import Relay
from controller_apps._view.discovery import Discovery, Role
from controller_apps._view.hosts import Hosts

_MAX_EARLY_FRAMES = 256


class Intake:
    def __init__(
        self,
        context: Context,
        discovery: Discovery,
        gate: Gate,
        hosts: Hosts,
        relay: Relay,
        flows: Flows,
    ) -> None:
        self.enforcer: Enforcer | None = None
        self._context = context
        self._discovery = discovery
        self._gate = gate
        self._hosts = hosts
        self._relay = relay
        self._flows = flows
        self._early: dict[Port, deque[Frame]] = {}

    def end_probation(self, port: Port, role: Role) -> None:
        """The frames that waited there count only if the port turns out to serve hosts."""
        early = self._early.pop(port, ())
        for frame in early if role is Role.EDGE else ():
            self._from_host(port, frame)

    def packet_in(self, packet: PacketIn) -> None:
        port, frame = packet.port, parse_frame(packet.frame)
        self._context.counts["packet_ins"] += 1
        if not self._is_within_limit(port, frame) or frame is None:
            return
        if frame.ethertype == PROBE_ETHERTYPE:
            if not (self.enforcer and frame.source.startswith(PORT)):
                self._discovery.on_probe(port, frame.data)
            elif not self._to_steward(port, frame):
                self.enforcer.segments.on_probe(port, frame.data)
            return
        if frame.is_bpdu:
            self._discovery.on_bpdu(port)
        # A switch's own network stack may chatter on its ports. That is no host.
        ours = frame.source == CONTROLLER_MAC or frame.source in self._discovery.port_macs
        if ours or is_ours(frame.source) or not frame.forwardable:
            return
        match self._discovery.role(port):
            case Role.EDGE:
                self._from_host(port, frame)
            case Role.LEGACY if self.enforcer and not self._to_steward(port, frame):
                self._from_island(self.enforcer, port, frame)
            case Role.LINK:
                self._in_transit(port, frame)
            case Role.PROBATION:
                early = self._early.setdefault(port, deque())
                if len(early) < _MAX_EARLY_FRAMES:
                    early.append(frame)

    def referred(self, port: Port, data: bytes) -> None:
        """A packet-in at another controller's switch. It is never passed on again."""
        if (frame := parse_frame(data)) is None:
            return
        role, steward = self._discovery.role(port), self.enforcer and self.enforcer.active
        if frame.ethertype == PROBE_ETHERTYPE and not frame.source.startswith(PORT):
            self._discovery.on_probe(port, data)
        elif role is Role.LINK:
            self._flows.carry(FlowKey(frame.source, frame.target), port.switch, data)
        elif steward and role is Role.EDGE and self._hosts.port(frame.source) == port:
            self._pass_on(port, frame, referred=True)
        elif steward and role in (Role.LEGACY, Role.RESERVED):
            self.packet_in(PacketIn(port, data))

    def _is_within_limit(self, port: Port, frame: Frame | None) -> bool:
        """Free of charge are a link's probes, and frames that only wait for their flow's rules."""
        role = self._discovery.role(port)
        if frame and frame.ethertype == PROBE_ETHERTYPE:
            if role is Role.LINK:
                return True
        elif frame and not frame.resolves_address and self._is_under_way(port, frame):
            return True
        return self._gate.admits_packet(port, serves_hosts=role is Role.EDGE)

    def _is_under_way(self, port: Port, frame: Frame) -> bool:
        key = FlowKey(frame.source, frame.target)
        if flow := self._flows.all.get(key):
            return not flow.refusal and (
                flow.source == port or self._discovery.role(port) is Role.LINK
            )
        circuit = self.enforcer.circuits.all.get(key) if self.enforcer else None
        return circuit is not None and self._hosts.port(key.source) == port

    def _to_steward(self, port: Port, frame: Frame) -> bool:
        """Say whether the plan's flows are another controller's business, and tell it if so."""
        if self._context.peers is None or not self.enforcer or self.enforcer.active:
            return False
        self._context.peers.refer(None, port, frame.data)
        return True

    def _in_transit(self, port: Port, frame: Frame) -> None:
        key, source = FlowKey(frame.source, frame.target), self._hosts.port(frame.source)
        if key in self._flows.all or not (self._context.peers and source):
            self._flows.carry(key, port.switch, frame.data)
        else:
            self._context.peers.refer(source.switch, port, frame.data)

    def _from_host(self, port: Port, frame: Frame) -> None:
        if self._relay.is_echo(port, frame) or not self._gate.admits_host(port, frame):
            return
        self._learn(port, frame)
        if frame.target != CONTROLLER_MAC and self._hosts.port(frame.target) != port:
            self._pass_on(port, frame)

    def _from_island(self, enforcer: Enforcer, port: Port, frame: Frame) -> None:
        """Legacy switches flood, so each port sees broadcasts, and frames that are not for us."""
        legacy = enforcer.legacy
        if not self._gate.admits_host(port, frame):
            return
        at_gateway = legacy.hear(port, frame)
        if key := legacy.recall(frame):
            if not at_gateway:
                legacy.teach(key)
            elif real := parse_frame(readdressed(frame.data, *key)):
                self._pass_on(port, real)
        elif frame.target.startswith(ALIAS) and at_gateway:
            self._relay.search(port, frame, flood=False, anyone=True)
        elif frame.multicast and at_gateway:
            legacy.overheard(frame)
            self._relay.broadcast(port, frame)

    def _pass_on(self, port: Port, frame: Frame, *, referred: bool = False) -> None:
        key, enforcer = FlowKey(frame.source, frame.target), self.enforcer
        target = self._hosts.port(frame.target)
        if self._relay.hybrid and self._to_steward(port, frame):
            return
        if frame.multicast:
            self._relay.broadcast(port, frame)
        elif target is None:
            # A flood could take a frame past the functions, sensors or meters that it should meet.
            self._relay.search(port, frame, flood=enforcer is None)
        elif frame.resolves_address:
            self._relay.deliver(port, frame.target, frame)
        elif enforcer and enforcer.concerns(key):
            circuits = enforcer.circuits
            if not self._to_steward(port, frame) and (
                key in circuits.all
                or self._gate.admits_flow(port, circuits.by_host, len(circuits.all))
            ):
                enforcer.carry(key, frame.data)
        elif not referred:
            if key not in self._flows.all:
                if not self._gate.admits_flow(port, self._flows.by_host, len(self._flows.all)):
                    return
                self._flows.start(key, port, target)
                self._discovery.serves_hosts(port)
                self._discovery.serves_hosts(target)
            self._flows.carry(key, port.switch, frame.data)

    def _learn(self, port: Port, frame: Frame) -> None:
        self._place(frame.source, port)
        if frame.claims and any(frame.claims):
            self._hosts.claim(frame.source, frame.claims)
            self._discovery.serves_hosts(port)

    def _place(self, mac: str, port: Port) -> None:
        if (before := self._hosts.port(mac)) == port:
            return
        if self.enforcer:
            self.enforcer.legacy.forget(mac)
        self._hosts.place(mac, port)
        if before is None:
            log.debug("host %s is on %s", mac, self._context.name(port))
        else:
            log.info("host %s has moved to %s", mac, self._context.name(port))
            self._flows.host_moved(mac, port)
            if self.enforcer:
                self.enforcer.host_moved(mac)

    def mirror_host(self, mac: str, port: Port, addresses: Iterable[bytes], legacy: bool) -> None:
        """What another controller has learnt."""
        if legacy and self.enforcer:
            self.enforcer.legacy.settle(mac, port)
        else:
            self._place(mac, port)
        for address in addresses:
            self._hosts.claim(mac, address)

    def recall_host(self, mac: str, port: Port) -> None:
        """A switch has a rule for this host. What we know ourselves is newer."""
        may_serve = self._discovery.role(port) in (Role.PROBATION, Role.EDGE)
        if may_serve and self._gate.may_be_at(mac, port) and self._hosts.port(mac) in (None, port):
            self._hosts.place(mac, port)

    def has_flows(self, mac: str) -> bool:
        if self._flows.by_host[mac] or (self.enforcer and self.enforcer.circuits.by_host[mac]):
            return True
        return any(mac in key for key in self._flows.foreign)

    def attached(self, port: Port) -> list[str]:
        """The hosts on a port, without those on a legacy switch behind it."""
        legacy = self.enforcer.legacy.legacy if self.enforcer else ()
        return [mac for mac in self._hosts.on(port) if mac not in legacy]

    def forget_hosts(self, port: Port) -> None:
        for mac in self.attached(port):
            self.forget_host(mac)

    def forget_host(self, mac: str) -> None:
        for flow in self._flows.of_host(mac):
            self._flows.end(flow)
        if self.enforcer:
            self.enforcer.host_gone(mac)
        self._hosts.forget(mac)
