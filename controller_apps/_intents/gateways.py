"""The gateways' addresses and their routing table."""

from functools import lru_cache
from ipaddress import IPv4Interface, IPv6Interface, ip_address, ip_network
from typing import NamedTuple

from controller_apps._core.addresses import GATEWAY
from controller_apps._core.frames import mac_bytes
from controller_apps._core.headers import Prefix
from netmodel.shared import Settings

_MAC = mac_bytes(GATEWAY)
LINK_LOCAL = b"\xfe\x80" + bytes(6) + bytes([_MAC[0] ^ 2]) + _MAC[1:3] + b"\xff\xfe" + _MAC[3:]
# No packet is routed from or to these: RFC 1812 and RFC 4291.
_UNROUTED = [
    ip_network(prefix)
    for prefix in (
        *("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/4", "255.255.255.255/32"),
        *("::/127", "fe80::/10", "ff00::/8"),
    )
]


class NextHop(NamedTuple):
    vlan: int
    address: bytes


class Way(NamedTuple):
    """Every address of the `block` goes to the same next hop, so one flow can carry them all."""

    block: Prefix
    next_hop: NextHop


class Gateways:
    """`interfaces` has the VLANs that have a gateway. `way` remembers its latest answers."""

    def __init__(self, settings: Settings) -> None:
        vlans = settings.vlans
        self.interfaces = {vlan.id: vlan.interfaces for vlan in vlans if vlan.gateways}
        self.dhcp_servers = {x.id: ip_address(x.dhcp_server).packed for x in vlans if x.dhcp_server}
        self.homes = {x.ip.packed: vlan for vlan, own in self.interfaces.items() for x in own}
        self.way = lru_cache(maxsize=4096)(self._way)
        self._table: dict[Prefix, tuple[int, bytes | None] | None] = {}
        for route in settings.routes:
            via = route.leaves_by(vlans) or 0, ip_address(route.via).packed
            self._table[ip_network(route.prefix)] = via
        for vlan, own in self.interfaces.items():
            self._table.update((x.network, (vlan, None)) for x in own)
        self._table.update(dict.fromkeys((*_UNROUTED, *map(ip_network, self.homes))))
        subnets = (x.network for own in self.interfaces.values() for x in own)
        broadcasts = (x.broadcast_address for x in subnets if x.version == 4 and x.prefixlen < 31)
        self._table.update(dict.fromkeys(map(ip_network, broadcasts)))

    def is_own(self, vlan: int | None, address: bytes | None) -> bool:
        """Whether the gateway has this address in this VLAN."""
        if address == LINK_LOCAL:
            return self.address(vlan, address) is not None
        return vlan is not None and self.homes.get(address or b"") == vlan

    def address(self, vlan: int | None, peer: bytes) -> bytes | None:
        """Our address to speak to a peer from. None if we lack its version of IP in that VLAN."""
        other = ip_address(peer)
        own = self.subnets(vlan, other.version)
        nearest = max(own, key=lambda x: other in x.network, default=None)
        if nearest and other.version == 6 and other.is_link_local:
            return LINK_LOCAL
        return nearest.ip.packed if nearest else None

    def subnets(self, vlan: int | None, version: int | None) -> list[IPv4Interface | IPv6Interface]:
        return [x for x in self.interfaces.get(vlan or 0, ()) if x.version == version]

    def _way(self, packed: bytes) -> Way | None:
        """By the longest prefix. The block is the widest that holds no longer prefix."""
        address = ip_address(packed)
        prefixes = [x for x in self._table if x.version == address.version]
        best = max((x for x in prefixes if address in x), key=lambda x: x.prefixlen, default=None)
        if best is None or (found := self._table[best]) is None or not is_routable(packed):
            return None
        vlan, via = found
        if via is None:
            return Way(ip_network(address), NextHop(vlan, packed))
        others = (x for x in prefixes if address not in x)
        apart = ((int(address) ^ int(x.network_address)).bit_length() for x in others)
        length = max([best.prefixlen, *(address.max_prefixlen + 1 - bits for bits in apart)])
        return Way(ip_network((address, length), strict=False), NextHop(vlan, via))


def is_routable(packed: bytes) -> bool:
    address = ip_address(packed)
    return not any(address in prefix for prefix in _UNROUTED)
