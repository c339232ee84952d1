"""What a testbed's controller is told of its network and its flows."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from emulation._bed import Bed
from emulation._flow_spec import FlowSpec
from emulation._scenario import Scenario, flow_keys
from emulation._transfers import by_pair
from netmodel import Node

if TYPE_CHECKING:
    from emulation._testbed import Testbed


def told_flows(scenario: Scenario) -> list[FlowSpec]:
    """Those that the controller hears of beforehand."""
    return [*scenario.flows, *by_pair([x for x in scenario.traffic if x.reserve])]


def known_facts(
    bed: Bed, flows: Sequence[FlowSpec], given: Mapping[str, Any], macs: Mapping[str, str]
) -> dict[str, Any]:
    """The controller settings that an operator would copy from the network and the flows."""
    entries: dict[object, dict[str, Any]] = {}
    for flow, key in zip(flows, flow_keys(flows, bed.plan, given, bed.attachments), strict=True):
        source, target = (macs[name] for name in flow.ends)
        entry = entries.setdefault((source, target, key[2]), {"source": source, "target": target})
        if match := key[2]:
            entry["match"] = match.as_dict()
        if flow.rate_mbps is not None:
            entry["rate_mbps"] = entry.get("rate_mbps", 0.0) + flow.rate_mbps
        if flow.failover is not None:
            entry["failover"] = entry.get("failover") or flow.failover
    sdn = bed.plan.switches if bed.plan else None
    legacy = {host: home for host, home in bed.homes.items() if sdn is not None and home not in sdn}
    return {
        "switches": [
            {
                "dpid": number,
                "name": node.id,
                **({"lat": node.lat, "lon": node.lon} if _is_on_earth(node) else {}),
            }
            for number, node in enumerate(bed.network.nodes, start=1)
        ],
        "hosts": [{"mac": macs[host], "node": home} for host, home in legacy.items()],
        "flows": list(entries.values()),
    }


def with_ports(bed: "Testbed", facts: dict[str, Any]) -> dict[str, Any]:
    """Add the emulator's mirror ports, functions and capacities."""
    ends = (x for c in bed.cables for x in zip(c.interfaces, c.link.capacities_mbps, strict=True))
    return facts | {
        "switches": [
            x | {"mirror_port": bed.appliances.mirror_port(x["name"])} for x in facts["switches"]
        ],
        "functions": bed.appliances.settings(),
        "links": [
            {"dpid": end.node.number, "port": end.node.ports[end], "capacity_mbps": mbps}
            for end, mbps in ends
        ],
    }


def _is_on_earth(node: Node) -> bool:
    return (
        None not in (node.lat, node.lon) and abs(node.lat or 0) <= 90 and abs(node.lon or 0) <= 360
    )
