"""Tell the hosts of each IPv6 VLAN of their router and their prefixes."""

from controller_apps._core.addresses import GATEWAY, in_vlan
from controller_apps._core.context import Context
from controller_apps._core.frames import Frame
from controller_apps._core.igmp import group_mac
from controller_apps._core.messages import Port
from controller_apps._core.neighbour_discovery import ALL_NODES, router_advertisement
from controller_apps._core.packets import framed
from controller_apps._core.timing import Timers
from controller_apps._intents.gateways import LINK_LOCAL, Gateways
from controller_apps._services.relay import Relay

_FIRST_S, _USUAL_S = 1.0, 200.0


class Adverts:
    """Each master speaks on its own ports: soon after one comes up, and then ever less often."""

    def __init__(self, context: Context, gateways: Gateways, relay: Relay) -> None:
        self._context = context
        self._relay = relay
        own = {vlan: gateways.subnets(vlan, 6) for vlan in gateways.interfaces}
        self._packets = {
            vlan: router_advertisement(GATEWAY, LINK_LOCAL, x) for vlan, x in own.items() if x
        }
        self._due: Timers[Port] = Timers()
        self._waits_s: dict[Port, float] = {}

    def port_came(self, port: Port) -> None:
        if not self._packets.keys().isdisjoint(self._context.vlans.members.get(port, ())):
            self._waits_s[port] = _FIRST_S
            self._due.set(port, self._context.now)

    def forget(self, port: Port) -> None:
        self._due.cancel(port)

    def answer(self, frame: Frame) -> None:
        if frame.vlan in self._packets:
            self._relay.send(frame.source, self._frame(frame.vlan, frame.source))

    def advance(self) -> None:
        context = self._context
        for port in self._due.pop_due(context.now):
            self._due.set(port, context.now + self._waits_s[port])
            self._waits_s[port] = min(4 * self._waits_s[port], _USUAL_S)
            for vlan in sorted(self._packets.keys() & context.vlans.members[port]):
                self._relay.send_out(port, self._frame(vlan, group_mac(ALL_NODES)))

    def _frame(self, vlan: int, target: str) -> bytes:
        return framed(in_vlan(GATEWAY, vlan), target, self._packets[vlan])
