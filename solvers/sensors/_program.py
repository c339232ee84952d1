"""Models PC and PQ: a cut for each target, in which the arcs at a sensor are free."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from solvers._geometry import Flags
from solvers._lp import Model, Outcome
from solvers._watch import Watch
from solvers.sensors._problem import Goal, Problem, Sensors


class Program:
    """Without `arcs`, equations 3.4 to 3.11 as printed, or their relaxation.

    With them, each target's cut is of those arcs only. An arc is then freed only by a sensor at its
    head: on a path that counts each sensor once, not twice, which tightens the relaxation.
    """

    def __init__(
        self,
        problem: Problem,
        goal: Goal,
        watch: Watch,
        arcs: Mapping[int, Flags] | None = None,
        *,
        relaxed: bool = False,
    ) -> None:
        model = self.model = Model()
        self._goal, self._unit = goal, problem.widest_mbps / 100
        self.sites = {
            node: model.variable(cost=float(goal.count is None), upper=1, integer=not relaxed)
            for node in np.flatnonzero(problem.allowed).tolist()
        }
        if goal.count is None:
            worst = model.variable(upper=(goal.most_mbps + problem.tolerance_mbps / 2) / self._unit)
        else:
            worst = model.variable(cost=1)
            model.constrain(((site, 1) for site in self.sites.values()), upper=goal.count)
        share = partial(model.variable, upper=1, integer=arcs is None and not relaxed)
        for target in problem.targets:
            if model.full(watch):
                break  # it then finds nothing
            own = slice(None) if arcs is None else arcs[target]
            tails, heads = problem.tails[own].tolist(), problem.heads[own].tolist()
            flooded = {node: share() for node in sorted({*tails, *heads, problem.origin, target})}
            model.fix(flooded[problem.origin], 1)
            model.fix(flooded[target], 0)
            total = [(worst, -1.0)]
            for tail, head, mbps in zip(tails, heads, problem.capacity[own].tolist(), strict=True):
                ends = (head,) if arcs else (head, tail)
                terms = [(flooded[tail], -1), (flooded[head], 1)]
                terms += [(self.sites[node], 1) for node in ends if node in self.sites]
                if mbps < 2 * problem.widest_mbps:  # or no least cut has this arc
                    terms.append((cut := share(), 1))
                    total.append((cut, mbps / self._unit))
                model.constrain(terms, lower=0)
            model.constrain(total, upper=0)

    def solve(self, watch: Watch, solver: str) -> tuple[Sensors | None, float]:
        """The sensors, if any were found, and a bound."""

        def report(best: float, bound: float) -> None:
            watch.report(self._goal.figure, self._figure(best), self._figure(bound))

        outcome = self.model.solve(watch, solver, on_progress=report)
        if (values := outcome.values) is None:
            return None, self.bound(outcome)
        return frozenset(n for n, site in self.sites.items() if values[site] > 0.5), self.bound(
            outcome
        )

    def bound(self, outcome: Outcome) -> float:
        bound = self._figure(outcome.bound) if 0 < outcome.bound < math.inf else 0.0
        return math.ceil(bound - 1e-6) if self._goal.count is None else bound

    def _figure(self, value: float) -> float:
        return value if self._goal.count is None else value * self._unit
