"""Operations on the access rules, the VLANs and the routes."""

from collections import Counter
from ipaddress import ip_address

from controller_apps._api.live import Live
from controller_apps._api.shapes import Page
from controller_apps._api.site_shapes import (
    AccessRule,
    AccessRules,
    StaticRoute,
    StaticRoutes,
    Vlan,
    Vlans,
)
from controller_apps._core.addresses import bare, vlan_of
from controller_apps._core.messages import Port


def access(live: Live, query: Page) -> AccessRules:
    """List the access rules in order, with the packets that each has decided."""
    positions = range(len(live.controller.intents.access.rules))
    page = positions[query.offset : query.offset + query.limit]
    return AccessRules(len(positions), [access_rule(live, x) for x in page])


def access_rule(live: Live, position: int) -> AccessRule:
    rule = live.controller.intents.access.rules[position]
    ports = [live.port_name(Port(x.dpid, x.port)) for x in rule.ports]
    count = live.controller.hits.total(position)
    return AccessRule(
        position + 1, rule.name, rule.action, rule.match or None, rule.rate_mbps, ports, *count
    )


def vlans(live: Live) -> Vlans:
    """List the VLANs with their gateways and ports, and count their hosts."""
    hosts = Counter(map(vlan_of, live.controller.hosts))
    return Vlans(
        [
            Vlan(
                id=vlan.id,
                name=vlan.name,
                gateways=list(vlan.gateways),
                untagged=[live.port_name(Port(x.dpid, x.port)) for x in vlan.untagged],
                tagged=[live.port_name(Port(x.dpid, x.port)) for x in vlan.tagged],
                dhcp_server=vlan.dhcp_server,
                hosts=hosts[vlan.id],
            )
            for vlan in live.settings.vlans
        ]
    )


def routes(live: Live) -> StaticRoutes:
    """List the static routes, and the hosts that have their next hops' addresses."""
    found = []
    for route in live.settings.routes:
        vlan = route.leaves_by(live.settings.vlans) or 0
        owner = live.controller.hosts.owner(ip_address(route.via).packed, vlan)
        found.append(StaticRoute(route.prefix, route.via, vlan, owner and bare(owner)))
    return StaticRoutes(found)
