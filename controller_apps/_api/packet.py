"""Which packet a trace is of, and where its source and the gateway would send it."""

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from typing import NamedTuple

from controller_apps._api import names, shapes
from controller_apps._api.live import Live, Refusal
from controller_apps._core.addresses import GATEWAY, beside, vlan_of
from controller_apps._core.headers import Headers, Prefix
from controller_apps._core.selector import Selector
from controller_apps._intents.gateways import is_routable
from controller_apps._intents.matches import to_headers
from netmodel import Match

_Address = IPv4Address | IPv6Address


class Packet(NamedTuple):
    """Its `target` is the host that is to get it, if there is one. With an `end` it has no flow."""

    source: str
    target: str | None
    headers: Headers
    routed: bool = False
    end: tuple[shapes.TraceState, str] | None = None


def packet_of(live: Live, query: shapes.Packet) -> Packet:
    """A host is taken to use the gateway for all that is not in its own subnet."""
    match = query.as_match() or Match()
    source = names.source_host(live, query.source, match)
    if (address := names.as_address(query.target)) and _is_for_gateway(live, source, address):
        headers = _headers(live, query, match, source, None)
        if headers.target_ip is None or address not in headers.target_ip:
            raise Refusal(400, f"a packet with these addresses does not go to {address}")
        return _routed(live, source, headers)
    target = names.target_host(live, query.target, source)
    headers = _headers(live, query, match, source, target)
    if vlan_of(source) == vlan_of(target):
        names.carried(live, Selector(source, target))
        return Packet(source, target, headers)
    if reason := apart(live, source, target, headers):
        return Packet(source, target, headers, end=("denied", reason))
    if headers.target_ip is None:
        reason = f"{target} has claimed no IPv{headers.version} address; trace to the address"
        return Packet(source, target, headers, True, ("broken", reason))
    return _routed(live, source, headers)


def apart(live: Live, source: str, target: str, headers: Headers) -> str | None:
    """Why no gateway joins two hosts in different VLANs, for this version of IP."""
    gateways, vlans = live.controller.intents.gateways, (vlan_of(source), vlan_of(target))
    ours, theirs = map(names.vlan_name, vlans)
    for vlan in (x for x in vlans if not gateways.subnets(x, headers.version)):
        kind = f"IPv{headers.version} " * (vlan in gateways.interfaces)
        lack = f"VLAN {vlan} has no {kind}gateway" if vlan else "only VLANs have gateways"
        return f"the source is in {ours} and the target in {theirs}, and {lack}"
    return None


def _is_for_gateway(live: Live, source: str, address: _Address) -> bool:
    """An address that a neighbour has is sent to directly, unless that is in another subnet."""
    hosts, gateways = live.controller.hosts, live.controller.intents.gateways
    if not (subnets := gateways.subnets(vlan := vlan_of(source), address.version)):
        return False
    if gateways.is_own(vlan, address.packed):
        return True
    if home := next((x.network for x in subnets if address in x.network), None):
        own = [x for x in map(ip_address, hosts.addresses(source)) if is_routable(x.packed)]
        near = [x for x in own if any(x in other.network for other in subnets)]
        return bool(near) and not any(x in home for x in near)
    if way := gateways.way(address.packed):
        return way.next_hop.address == address.packed or not hosts.owner(address.packed, vlan)
    return is_routable(address.packed) and not names.owners(live, address)


def _routed(live: Live, source: str, headers: Headers) -> Packet:
    intents, packet = live.controller.intents, Packet(source, None, headers, routed=True)
    assert headers.target_ip is not None
    address = headers.target_ip.network_address
    gateways = intents.gateways
    if address.packed in gateways.homes or gateways.is_own(vlan_of(source), address.packed):
        end: tuple[shapes.TraceState, str] = "delivered", "the gateway takes it itself"
        return Packet(source, beside(source, GATEWAY), headers, end=end)
    if headers.source_ip and not is_routable(headers.source_ip.network_address.packed):
        sender = headers.source_ip.network_address
        return packet._replace(end=("denied", f"the gateway routes nothing from {sender}"))
    if (way := intents.way(source, headers)) is None:
        return packet._replace(end=("denied", f"the gateway has no route to {address}"))
    if (owner := intents.owner(way)) is None:
        hop = f"{ip_address(way.next_hop.address)} in VLAN {way.next_hop.vlan}"
        reason = f"no host has claimed {hop}; it passes only if one answers the gateway"
        return packet._replace(end=("broken", reason))
    return packet._replace(target=owner)


def _headers(
    live: Live, query: shapes.Packet, match: Match, source: str, target: str | None
) -> Headers:
    """An IP packet with the addresses in the match, those that name its hosts, or their latest."""
    named = [names.as_address(text) for text in (query.source, query.target)]
    stated = [ip_network(x) for x in (match.source_ip, match.target_ip) if x]
    versions = [x.version for x in (*stated, *reversed(named)) if x]
    version = versions[0] if versions else 4
    headers = next(x for x in to_headers(match) if x.version in (version, None))
    is_routed = target is None or vlan_of(source) != vlan_of(target)

    def own(mac: str | None, name: _Address | None) -> Prefix | None:
        claimed = reversed(live.controller.hosts.addresses(mac or ""))
        usable = (ip_address(x) for x in claimed if not is_routed or is_routable(x))
        return next((ip_network(x) for x in (name, *usable) if x and x.version == version), None)

    target_ip, own_ip = headers.target_ip, own(target, named[1])
    if is_routed and target_ip and own_ip and own_ip.network_address in target_ip:
        target_ip = own_ip
    return headers._replace(
        version=version,
        source_ip=headers.source_ip or own(source, named[0]),
        target_ip=target_ip or own_ip,
        vlan=vlan_of(source) if live.controller.context.vlans.is_on else headers.vlan,
    )
