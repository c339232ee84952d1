"""Frames that make a host speak, or that tell it where an address is, in either version of IP.

Unless a question `claims` an address, it alters none of a host's entries for other hosts: for IPv4
it is an ARP probe (RFC 5227), and for IPv6 a neighbour solicitation from an address of our own. One
that a frame gave rise to has its VLAN tags.
"""

from controller_apps._core.addresses import bare, beside, is_group
from controller_apps._core.ethertypes import IPV4, IPV6
from controller_apps._core.frames import CONTROLLER_MAC, Frame, arp, untagged, vlan_tags
from controller_apps._core.igmp import group_mac
from controller_apps._core.neighbour_discovery import link_local, solicitation, solicited_node
from controller_apps._core.packets import framed

# Where a frame has its source address, and how long that is. The target's follows it.
_ADDRESSES = {IPV4: (26, 4), IPV6: (22, 16)}


def question_for(
    mac: str, address: bytes, asker: str = CONTROLLER_MAC, claims: bytes | None = None
) -> bytes:
    """`mac` is the broadcast address if anyone may answer."""
    if len(address) == 4:
        return arp(asker, mac, claims or bytes(4), address)
    target = solicited_node(address) if is_group(mac) else address
    packet = solicitation(asker, claims or link_local(asker), target, address)
    return framed(asker, beside(mac, group_mac(target)) if is_group(mac) else mac, packet)


def correction(host: str, own: bytes, mac: str, address: bytes) -> bytes:
    """Tell a host, which has the address `own`, that `address` is at `mac`.

    For IPv6 that is a question too. An advertisement would have to say whether `address` is a
    router's, and a wrong guess would cost the host its default route.
    """
    return question_for(host, address if len(address) == 4 else own, mac, address)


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
