"""Read Faucet's gateways, routes and routers.

Our gateway joins all VLANs that have an address, and Faucet only those that share a router. Access
rules keep the others apart.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from ipaddress import ip_interface, ip_network

from netmodel._document import Document
from netmodel._errors import InputError
from netmodel._from_faucet.policy import OPEN, Packets, Policy, Prefix, Rule, in_sequence, reachable
from netmodel._from_faucet.report import Report, listed
from netmodel._from_faucet.vlans import Vlans
from netmodel._labs.faucet_config import Config
from netmodel._labs.values import Value
from netmodel._site import StaticRoute, Vlan, site_faults

_NEVER_ROUTED = tuple(
    map(
        ip_network, ("169.254.0.0/16", "224.0.0.0/4", "255.255.255.255/32", "ff00::/8", "fe80::/10")
    )
)


class Routing:
    """`gateways` are by VLAN id."""

    def __init__(self, config: Config, vlans: Vlans, report: Report) -> None:
        self._vlans, self._report = vlans, report
        self._peers: dict[int, set[int]] = defaultdict(set)
        self._exits: dict[Prefix, int] = {}  # the VLAN that each prefix is routed into
        self.gateways: dict[int, list[str]] = defaultdict(list)
        self.routes: list[StaticRoute] = []
        for router in config.sections["routers"].values():
            joined = set(map(vlans.id_of, listed(router["vlans"])))
            for vid in joined:
                self._peers[vid] |= joined
            if router["bgp"]:
                report.add(router["bgp"], "BGP is not spoken; give its routes under `routes`")
            report.add_others(router, ("vlans", "bgp"))
        for vid, entry in vlans.entries.items():
            self._peers[vid].add(vid)
            for vip in listed(entry["faucet_vips"]):
                self._add_gateway(vid, vip)
            if entry["faucet_mac"]:
                report.add(entry["faucet_mac"], "the gateway has a MAC address of its own")
        routed = [Vlan(id=vid, gateways=tuple(x)) for vid, x in self.gateways.items()]
        for vid, entry in vlans.entries.items():
            for route in entry["routes"]:
                self._add_route(vid, route["route"] or route, routed)

    def policy(self, vid: int, egress: Mapping[int, Policy]) -> Policy:
        """For packets from a VLAN. `egress` has what each VLAN lets leave by its ports."""
        rules = reachable((*self._by_target(vid, egress), *OPEN))
        if any(x.name == self._apart(vid) for x in rules):
            self._report.add(
                self._vlans.entries[vid]["faucet_vips"],
                "rules deny the subnets and routes of VLANs that share no router with this one, "
                "also by way of a host that routes",
            )
        return rules

    def _by_target(self, vid: int, egress: Mapping[int, Policy]) -> Iterator[Rule]:
        if vid not in self.gateways:
            return
        for prefix in _NEVER_ROUTED:
            yield Rule(_towards(prefix), True, "never routed")
        for prefix, way_out in sorted(self._exits.items(), key=lambda x: -x[0].prefixlen):
            if way_out in self._peers[vid]:
                reached = Rule(_towards(prefix), True, f"to {self._vlans.name_of(way_out)}")
                yield from in_sequence([reached], OPEN if way_out == vid else egress[way_out])
            else:
                yield Rule(_towards(prefix), False, self._apart(vid))

    def _apart(self, vid: int) -> str:
        return f"not routed from {self._vlans.name_of(vid)}"

    def _add_gateway(self, vid: int, vip: Value) -> None:
        try:
            subnet = ip_interface(vip.text).network
        except ValueError:
            raise vip.error(
                f'should be an address with its prefix, not "{vip.text[:60]}"'
            ) from None
        try:
            [gateway] = Document("", {"id": vid, "gateways": vip.text}).parse(Vlan).gateways
        except InputError as error:
            self._report.add(vip, f"is left out: {str(error).partition(': ')[2]}")
            return
        for other, owner in self._exits.items():
            if owner != vid and other.version == subnet.version and other.overlaps(subnet):
                self._report.add(vip, f"is left out: it overlaps {other} of VLAN {owner}")
                return
        self.gateways[vid].append(gateway)
        self._exits[subnet] = vid

    def _add_route(self, vid: int, entry: Value, routed: list[Vlan]) -> None:
        given = {"prefix": entry.need("ip_dst").text, "via": entry.need("ip_gw").text}
        if given["via"].lower().startswith("fe80:"):
            given["vlan"] = str(vid)
        with entry.blamed():
            route = Document("", given).parse(StaticRoute)
        prefix, way_out = ip_network(route.prefix), route.leaves_by(routed)
        if route in self.routes:
            return
        if way_out is None or way_out not in self._peers[vid]:
            self._report.add(entry, f"is left out: no gateway of this router reaches {route.via}")
        elif prefix in self._exits:
            self._report.add(entry, f"is left out: all VLANs share one table, which has {prefix}")
        elif fault := next(site_faults((), routed, [route]), None):
            self._report.add(entry, f"is left out: {fault.rpartition(': ')[2]}")
        else:
            self.routes.append(route)
            self._exits[prefix] = way_out


def _towards(prefix: Prefix) -> Packets:
    return Packets(prefix.version, target_ip=prefix if prefix.prefixlen else None)
