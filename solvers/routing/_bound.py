"""A tight lower bound on the update time, from the linear relaxation.

Put a price on each switch. Every routing pays at least the cheapest path of each flow, and pays at
most the update time for each unit of price. So any prices give a bound, and the relaxation's duals
give the best one. Its columns, all paths from one source together, are generated as needed.

Link capacity and the hop limit are left out, and a flow that has rules counts only with its forced
changes. That can weaken the bound but never make it wrong.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import dijkstra

from solvers._lp import Model
from solvers._watch import Watch
from solvers.routing._evaluate import Solution, next_possible_ms
from solvers.routing._problem import Problem

_MAX_ROUNDS = 100
_MAX_COLUMNS = 3000
# Prefers short paths among those that are free, which takes far fewer rounds.
_HOP_PRICE = 1e-9


def relaxed_bound_ms(problem: Problem, solution: Solution, time_limit_s: float = math.inf) -> float:
    """No routing of the flows that `solution` admits installs faster than this."""
    graph, best, watch = problem.graph, solution.lower_bound_ms, Watch(max(0.0, time_limit_s))
    targets: defaultdict[int, list[int]] = defaultdict(list)
    fixed = np.zeros(graph.size)
    for request, forced, path in zip(problem.requests, problem.forced, solution.paths, strict=True):
        if path is not None and request.rules:
            fixed[list(forced)] += 1
        elif path is not None:
            targets[request.source].append(request.target)
    if not targets or best >= solution.update_ms or watch.expired:
        return best

    weights = np.array(problem.rule_ms) / solution.update_ms
    model = Model()
    update = model.variable(cost=1)
    for switch in range(graph.size):
        model.constrain([(update, -1)], upper=-weights[switch] * fixed[switch])
    rows = {source: model.constrain([], 1, 1) for source in targets}
    prices = weights / weights.sum() * weights
    known: set[tuple[object, ...]] = set()
    for _ in range(_MAX_ROUNDS):
        paid, before = float(prices @ fixed), len(known)
        for source, visits in zip(targets, _cheapest(problem, targets, prices), strict=True):
            if watch.expired:
                return best
            paid += sum(prices[switch] * count for switch, count in visits.items())
            if (column := (source, *sorted(visits.items()))) not in known:
                known.add(column)
                model.column({rows[source]: 1, **{s: weights[s] * n for s, n in visits.items()}})
        slack = 1e-6 + _HOP_PRICE * graph.size * len(problem.requests)
        best = max(best, next_possible_ms(problem, (paid - slack) * solution.update_ms))
        if len(known) == before or len(known) > _MAX_COLUMNS or best >= solution.update_ms:
            break
        outcome = model.solve(watch)
        if not outcome.optimal or outcome.bound * solution.update_ms <= best:
            break
        duals = np.maximum(0.0, -np.array(outcome.duals[: graph.size]))
        prices = duals / max(duals.sum(), 1.0) * weights
    return best


def _cheapest(
    problem: Problem, targets: dict[int, list[int]], prices: Sequence[float] | np.ndarray
) -> Iterator[Counter[int]]:
    """For each source, how often its flows' cheapest paths visit each switch."""
    matrix = problem.graph.matrix.copy()
    matrix.data = np.asarray(prices)[matrix.indices] + _HOP_PRICE
    _, trees = dijkstra(matrix, indices=list(targets), return_predecessors=True)
    for ends, previous in zip(targets.values(), trees.tolist(), strict=True):
        visits: Counter[int] = Counter()
        for switch in ends:
            while switch >= 0:
                visits[switch] += 1
                switch = previous[switch]
        yield visits
