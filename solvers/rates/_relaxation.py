"""The relaxation in which a flow may split. Paths join it as their prices call for them."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from solvers._geometry import Floats
from solvers._lp import Model
from solvers._paths import Walk
from solvers._watch import Watch
from solvers.rates._ascent import Prices
from solvers.rates._problem import KINKS, SLOPES, Problem
from solvers.rates._share import add_utility

# Paths are sought at prices this far from the program's towards the best so far, which swing less.
_SMOOTHING = 0.8
_HOP = 1e-9


class Relaxation:
    """`most` limits each flow's rate. The thesis sets no such limit, though one path implies it."""

    def __init__(self, problem: Problem, most: Floats, start: Prices, watch: Watch) -> None:
        self.bound = start.bound
        self.columns: list[dict[Walk, int]] = [{} for _ in most]
        self.fixed: set[int] = set()
        self._problem = problem
        model = self._model = Model()
        for capacity in problem.capacity.tolist():
            model.constrain((), upper=capacity)
        kinks, slopes = KINKS, SLOPES
        if not problem.piecewise:
            least = problem.capacity.min() / len(most) / 4
            kinks = np.append(
                0, np.geomspace(least, 1, min(40, 2 + round(3 * math.log(1 / least))))
            )
            slopes = ((np.sqrt(kinks) + np.sqrt(np.append(kinks[1:], 1))) / 2) ** (
                -2 * problem.alpha
            )
        self._rows = [
            model.constrain(
                ((t, 1) for t in add_utility(model, weight, limit, kinks, slopes)), upper=0
            )
            for weight, limit in zip(problem.weights.tolist(), most.tolist(), strict=True)
        ]
        self._values: Sequence[float] = ()
        self._centre = start.prices
        for paths in reversed(start.recent):
            self._add_all(paths)
            if model.full(watch):
                break

    def add(self, flow: int, path: Walk) -> bool:
        if is_new := path not in self.columns[flow]:
            factors = Counter(self._problem.arcs.along(path).tolist())
            self.columns[flow][path] = self._model.column({**factors, self._rows[flow]: -1.0})
        return is_new

    def fix(self, flow: int, path: Walk) -> None:
        self.add(flow, path)
        self.fixed.add(flow)
        for other, column in self.columns[flow].items():
            if other != path:
                self._model.fix(column, 0)

    def flows(self, flow: int) -> dict[Walk, float]:
        """The rate on each path in use."""
        known = len(self._values)
        rates = ((path, self._values[n]) for path, n in self.columns[flow].items() if n < known)
        return {path: rate for path, rate in rates if rate > 1e-9}

    def solve(self, watch: Watch) -> None:
        """Until no path pays."""
        problem, count = self._problem, len(self._problem.capacity)
        while (outcome := self._model.solve(watch)).optimal and outcome.values is not None:
            self._values, duals = outcome.values, np.abs(outcome.duals)
            prices, worth = duals[:count], duals[self._rows]
            for blend in (_SMOOTHING, 0.0):
                trial = blend * self._centre + (1 - blend) * prices
                lengths, paths = problem.shortest(trial + _HOP)
                bound = problem.bound(trial + _HOP, lengths)
                if bound < self.bound:
                    self.bound, self._centre = bound, trial
                pays = problem.incidence(paths) @ prices < worth - 1e-7
                if self._add_all(
                    [path if good else () for path, good in zip(paths, pays, strict=True)]
                ):
                    break
            else:
                return

    def _add_all(self, paths: Sequence[Walk]) -> int:
        return sum(
            self.add(n, path) for n, path in enumerate(paths) if path and n not in self.fixed
        )
