"""Improve a plan and its bound with integer programs, from the smallest to the whole problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers._geometry import Ints
from solvers._watch import Watch
from solvers.upgrade import _program
from solvers.upgrade._greedy import build, complete, shorten
from solvers.upgrade._problem import Problem
from solvers.upgrade._program import Draft, Goal
from solvers.upgrade._room import SLACK, Lineup


@dataclass
class Search:
    """The best plan so far, and a value of the goal that no plan can beat."""

    problem: Problem
    goal: Goal
    solver: str
    on_progress: Callable[[float, float], None]
    lineup: Lineup | None = None
    bound: float = -math.inf

    @property
    def value(self) -> float:
        return (
            math.inf if self.lineup is None else self.goal.value(*self.problem.score(self.lineup))
        )

    @property
    def proven(self) -> bool:
        value = self.value
        return self.bound >= (value if math.isinf(value) else value - SLACK - 1e-9 * abs(value))

    def offer(self, lineup: Lineup | None) -> None:
        if lineup is not None and self.problem.improves(lineup, self.lineup):
            self.lineup = lineup
            self.on_progress(self.value, self.bound)

    def prove(self, bound: float) -> None:
        if not self.goal.per_km:
            bound = -self.problem.round_down(-bound)
        self.bound = min(max(self.bound, bound), self.value)
        self.on_progress(self.value, self.bound)

    def polish(self, watch: Watch) -> None:
        if self.lineup and self.goal.per_km and not self.proven:
            self.offer(shorten(self.problem, self.lineup, watch))

    def finish(self, watch: Watch) -> None:
        problem, whole = self.problem, self.problem.survive + 1
        if not self.goal.per_km:
            self._solve(0, problem.sites, watch.share(0.4))
        self._keep_sites(watch.share(0.3))
        if problem.survive:
            self._solve(1, problem.sites, watch.share(0.6))
            self._keep_sites(watch.share(0.4))
        self._solve(whole, problem.sites, watch)

    def _keep_sites(self, watch: Watch) -> None:
        reached = math.inf
        while self.lineup and self.value < reached - SLACK:
            reached, sites = self.value, np.array(self.problem.controllers(self.lineup))
            self._solve(self.problem.survive + 1, sites, watch.share(0.6))

    def _solve(self, length: int, sites: Ints, watch: Watch) -> None:
        if self.proven or watch.expired:
            return
        problem = self.problem
        draft = _program.solve(
            problem,
            self.goal if self.goal.per_km else self.goal._replace(most_flows=-self.bound),
            watch if length > problem.survive else watch.share(0.7),
            self.solver,
            length=length,
            sites=sites,
            start=self.lineup,
        )
        if len(sites) == len(problem.sites):
            self.prove(draft.bound)
        if draft.lineup is None:
            return
        if length > problem.survive:
            self.offer(draft.lineup)
        else:
            self.offer(self._mend(draft, length, watch))
            # A relaxation's sites may well do, where the greedy choice of lines does not.
            self._solve(problem.survive + 1, np.array(draft.sites, dtype=int), watch)
        self.polish(watch)

    def _mend(self, draft: Draft, length: int, watch: Watch) -> Lineup | None:
        lineup = draft.lineup or {}
        if not length:
            return build(self.problem, np.array(list(lineup), dtype=int), draft.sites, watch)
        masters = {switch: line[0] for switch, line in lineup.items()}
        return complete(self.problem, masters, draft.sites, watch)
