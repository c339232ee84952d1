"""The table of methods, and the check of what they return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from netmodel import InputError
from netmodel.shared import unknown
from solvers._watch import Infeasible, Watch
from solvers.upgrade._counting import counted_flows
from solvers.upgrade._problem import Answer, Problem
from solvers.upgrade._published import MOST_PAIRS, exact, map_first, pairs, weight_first
from solvers.upgrade._room import SLACK, Lineup
from solvers.upgrade._two_stage import two_stage

DEFAULT_METHOD = "two-stage"
_TABLE: dict[str, Callable[[Problem, Watch, str], Answer]] = {
    DEFAULT_METHOD: two_stage,
    "p": partial(exact, form="P"),
    "p-prime": partial(exact, form="P'"),
    "map-first": map_first,
    "weight-first": weight_first,
    "flow-only": partial(exact, form="P1"),
}
METHODS = tuple(_TABLE)


@dataclass(frozen=True)
class Solution:
    """A plan that the evaluator has allowed, with its bounds."""

    problem: Problem
    lineup: Lineup
    bound: float
    distance_bound_km: float
    proven: bool


def find_method(name: str, survive: int, distance_weight: float | None) -> str:
    """The method's usual spelling, if it can do what is asked."""
    method = name.casefold().replace("'", "-prime").replace("\N{PRIME}", "-prime")
    if method not in _TABLE:
        raise InputError(unknown("method", method, _TABLE))
    if survive and method != DEFAULT_METHOD:
        raise InputError(
            f"{method} gives each switch one controller, as published, so it cannot plan to "
            f"survive failures; use {DEFAULT_METHOD}"
        )
    if distance_weight and method == "flow-only":
        raise InputError("flow-only ignores distance, so it takes no lambda; use another method")
    return method


def note_size(problem: Problem, method: str, notes: list[str]) -> None:
    if method not in (DEFAULT_METHOD, "weight-first") and (count := pairs(problem)) > MOST_PAIRS:
        notes.append(
            f"{method} takes up to {MOST_PAIRS:,} pairs of switch and site, not {count:,}, so this "
            f"is weight-first's plan; {DEFAULT_METHOD} has no such limit"
        )


def solve(problem: Problem, method: str, watch: Watch, solver: str) -> Solution:
    weight = problem.distance_weight
    # Proposition 1: so small a weight puts the flows first, which is solved more precisely.
    unweighted = replace(problem, distance_weight=0.0) if weight else problem
    asked = unweighted if weight and weight * unweighted.flow_worth_km <= 1 else problem
    answer = _TABLE[method](asked, watch, solver)
    lineup = problem.best_of(answer.lineup, problem.start or None)
    if lineup is None:
        raise Infeasible(_why_none(problem, method, proven=answer.bound == -math.inf))
    (flows, distance_km), objective = problem.score(lineup), problem.objective(lineup)
    bound = min(answer.bound, counted_flows(problem))
    if asked.distance_weight:
        proven = bound <= objective + SLACK * (1 + abs(objective))
        shortest_km = (flows - bound) / weight
    else:
        shortest_km = answer.distance_bound_km if lineup is answer.lineup else 0.0
        has_most = bound <= flows + SLACK
        proven = has_most and shortest_km >= distance_km - SLACK * (1 + distance_km)
        bound = flows - weight * min(shortest_km, distance_km) if has_most else bound
    if proven:
        return Solution(problem, lineup, objective, distance_km, True)
    return Solution(problem, lineup, bound, max(0.0, min(shortest_km, distance_km)), False)


def _why_none(problem: Problem, method: str, *, proven: bool) -> str:
    terms = [f"controllers for {problem.capacity:g} flows"]
    terms += [] if problem.all_in_reach else ["each within reach of its switches"]
    terms += [f"of which any {problem.survive} may fail"] if problem.survive else []
    return (
        f"{'there is' if proven else f'{method} found'} no plan that upgrades the "
        f"{problem.kept.sum()} switches to keep, with a budget of {problem.budget:g} and "
        + ", ".join(terms)
    )
