"""Utility does not mind a long way round. Operators do."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from solvers._geometry import Floats
from solvers._paths import Walk, trace
from solvers._watch import Watch
from solvers.rates._problem import Problem

_MAX_GROUPS = 2000


def shorten(problem: Problem, given: Sequence[Walk], rates: Floats, watch: Watch) -> list[Walk]:
    """Move flows, up to three at a time, onto fewer hops that have room for their rates."""
    arcs, paths, flows = problem.arcs, list(given), range(len(given))
    spare = problem.capacity * (1 + 1e-7) - rates @ problem.incidence(paths)
    fewest = problem.shortest(np.ones(len(spare)), paths=False)[0]
    sizes = [size for size in (1, 2, 3) if size == 1 or len(paths) ** size <= _MAX_GROUPS]
    for group in (group for size in sizes for group in permutations(flows, size)):
        if watch.expired:
            break
        if len(paths[group[0]]) - 1 == fewest[group[0]]:
            continue
        left, found = spare.copy(), []
        for n in group:
            np.add.at(left, arcs.along(paths[n]), rates[n])
        for n in group:
            matrix = arcs.weighted(np.where(left >= rates[n], 1.0, np.inf))
            # Without a finite limit, SciPy 1.14 follows arcs of infinite length too.
            _, tree = dijkstra(
                matrix, indices=paths[n][0], return_predecessors=True, limit=arcs.size
            )
            found.append(trace(tree.tolist(), paths[n][0], paths[n][-1]))
            np.subtract.at(left, arcs.along(found[-1]), rates[n])
        is_shorter = sum(map(len, found)) < sum(len(paths[n]) for n in group)
        if all(found) and is_shorter and left.min() >= 0:
            spare = left
            for n, path in zip(group, found, strict=True):
                paths[n] = path
    return paths
