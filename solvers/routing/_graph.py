"""A network in the numbered form that the searches run on."""

from collections.abc import Iterable
from functools import cached_property

import networkx as nx

UNREACHABLE = 1 << 30

# The arcs that a flow takes, in order. Empty when both its ends are on one switch.
Path = tuple[int, ...]


class Graph:
    """Switches 0 to `size` - 1. Link i is arc 2i from its first end, and arc 2i + 1 back.

    What depends on the topology alone is computed on first use and kept, so one graph should
    serve every batch until the topology changes.
    """

    def __init__(self, size: int, links: Iterable[tuple[int, int]]) -> None:
        self.size = size
        self.head: list[int] = []
        self.exits: list[list[tuple[int, int]]] = [[] for _ in range(size)]
        for first, second in links:
            arc = len(self.head)
            self.head += (second, first)
            if first != second:
                self.exits[first].append((second, arc))
                self.exits[second].append((first, arc + 1))
        self._neighbours = [{head for head, _ in exits} for exits in self.exits]
        self._hops: dict[int, list[int]] = {}

    def switches(self, source: int, path: Path) -> list[int]:
        return [source, *(self.head[arc] for arc in path)]

    def hops_to(self, target: int) -> list[int]:
        """Every switch's distance from `target`, whatever the links' load."""
        if target not in self._hops:
            hops = self._hops[target] = [UNREACHABLE] * self.size
            seen: set[int] = set()
            frontier = {target}
            distance = 0
            while frontier:
                seen |= frontier
                beyond: set[int] = set()
                for switch in frontier:
                    hops[switch] = distance
                    beyond |= self._neighbours[switch]
                frontier = beyond - seen
                distance += 1
        return self._hops[target]

    def unavoidable(self, source: int, target: int) -> set[int]:
        """The switches on every path between two connected ones, these two included."""
        parent, depth = self._block_tree
        found = {source, target}
        while source != target:
            if depth[source] < depth[target]:
                source, target = target, source
            source = parent[source]
            if source < self.size:
                found.add(source)
        return found

    @cached_property
    def _block_tree(self) -> tuple[dict[int, int], dict[int, int]]:
        """Parents and depths in the forest that joins each switch to its biconnected blocks.

        Blocks are numbered from `size` up. The switches on a path in this forest are cut vertices.
        """
        blocks = nx.biconnected_components(nx.Graph(dict(enumerate(self._neighbours))))
        forest = nx.Graph(dict(enumerate(blocks, start=self.size)))
        parent: dict[int, int] = {}
        depth: dict[int, int] = {}
        for above, below in nx.dfs_edges(forest):
            parent[below] = above
            depth[below] = depth.setdefault(above, 0) + 1
        return parent, depth
