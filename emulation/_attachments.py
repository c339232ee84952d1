"""How a testbed's host is attached to its switch: its VLAN, its addresses and its gateways."""

from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface, ip_interface
from typing import Any, NamedTuple

Address = IPv4Address | IPv6Address
Interface = IPv4Interface | IPv6Interface

# A VLAN's host that moves finds its port ready: it is this plus the host's number.
RESERVED_PORTS = 10_000


class Addressing(NamedTuple):
    """For one version of IP."""

    interface: Interface
    gateway: Address | None = None

    def next_hop(self, target: Address) -> Address | None:
        """The target itself, the gateway, or None if the host has no route."""
        return target if target in self.interface.network else self.gateway


class Attachment(NamedTuple):
    """`ports` are the datapath ids and the numbers of those that it is ever plugged into."""

    ipv4: Addressing
    ipv6: Addressing
    vlan: int | None = None
    tagged: bool = False
    ports: tuple[tuple[int, int], ...] = ()

    def version(self, ipv6: bool) -> Addressing:
        return self.ipv6 if ipv6 else self.ipv4

    def address(self, ipv6: bool) -> Address:
        return self.version(ipv6).interface.ip


def usual_attachment(number: int) -> Attachment:
    """That of a host of which the scenario says nothing."""
    return Attachment(
        Addressing(ip_interface(f"{IPv4Address('10.0.0.0') + number}/8")),
        Addressing(ip_interface(f"{IPv6Address('fd00::') + number}/64")),
    )


def with_members(settings: Mapping[str, Any], hosts: Mapping[str, Attachment]) -> dict[str, Any]:
    """A controller's settings, with the hosts' ports in their VLANs."""
    vlans = {vlan["id"]: dict(vlan) for vlan in settings.get("vlans", ())}
    for host in (host for host in hosts.values() if host.vlan):
        vlan = vlans.setdefault(host.vlan, {"id": host.vlan})
        key = "tagged" if host.tagged else "untagged"
        vlan[key] = [*vlan.get(key, ()), *({"dpid": x, "port": y} for x, y in host.ports)]
    return {**settings, "vlans": list(vlans.values())} if vlans else dict(settings)
