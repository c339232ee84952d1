"""Frames that make a host speak, and alter none of its caches' entries for other hosts.

For IPv4 that is an ARP probe (RFC 5227), and for IPv6 a neighbour solicitation (RFC 4861). One that
a frame gave rise to has its VLAN tags.
"""

import struct

from controller_apps._core.addresses import bare
from controller_apps._core.ethertypes import IPV4, IPV6
from controller_apps._core.frames import (
    CONTROLLER_MAC,
    Frame,
    arp,
    icmpv6,
    mac_bytes,
    readdressed,
    untagged,
    vlan_tags,
)
from controller_apps._core.headers import ICMPV6

_SOLICITATION, _SOURCE_ADDRESS_OPTION = 135, 1
# Where a frame has its source address, and how long that is. The target's follows it.
_ADDRESSES = {IPV4: (26, 4), IPV6: (22, 16)}


def question_for(mac: str, address: bytes, asker: str = CONTROLLER_MAC) -> bytes:
    is_v4 = len(address) == 4
    return arp(asker, mac, bytes(4), address) if is_v4 else _solicitation(asker, mac, address)


def question_for_target(frame: Frame, mac: str) -> bytes | None:
    """Whoever has `mac` and the frame's target IP address answers it."""
    return _question(frame, CONTROLLER_MAC, mac, ip_addresses(frame)[1])


def question_for_sender(frame: Frame, asker: str) -> bytes | None:
    return _question(frame, asker, frame.source, ip_addresses(frame)[0])


def ip_addresses(frame: Frame) -> tuple[bytes, bytes]:
    """The source's and the target's. Each is empty if the frame does not show it."""
    inner = untagged(frame)
    if inner.is_arp:
        return inner.claims or b"", b""
    start, size = _ADDRESSES.get(inner.ethertype, (0, 0))
    both = inner.data[start : start + 2 * size]
    return (both[:size], both[size:]) if len(both) == 2 * size else (b"", b"")


def _question(frame: Frame, asker: str, mac: str, address: bytes) -> bytes | None:
    if not any(address):
        return None
    data = question_for(bare(mac), address, asker)
    return data[:12] + vlan_tags(frame) + data[12:]


def _solicitation(asker: str, mac: str, address: bytes) -> bytes:
    own = mac_bytes(asker)
    addresses = b"\xfe\x80".ljust(10, b"\0") + own + address
    rest = bytes(4) + address + bytes([_SOURCE_ADDRESS_OPTION, 1]) + own
    message = icmpv6(addresses, _SOLICITATION, rest)
    header = struct.pack("!HIHBB", IPV6, 6 << 28, len(message), ICMPV6, 255)
    return readdressed(bytes(12) + header + addresses + message, asker, mac)
