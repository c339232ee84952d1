"""The gateway of the VLANs: what a router answers itself, and where it sends the rest.

It lives on every switch. Packets that it routes become flows like any other, so only their first
ones come here.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from controller_apps._core.addresses import GATEWAY, beside
from controller_apps._core.context import Context
from controller_apps._core.frames import Frame, arp
from controller_apps._core.headers import TCP, UDP
from controller_apps._core.messages import Port
from controller_apps._core.neighbour_discovery import (
    ALL_NODES,
    ROUTER_SOLICITATION,
    advertisement,
)
from controller_apps._core.packets import Packet, framed, icmp_packet, read_packet
from controller_apps._core.timing import RateLimit
from controller_apps._intents.gateways import Gateways, is_routable
from controller_apps._services.adverts import Adverts
from controller_apps._services.dhcp import Dhcp
from controller_apps._services.neighbours import Neighbours
from controller_apps._services.relay import Relay
from controller_apps._view.view import View


class _Icmp(NamedTuple):
    """A message's type and code in each version of IP."""

    v4: tuple[int, int]
    v6: tuple[int, int]

    def for_(self, packet: Packet) -> tuple[int, int]:
        return self.v4 if packet.is_v4 else self.v6


_ECHO, _ECHO_REPLY = _Icmp((8, 0), (128, 0)), _Icmp((0, 0), (129, 0))
_NO_ROUTE, _NO_HOST = _Icmp((3, 0), (1, 0)), _Icmp((3, 1), (1, 3))
_NO_PORT, _EXPIRED = _Icmp((3, 3), (1, 4)), _Icmp((11, 0), (3, 0))
_V4_ERRORS, _FIRST_V6_QUERY = (3, 4, 5, 11, 12), 128
# As much of a packet as fits an error of the size that every host must take.
_V4_QUOTE, _V6_QUOTE = 576 - 28, 1280 - 48


class Gateway:
    """`forward` is handed each frame to route, with the host that is its next hop."""

    def __init__(self, context: Context, view: View, gateways: Gateways, relay: Relay) -> None:
        self.forward: Callable[[Port, Frame, str], None] = lambda *_: None
        self.neighbours = Neighbours(context, view.hosts, gateways, relay)
        self.adverts = Adverts(context, gateways, relay)
        self._context = context
        self._gateways = gateways
        self._relay = relay
        self._dhcp = Dhcp(view.hosts, gateways, relay, self._route_own)
        self._errors: RateLimit[Port] = RateLimit(per_second=20, burst=50)

    def hear(self, port: Port, frame: Frame) -> None:
        """A frame for the gateway's MAC address."""
        if frame.vlan not in self._gateways.interfaces or self.answers(port, frame):
            return
        packet = None if frame.resolves_address else read_packet(frame)
        if packet is None or self._gateways.address(frame.vlan, packet.source) is None:
            return
        if (
            self._gateways.is_own(frame.vlan, packet.target)
            or packet.target in self._gateways.homes
        ):
            self._take(port, frame, packet)
        elif not (is_routable(packet.source) and is_routable(packet.target)):
            return
        elif packet.ttl <= 1:
            self._refuse(port, frame, packet, _EXPIRED)
        elif way := self._gateways.way(packet.target):
            self.neighbours.find(way.next_hop, port, partial(self._pass_on, port, frame, packet))
        else:
            self._refuse(port, frame, packet, _NO_ROUTE)

    def answers(self, port: Port, frame: Frame) -> bool:
        """For any frame. Say whether it was a question that no host need hear."""
        if frame.vlan not in self._gateways.interfaces:
            return False
        if frame.asks_for and self._gateways.is_own(frame.vlan, frame.asks_for):
            self._tell_address(frame, frame.asks_for, frame.claims or b"")
            return True
        if packet := read_packet(frame):
            if not packet.is_v4 and packet.icmp_type == ROUTER_SOLICITATION:
                self.adverts.answer(frame)
            elif frame.multicast:
                self._dhcp.takes(port, frame, packet)
        return False

    def advance(self) -> None:
        self.neighbours.advance()
        self.adverts.advance()

    def _tell_address(self, frame: Frame, own: bytes, asker: bytes) -> None:
        mac = beside(frame.source, GATEWAY)
        if frame.is_arp:
            self._relay.send(frame.source, arp(mac, frame.source, own, asker, reply=True))
        else:
            target = asker if any(asker) else ALL_NODES
            self._answer(frame, advertisement(mac, own, target, is_router=True))

    def _take(self, port: Port, frame: Frame, packet: Packet) -> None:
        if packet.icmp_type == _ECHO.for_(packet)[0] and not packet.is_fragment:
            kind, ends = _ECHO_REPLY.for_(packet), (packet.target, packet.source)
            self._answer(frame, icmp_packet(*ends, *kind, packet.body[4:]))
        elif packet.protocol in (TCP, UDP) and not self._dhcp.takes(port, frame, packet):
            self._refuse(port, frame, packet, _NO_PORT, packet.target)

    def _pass_on(self, port: Port, frame: Frame, packet: Packet, host: str | None) -> None:
        if host:
            self.forward(port, frame, host)
        else:
            self._refuse(port, frame, packet, _NO_HOST)

    def _refuse(
        self, port: Port, frame: Frame, packet: Packet, error: _Icmp, own: bytes | None = None
    ) -> None:
        """No error answers another, or a fragment that is not the first."""
        kind = packet.icmp_type
        is_error = kind is not None and (
            kind in _V4_ERRORS if packet.is_v4 else kind < _FIRST_V6_QUERY
        )
        if is_error or not (packet.body and any(packet.source)):
            return
        own = own or self._gateways.address(frame.vlan, packet.source)
        if own and self._errors.allow(port, self._context.now):
            quote = bytes(4) + packet.data[: _V4_QUOTE if packet.is_v4 else _V6_QUOTE]
            self._answer(frame, icmp_packet(own, packet.source, *error.for_(packet), quote))

    def _answer(self, frame: Frame, packet: bytes) -> None:
        """It goes back the way that the frame came."""
        self._send(packet, frame.source)

    def _route_own(self, origin: Port, packet: bytes) -> None:
        if way := self._gateways.way(packet[16:20]):
            self.neighbours.find(way.next_hop, origin, partial(self._send, packet))

    def _send(self, packet: bytes, host: str | None) -> None:
        if host:
            self._relay.send(host, framed(beside(host, GATEWAY), host, packet))
