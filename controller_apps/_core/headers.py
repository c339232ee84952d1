"""The fields above Ethernet that tell one flow between two hosts from another."""

from ipaddress import IPv4Network, IPv6Network
from typing import Any, NamedTuple

from controller_apps._core.ethertypes import IPV4, IPV6, VLAN_TAGS

Prefix = IPv4Network | IPv6Network

ICMP, TCP, UDP, ICMPV6, SCTP = 1, 6, 17, 58, 132
WITH_PORTS = (TCP, UDP, SCTP)

_FRAGMENT, _AUTHENTICATION = 44, 51
_IPV6_EXTENSIONS = (0, 43, _FRAGMENT, _AUTHENTICATION, 60)


class Headers(NamedTuple):
    """A set of packets that one OpenFlow rule can match. None matches anything.

    As OpenFlow demands, the IP fields come with a `version`, and ports with a `protocol` that has
    them. A prefix is never of length 0.
    """

    version: int | None = None
    protocol: int | None = None
    source_ip: Prefix | None = None
    target_ip: Prefix | None = None
    source_port: int | None = None
    target_port: int | None = None
    vlan: int | None = None
    dscp: int | None = None

    @property
    def rank(self) -> int:
        """Greater for a set that lies strictly within another."""
        return sum(getattr(value, "prefixlen", 1) for value in self if value is not None)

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
    return outer.version == inner.version and inner.subnet_of(outer)


def read_headers(frame: bytes) -> Headers:
    """One packet's own fields, as a switch reads them. A fragment's ports count as 0."""
    start, vlan = 12, None
    if frame[12:14] in VLAN_TAGS and len(frame) >= 18:
        start, vlan = 16, int.from_bytes(frame[14:16], "big") & 0xFFF
    kind, packet = int.from_bytes(frame[start : start + 2], "big"), frame[start + 2 :]
    source: Prefix
    target: Prefix
    if kind == IPV4 and len(packet) >= 20:
        version, protocol, dscp = 4, packet[9], packet[1] >> 2
        source, target = IPv4Network(packet[12:16]), IPv4Network(packet[16:20])
        is_fragment = int.from_bytes(packet[6:8], "big") & 0x3FFF
        rest = b"" if is_fragment else packet[(packet[0] & 15) * 4 :]
    elif kind == IPV6 and len(packet) >= 40:
        version, dscp = 6, int.from_bytes(packet[:2], "big") >> 6 & 63
        source, target = IPv6Network(packet[8:24]), IPv6Network(packet[24:40])
        protocol, rest = _past_extensions(packet[6], packet[40:])
    else:
        return Headers({IPV4: 4, IPV6: 6}.get(kind), vlan=vlan)
    has_ports = protocol in WITH_PORTS
    first, second = (int.from_bytes(rest[n : n + 2], "big") if has_ports else None for n in (0, 2))
    return Headers(version, protocol, source, target, first, second, vlan, dscp)


def _past_extensions(protocol: int, rest: bytes) -> tuple[int, bytes]:
    while protocol in _IPV6_EXTENSIONS and len(rest) >= 8:
        if protocol == _FRAGMENT:
            is_first = not int.from_bytes(rest[2:4], "big") & 0xFFF8
            return rest[0] if is_first else _FRAGMENT, b""
        size = (rest[1] + 2) * 4 if protocol == _AUTHENTICATION else (rest[1] + 1) * 8
        protocol, rest = rest[0], rest[size:]
    return protocol, rest
