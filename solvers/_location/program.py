"""The integer program, over some of the pairs of client and site."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers._geometry import Flags, Ints
from solvers._location.problem import SLACK, UNSERVED, Location
from solvers._lp import Model
from solvers._watch import Watch


class Result(NamedTuple):
    """No solution within the pairs costs less than `bound`."""

    solution: Ints | None
    bound: float


def solve_within(
    problem: Location,
    pairs: Flags,
    watch: Watch,
    solver: str,
    *,
    start: Ints | None = None,
    on_progress: Callable[[float, float], None] | None = None,
) -> Result:
    model = Model()
    open_sites = sorted({*np.flatnonzero(pairs.any(axis=0)).tolist(), *problem.fixed})
    opens = {j: model.variable(cost=problem.site_cost, upper=1, integer=True) for j in open_sites}
    model.constrain(((y, 1) for y in opens.values()), upper=problem.most_sites)
    for site in problem.fixed:
        model.fix(opens[site], 1)
    serves: dict[tuple[int, int], int] = {}
    chosen: dict[int, int] = {}
    loads = defaultdict(list)
    for client, row in enumerate(pairs):
        if model.full(watch):
            return Result(None, -math.inf)
        terms = []
        for site in np.flatnonzero(row).tolist():
            cost = problem.cost[client, site]
            z = model.variable(cost=cost, upper=1, integer=problem.is_capacitated)
            serves[client, site] = z
            terms.append((z, 1.0))
            loads[site].append((z, problem.load[client]))
            model.constrain([(z, 1), (opens[site], -1)], upper=0)
        if problem.optional[client]:
            saved = problem.forfeit * problem.load[client]
            chosen[client] = model.variable(cost=-saved, upper=1, integer=True)
            model.constrain([*terms, (chosen[client], -1)], 0, 0)
        elif terms:
            model.constrain(terms, 1, 1)
        else:
            return Result(None, math.inf)
    for site, terms in loads.items() if problem.is_capacitated else ():
        model.constrain([*terms, (opens[site], -problem.capacity)], upper=0)
    if chosen:
        model.constrain(((x, 1) for x in chosen.values()), upper=problem.most_optional)
        model.constrain(
            ((x, problem.load[i]) for i, x in chosen.items()), problem.least_load - SLACK / 2
        )

    ones = set() if start is None else {opens[site] for site in problem.fixed}
    for client, site in enumerate([] if start is None else start.tolist()):
        if site != UNSERVED:
            ones |= {serves[client, site], opens[site], chosen.get(client, opens[site])}
    at_stake = problem.forfeit * float(problem.load[problem.optional].sum())

    def report(best: float, bound: float) -> None:
        if on_progress:
            on_progress(best + at_stake, bound + at_stake)

    outcome = model.solve(watch, solver, ones=ones, on_progress=report)
    if outcome.values is None:
        return Result(None, outcome.bound + at_stake)
    solution, best = np.full(len(pairs), UNSERVED), np.full(len(pairs), 1e-3)
    for (client, site), z in serves.items():
        if outcome.values[z] > best[client]:
            solution[client], best[client] = site, outcome.values[z]
    return Result(solution, outcome.bound + at_stake)
