"""A network in the numbered form that the searches run on."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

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
        self.candidates: dict[tuple[int, int, int, int | None], list[Path]] = {}
        self._hops: dict[int, list[int]] = {}

    def __reduce__(self) -> tuple[type["Graph"], tuple[int, list[tuple[int, int]]]]:
        """Pickle the topology alone, without what was computed from it."""
        return Graph, (self.size, list(zip(self.head[1::2], self.head[::2], strict=True)))

    def switches(self, source: int, path: Path) -> list[int]:
        return [source, *(self.head[arc] for arc in path)]

    def tail(self, arc: int) -> int:
        return self.head[arc ^ 1]

    def arcs(self, tail: int, head: int) -> list[int]:
        return [arc for other, arc in self.exits[tail] if other == head]

    def hops_to(self, target: int) -> list[int]:
        """Every switch's distance from `target`, whatever the links' load."""
        if target not in self._hops:
            self.measure([target])
        return self._hops[target]

    def measure(self, targets: Iterable[int]) -> None:
        """Prepare `hops_to` for many targets, which is far quicker than one at a time."""
        if missing := sorted(set(targets).difference(self._hops)):
            hops = np.minimum(dijkstra(self.matrix, indices=missing), UNREACHABLE)
            self._hops.update(zip(missing, hops.astype(int).tolist(), strict=True))

    @cached_property
    def exits_but_to_leaves(self) -> list[list[tuple[int, int]]]:
        """No path passes through a switch that has one link."""
        return [[x for x in exits if len(self.exits[x[0]]) > 1] for exits in self.exits]

    @cached_property
    def matrix(self) -> Any:
        """The adjacency matrix, with 1 for each pair of neighbours."""
        heads = np.array(self.head, np.int32)
        tails = heads.reshape(-1, 2)[:, ::-1].ravel()
        apart = heads != tails
        ones = np.ones(np.count_nonzero(apart))
        matrix = csr_array((ones, (tails[apart], heads[apart])), shape=(self.size, self.size))
        matrix.data[:] = 1  # parallel links were summed
        return matrix

    def unavoidable(self, source: int, target: int) -> set[int]:
        """The switches on every path between two connected ones, these two included."""
        parent, depth, hangs = self._search_tree
        found = {source, target}
        while source != target:
            if depth[source] < depth[target]:
                source, target = target, source
            if hangs[source]:
                found.add(parent[source])
            source = parent[source]
        return found

    @cached_property
    def _search_tree(self) -> tuple[list[int], list[int], list[bool]]:
        """A depth-first forest: parents, depths, and the subtrees that only their parent holds on.

        This is Hopcroft and Tarjan's test for cut vertices. NetworkX has it, but takes longer over
        it than a whole batch may.
        """
        parent, depth, low = [-1] * self.size, [-1] * self.size, [0] * self.size
        for root in range(self.size):
            if depth[root] >= 0:
                continue
            depth[root] = 0
            stack = [(root, iter(self.exits[root]))]
            while stack:
                switch, exits = stack[-1]
                for head, _ in exits:
                    if depth[head] < 0:
                        parent[head], depth[head], low[head] = switch, len(stack), len(stack)
                        stack.append((head, iter(self.exits[head])))
                        break
                    if depth[head] < low[switch]:
                        low[switch] = depth[head]
                else:
                    stack.pop()
                    if stack and low[switch] < low[parent[switch]]:
                        low[parent[switch]] = low[switch]
        return parent, depth, [lowest >= own - 1 for lowest, own in zip(low, depth, strict=True)]
