"""Choose the spanning tree of each legacy segment, and each legacy node's gateway.

Each legacy node first gets its shortest way to an SDN switch, or the way that `protect` planned.
Those ways form a forest. More links join it into one tree for each segment, and local search then
exchanges links while that shortens the paths of the demands, or without demands of all pairs.
"""

import math
import random
from collections.abc import Iterator
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from netmodel import Gateway, Plan, PortCost, SpanningTree
from solvers._forwarding import USUAL_PRIORITY, Forwarding
from solvers._geometry import Floats

_ROOT_PRIORITY = 4096
_TREE_COST = 4
# Effort is counted, so that a plan always gets the same tree: in searches, times their size.
_EFFORT = 15_000_000
_MAX_TRIES = 600

Pair = tuple[int, int]


def choose_tree(plan: Plan) -> SpanningTree | None:
    """None unless the plan has legacy switches."""
    forwarding = Forwarding(plan)
    if not forwarding.roots:
        return None
    search, names = _Search(forwarding), forwarding.nodes
    search.improve()
    segments = [search.tree.subgraph(nodes) for nodes in nx.connected_components(search.tree)]
    roots = {_centre(segment) for segment in segments}
    # Dearer than any way along the tree.
    spare_cost = _TREE_COST * max(map(len, segments))
    costs = []
    for x in sorted(forwarding.working, key=lambda x: (x.lane, forwarding.positions[x])):
        if x.tail == forwarding.link(x).source and forwarding.sdn.isdisjoint(x[:2]):
            is_chosen = not x.lane and search.tree.has_edge(*map(plan.network.position, x[:2]))
            costs.append(PortCost(x.tail, x.head, _TREE_COST if is_chosen else spare_cost))
    return SpanningTree(
        priorities={
            names[n]: _ROOT_PRIORITY if n in roots else USUAL_PRIORITY for n in search.tree
        },
        port_costs=tuple(costs),
        gateways={
            names[node]: Gateway(names[switch], names[via])
            for node, (switch, via) in sorted(search.gateways.items())
        },
    )


def _centre(tree: nx.Graph) -> int:
    """Spanning tree reaches only so many hops from its root."""
    end = list(nx.single_source_shortest_path_length(tree, min(tree)))[-1]
    other = list(nx.single_source_shortest_path_length(tree, end))[-1]
    longest = nx.shortest_path(tree, end, other)
    return int(longest[len(longest) // 2])


class _Search:
    def __init__(self, forwarding: Forwarding) -> None:
        network, position = forwarding.network, forwarding.network.position
        self._size = len(network.nodes)
        self._sdn = sorted(map(position, forwarding.sdn))
        widths = {
            (position(x.tail), position(x.head)): min(forwarding.link(x).capacities_mbps)
            for x in forwarding.working
            if not x.lane
        }
        # A link that is ten times narrower than the widest counts as one hop more.
        widest = max(widths.values(), default=1.0)
        self._lengths = {pair: 1 + math.log10(widest / mbps) for pair, mbps in widths.items()}
        self.tree = nx.Graph()
        self.tree.add_nodes_from(sorted(map(position, forwarding.roots)))
        inner = {(a, b) for a, b in widths if a in self.tree and b in self.tree}
        self._inner = sorted((a, b) for a, b in inner if a < b)
        self._outer = [pair for pair in widths if pair not in inner]

        onward = self._forest(forwarding)
        self.gateways = dict(_last_links(onward))
        self._fixed = {(min(x), max(x)) for x in onward.items() if x[1] in self.tree}
        whole = nx.Graph()
        whole.add_weighted_edges_from(
            (*pair, 0 if pair in self._fixed else self._lengths[pair]) for pair in self._inner
        )
        self.tree.add_edges_from(nx.minimum_spanning_edges(whole, data=False))
        self._traffic = self._from_gateways(forwarding)

    def improve(self) -> None:
        """The ways to the gateways stay, so only what follows a gateway can get shorter."""
        if not self._sdn:
            return
        tries = min(_MAX_TRIES, _EFFORT // (len(self._sdn) * (self._size + len(self._lengths))))
        least, rng, is_better = math.inf, random.Random(0), True
        while is_better and tries > 0:
            is_better = False
            spare = [pair for pair in self._inner if not self.tree.has_edge(*pair)]
            for new in rng.sample(spare, len(spare)):
                least = self._length() if least == math.inf else least
                cycle = pairwise(nx.shortest_path(self.tree, *new))
                for old in [x for x in cycle if (min(x), max(x)) not in self._fixed][:tries]:
                    tries -= 1
                    self._exchange(old, new)
                    if (length := self._length()) < least * (1 - 1e-9):
                        least, is_better, new = length, True, old
                    else:
                        self._exchange(new, old)
                    if new == old:
                        break

    def _exchange(self, old: Pair, new: Pair) -> None:
        self.tree.remove_edge(*old)
        self.tree.add_edge(*new)

    def _length(self) -> float:
        pairs = [*self._outer, *self.tree.edges, *((b, a) for a, b in self.tree.edges)]
        lengths = dijkstra(self._matrix(pairs), indices=self._sdn)
        return float((np.nan_to_num(lengths, posinf=0.0) * self._traffic).sum())

    def _matrix(self, pairs: list[Pair]) -> csr_array:
        ends = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
        return csr_array(([self._lengths[x] for x in pairs], tuple(ends)), (self._size,) * 2)

    def _forest(self, forwarding: Forwarding) -> dict[int, int]:
        """The next node from each legacy node towards its gateway."""
        onward: dict[int, int] = {}
        protect, position = forwarding.plan.protect, forwarding.network.position
        for path in filter(None, protect.paths if protect else ()):
            if path[0] not in forwarding.sdn and position(path[0]) not in onward:
                first = next(n for n, node in enumerate(path) if node in forwarding.sdn)
                # Backwards, so that a node which is passed twice leaves as it did last.
                for node, after in reversed(list(pairwise(map(position, path[: first + 1])))):
                    onward.setdefault(node, after)
        if self._sdn:
            matrix = self._matrix(list(self._lengths))
            nearer = dijkstra(matrix, indices=self._sdn, min_only=True, return_predecessors=True)[1]
            onward = {n: int(nearer[n]) for n in self.tree if nearer[n] >= 0} | onward
        return onward

    def _from_gateways(self, forwarding: Forwarding) -> Floats:
        """A row for each SDN switch: what it sends to each node, for itself or as a gateway."""
        row = {switch: n for n, switch in enumerate(self._sdn)}
        row |= {node: row[switch] for node, (switch, _) in self.gateways.items()}
        network, traffic = forwarding.network, np.zeros((len(self._sdn), self._size))
        for demand in network.demands:
            if (source := network.position(demand.source)) in row:
                traffic[row[source], network.position(demand.target)] += demand.rate_mbps
        # Every pair counts a little, since the network carries more than its demands.
        each = traffic.sum() / 10 / self._size**2 or 1.0
        return traffic + each * np.bincount(list(row.values()), minlength=len(self._sdn))[:, None]


def _last_links(onward: dict[int, int]) -> Iterator[tuple[int, Pair]]:
    """For each node, the SDN switch at the end of its way and the node before that."""
    for start in onward:
        node = start
        while onward[node] in onward:
            node = onward[node]
        yield start, (onward[node], node)
