"""How many flows each switch would bring under control."""

from collections import Counter

from netmodel import InputError, Network
from netmodel.shared import Graph, as_network
from solvers._geometry import adjacency
from solvers._paths import Paths


def flows_by_degree(network: Network | Graph) -> dict[str, float]:
    """As in the paper: one for each end of a link. Parallel links count, and self-loops do not."""
    network = as_network(network)
    degree = Counter(
        end for x in network.links if x.source != x.target for end in (x.source, x.target)
    )
    return {node.id: degree[node.id] for node in network.nodes}


def flows_by_demand(network: Network | Graph) -> dict[str, float]:
    """The number of demands whose shortest path passes each switch, its ends included."""
    network = as_network(network)
    if not network.demands:
        raise InputError(f"{network.name or 'the network'} has no demands to count flows by")
    paths, number = Paths(adjacency(network)), network.position
    visits = Counter(
        node
        for demand in network.demands
        for node in paths.between(number(demand.source), number(demand.target))
    )
    return {node.id: visits[position] for position, node in enumerate(network.nodes)}
