"""Build packets, and read them as Open vSwitch does, without any of the controller's code."""

from ipaddress import IPv4Address, IPv6Address, ip_address
from struct import pack, unpack_from
from typing import NamedTuple

BROADCAST = "ff:ff:ff:ff:ff:ff"
IPV4, ARP, IPV6 = 0x0800, 0x0806, 0x86DD
PROBE = b"\x88\xb5"
EXPERIMENTAL = 253  # a protocol that has no ports
TRANSPORT_BYTES = {6: 20, 17: 8, 132: 12}
_PROTOCOLS = {"tcp": 6, "udp": 17, "sctp": 132}

Address = str | bytes | IPv4Address | IPv6Address


def octets(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def port_mac(node: int, port: int) -> str:
    return (
        (0x06 << 40 | port // 256 % 256 << 32 | node << 8 | port % 256).to_bytes(6, "big").hex(":")
    )


def frame(source: str, target: str, ethertype: int, payload: bytes) -> bytes:
    return octets(target + source) + ethertype.to_bytes(2, "big") + payload


def rewritten(data: bytes, source: str | None, target: str | None) -> bytes:
    """None leaves an address as it is."""
    first = octets(target) if target else data[:6]
    return first + (octets(source) if source else data[6:12]) + data[12:]


def tagged(data: bytes, vlan: int | None, tag: int = 0x8100) -> bytes:
    return data if vlan is None else data[:12] + pack("!HH", tag, vlan) + data[12:]


def with_vlan(data: bytes, vlan: int | None) -> bytes:
    """Set the frame's outer tag, add one, or with None take it off."""
    if data[12:14] not in (b"\x81\0", b"\x88\xa8"):
        return tagged(data, vlan)
    tag = b"" if vlan is None else data[12:14] + pack("!H", data[14] >> 4 << 12 | vlan)
    return data[:12] + tag + data[16:]


def hopped(data: bytes) -> bytes | None:
    """A tagged IP frame with a lower TTL, or None if that has run out."""
    is_v4 = _number(data[16:18]) == IPV4
    if len(data) <= (at := 26 if is_v4 else 25) or data[at] <= 1:
        return None
    lower = bytearray(data)
    lower[at] -= 1
    if is_v4:
        lower[28:30] = pack("!H", (_number(data[28:30]) + 0x100) % 0xFFFF)
    return bytes(lower)


def ip_frame(
    source: str,
    target: str,
    source_ip: Address,
    target_ip: Address,
    payload: bytes = b"",
    *,
    protocol: int | str = EXPERIMENTAL,
    source_port: int | None = None,
    target_port: int | None = None,
    vlan: int | None = None,
    dscp: int = 0,
    size: int = 0,
    ttl: int = 64,
) -> bytes:
    """The addresses choose the version. Checksums are 0, as no switch looks at them."""
    first, second = ip_address(source_ip), ip_address(target_ip)
    is_v4, addresses = first.version == 4, first.packed + second.packed
    assert first.version == second.version
    if isinstance(protocol, str):
        protocol = (1 if is_v4 else 58) if protocol == "icmp" else _PROTOCOLS[protocol]
    overhead = 14 + 4 * (vlan is not None) + (20 if is_v4 else 40)
    payload = payload.ljust(size - overhead - TRANSPORT_BYTES.get(protocol, 0))
    body = _transport(protocol, source_port, target_port, len(payload)) + payload
    if is_v4:
        header = pack("!BBH4xBB2x", 0x45, dscp << 2, 20 + len(body), ttl, protocol)
    else:
        header = pack("!IHBB", 6 << 28 | dscp << 22, len(body), protocol, ttl)
    return tagged(frame(source, target, IPV4 if is_v4 else IPV6, header + addresses + body), vlan)


def group_mac(group: str) -> str:
    address = ip_address(group)
    if address.version == 6:
        return "33:33:" + address.packed[-4:].hex(":")
    low = (int(address) % 2**23).to_bytes(3, "big").hex(":")
    return f"01:00:5e:{low}" if address.is_multicast else BROADCAST


def membership_report(source: str, group: str, *, joins: bool) -> bytes:
    """Of IGMPv3 or MLDv2, with one record."""
    record = pack("!4xxxHBxH", 1, 4 if joins else 3, 0)[1:] + ip_address(group).packed
    if ":" not in group:
        routers = "224.0.0.22"
        return ip_frame(
            source, group_mac(routers), "0.0.0.0", routers, b"\x22" + record, protocol=2
        )
    alert, routers = bytes([58, 0, 5, 2, 0, 0, 1, 0]), "ff02::16"
    return ip_frame(source, group_mac(routers), "::", routers, alert + b"\x8f" + record, protocol=0)


def queried_version(data: bytes) -> int | None:
    """4 for an IGMP query, 6 for an MLD one, and None for any other frame."""
    if data[:6] == b"\x01\0\x5e\0\0\x01" and data[23:24] + data[38:39] == b"\x02\x11":
        return 4
    return 6 if data[:6] == b"\x33\x33\0\0\0\x01" and data[62:63] == b"\x82" else None


def _transport(
    protocol: int, source_port: int | None, target_port: int | None, length: int
) -> bytes:
    if protocol not in TRANSPORT_BYTES:
        assert (source_port, target_port) == (None, None), f"protocol {protocol} has no ports"
        return b""
    rest = {6: pack("!8xBB6x", 0x50, 0x10), 17: pack("!H2x", 8 + length), 132: bytes(8)}
    source_port = 40_000 if source_port is None else source_port
    return pack("!HH", source_port, 9 if target_port is None else target_port) + rest[protocol]


class Fields(NamedTuple):
    """What a packet lacks, or has in a header that is cut short, counts as 0.

    ICMPv6 has its type for a `source_port`.
    """

    ethertype: int
    vlan: int | None
    source_ip: int = 0
    target_ip: int = 0
    protocol: int = 0
    dscp: int = 0
    source_port: int = 0
    target_port: int = 0


def read_fields(data: bytes) -> Fields:
    ethertype, rest, vlan = _number(data[12:14]), data[14:], None
    if ethertype in (0x8100, 0x88A8) and len(rest) >= 4:
        vlan, ethertype, rest = _number(rest[:2]) % 4096, _number(rest[2:4]), rest[4:]
    if ethertype < 0x600 and rest[:6] == b"\xaa\xaa\x03\0\0\0" and len(rest) >= 8:
        ethertype, rest = _number(rest[6:8]), rest[8:]
    read = {IPV4: _ipv4, IPV6: _ipv6}.get(ethertype)
    return Fields(ethertype, vlan, *(read(rest) if read else ()))


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")


def _ipv4(packet: bytes) -> tuple[int, ...]:
    if len(packet) < 20:
        return ()
    first, service, length, offset, protocol, *addresses = unpack_from("!BBH2xHxB2xII", packet)
    start = first % 16 * 4
    if not 20 <= start <= length <= len(packet):
        return ()
    ports = () if offset % 0x4000 else _ports(protocol, packet[start:length])
    return *addresses, protocol, service // 4, *ports


def _ipv6(packet: bytes) -> tuple[int, ...]:
    end = 40 + _number(packet[4:6])
    if len(packet) < end:
        return ()
    addresses = _number(packet[8:24]), _number(packet[24:40])
    protocol, start, whole = packet[6], 40, True
    while protocol in (0, 43, 44, 51, 60):
        if start + 8 > end:
            return addresses
        following, units, offset = unpack_from("!BBH", packet, start)
        start += {44: 8, 51: 4 * units + 8}.get(protocol, 8 * units + 8)
        if start > end:
            return addresses
        if protocol == 44 and offset:
            whole = False
            if offset >= 8:
                break
        protocol = following
    ports = _ports(protocol, packet[start:end]) if whole else ()
    return *addresses, protocol, _number(packet[:4]) >> 22 & 63, *ports


def _ports(protocol: int, segment: bytes) -> tuple[int, ...]:
    if protocol == 58 and len(segment) >= 4:
        return (segment[0],)
    if protocol not in TRANSPORT_BYTES or len(segment) < TRANSPORT_BYTES[protocol]:
        return ()
    if protocol == 6 and not 20 <= segment[12] // 16 * 4 <= len(segment):
        return ()
    return unpack_from("!HH", segment)
