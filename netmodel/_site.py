"""The settings that make a network a site: access rules, VLANs, their gateways, and routes."""

import re
from collections.abc import Iterator, Sequence
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv6Address,
    IPv6Interface,
    ip_address,
    ip_interface,
    ip_network,
)
from itertools import combinations
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from netmodel._addresses import DatapathId, PortNumber
from netmodel._document import Capacity, Name, Schema
from netmodel._errors import InputError
from netmodel._match import MATCH_KEYS, Match, normalised
from netmodel._match_schema import MatchField

MAX_ACCESS_RULES, MAX_ACCESS_METERS = 10_000, 200

VlanId = Annotated[int, Field(ge=1, le=4094)]


def _host_address(text: str) -> str:
    try:
        address = ip_address(text)
    except ValueError:
        raise InputError(f'should be an IP address such as 10.0.10.254, not "{text}"') from None
    if address.is_multicast or address.is_unspecified or address.is_loopback or "%" in text:
        raise InputError(f"{text} is no address that a host can have")
    return str(address)


def _gateway(text: str) -> str:
    try:
        interface = ip_interface(text) if "/" in text else None
    except ValueError:
        interface = None
    if interface is None:
        raise InputError(f'should be an address with its prefix, as in 10.0.10.1/24, not "{text}"')
    _host_address(text.partition("/")[0])
    subnet = interface.network
    if interface.is_link_local:
        raise InputError(f"{text} is link-local; a gateway has such an address by itself")
    if not 0 < subnet.prefixlen < subnet.max_prefixlen:
        raise InputError(f"{text} should have a prefix that leaves room for hosts, such as /24")
    ends = subnet.network_address, subnet.broadcast_address
    if interface.version == 4 and subnet.prefixlen < 31 and interface.ip in ends:
        raise InputError(f"{text} names the subnet; give an address in it, such as {subnet[1]}")
    return str(interface)


def _prefix(text: str) -> str:
    if text.lower() == "default":
        raise InputError("a default route is written as 0.0.0.0/0, or ::/0 for IPv6")
    return str(normalised("target_ip", text))


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


_HostAddress = Annotated[str, AfterValidator(_host_address)]


class SwitchPort(Schema):
    dpid: DatapathId
    port: PortNumber

    @model_validator(mode="before")
    @classmethod
    def _is_whole(cls, data: Any) -> Any:
        if isinstance(data, str | int):
            raise ValueError(f'should be written like {{dpid: 0x1, port: 2}}, not "{data}"')
        return data

    def __str__(self) -> str:
        return f"port {self.port} of switch {self.dpid:#x}"


_Ports = Annotated[tuple[SwitchPort, ...], BeforeValidator(_listed)]


class AccessRule(Schema):
    """Without `ports` it holds wherever packets come in. `meter` and `mirror` allow them too."""

    action: Annotated[Literal["allow", "deny", "meter", "mirror"], BeforeValidator(_lower)]
    match: MatchField = None
    name: Name | None = None
    rate_mbps: Capacity | None = None
    ports: _Ports = ()

    @model_validator(mode="before")
    @classmethod
    def _has_one_match(cls, data: Any) -> Any:
        given = data if isinstance(data, dict) else {}
        for key in (key for key in MATCH_KEYS if key in given):
            raise ValueError(f"`{key}` belongs under `match`, as in `match: {{{key}: ...}}`")
        match = given.get("match")
        for key, value in match.items() if isinstance(match, dict) else ():
            if isinstance(value, list) or re.fullmatch(r"\d+ ?(-|, ?|\.\.) ?\d+", str(value)):
                raise ValueError(f"`{key}` takes one value; write a rule for each")
        return data

    @model_validator(mode="after")
    def _has_its_rate(self) -> "AccessRule":
        if self.action == "meter" and self.rate_mbps is None:
            raise ValueError("`action: meter` needs a `rate_mbps`")
        if self.action != "meter" and self.rate_mbps is not None:
            raise ValueError(f"`rate_mbps` goes with `action: meter`, not with `{self.action}`")
        return self

    def describe(self, position: int) -> str:
        """For the rule at this position from 0, as in `access rule 1 (deny udp)`."""
        what = self.name or f"{self.action} {self.match or Match()}"
        return f"access rule {position + 1} ({what})"


class Vlan(Schema):
    """`gateways` are our own addresses in it. `dhcp_server` is where its requests are relayed."""

    id: VlanId
    name: Name | None = None
    gateways: Annotated[
        tuple[Annotated[str, AfterValidator(_gateway)], ...], BeforeValidator(_listed)
    ] = ()
    untagged: _Ports = ()
    tagged: _Ports = ()
    dhcp_server: _HostAddress | None = None

    @property
    def interfaces(self) -> list[IPv4Interface | IPv6Interface]:
        return list(map(ip_interface, self.gateways))

    @model_validator(mode="after")
    def _fits(self) -> "Vlan":
        for port in set(self.untagged).intersection(self.tagged):
            raise ValueError(f"{port} is both `untagged` and `tagged`")
        for own in (x.ip for x, y in combinations(self.interfaces, 2) if x.ip == y.ip):
            raise ValueError(f"{own} is under `gateways` twice")
        if self.dhcp_server and ":" in self.dhcp_server:
            raise ValueError("`dhcp_server` should be an IPv4 address; DHCPv6 is not relayed")
        if self.dhcp_server and not any(x.version == 4 for x in self.interfaces):
            raise ValueError("`dhcp_server` needs an IPv4 address under `gateways` to relay from")
        return self


class StaticRoute(Schema):
    """`vlan` says where `via` is. Only a link-local address needs it."""

    prefix: Annotated[str, AfterValidator(_prefix)]
    via: _HostAddress
    vlan: VlanId | None = None

    @model_validator(mode="after")
    def _one_version(self) -> "StaticRoute":
        if (":" in self.prefix) != (":" in self.via):
            raise ValueError("`prefix` and `via` should both be IPv4 or both be IPv6")
        return self

    def leaves_by(self, vlans: Sequence[Vlan]) -> int | None:
        """The VLAN in which its next hop is, if any."""
        via = ip_address(self.via)
        is_local = via.version == 6 and via.is_link_local and self.vlan is not None
        for vlan in (x for x in vlans if self.vlan in (None, x.id)):
            if any(via in x.network or (is_local and x.version == 6) for x in vlan.interfaces):
                return vlan.id
        return None


def site_faults(
    access: Sequence[AccessRule], vlans: Sequence[Vlan], routes: Sequence[StaticRoute]
) -> Iterator[str]:
    """What no entry shows by itself."""
    if (meters := sum(rule.action == "meter" for rule in access)) > MAX_ACCESS_METERS:
        yield f"access: at most {MAX_ACCESS_METERS} rules may meter, not {meters}"
    yield from _vlan_faults(vlans)
    own = {x.ip for vlan in vlans for x in vlan.interfaces}
    subnets = {x.network for vlan in vlans for x in vlan.interfaces}
    wide = (x for x in subnets if x.version == 4 and x.prefixlen < 31)
    unusable = {end for x in wide for end in (x.network_address, x.broadcast_address)}
    prefixes = set(subnets)
    for route in routes:
        where, prefix = f"routes: {route.prefix} via {route.via}", ip_network(route.prefix)
        if prefix in prefixes:
            holder = "a gateway" if prefix in subnets else "another route"
            yield f"{where}: {holder} has that prefix"
        if ip_address(route.via) in own:
            yield f"{where}: that is our own gateway; give the next router's address"
        if ip_address(route.via) in unusable:
            yield f"{where}: that names a whole subnet; give the next router's address"
        if route.leaves_by(vlans) is None:
            yield f"{where}: no gateway can reach it; {_way_to_reach(route, vlans)}"
        prefixes.add(prefix)
    for vlan in (x for x in vlans if x.dhcp_server):
        server: IPv4Address | IPv6Address = ip_address(vlan.dhcp_server or "")
        if server in own:
            yield f"vlans: {server}, the `dhcp_server` of {vlan.id}, is our own gateway"
        elif not any(server in prefix for prefix in prefixes):
            yield f"vlans: no gateway or route leads to {server}, the `dhcp_server` of {vlan.id}"


def _way_to_reach(route: StaticRoute, vlans: Sequence[Vlan]) -> str:
    if route.vlan is None:
        if ":" in route.via and ip_address(route.via).is_link_local:
            return "a link-local address needs the route's `vlan`"
        return "give a VLAN in its subnet an address under `gateways`"
    if all(vlan.id != route.vlan for vlan in vlans):
        return f"there is no VLAN {route.vlan}"
    return f"VLAN {route.vlan} has no address for it under `gateways`"


def _vlan_faults(vlans: Sequence[Vlan]) -> Iterator[str]:
    ids, homes = set[int](), dict[SwitchPort, int]()
    for vlan in vlans:
        if vlan.id in ids:
            yield f"vlans: two have the id {vlan.id}"
        ids.add(vlan.id)
        for port in (x for x in vlan.untagged if homes.setdefault(x, vlan.id) != vlan.id):
            yield f"vlans: {port} is untagged in both {homes[port]} and {vlan.id}; tag one of them"
    subnets = [(x.network, vlan.id) for vlan in vlans for x in vlan.interfaces]
    for (first, ours), (second, theirs) in combinations(subnets, 2):
        if ours != theirs and first.version == second.version and first.overlaps(second):
            yield f"vlans: {first} of {ours} overlaps {second} of {theirs}, and both have a gateway"
