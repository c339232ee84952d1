"""Run a method on one problem, check its answer, and say why if there is none."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from netmodel.shared import Status
from solvers._watch import Infeasible, Watch
from solvers.protect._earliest import earliest
from solvers.protect._problem import SLACK, Answer, Problem
from solvers.protect._program import exact
from solvers.protect._published import anterior, significance

TABLE: dict[str, Callable[[Problem, Watch, str], Answer | None]] = {
    "earliest": earliest,
    "exact": exact,
    "anterior": anterior,
    "significance": significance,
}


class Solution(NamedTuple):
    """`exposure` is r of equation 5. The objective and the bound are equal if it is optimal."""

    answer: Answer
    objective: float
    bound: float
    exposure: float

    @property
    def status(self) -> Status:
        return "optimal" if self.objective == self.bound else "feasible"

    @property
    def intercepted(self) -> int:
        return len(self.answer.walks) - sum(map(self.answer.switches.isdisjoint, self.answer.walks))


def solve(
    problem: Problem, watch: Watch, *, names: Sequence[str], method: str, solver: str
) -> Solution:
    check_sites(problem, names)
    answer = TABLE[method](problem, watch, solver)
    objective, exposure = problem.score(answer)
    if answer is None or objective == math.inf:
        raise Infeasible(_why_not(problem, names, method, answer, watch))
    bound = max(answer.bound, problem.count or 1)
    proven = bound >= objective * (1 - SLACK)
    return Solution(answer, objective, objective if proven else bound, exposure)


def check_sites(problem: Problem, names: Sequence[str]) -> None:
    """Each separate part that has flows needs a switch."""
    sources = problem.sources_by_part
    for part in sources.keys() - {problem.parts[site] for site in problem.sites}:
        raise Infeasible(f'no switch that may be chosen is connected to "{names[sources[part]]}"')
    if problem.count and problem.count < len(sources):
        raise Infeasible(
            f"the network has {len(sources)} separate parts with flows, and each needs a switch"
        )
    if problem.count and problem.count > len(problem.sites):
        raise Infeasible(f"only {len(problem.sites)} switches may be chosen, not {problem.count}")


def _why_not(
    problem: Problem, names: Sequence[str], method: str, answer: Answer | None, watch: Watch
) -> str:
    text = f"{method} found no plan{' in time' if watch.expired else ''} that protects every flow"
    overloads = problem.overloads(problem.shortest) or (answer and problem.overloads(answer.walks))
    if not overloads:
        return text + (" within capacity" if problem.limits_mbps else "")
    a, b = worst = max(overloads, key=lambda r: overloads[r] / problem.limits_mbps[r])
    what = f'node "{names[a]}"' if a == b else f'the link from "{names[a]}" to "{names[b]}"'
    room = f"{problem.limits_mbps[worst]:g}"
    if lanes := problem.lanes_mbps.get(worst):
        each = " and ".join(f"{mbps:g}" for mbps in lanes)
        room = f"parallel links of {each}, of which a flow takes one"
    return (
        f"{text} within capacity; the tightest is {what}, with {overloads[worst]:g} Mbit/s of "
        f"demand for {room}"
    )
