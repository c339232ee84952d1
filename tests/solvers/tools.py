"""Small networks for property tests."""

from itertools import combinations

import networkx as nx
from hypothesis import strategies as st

from netmodel import Link, Network, Node


@st.composite
def networks(draw, least=2, most=6, connected=False, capacities=(1, 2, 3, 5), delays=(1, 2, 5)):
    names = [f"n{n}" for n in range(draw(st.integers(least, most)))]
    pairs = draw(st.sets(st.sampled_from(list(combinations(names, 2))), max_size=len(names) + 2))
    if connected:
        pairs |= {(draw(st.sampled_from(names[:n])), names[n]) for n in range(1, len(names))}
    links = (
        Link(a, b, draw(st.sampled_from(capacities)), draw(st.sampled_from(delays)))
        for a, b in sorted(pairs)
    )
    return Network(tuple(map(Node, names)), tuple(links))


def names_of(network):
    return [node.id for node in network.nodes]


def some_of(names, least=1, most=None):
    return st.lists(st.sampled_from(names), min_size=least, max_size=most, unique=True)


def graph_of(network):
    graph = nx.Graph()
    graph.add_nodes_from(names_of(network))
    for link in network.links:
        graph.add_edge(link.source, link.target, capacity=link.capacity_mbps, ms=link.delay_ms)
    return graph


def controlled(graph, sites, attack, switches=None):
    """The switches that still reach a controller."""
    parts = nx.connected_components(graph.subgraph(set(graph) - set(attack)))
    reached = {node for part in parts if part & set(sites) for node in part}
    return reached if switches is None else reached & set(switches)
