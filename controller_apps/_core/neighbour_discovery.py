"""The messages of IPv6 neighbour discovery (RFC 4861) that we send, as packets."""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Interface, IPv6Interface

from controller_apps._core.frames import mac_bytes
from controller_apps._core.packets import LINK_TTL, USUAL_TTL, icmp_packet

ROUTER_SOLICITATION, _ROUTER_ADVERTISEMENT, _SOLICITATION, _ADVERTISEMENT = range(133, 137)
ALL_NODES = b"\xff\x02".ljust(15, b"\0") + b"\1"
_SOURCE_ADDRESS, _TARGET_ADDRESS, _PREFIX = 1, 2, 3
_ROUTER, _SOLICITED, _OVERRIDE = 0x80, 0x40, 0x20
_ON_LINK, _AUTONOMOUS = 0x80, 0x40
_ROUTER_S, _VALID_S, _PREFERRED_S = 1800, 86_400, 14_400


def solicited_node(address: bytes) -> bytes:
    return b"\xff\x02".ljust(11, b"\0") + b"\x01\xff" + address[-3:]


def solicitation(mac: str, source: bytes, target: bytes, about: bytes) -> bytes:
    rest = bytes(4) + about + _option(_SOURCE_ADDRESS, mac)
    return icmp_packet(source, target, _SOLICITATION, 0, rest, LINK_TTL)


def advertisement(mac: str, about: bytes, target: bytes, *, is_router: bool) -> bytes:
    flags = _ROUTER * is_router | _SOLICITED * (target != ALL_NODES) | _OVERRIDE
    rest = bytes([flags, 0, 0, 0]) + about + _option(_TARGET_ADDRESS, mac)
    return icmp_packet(about, target, _ADVERTISEMENT, 0, rest, LINK_TTL)


def router_advertisement(
    mac: str, source: bytes, own: Iterable[IPv4Interface | IPv6Interface]
) -> bytes:
    """Hosts may make their own addresses in each prefix of 64 bits."""
    rest = struct.pack("!BxH8x", USUAL_TTL, _ROUTER_S) + _option(_SOURCE_ADDRESS, mac)
    for subnet in (x.network for x in own):
        flags = _ON_LINK | _AUTONOMOUS * (subnet.prefixlen == 64)
        rest += struct.pack("!4BII4x", _PREFIX, 4, subnet.prefixlen, flags, _VALID_S, _PREFERRED_S)
        rest += subnet.network_address.packed
    return icmp_packet(source, ALL_NODES, _ROUTER_ADVERTISEMENT, 0, rest, LINK_TTL)


def _option(kind: int, mac: str) -> bytes:
    return bytes([kind, 1]) + mac_bytes(mac)
