"""The messages of IPv6 neighbour discovery (RFC 4861) that we send, and that we pass on."""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Interface, IPv6Interface

from controller_apps._core.frames import Frame, icmpv6, mac_bytes
from controller_apps._core.packets import LINK_TTL, USUAL_TTL, icmp_packet

ROUTER_SOLICITATION, _ROUTER_ADVERTISEMENT, _SOLICITATION, _ADVERTISEMENT = range(133, 137)
ALL_NODES = b"\xff\x02".ljust(15, b"\0") + b"\1"
_SOURCE_ADDRESS, _TARGET_ADDRESS, _PREFIX = 1, 2, 3
_ROUTER, _SOLICITED, _OVERRIDE = 0x80, 0x40, 0x20
_ON_LINK, _AUTONOMOUS = 0x80, 0x40
_REDIRECT = 137
_OPTIONS_START = {133: 8, 134: 16, 135: 24, 136: 24, 137: 40}  # by the message's type
_ROUTER_S, _VALID_S, _PREFERRED_S = 1800, 86_400, 14_400


def link_local(mac: str) -> bytes:
    """For one of our own MAC addresses. No host makes an address of this form."""
    return b"\xfe\x80".ljust(10, b"\0") + mac_bytes(mac)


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


def with_link_address(frame: Frame, mac: str | None) -> bytes:
    """The frame with `mac` where its options name the sender's MAC address, or without those.

    A redirect's option names a third host, so it always goes. What was damaged stays so.
    """
    if not frame.is_discovery:
        return frame.data
    packet = frame.payload
    size = int.from_bytes(packet[4:6], "big")
    old = packet[40 : 40 + size]
    if len(old) != size or size < (start := _OPTIONS_START[packet[40]]):
        return frame.data
    new, options = old[:start], old[start:]
    while len(options) >= 8 and 0 < (length := 8 * options[1]) <= len(options):
        if options[0] not in (_SOURCE_ADDRESS, _TARGET_ADDRESS):
            new += options[:length]
        elif mac and old[0] != _REDIRECT:
            new += _option(options[0], mac)
        options = options[length:]
    new += options
    given, before, after = (
        int.from_bytes(x[2:4], "big")
        for x in (old, *(icmpv6(packet[8:40], x[0], x[4:], x[1]) for x in (old, new)))
    )
    total = struct.pack("!H", (given - before + after) % 0xFFFF)
    head = frame.data[: -len(packet)] + packet[:4] + struct.pack("!H", len(new)) + packet[6:40]
    return head + new[:2] + total + new[4:]


def _option(kind: int, mac: str) -> bytes:
    return bytes([kind, 1]) + mac_bytes(mac)
