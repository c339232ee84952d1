"""The few things that the controller reads from, and writes into, Ethernet frames.

Frames come from hosts, so they may be cut short or malformed anywhere. Slices never raise.
"""

import hashlib
import hmac
import struct
from functools import lru_cache
from typing import NamedTuple

from controller_apps._core.addresses import in_vlan, vlan_of
from controller_apps._core.ethertypes import ARP, IPV4, IPV6, LLDP, VLAN_TAGS
from controller_apps._core.headers import ICMPV6
from controller_apps._core.messages import Port

PROBE_ETHERTYPE = 0x88B5  # IEEE 802 local experimental
_ICMPV6 = b"\x3a"
_SOLICITATION = b"\x87"
_ADVERTISEMENT = b"\x88"
DISCOVERY_TYPES = range(133, 138)  # of ICMPv6, in RFC 4861

# Locally administered. Hosts address their answers to our questions here.
CONTROLLER_MAC = "0e:53:42:00:00:01"
ECHO = "0e:57"  # the start of each `echo_mac`
BROADCAST = "ff:ff:ff:ff:ff:ff"
_CONTROLLER = bytes.fromhex(CONTROLLER_MAC.replace(":", ""))
NEAREST_BRIDGE = "01:80:c2:00:00:0e"
SPANNING_TREE = "01:80:c2:00:00:00"
_PROBE_ADDRESSES = bytes.fromhex(NEAREST_BRIDGE.replace(":", "")) + _CONTROLLER
_PROBE_HEADER = _PROBE_ADDRESSES + PROBE_ETHERTYPE.to_bytes(2, "big")
_PROBE_BODY = struct.Struct("!QIQ")
_SIGNATURE_BYTES = 26  # fills the shortest Ethernet frame


class Frame(NamedTuple):
    """`claims` and `asks_for` are the IP addresses in ARP or IPv6 neighbour discovery."""

    data: bytes
    target: str
    source: str
    ethertype: int
    claims: bytes | None = None
    asks_for: bytes | None = None

    @property
    def multicast(self) -> bool:
        return bool(self.data[0] & 1)

    @property
    def vlan(self) -> int | None:
        return vlan_of(self.source) or vlan_of(self.target)

    @property
    def payload(self) -> bytes:
        return self.data[18 if self.vlan else 14 :]

    @property
    def resolves_address(self) -> bool:
        return self.claims is not None or self.asks_for is not None

    @property
    def is_arp(self) -> bool:
        return self.ethertype == ARP and self.claims is not None

    @property
    def checks_address(self) -> bool:
        """Whether it asks from no address, as a host does before it takes one."""
        return self.asks_for is not None and not any(self.claims or b"")

    @property
    def is_discovery(self) -> bool:
        """Whether it is any message of IPv6 neighbour discovery, those of routers too."""
        head = self.payload[:48] if self.ethertype == IPV6 else b""
        return len(head) == 48 and head[6] == ICMPV6 and head[40] in DISCOVERY_TYPES

    @property
    def ip_version(self) -> int | None:
        return 4 if self.ethertype == IPV4 else 6 if self.ethertype == IPV6 else None

    @property
    def is_bpdu(self) -> bool:
        """Whether a switch that runs spanning tree sent it."""
        return self.target == SPANNING_TREE and self.data[14:16] == b"\x42\x42"

    @property
    def forwardable(self) -> bool:
        """False for what a bridge must not pass on, and for a source that no host can have."""
        link_local = self.target.startswith("01:80:c2:00:00:0") or self.ethertype == LLDP
        return not (link_local or self.data[6] & 1 or not any(self.data[6:12]))


def parse_frame(data: bytes) -> Frame | None:
    if len(data) < 14:
        return None
    ethertype = int.from_bytes(data[12:14], "big")
    claims = asks_for = None
    if ethertype == ARP and len(data) >= 42:
        claims = data[28:32]
        asks_for = data[38:42] if data[20:22] == b"\0\1" else None
    elif ethertype == IPV6 and len(data) >= 78 and data[20:21] == _ICMPV6:
        if data[54:55] == _SOLICITATION:
            claims, asks_for = data[22:38], data[62:78]
        elif data[54:55] == _ADVERTISEMENT:
            claims = data[62:78]
    return Frame(data, data[0:6].hex(":"), data[6:12].hex(":"), ethertype, claims, asks_for)


def parse_in_vlan(data: bytes) -> Frame | None:
    """Where there are VLANs, a tag belongs to the addresses. All else is read from behind it."""
    if data[12:14] not in VLAN_TAGS:
        return parse_frame(data)
    if (inner := parse_frame(data[:12] + data[16:])) is None:
        return None
    vlan = int.from_bytes(data[14:16], "big") & 0xFFF
    return Frame(data, in_vlan(inner.target, vlan), in_vlan(inner.source, vlan), *inner[3:])


def tag_for(vlan: int | None) -> bytes:
    return VLAN_TAGS[0] + vlan.to_bytes(2, "big") if vlan else b""


def with_tag(data: bytes, vlan: int) -> bytes:
    """A tag that the frame has keeps its priority."""
    if data[12:14] not in VLAN_TAGS:
        return data[:12] + tag_for(vlan) + data[12:]
    return data[:14] + ((data[14] & 0xF0) << 8 | vlan).to_bytes(2, "big") + data[16:]


def untagged(frame: Frame) -> Frame:
    """As a host may read it: Linux takes any number of tags for VLAN 0 as none."""
    start = 12
    while frame.data[start : start + 2] in VLAN_TAGS:
        start += 4
    return (start > 12 and parse_frame(frame.data[:12] + frame.data[start:])) or frame


def vlan_tags(frame: Frame) -> bytes:
    return frame.data[12 : 12 + len(frame.data) - len(untagged(frame).data)]


def mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.partition(".")[0].replace(":", ""))


def readdressed(data: bytes, source: str, target: str) -> bytes:
    """With the tag of their VLAN, if they are in one."""
    data = mac_bytes(target) + mac_bytes(source) + data[12:]
    return with_tag(data, vlan) if (vlan := vlan_of(source) or vlan_of(target)) else data


def arp(source: str, target: str, claims: bytes, about: bytes, *, reply: bool = False) -> bytes:
    header = struct.pack("!HHHBBH", ARP, 1, IPV4, 6, 4, 1 + reply)
    addresses = mac_bytes(source) + claims + (mac_bytes(target) if reply else bytes(6)) + about
    return readdressed((bytes(12) + header + addresses).ljust(60, b"\0"), source, target)


def checksum(data: bytes) -> bytes:
    return (-int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF).to_bytes(2, "big")


def icmpv6(addresses: bytes, kind: int, rest: bytes, code: int = 0) -> bytes:
    """A message, from its type on. Its checksum covers the packet's source and target."""
    covered = addresses + struct.pack("!IIBB2x", 4 + len(rest), ICMPV6, kind, code) + rest
    return bytes([kind, code]) + checksum(covered) + rest


@lru_cache(maxsize=16_384)
def echo_mac(port: Port) -> str:
    """The address of a probe that this port, and no other, should send back.

    It is also the source of what this port asks of a bridge or a bond.
    """
    return ECHO + ":" + hashlib.sha256(_PROBE_BODY.pack(*port, 0)).digest()[:4].hex(":")


@lru_cache(maxsize=16)
def _signer(secret: bytes) -> hmac.HMAC:
    return hmac.new(secret, digestmod="sha256")


def link_probe(secret: bytes, sender: Port, serial: int) -> bytes:
    body = _PROBE_BODY.pack(*sender, serial)
    signer = _signer(secret).copy()
    signer.update(body)
    return _PROBE_HEADER + body + signer.digest()[:_SIGNATURE_BYTES]


def read_link_probe(secret: bytes, data: bytes) -> tuple[Port, int] | None:
    """Return the sender and serial number of a probe, if `secret` signed it."""
    if len(data) < len(_PROBE_HEADER) + _PROBE_BODY.size:
        return None
    switch, number, serial = _PROBE_BODY.unpack_from(data, len(_PROBE_HEADER))
    genuine = link_probe(secret, Port(switch, number), serial)
    if not hmac.compare_digest(data[12 : len(genuine)], genuine[12:]):
        return None
    return Port(switch, number), serial
