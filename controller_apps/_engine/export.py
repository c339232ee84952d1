"""The live network as a `Network`, so that any planner can run on it, or as a graph."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import ip_address

import networkx as nx

from controller_apps._core.addresses import bare, vlan_of
from controller_apps._engine.controller import Controller
from controller_apps._routing.ledger import Flow as RunningFlow
from controller_apps._view.topology import Link as Cable
from netmodel import Flow, Host, Link, Network, Node


def live_network(controller: Controller) -> Network:
    """What works now. Demands are measured rates. The legacy parts, unseen, are the plan's."""
    nodes = {node.id: node for node in live_nodes(controller)}
    dpids = {controller.intents.switch_node(x): x for x in controller.topology.switches}
    links = [_with_ports(live_link(controller, x), x) for x in controller.topology.links]
    rates: dict[tuple[str, str], float] = defaultdict(float)
    for flow in (*controller.flows.all.values(), *controller.flows.foreign.values()):
        rates[nodes_of(controller, flow)] += flow.rate_mbps
    if running := controller.intents.plan:
        planned, sdn = running.plan.network, running.sdn
        nodes |= {node.id: node for node in planned.nodes if node.id in nodes or node.id not in sdn}
        delays = {frozenset((x.source, x.target)): x.delay_ms for x in planned.links}
        links = [with_delay(x, delays.get(frozenset((x.source, x.target)))) for x in links]
        links += [
            x
            for x in planned.links
            if (both := {x.source, x.target}) - sdn and both <= nodes.keys()
        ]
    demands = (
        Flow(a, b, round(mbps, 6))
        for (a, b), mbps in rates.items()
        if a != b and {a, b} <= nodes.keys()
    )
    switches = tuple(replace(node, dpid=dpids.get(name)) for name, node in nodes.items())
    hosts = tuple(host for host in _hosts(controller) if host.node in nodes)
    return Network(switches, tuple(links), tuple(demands), "live network", hosts=hosts)


def _with_ports(link: Link, cable: Cable) -> Link:
    return replace(link, source_port=cable.ends[0].number, target_port=cable.ends[1].number)


def _hosts(controller: Controller) -> Iterator[Host]:
    """Each has its name in the plan, or its MAC address. One on a legacy switch has no port.

    An address that is in several VLANs is a host in each, with the VLAN behind its name.
    """
    hosts, intents = controller.hosts, controller.intents
    names = {x.mac: x.id for x in intents.plan.plan.network.hosts} if intents.plan else {}
    for mac in hosts:
        port = None if mac in hosts.legacy else hosts.port(mac)
        if node := intents.switch_node(port.switch) if port else intents.node(mac):
            first = min(hosts.addresses(mac), key=len, default=None)
            ip = str(ip_address(first)) if first else None
            name = names.get(bare(mac), bare(mac))
            if vlan_of(mac) and len(hosts.called(bare(mac))) > 1:
                name += f".{vlan_of(mac)}"
            yield Host(name, node, port.number if port else None, bare(mac), ip)


def live_graph(controller: Controller) -> nx.MultiDiGraph:
    graph, node, ledger = nx.MultiDiGraph(), controller.intents.switch_node, controller.flows.ledger
    for switch in controller.topology.switches:
        graph.add_node(
            node(switch), dpid=switch, hosts=[], rule_ms=controller.speeds.rule_ms(switch)
        )
    for mac in controller.hosts:
        if (port := controller.hosts.port(mac)) and node(port.switch) in graph:
            graph.nodes[node(port.switch)]["hosts"].append(bare(mac))
    for _, own in graph.nodes.items():
        own["hosts"] = list(dict.fromkeys(own["hosts"]))
    for ends in (cable.ends for cable in controller.topology.links):
        for near, far in (ends, ends[::-1]):
            graph.add_edge(
                *(node(near.switch), node(far.switch), near.number),
                capacity_mbps=controller.flows.router.capacity_mbps(near),
                load_mbps=ledger.load_mbps(near),
                booked_mbps=ledger.reserved_mbps(near),
                flows=ledger.flows_on(near),
            )
    return graph


def live_nodes(controller: Controller) -> Iterator[Node]:
    places = {x.dpid: (x.lat, x.lon) for x in controller.context.settings.switches}
    for switch in controller.topology.switches:
        lat, lon = places.get(switch, (None, None))
        name = controller.intents.switch_node(switch)
        yield Node(name) if lat is None or lon is None else Node(name, lat, (lon + 180) % 360 - 180)


def live_link(controller: Controller, cable: Cable) -> Link:
    """It has a delay only if that is long enough to be measured."""
    there, back = map(controller.flows.router.capacity_mbps, cable.ends)
    source, target = (controller.intents.switch_node(end.switch) for end in cable.ends)
    delay_ms = max(map(controller.measures.delay_ms, cable.ends)) or None
    return Link(source, target, there, delay_ms, reverse_mbps=None if back == there else back)


def with_delay(link: Link, planned_ms: float | None) -> Link:
    """A measurement is rough, so it counts only where the plan is far out."""
    is_slower = (link.delay_ms or 0.0) > 1.5 * (planned_ms or 0.0)
    return link if is_slower else replace(link, delay_ms=planned_ms)


def nodes_of(controller: Controller, flow: RunningFlow) -> tuple[str, str]:
    intents, selector = controller.intents, flow.selector
    source = intents.node(selector.source) or intents.switch_node(flow.source.switch)
    return source, intents.node(selector.target) or intents.switch_node(flow.target.switch)
