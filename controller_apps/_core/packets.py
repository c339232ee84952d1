"""The IP packets that a gateway reads and writes. Those of hosts may be malformed anywhere."""

import struct
from typing import NamedTuple

from controller_apps._core.ethertypes import IPV4, IPV6
from controller_apps._core.frames import Frame, checksum, icmpv6, readdressed, untagged
from controller_apps._core.headers import ICMP, ICMPV6, UDP, past_extensions

USUAL_TTL, LINK_TTL = 64, 255


class Packet(NamedTuple):
    """`body` follows the IP headers. It is empty in a fragment that is not the first."""

    data: bytes
    source: bytes
    target: bytes
    ttl: int
    protocol: int
    body: bytes
    is_fragment: bool = False

    @property
    def is_v4(self) -> bool:
        return len(self.source) == 4

    @property
    def icmp_type(self) -> int | None:
        is_icmp = self.protocol == (ICMP if self.is_v4 else ICMPV6)
        return self.body[0] if is_icmp and len(self.body) >= 8 else None


def read_packet(frame: Frame) -> Packet | None:
    data = untagged(frame).data[14:]
    if frame.ethertype == IPV4 and len(data) >= 20:
        first, end, offset, ttl, protocol = struct.unpack_from("!BxH2xHBB", data)
        if first >> 4 == 4 and 20 <= (start := (first & 15) * 4) <= end <= len(data):
            body, is_fragment = b"" if offset & 0x1FFF else data[start:end], bool(offset & 0x3FFF)
            return Packet(data[:end], data[12:16], data[16:20], ttl, protocol, body, is_fragment)
    end = 40 + int.from_bytes(data[4:6], "big")
    is_v6 = frame.ethertype == IPV6 and len(data) >= end
    if is_v6 and (upper := past_extensions(data[6], data[40:end])):
        return Packet(data[:end], data[8:24], data[24:40], data[7], *upper)
    return None


def with_lower_ttl(data: bytes) -> bytes:
    """For a tagged frame that holds a whole IP header, with a TTL above 1."""
    if data[18] >> 4 == 6:
        return data[:25] + bytes([data[25] - 1]) + data[26:]
    # The sum is amended as RFC 1624 says, so a header that was damaged still shows it.
    total = int.from_bytes(data[28:30], "big") + 0x100
    amended = (total - 0xFFFF if total >= 0xFFFF else total).to_bytes(2, "big")
    return data[:26] + bytes([data[26] - 1, data[27]]) + amended + data[30:]


def ip_packet(source: bytes, target: bytes, protocol: int, body: bytes, ttl: int) -> bytes:
    if len(source) == 16:
        return struct.pack("!IHBB", 6 << 28, len(body), protocol, ttl) + source + target + body
    head = struct.pack("!BxH4xBB", 0x45, 20 + len(body), ttl, protocol)
    return head + checksum(head + source + target) + source + target + body


def icmp_packet(
    source: bytes, target: bytes, kind: int, code: int, rest: bytes, ttl: int = USUAL_TTL
) -> bytes:
    if len(source) == 16:
        return ip_packet(source, target, ICMPV6, icmpv6(source + target, kind, rest, code), ttl)
    head = bytes([kind, code])
    return ip_packet(source, target, ICMP, head + checksum(head + rest) + rest, ttl)


def udp_packet(source: bytes, target: bytes, ports: tuple[int, int], payload: bytes) -> bytes:
    """For IPv4, which needs no checksum here."""
    datagram = struct.pack("!HHH2x", *ports, 8 + len(payload)) + payload
    return ip_packet(source, target, UDP, datagram, USUAL_TTL)


def framed(source: str, target: str, packet: bytes) -> bytes:
    ethertype = IPV4 if packet[0] >> 4 == 4 else IPV6
    data = (bytes(12) + ethertype.to_bytes(2, "big") + packet).ljust(60, b"\0")
    return readdressed(data, source, target)
