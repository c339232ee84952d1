"""A check of a plan file that shares no code with the planners or their evaluator."""

from collections import Counter, defaultdict
from itertools import pairwise

import networkx as nx
import pytest


def lanes_of(network):
    """For each direction between two nodes, the capacities of its links, the widest link first."""
    links = defaultdict(list)
    for link in network["links"]:
        there = link["capacity_mbps"]
        back = link.get("reverse_mbps", there)
        links[link["source"], link["target"]].append((min(there, back), there))
        links[link["target"], link["source"]].append((min(there, back), back))
    return {x: [mbps for _, mbps in sorted(own, key=lambda y: -y[0])] for x, own in links.items()}


def sdn_of(plan):
    sections = [plan[name]["switches"] for name in ("upgrade", "protect") if name in plan]
    return set().union(*sections) if sections else {x["id"] for x in plan["network"]["nodes"]}


def tree_of(plan):
    """What bridges with the plan's settings agree on. The settings must leave them no choice."""
    settings = plan.get("spanning_tree", {"priorities": {}, "port_costs": []})
    graph, tree = nx.MultiGraph(), nx.Graph()
    graph.add_nodes_from(settings["priorities"])
    graph.add_weighted_edges_from(
        (x["source"], x["target"], x["cost"]) for x in settings["port_costs"]
    )
    for segment in nx.connected_components(graph):
        least = min(settings["priorities"][node] for node in segment)
        [root] = (node for node in segment if settings["priorities"][node] == least)
        before, _ = nx.dijkstra_predecessor_and_distance(graph, root)
        for node in segment - {root}:
            [parent] = before[node]
            tree.add_edge(node, parent)
    return tree


def audit(plan):
    sdn, tree, lanes = sdn_of(plan), tree_of(plan), lanes_of(plan["network"])
    loads, paths = Counter(), defaultdict(set)

    def follow(path, *, watched=True):
        assert not sdn.isdisjoint(path)
        for a, b in pairwise(path):
            assert (a, b) in lanes and (a in sdn or b in sdn or tree.has_edge(a, b))
        first = next(n for n, node in enumerate(path) if node in sdn)
        if first:
            gateway = plan["spanning_tree"]["gateways"][path[0]]
            assert (path[first], path[first - 1]) == (gateway["switch"], gateway["via"])
        sensing = plan.get("sensors", {"targets": [], "sensors": []})
        if (
            watched
            and path[-1] in sensing["targets"]
            and sensing["sensors"]
            and path[0] != path[-1]
        ):
            assert set(path) & set(sensing["sensors"])

    def book(path, own, mbps, factors):
        follow(path)
        for hop, pair in enumerate(pairwise(path)):
            mbps *= factors.get(hop, 1)
            lane = own[hop] if own else 0
            assert own or len(lanes[pair]) == 1
            assert lane == 0 or not sdn.isdisjoint(pair)
            loads[pair, lane] += mbps

    for path in filter(None, plan.get("protect", {}).get("paths", ())):
        follow(path, watched=False)
    assert sdn >= set(plan.get("sensors", {}).get("sensors", ()))
    embedding = plan.get("chains", {"chains": [], "functions": []})
    compression = {x["name"]: x["compression"] for x in embedding["functions"]}
    for chain in (chain for chain in embedding["chains"] if chain["path"]):
        factors = defaultdict(lambda: 1)
        for step in chain["functions"]:
            assert step["node"] in sdn and chain["path"][step["position"]] == step["node"]
            factors[step["position"]] *= compression[step["name"]]
        book(chain["path"], chain.get("lanes"), chain["rate_mbps"], factors)
        paths[chain["source"], chain["target"]].add(tuple(chain["path"]))
    rates = plan.get("rates", {"paths": []})
    for n, path in enumerate(rates["paths"]):
        if path:
            book(path, rates["lanes"][n] if "lanes" in rates else None, rates["rates_mbps"][n], {})
            paths[path[0], path[-1]].add(tuple(path))
    assert all(len(own) == 1 for own in paths.values()), "alike packets have two paths"
    for (pair, lane), mbps in loads.items():
        assert mbps <= lanes[pair][lane] * (1 + 1e-6), f"{pair} is overbooked"
    if upgrade := plan.get("upgrade"):
        placed = plan[plan["placed_by"]]
        cost = upgrade["switch_cost"] * len(sdn) + len(placed["controllers"])
        assert cost <= upgrade["budget"] or cost == pytest.approx(upgrade["budget"])
        assert set(placed["mapping"]) == sdn
