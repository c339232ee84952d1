"""A simulated host to which its scenario gives a VLAN or addresses."""

from ipaddress import ip_address
from typing import TYPE_CHECKING

from controller_apps.shared import GATEWAY
from emulation.shared import Attachment
from simulation._host import Host
from simulation._packets import IPV6, ip_frame, octets, read_fields, rewritten, tagged, with_vlan

if TYPE_CHECKING:
    from simulation._wiring import Wiring

_ICMPV6, _SOLICITATION = 58, 135
_SOLICITED_ADVERTISEMENT = bytes.fromhex("88000000 60000000")


class AttachedHost(Host):
    """It takes the place of the plain host that has its number."""

    def __init__(self, net: "Wiring", number: int, attachment: Attachment) -> None:
        super().__init__(net, number, net.hosts[number].port)
        self.attachment = attachment
        self.ip, self.ipv6 = (attachment.address(ipv6).packed for ipv6 in (False, True))
        self._tag = attachment.vlan if attachment.tagged else None

    def emit(self, data: bytes) -> bytes:
        super().emit(tagged(data, self._tag))
        return data

    def addressed(self, other: Host, packet: bytes) -> bytes | None:
        data = self._for_next_hop(other, packet)
        data = data and super().addressed(other, data)
        return data and tagged(data, self._tag)

    def transmit(self, other: Host, packet: bytes) -> bytes:
        if data := self._for_next_hop(other, packet):
            super().transmit(other, data)
        return packet

    def receive(self, data: bytes) -> None:
        fields = read_fields(data)
        if fields.vlan != self._tag:
            return
        data = with_vlan(data, None)
        asks = (fields.ethertype, fields.protocol, fields.source_port) == (
            IPV6,
            _ICMPV6,
            _SOLICITATION,
        )
        if asks and data[62:78] == self.ipv6 and not self.is_legacy:
            body = _SOLICITED_ADVERTISEMENT + self.ipv6 + b"\2\1" + octets(self.mac)
            macs = self.mac, data[6:12].hex(":")
            self.emit(ip_frame(*macs, self.ipv6, data[22:38], body, protocol=_ICMPV6, ttl=255))
        else:
            super().receive(data)

    def _for_next_hop(self, other: Host, packet: bytes) -> bytes | None:
        """None if the host has no route."""
        ipv6 = packet[12:14] == IPV6.to_bytes(2, "big")
        target = ip_address(other.ipv6 if ipv6 else other.ip)
        if not (hop := self.attachment.version(ipv6).next_hop(target)):
            return None
        return packet if hop == target else rewritten(packet, None, GATEWAY)
