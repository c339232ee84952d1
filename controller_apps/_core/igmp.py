"""Read and write IGMP (RFC 2236 and 3376) and MLD (RFC 2710 and 3810), as far as a switch must."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from controller_apps._core.ethertypes import IPV4, IPV6
from controller_apps._core.frames import (
    CONTROLLER_MAC,
    Frame,
    checksum,
    icmpv6,
    mac_bytes,
    untagged,
)
from controller_apps._core.headers import ICMPV6

IGMP = 2
_IGMP_KINDS = {0x11: "query", 0x12: "join", 0x16: "join", 0x17: "leave", 0x22: "records"}
_MLD_KINDS = {130: "query", 131: "join", 132: "leave", 143: "records"}
_INCLUDES, _BLOCK = (1, 3), 6
_ALL_NODES, _ALL_SNOOPERS = 1, 0x6A  # the last byte of each group
_V4_GROUPS, _V6_GROUPS = "01:00:5e", "33:33"
# Groups that hosts hear without joining, or that only carry a link's own protocols.
_FOR_ALL = ("01:00:5e:00:00:", "33:33:00:00:00:", "33:33:00:01:00:0", "33:33:ff:")


class Report(NamedTuple):
    """Groups are IP addresses. A host that `leaves` one may not have been its port's last."""

    joins: tuple[bytes, ...] = ()
    leaves: tuple[bytes, ...] = ()
    is_query: bool = False


def ip_version(group: str) -> int | None:
    return 4 if group.startswith(_V4_GROUPS) else 6 if group.startswith(_V6_GROUPS) else None


def is_snooped(group: str) -> bool:
    """Whether frames to this MAC address are only for the hosts that have joined."""
    return ip_version(group) is not None and not group.startswith(_FOR_ALL)


def group_mac(address: bytes) -> str:
    if len(address) == 4:
        return f"{_V4_GROUPS}:{bytes([address[1] & 0x7F, *address[2:]]).hex(':')}"
    return f"{_V6_GROUPS}:{address[-4:].hex(':')}"


def read_report(frame: Frame) -> Report | None:
    """None for any other frame. A join for some sources counts as one for all."""
    inner = untagged(frame)
    packet = inner.data[14:]
    if inner.ethertype == IPV4 and len(packet) >= 28 and packet[9] == IGMP:
        message = packet[(packet[0] & 15) * 4 : int.from_bytes(packet[2:4], "big")]
        kind, size, start = _IGMP_KINDS.get(message[0] if message else 0), 4, 4
    elif inner.ethertype == IPV6 and len(packet) >= 56 and packet[6] == 0 and packet[40] == ICMPV6:
        message = packet[48 + packet[41] * 8 :]
        kind, size, start = _MLD_KINDS.get(message[0] if message else 0), 16, 8
    else:
        return None
    if kind is None:
        return None
    if kind == "query":
        return Report(is_query=True)
    single = [(message[start : start + size], kind == "join")]
    changes = _records(message, size) if kind == "records" else single
    valid = [(group, joins) for group, joins in changes if _is_group(group, size)]
    return Report(
        tuple(group for group, joins in valid if joins),
        tuple(group for group, joins in valid if not joins),
    )


def query(version: int, answer_s: float, tags: bytes = b"") -> bytes:
    """Which groups has each host joined? Hosts of older versions answer it too."""
    frame = _igmp_query(answer_s) if version == 4 else _mld_query(answer_s)
    return frame[:12] + tags + frame[12:]


def router_notice(source: str) -> bytes:
    """It makes a switch that snoops on MLD send all of IPv6's groups this way (RFC 4286)."""
    return _mld_frame(source, _ALL_SNOOPERS, 151, 180, struct.pack("!HH", 125, 2))


def _is_group(address: bytes, size: int) -> bool:
    return len(address) == size and (address[0] >> 4 == 14 if size == 4 else address[0] == 255)


def _records(message: bytes, size: int) -> Iterator[tuple[bytes, bool]]:
    start = 8
    for _ in range(int.from_bytes(message[6:8], "big")):
        if start + 4 + size > len(message):
            return
        kind, extra, sources = struct.unpack_from("!BBH", message, start)
        leaves = kind == _BLOCK or (kind in _INCLUDES and not sources)
        yield message[start + 4 : start + 4 + size], not leaves
        start += 4 + size * (1 + sources) + 4 * extra


def _igmp_query(answer_s: float) -> bytes:
    """From 0.0.0.0, as RFC 4541 has it for a switch, so that no router yields to us."""
    head, rest = bytes([0x11, round(answer_s * 10)]), bytes(4) + b"\x02\x7d\0\0"
    message = head + checksum(head + rest) + rest
    head = struct.pack("!BBH4xBB", 0x46, 0xC0, 24 + len(message), 1, IGMP)
    rest = bytes(4) + bytes([224, 0, 0, 1]) + b"\x94\x04\0\0"
    packet = head + checksum(head + rest) + rest + message
    ethernet = mac_bytes(f"{_V4_GROUPS}:00:00:01") + mac_bytes(CONTROLLER_MAC)
    return (ethernet + IPV4.to_bytes(2, "big") + packet).ljust(60, b"\0")


def _mld_query(answer_s: float) -> bytes:
    """From the highest link-local address, since of several queriers the lowest wins."""
    rest = struct.pack("!H18xBB2x", round(answer_s * 1000), 2, 125)
    return _mld_frame(CONTROLLER_MAC, _ALL_NODES, 130, 0, rest)


def _mld_frame(source: str, group: int, kind: int, code: int, rest: bytes) -> bytes:
    target = b"\xff\x02".ljust(15, b"\0") + bytes([group])
    addresses = b"\xfe\x80".ljust(8, b"\0") + b"\xff" * 8 + target
    message = icmpv6(addresses, kind, rest, code)
    alert = bytes([ICMPV6, 0, 5, 2, 0, 0, 1, 0])
    header = struct.pack("!HIHBB", IPV6, 6 << 28, len(alert) + len(message), 0, 1)
    return mac_bytes(group_mac(target)) + mac_bytes(source) + header + addresses + alert + message
