"""A `Match` as OpenFlow's match fields, and back."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address
from struct import pack
from typing import Any

from controller_apps._core.addresses import ANY_LABEL
from controller_apps._core.ethertypes import IPV4, IPV6
from controller_apps._core.frames import mac_bytes
from controller_apps._core.headers import EVERYTHING, SCTP, TCP, UDP, UNTAGGED, Headers, Prefix
from controller_apps._core.messages import Match

# The number and the size in bytes of each field that we use, under the specification's name.
FIELDS = {
    "in_port": (0, 4),
    "eth_dst": (3, 6),
    "eth_src": (4, 6),
    "eth_type": (5, 2),
    "vlan_vid": (6, 2),
    "ip_dscp": (8, 1),
    "ip_proto": (10, 1),
    "ipv4_src": (11, 4),
    "ipv4_dst": (12, 4),
    "tcp_src": (13, 2),
    "tcp_dst": (14, 2),
    "udp_src": (15, 2),
    "udp_dst": (16, 2),
    "sctp_src": (17, 2),
    "sctp_dst": (18, 2),
    "ipv6_src": (26, 16),
    "ipv6_dst": (27, 16),
    "icmpv6_type": (29, 1),
}
_MT_OXM, _XMC_OPENFLOW_BASIC, VID_PRESENT = 1, 0x8000, 0x1000
_ETHERTYPES = {4: IPV4, 6: IPV6}
_VERSIONS = {IPV4: 4, IPV6: 6}
_TRANSPORTS = {TCP: "tcp", UDP: "udp", SCTP: "sctp"}


def field_head(name: str, *, masked: bool = False) -> bytes:
    number, size = FIELDS[name]
    return pack("!HBB", _XMC_OPENFLOW_BASIC, number << 1 | masked, size << masked)


_IN_PORT, ETH_DST, ETH_SRC, _ETH_TYPE = map(field_head, list(FIELDS)[:4])
_MASKED_ETH_SRC = field_head("eth_src", masked=True)


def encode_match(match: Match) -> bytes:
    in_port, source, target, ethertype, headers = match
    fields = b""
    if in_port is not None:
        fields += _IN_PORT + pack("!I", in_port)
    if target is not None:
        fields += ETH_DST + mac_bytes(target)
    if source is not None and "/" in source:
        fields += _MASKED_ETH_SRC + mac_bytes(source.replace("/", ""))
    elif source is not None:
        fields += ETH_SRC + mac_bytes(source)
    if headers is not None and headers.version is not None:
        ethertype = _ETHERTYPES[headers.version]
    if ethertype is not None:
        fields += _ETH_TYPE + pack("!H", ethertype)
    if headers is not None:
        fields += _encode_headers(headers)
    length = 4 + len(fields)
    return pack("!HH", _MT_OXM, length) + fields + bytes(-length % 8)


@lru_cache(maxsize=1024)
def _encode_headers(headers: Headers) -> bytes:
    """In the order of their numbers, which puts each field after its prerequisites."""
    fields = sorted(_header_fields(headers), key=lambda field: FIELDS[field[0]])
    return b"".join(_encode_field(name, value) for name, value in fields)


def _header_fields(headers: Headers) -> Iterator[tuple[str, int | Prefix]]:
    if headers.vlan is not None:
        yield "vlan_vid", 0 if headers.vlan == UNTAGGED else VID_PRESENT | headers.vlan
    ip, transport = f"ipv{headers.version}", _TRANSPORTS.get(headers.protocol or 0)
    fields = (
        ("ip_dscp", headers.dscp),
        ("ip_proto", headers.protocol),
        (f"{ip}_src", headers.source_ip),
        (f"{ip}_dst", headers.target_ip),
        (f"{transport}_src", headers.source_port),
        (f"{transport}_dst", headers.target_port),
        ("icmpv6_type", headers.icmp_type),
    )
    yield from ((name, value) for name, value in fields if value is not None)


def _encode_field(name: str, value: int | Prefix) -> bytes:
    if isinstance(value, int):
        return field_head(name) + value.to_bytes(FIELDS[name][1], "big")
    if value.prefixlen == value.max_prefixlen:
        return field_head(name) + value.network_address.packed
    return field_head(name, masked=True) + value.network_address.packed + value.netmask.packed


def read_match(fields: Mapping[str, Any]) -> Match | None:
    """None for a match that we never write. A field with a mask is a pair of the two."""
    rest = dict(fields.items())

    def exact(name: str) -> Any:
        return None if isinstance(rest.get(name), tuple) else rest.pop(name, None)

    in_port, source, target, ethertype = map(exact, ("in_port", "eth_src", "eth_dst", "eth_type"))
    if (masked := rest.get("eth_src")) and "/".join(masked) == ANY_LABEL:
        source = "/".join(rest.pop("eth_src"))
    version, protocol, vid = _VERSIONS.get(ethertype), exact("ip_proto"), exact("vlan_vid")
    transport = _TRANSPORTS.get(protocol)
    try:
        headers = Headers(
            version,
            protocol,
            _prefix(rest.pop(f"ipv{version}_src", None)),
            _prefix(rest.pop(f"ipv{version}_dst", None)),
            exact(f"{transport}_src"),
            exact(f"{transport}_dst"),
            None if vid is None else vid ^ VID_PRESENT if vid else UNTAGGED,
            exact("ip_dscp"),
            exact("icmpv6_type"),
        )
    except ValueError:
        return None
    if rest or (headers.vlan or 0) >= VID_PRESENT:
        return None
    ethertype = None if version else ethertype
    return Match(in_port, source, target, ethertype, None if headers == EVERYTHING else headers)


@lru_cache(maxsize=4096)
def _prefix(field: str | bytes | tuple[str, str] | tuple[bytes, bytes] | None) -> Prefix | None:
    if field is None:
        return None
    address, *mask = map(ip_address, field if isinstance(field, tuple) else (field,))
    bits = address.max_prefixlen
    free = int(mask[0]) ^ (1 << bits) - 1 if mask else 0
    if free & free + 1 or free.bit_length() == bits:
        raise ValueError(f"{field!r} is no prefix that we write")
    kind = IPv4Network if address.version == 4 else IPv6Network
    return kind((int(address), bits - free.bit_length()))
