"""Which packet-ins count against their port's rate.

Those do not that only show the controller's own work: a link's probes, and frames that wait for
their rules or that a switch is about to drop.
"""

from controller_apps._core.addresses import ALIAS, GATEWAY, LABEL, PORT, is_gateway
from controller_apps._core.context import Context
from controller_apps._core.frames import CONTROLLER_MAC, ECHO, PROBE_ETHERTYPE, Frame
from controller_apps._core.messages import Port
from controller_apps._core.packets import read_packet
from controller_apps._core.selector import Selector
from controller_apps._engine.takers import Takers
from controller_apps._intents.intents import Intents
from controller_apps._view.ports import Role
from controller_apps._view.view import View


class Charges:
    def __init__(self, context: Context, view: View, intents: Intents, takers: Takers) -> None:
        self._context = context
        self._view = view
        self._hosts = view.hosts
        self._intents = intents
        self._flows, self._transit = takers.flows, takers.transit
        self._sharing, self._streams = takers.sharing, takers.streams
        self._gate, self._undeliverable = takers.services.gate, takers.services.undeliverable

    def is_free(self, port: Port, role: Role, frame: Frame) -> bool:
        if frame.ethertype == PROBE_ETHERTYPE:
            return role is Role.LINK
        if frame.source.startswith(LABEL):
            return role is not Role.EDGE and self._transit.is_expected(port, frame)
        if frame.resolves_address:
            return False
        if frame.multicast:
            return self._is_free_multicast(port, role, frame)
        if self._is_undeliverable(port, role, frame):
            in_first_table = role is Role.LEGACY or self._intents.needs_labels
            is_stream = self._undeliverable.is_stream(port, frame, first_table=in_first_table)
            return is_stream and self._gate.excuses(port)
        if self._sharing.is_active and self._awaits_shared_rule(port, role, frame):
            return self._gate.excuses(port)
        if not self._flows.by_host.sent_by(frame.source):
            return False
        flow = self._flows.all.get(self._intents.flow_of(port, frame))
        if flow is None or not (flow.source == port or role is Role.LINK):
            return False
        if flow.selector.routed and (packet := read_packet(frame)) and packet.ttl <= 1:
            return False
        return not flow.refusal or self._gate.excuses(port)

    def _is_free_multicast(self, port: Port, role: Role, frame: Frame) -> bool:
        """A legacy segment floods a stream to all our ports on it. Only one of them needs it."""
        source = self._hosts.port(frame.source)
        if role is Role.LEGACY and (frame.source.startswith(PORT) or source not in (None, port)):
            is_stream = self._undeliverable.is_stream(port, frame, first_table=True)
            return is_stream and self._gate.excuses(port)
        return Selector(frame.source, frame.target) in self._streams.all and self._gate.excuses(
            port
        )

    def _awaits_shared_rule(self, port: Port, role: Role, frame: Frame) -> bool:
        selector = self._intents.flow_of(port, frame)
        if role is Role.LINK:
            return self._intents.is_ordinary(selector) and selector.pair not in self._flows.all
        return port in self._hosts.ports(frame.source) and self.is_relayed(port, selector)

    def is_relayed(self, port: Port, selector: Selector) -> bool:
        """Whether the controller itself should hand a frame over, since a shared rule is coming."""
        flows = self._flows
        has_flow = any(x in flows.all or x in flows.foreign for x in (selector, selector.pair))
        return not has_flow and self._sharing.awaits(port.switch, selector)

    def _is_undeliverable(self, port: Port, role: Role, frame: Frame) -> bool:
        """Its target is unknown, or has had it already."""
        target = frame.target
        if role is Role.LEGACY and target.startswith(ALIAS):
            pair = self._hosts.aliases.keys.get(target)
            return self._context.leads and not (
                pair and (self._hosts.port(pair.target) or is_gateway(pair.target))
            )
        is_for_us = target.startswith((CONTROLLER_MAC, ECHO, PORT, GATEWAY))
        if role not in (Role.EDGE, Role.LEGACY) or is_for_us:
            return False
        ports = self._hosts.ports(target)
        return (
            not ports
            or port in ports
            or (role is Role.LEGACY and self._view.leads_to(port, target))
        )
