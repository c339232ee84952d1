"""`anneal`: search for a good plan, and then for a proof or a bound."""

import math

import numpy as np

from solvers._watch import Watch
from solvers.chains._anneal import anneal
from solvers.chains._problem import Answer, Problem, Routes
from solvers.chains._program import Program

# In variables: the integer program may finish a small case, and its relaxation bound a larger.
_MAX_TO_PROVE = 4_000
_MAX_TO_BOUND = 25_000
_BOUND_S = 2.0
_STEP = 1e-5


def search(problem: Problem, rng: np.random.Generator, watch: Watch, solver: str) -> Answer:
    routes = anneal(problem, rng, watch.share(0.8), problem.plain_bound())
    size = len(problem.arcs.tails) * sum(len(demand.rates) for demand in problem.demands)
    if size > _MAX_TO_BOUND or watch.expired:
        return Answer(routes)
    everyone = range(len(routes))
    hasty = watch.anew(min(watch.seconds_left, _BOUND_S), quiet=True)
    answer = Program(problem, routes, everyone, relaxed=True).solve(hasty, solver)
    if size > _MAX_TO_PROVE:
        return answer
    if None in routes:
        return Program(problem, routes, everyone).solve(watch, solver)
    return _squeeze(problem, routes, answer.bound, watch, solver)


def _squeeze(problem: Problem, routes: Routes, bound: float, watch: Watch, solver: str) -> Answer:
    """To beat the best plan with so many slices, a plan must stay below a certain utilisation.

    Below it, it needs more slices, which lowers that ceiling again, until no plan is left. With a
    fixed ceiling the model's relaxation is far tighter than with utilisation as a variable.
    """
    paid, count = 0.0, len(routes)
    while (value := problem.score(routes).objective) > max(bound, paid) + _STEP / 10:
        watch.report("objective", value, bound)
        ceiling = min(1.0, (value - paid) / problem.alpha - _STEP) if problem.alpha else 1.0
        program = Program(problem, [None] * count, range(count))
        found, least = program.fewest_slices(max(0.0, ceiling), watch, solver)
        routes = min(routes, found or routes, key=problem.score)
        if least == math.inf:
            break
        if least <= paid + _STEP / 10 and problem.score(routes).objective >= value:
            return Answer(routes, max(bound, paid))
        paid = max(paid, least)
    return Answer(routes, problem.score(routes).objective)
