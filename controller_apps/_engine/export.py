"""The live network as a `Network`, so that any planner can run on it."""

from collections import defaultdict
from dataclasses import replace

from controller_apps._engine.controller import Controller
from netmodel import Flow, Link, Network, Node


def live_network(controller: Controller) -> Network:
    """Demands are measured rates. The legacy parts, which we cannot see, are the plan's."""
    name, flows, intents = controller.name, controller.flows, controller.intents
    nodes = {name(switch): Node(name(switch)) for switch in controller.topology.switches}
    links = []
    for near, far in (link.ends for link in controller.topology.links):
        there, back = map(flows.router.capacity_mbps, (near, far))
        ends = name(near.switch), name(far.switch)
        links.append(Link(*ends, there, reverse_mbps=None if back == there else back))
    rates: dict[tuple[str, str], float] = defaultdict(float)
    for flow in flows.all.values():
        source = intents.node(flow.selector.source) or name(flow.source.switch)
        target = intents.node(flow.selector.target) or name(flow.target.switch)
        rates[source, target] += flow.rate_mbps
    if intents.plan:
        planned, sdn = intents.plan.plan.network, intents.plan.sdn
        nodes |= {node.id: node for node in planned.nodes if node.id in nodes or node.id not in sdn}
        delays = {frozenset((x.source, x.target)): x.delay_ms for x in planned.links}
        links = [replace(x, delay_ms=delays.get(frozenset((x.source, x.target)))) for x in links]
        links += [
            x
            for x in planned.links
            if (both := {x.source, x.target}) - sdn and both <= nodes.keys()
        ]
    demands = (
        Flow(a, b, round(mbps, 6))
        for (a, b), mbps in rates.items()
        if a != b and a in nodes and b in nodes
    )
    return Network(tuple(nodes.values()), tuple(links), tuple(demands), "live network")
