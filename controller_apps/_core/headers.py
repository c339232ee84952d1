"""The fields above Ethernet that tell one flow between two hosts from another."""

from ipaddress import IPv4Network, IPv6Network
from typing import Any, NamedTuple

from controller_apps._core.ethertypes import IPV4, IPV6, VLAN_TAGS

Prefix = IPv4Network | IPv6Network

ICMP, TCP, UDP, ICMPV6, SCTP = 1, 6, 17, 58, 132
WITH_PORTS = (TCP, UDP, SCTP)
UNTAGGED = -1  # as a `vlan`: the frames without a tag
_NAMES = {ICMP: "icmp", TCP: "tcp", UDP: "udp", ICMPV6: "icmp"}

_HEADER_BYTES = {TCP: 20, UDP: 8, SCTP: 12}
_SNAP = b"\xaa\xaa\x03\0\0\0"
_LEAST_ETHERTYPE = 0x600  # anything less is a length
_FRAGMENT, _AUTHENTICATION = 44, 51
_IPV6_EXTENSIONS = (0, 43, _FRAGMENT, _AUTHENTICATION, 60)


class Headers(NamedTuple):
    """A set of packets that one OpenFlow rule can match. None matches anything.

    As OpenFlow demands, the IP fields come with a `version`, and ports with a `protocol` that has
    them. A prefix is never of length 0. An `icmp_type` is ICMPv6's, and sets no flow apart.
    """

    version: int | None = None
    protocol: int | None = None
    source_ip: Prefix | None = None
    target_ip: Prefix | None = None
    source_port: int | None = None
    target_port: int | None = None
    vlan: int | None = None
    dscp: int | None = None
    icmp_type: int | None = None

    @property
    def rank(self) -> int:
        """Greater for a set that lies strictly within another."""
        return sum(getattr(value, "prefixlen", 1) for value in self if value is not None)

    def __str__(self) -> str:
        named = zip(self._fields[2:], self[2:], strict=True)
        words = [f"{name} {value}" for name, value in named if value is not None]
        if self.protocol is not None:
            words.insert(0, _NAMES.get(self.protocol, f"protocol {self.protocol}"))
        return " ".join([f"IPv{self.version}"] * bool(self.version) + words)

    def within(self, other: "Headers") -> "Headers | None":
        """The packets that are in both sets, or None if there are none."""
        values = []
        for ours, theirs in zip(self, other, strict=True):
            if theirs is None or _holds(theirs, ours):
                values.append(ours)
            elif ours is None or _holds(ours, theirs):
                values.append(theirs)
            else:
                return None
        return Headers(*values)  # type: ignore[arg-type]

    def covers(self, other: "Headers") -> bool:
        return all(a is None or _holds(a, b) for a, b in zip(self, other, strict=True))


EVERYTHING = Headers()


def _holds(outer: Any, inner: Any) -> bool:
    if inner is None or not isinstance(outer, Prefix):
        return bool(outer == inner)
    return bool(outer.version == inner.version and inner.subnet_of(outer))


def read_headers(frame: bytes) -> Headers:
    """One packet's own fields, as Open vSwitch reads them.

    A fragment's ports count as 0, and so does each field of a header that is cut short.
    """
    start, vlan = 12, None
    if frame[12:14] in VLAN_TAGS and len(frame) >= 18:
        start, vlan = 16, _number(frame[14:16]) & 0xFFF
    kind, packet = _number(frame[start : start + 2]), frame[start + 2 :]
    if kind < _LEAST_ETHERTYPE and packet.startswith(_SNAP):
        kind, packet = _number(packet[6:8]), packet[8:]
    if kind not in (IPV4, IPV6):
        return Headers(vlan=vlan)
    source, target, protocol, dscp, rest = _ipv4(packet) if kind == IPV4 else _ipv6(packet)
    first = second = None
    if protocol in WITH_PORTS:
        size = (_number(rest[12:13]) >> 4) * 4 if protocol == TCP else len(rest)
        ports = rest if _HEADER_BYTES[protocol] <= size <= len(rest) else b""
        first, second = _number(ports[:2]), _number(ports[2:4])
    return Headers(source.version, protocol, source, target, first, second, vlan, dscp)


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")


# The source, the target, the protocol, the DSCP, and the bytes in which to look for ports.
_Ip = tuple[Prefix, Prefix, int, int, bytes]


def _ipv4(packet: bytes) -> _Ip:
    start, end = (_number(packet[:1]) & 15) * 4, _number(packet[2:4])
    if not 20 <= start <= end <= len(packet):
        return IPv4Network(0), IPv4Network(0), 0, 0, b""
    rest = b"" if _number(packet[6:8]) & 0x3FFF else packet[start:end]
    return IPv4Network(packet[12:16]), IPv4Network(packet[16:20]), packet[9], packet[1] >> 2, rest


def _ipv6(packet: bytes) -> _Ip:
    end = 40 + _number(packet[4:6])
    if end > len(packet):
        return IPv6Network(0), IPv6Network(0), 0, 0, b""
    source, target = IPv6Network(packet[8:24]), IPv6Network(packet[24:40])
    if (upper := past_extensions(packet[6], packet[40:end])) is None:
        return source, target, 0, 0, b""
    return source, target, upper[0], _number(packet[:2]) >> 6 & 63, upper[1]


def past_extensions(protocol: int, rest: bytes) -> tuple[int, bytes] | None:
    """The protocol behind IPv6's extension headers, and its bytes. None if one is cut short."""
    is_fragment = False
    while protocol in _IPV6_EXTENSIONS:
        if len(rest) < 8:
            return None
        size = (rest[1] + 2) * 4 if protocol == _AUTHENTICATION else (rest[1] + 1) * 8
        if protocol == _FRAGMENT:
            if (offset := _number(rest[2:4])) & 0xFFF8:
                return _FRAGMENT, b""
            size, is_fragment = 8, is_fragment or offset > 0
        if size > len(rest):
            return None
        protocol, rest = rest[0], rest[size:]
    return protocol, b"" if is_fragment else rest
