"""What a testbed's controller is told of its network and its flows."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from emulation._flow_spec import FlowSpec
from emulation._scenario import flow_keys
from netmodel import Node

if TYPE_CHECKING:
    from emulation._testbed import Testbed


def known_facts(
    bed: "Testbed", flows: Sequence[FlowSpec], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The controller settings that an operator would copy from the network and the flows."""
    entries: dict[object, dict[str, Any]] = {}
    for flow, key in zip(flows, flow_keys(flows, bed.plan, given), strict=True):
        source, target = (bed.host(name).mac for name in flow.ends)
        entry = entries.setdefault((source, target, key[2]), {"source": source, "target": target})
        if match := key[2]:
            entry["match"] = match.as_dict()
        if flow.rate_mbps is not None:
            entry["rate_mbps"] = entry.get("rate_mbps", 0.0) + flow.rate_mbps
        if flow.failover is not None:
            entry["failover"] = entry.get("failover") or flow.failover
    ends = (x for c in bed.cables for x in zip(c.interfaces, c.link.capacities_mbps, strict=True))
    legacy = {host: home for host, home in bed.homes.items() if bed.switches[home].legacy}
    return {
        "switches": [
            {
                "dpid": bed.switches[node.id].number,
                "name": node.id,
                "mirror_port": bed.appliances.mirror_port(node.id),
                **({"lat": node.lat, "lon": node.lon} if _is_on_earth(node) else {}),
            }
            for node in bed.network.nodes
        ],
        "hosts": [{"mac": bed.hosts[host].mac, "node": home} for host, home in legacy.items()],
        "functions": bed.appliances.settings(),
        "links": [
            {"dpid": end.node.number, "port": end.node.ports[end], "capacity_mbps": mbps}
            for end, mbps in ends
        ],
        "flows": list(entries.values()),
    }


def _is_on_earth(node: Node) -> bool:
    return (
        None not in (node.lat, node.lon) and abs(node.lat or 0) <= 90 and abs(node.lon or 0) <= 360
    )
