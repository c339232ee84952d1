"""Shortest paths between numbered nodes, by hops or by the weights of arcs."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra, yen

from solvers._geometry import Floats

Walk = tuple[int, ...]


class Paths:
    """Ties are broken by the order of the nodes, so a network always gives the same paths."""

    def __init__(self, matrix: csr_array) -> None:
        self.matrix = matrix
        self._trees: dict[int, list[int]] = {}
        self._several: dict[tuple[int, int, int], list[Walk]] = {}

    @cached_property
    def lengths(self) -> Floats:
        return np.asarray(dijkstra(self.matrix))

    def between(self, source: int, target: int) -> Walk:
        """Empty if there is none."""
        if source not in self._trees:
            if (self.matrix.data == 1).all():
                tree = breadth_first_order(self.matrix, source)[1]
            else:
                tree = dijkstra(self.matrix, indices=source, return_predecessors=True)[1]
            self._trees[source] = tree.tolist()
        return trace(self._trees[source], source, target)

    def several(self, source: int, target: int, count: int) -> list[Walk]:
        """The `count` shortest paths that repeat no node, `between` first. Links go both ways."""
        low, high = sorted((source, target))
        if (key := (low, high, count)) not in self._several:
            trees = yen(self.matrix, low, high, count, return_predecessors=True)[1]
            self._several[key] = [trace(tree, low, high) for tree in trees.tolist()]
        others = (path if low == source else path[::-1] for path in self._several[key])
        return list(dict.fromkeys([self.between(source, target), *others]))[:count]


def trace(previous: list[int], source: int, target: int) -> Walk:
    path = [target]
    while path[-1] != source:
        if previous[path[-1]] < 0:
            return ()
        path.append(previous[path[-1]])
    return tuple(reversed(path))
