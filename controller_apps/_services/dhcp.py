"""Relay DHCP between a VLAN's clients and its server, as RFC 1542 and RFC 2131 describe."""

from collections.abc import Callable

from controller_apps._core.addresses import GATEWAY, in_vlan
from controller_apps._core.frames import BROADCAST, Frame
from controller_apps._core.headers import UDP
from controller_apps._core.messages import Port
from controller_apps._core.packets import Packet, framed, udp_packet
from controller_apps._intents.gateways import Gateways
from controller_apps._services.relay import Relay
from controller_apps._view.hosts import Hosts

_SERVER, _CLIENT = 67, 68
_REQUEST, _REPLY = 1, 2
_FIXED_BYTES = 236
_MOST_HOPS = 16
_EVERYONE = b"\xff" * 4


class Dhcp:
    """`route` sends a packet of the gateway's own on its way, as if it had come by a port."""

    def __init__(
        self, hosts: Hosts, gateways: Gateways, relay: Relay, route: Callable[[Port, bytes], None]
    ) -> None:
        self._hosts = hosts
        self._gateways = gateways
        self._relay = relay
        self._route = route

    def takes(self, port: Port, frame: Frame, packet: Packet) -> bool:
        """For a packet that is for everyone, or for the gateway."""
        message = packet.body[8 : int.from_bytes(packet.body[4:6], "big")]
        is_ours = packet.protocol == UDP and int.from_bytes(packet.body[2:4], "big") == _SERVER
        if not (is_ours and packet.is_v4) or packet.is_fragment or len(message) < _FIXED_BYTES:
            return False
        if message[0] == _REQUEST and (server := self._gateways.dhcp_servers.get(frame.vlan or 0)):
            self._to_server(port, frame, message, server)
        elif message[0] == _REPLY and not frame.multicast:
            self._to_client(port, frame, message)
        return True

    def _to_server(self, port: Port, frame: Frame, message: bytes, server: bytes) -> None:
        """A server in the client's own VLAN has heard it already."""
        own, way = self._gateways.subnets(frame.vlan, 4)[0].ip.packed, self._gateways.way(server)
        if message[3] < _MOST_HOPS and way and way.next_hop != (frame.vlan, server):
            relay = message[24:28] if any(message[24:28]) else own
            message = message[:3] + bytes([message[3] + 1]) + message[4:24] + relay + message[28:]
            self._route(port, udp_packet(own, server, (_SERVER, _SERVER), message))

    def _to_client(self, port: Port, frame: Frame, message: bytes) -> None:
        """Only from the VLAN in which the server is, so that no client can pose as it."""
        gateways, own = self._gateways, message[24:28]
        server = gateways.dhcp_servers.get(vlan := gateways.homes.get(own, 0))
        if not (server and (way := gateways.way(server)) and way.next_hop.vlan == frame.vlan):
            return
        client = in_vlan(message[28:34].hex(":"), vlan)
        addresses = (x for x in (message[16:20], message[12:16]) if any(x))
        target = _EVERYONE if message[10] & 0x80 else next(addresses, _EVERYONE)
        packet, mac = udp_packet(own, target, (_SERVER, _CLIENT), message), in_vlan(GATEWAY, vlan)
        if self._hosts.port(client):
            self._relay.send(client, framed(mac, client, packet))
        else:
            self._relay.flood(Port(port.switch, 0), framed(mac, BROADCAST, packet))
