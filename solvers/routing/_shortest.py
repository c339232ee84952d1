"""The baseline: Algorithm 1 of the paper."""

import random

from solvers.routing._graph import Path
from solvers.routing._problem import Problem
from solvers.routing._search import fewest_hops


def shortest(problem: Problem, seed: int) -> list[Path | None]:
    """Give each flow in turn a path of fewest hops among the links that have room.

    Ties are broken at random: fixed ties would pile flows on one switch and flatter other methods.
    """
    rng = random.Random(seed)
    free = list(problem.free_mbps)
    paths = []
    for request in problem.requests:
        path = fewest_hops(problem, request, free, rng)
        for arc in path or ():
            free[arc] -= request.rate_mbps
        paths.append(path)
    return paths
