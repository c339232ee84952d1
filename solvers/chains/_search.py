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
_PROVE_S = 4.0
_STEP = 1e-5


def search(
    problem: Problem, rng: np.random.Generator, watch: Watch, solver: str, gap: float | None = None
) -> Answer:
    """With a `gap`, all the time that is left goes into proving the plan that close to the best."""
    routes = anneal(problem, rng, watch.share(0.8), problem.plain_bound())
    size = len(problem.arcs.tails) * sum(len(demand.rates) for demand in problem.demands)
    if (gap is None and size > _MAX_TO_BOUND) or watch.expired:
        return Answer(routes)
    everyone = range(len(routes))
    hasty = watch.anew(min(watch.seconds_left, _BOUND_S), quiet=True)
    answer = Program(problem, routes, everyone, hasty, relaxed=True).solve(hasty, solver)
    if gap is None:
        if size > _MAX_TO_PROVE:
            return answer
        watch = watch.anew(min(watch.seconds_left, _PROVE_S))
    if None in routes:
        return Program(problem, routes, everyone, watch).solve(watch, solver)
    return _squeeze(problem, routes, answer.bound, gap or 0.0, watch, solver)


def _squeeze(
    problem: Problem, routes: Routes, bound: float, gap: float, watch: Watch, solver: str
) -> Answer:
    """To beat the best plan with so many slices, a plan must stay below a certain utilisation.

    Below it, it needs more slices, which lowers that ceiling again, until no plan is left. With a
    fixed ceiling the model's relaxation is far tighter than with utilisation as a variable.
    """
    paid, count = 0.0, len(routes)
    while (goal := problem.score(routes).objective * (1 - gap)) > max(bound, paid) + _STEP / 10:
        watch.report("objective", problem.score(routes).objective, max(bound, paid))
        ceiling = min(1.0, (goal - paid) / problem.alpha - _STEP) if problem.alpha else 1.0
        program = Program(problem, [None] * count, range(count), watch)
        found, least = program.fewest_slices(max(0.0, ceiling), watch, solver)
        if least == math.inf:
            break
        if found and problem.score(found) < problem.score(routes):
            routes = found
        elif least <= paid + _STEP / 10:
            return Answer(routes, max(bound, paid))
        paid = max(paid, least)
    return Answer(routes, max(bound, goal))
