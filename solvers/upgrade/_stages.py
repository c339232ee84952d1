"""A budget in yearly stages. Each year is planned in turn, and keeps what the last one bought."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers._watch import Infeasible, Watch
from solvers.upgrade._counting import counted_flows
from solvers.upgrade._methods import DEFAULT_METHOD, Solution, solve
from solvers.upgrade._most_flows import cheapest
from solvers.upgrade._problem import Problem

# Once the time is up each year still gets a greedy plan, for this long in all.
_GRACE_S = 0.5


def solve_in_stages(
    problem: Problem, budgets: Sequence[float], method: str, watch: Watch, solver: str
) -> list[Solution]:
    """`budgets` are running totals, so that money which a year leaves is there for the next."""
    solutions: list[Solution] = []
    overtime = Watch(watch.seconds_left + _GRACE_S)
    for year, budget in enumerate(budgets, 1):
        problem, years_left = replace(problem, budget=budget), len(budgets) - year + 1
        if solutions and overtime.expired:
            bound = counted_flows(problem)
            solutions.append(Solution(problem, problem.start, bound, 0.0, proven=False))
            continue
        try:
            found = _solve_year(problem, method, watch.share(1 / years_left), solver, years_left)
        except Infeasible as error:
            raise Infeasible(f"in year {year}, {error}") from None
        solutions.append(found)
        kept = np.zeros(len(problem.flows), dtype=bool)
        kept[list(found.lineup)] = True
        placed = tuple(problem.controllers(found.lineup))
        problem = replace(problem, kept=kept, placed=placed, start=found.lineup)
    return solutions


def _solve_year(
    problem: Problem, method: str, watch: Watch, solver: str, years_left: int
) -> Solution:
    """A controller that only shortens distances would take money from a later year's switches."""
    if years_left == 1 or method != DEFAULT_METHOD or problem.distance_weight:
        return solve(problem, method, watch, solver)
    cut, proven = cheapest(problem, watch.share(0.5), solver)
    found = solve(cut, method, watch, solver)
    return replace(found, problem=problem, proven=proven and found.proven)
