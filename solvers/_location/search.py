"""Find a good solution, bound it, and close the gap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solvers._geometry import Flags, Floats, Ints
from solvers._location.dive import dive
from solvers._location.packing import pack, polish
from solvers._location.problem import UNSERVED, Location
from solvers._location.program import solve_within
from solvers._location.relaxation import Relaxed, ascend, relax
from solvers._watch import Watch

_PAIRS_PER_CLIENT = 6
_GROWTH = 3
_ROUNDING = 1e-9
_TRIED_EVERY = 5
# Where capacity binds, trying sites is dear and seldom finds the best.
_PACKED_EVERY = 40
_DIVE_STEPS = (40, 90, 200)
# The program solves this many pairs sooner than a dive could rule some out.
_FEW_PAIRS = 1000


@dataclass
class Found:
    """`solution` is None if none was found that costs less than the cutoff.

    `prices` are the relaxation's, for each client. A similar problem can start from them.
    """

    solution: Ints | None
    value: float
    bound: float = 0.0
    prices: Floats | None = None

    @property
    def proven(self) -> bool:
        return self.bound >= self.value - 1e-7 * (1 + abs(self.value)) > -math.inf


def locate(
    problem: Location,
    watch: Watch,
    solver: str,
    *,
    start: Ints | None = None,
    cutoff: float = math.inf,
    prices: Floats | None = None,
    prove: bool = True,
    on_progress: Callable[[float, float], None] = lambda best, bound: None,
) -> Found:
    """`start` groups the clients feasibly, by any labels. With no time, a greedy answer.

    Without `prove`, the search ends with the relaxation.
    """
    search = _Search(problem, watch, solver, Found(None, cutoff, prices=prices), on_progress)
    if start is not None:
        search.offer(problem.recentre(start))
    search.run(prove)
    found = search.found
    found.bound = found.value if found.proven else found.bound
    return found


@dataclass
class _Search:
    problem: Location
    watch: Watch
    solver: str
    found: Found
    on_progress: Callable[[float, float], None]

    def run(self, prove: bool) -> None:
        if self.found.prices is not None:
            self._prove(relax(self.problem, self.found.prices).bound)
            if self.found.proven:
                return
        sites = self._greedy_sites()
        self._try_sites(sites)
        if self.watch.expired or self.found.proven:
            return
        relaxed = self._relax(sites, self.watch.share(0.4 if prove else 1))
        self.found.prices = relaxed.prices
        if not prove or self.watch.expired or self.found.proven:
            return
        penalties = relaxed.penalties(self.problem)
        if self.problem.is_capacitated and len(self.problem.fixed) < self.problem.most_sites:
            self._dive(relaxed, penalties)
        self._close_gap(relaxed.bound, penalties)

    def offer(self, solution: Ints | None) -> float:
        value = math.inf if solution is None else self.problem.value(solution)
        if value < self.found.value:
            self.found.solution, self.found.value = solution, value
            self.on_progress(value, self.found.bound)
        return value

    def _prove(self, bound: float) -> None:
        if self.problem.has_whole_costs:
            bound = math.ceil(bound - 1e-6) if math.isfinite(bound) else bound
        self.found.bound = min(max(self.found.bound, bound), self.found.value)
        self.on_progress(self.found.value, self.found.bound)

    def _greedy_sites(self) -> Ints:
        problem = self.problem
        cost = problem.cost[problem.choose(np.zeros(len(problem.cost))).whole]
        sites = list(problem.fixed) or [int(cost.sum(axis=0).argmin())]
        least = cost[:, sites].min(axis=1)
        gains = np.maximum(least[:, None] - cost, 0.0).sum(axis=0)
        while len(sites) < problem.most_sites and gains.max() > problem.site_cost + _ROUNDING:
            sites.append(site := int(gains.argmax()))
            # Only the clients that the new site wins change the gains.
            won = cost[:, site] < least
            rows, before, after = cost[won], least[won, None], cost[won, site, None]
            gains -= (before - np.clip(rows, after, before)).sum(axis=0)
            gains[site], least[won] = 0.0, after[:, 0]
        return np.array(sites)

    def _try_sites(self, sites: Ints) -> None:
        """Serve and recentre in turn, ignoring capacity. Then mend what is full."""
        problem, reached = self.problem, math.inf
        while True:
            solution = problem.recentre(problem.nearest(sites))
            if (cost := problem.serving_cost(solution)) >= reached:
                break
            self.offer(solution)
            reached, sites = cost, problem.open_sites(solution)
            if not len(sites):
                return
        if reached < self.found.value and problem.is_capacitated:
            packed = pack(problem, sites)
            if (start := self.found.solution if packed is None else packed) is not None:
                self.offer(polish(problem, start, self.watch))

    def _relax(self, sites: Ints, watch: Watch) -> Relaxed:
        """The best relaxation. The sites that it favours on the way are tried."""
        problem = self.problem
        prices: Floats = problem.cost[:, sites].min(axis=1)
        if problem.forfeit:
            prices = np.minimum(
                prices, np.where(problem.optional, problem.forfeit * problem.load, np.inf)
            )
        goal = [min(self.found.value, 2 * float(prices.sum()) + problem.site_cost * len(sites) + 1)]
        prices = prices if self.found.prices is None else self.found.prices
        best, tried = None, set()
        for count, point in enumerate(ascend(problem, prices, goal)):
            best = point if best is None or point.bound > best.bound else best
            if count % (_PACKED_EVERY if problem.is_capacitated else _TRIED_EVERY) == 0:
                if len(point.sites) and (key := frozenset(point.sites.tolist())) not in tried:
                    tried.add(key)
                    self._try_sites(point.sites)
                self._prove(best.bound)
            goal[0] = min(self.found.value, max(goal[0], 1.1 * best.bound))
            if self.found.proven or best.bound >= self.found.value or watch.expired:
                break
        assert best
        self._prove(best.bound)
        return best

    def _dive(self, relaxed: Relaxed, penalties: Floats) -> None:
        """Round the relaxation to sites, and serve the clients from those as well as can be."""
        problem, watch, tried = self.problem, self.watch.share(0.6), set()
        for steps in _DIVE_STEPS:
            needed = np.count_nonzero(penalties <= self.found.value - relaxed.bound)
            if needed <= _FEW_PAIRS or watch.expired:
                return
            sites, prices = dive(problem, relaxed, steps, watch.share(0.4))
            if len(sites) and (key := sites.tobytes()) not in tried:
                tried.add(key)
                cost, fixed = problem.cost[:, sites], tuple(range(len(sites)))
                among = replace(problem, cost=cost, most_sites=len(sites), fixed=fixed)
                found = locate(
                    among, watch.share(0.6), self.solver, cutoff=self.found.value, prices=prices
                )
                if (served := found.solution) is not None:
                    self.offer(solution := np.where(served == UNSERVED, UNSERVED, sites[served]))
                    self.offer(polish(problem, solution, watch))

    def _close_gap(self, bound: float, penalties: Floats) -> None:
        """Solve over the pairs of least penalty, and over more until no other could matter."""
        ranked = np.sort(penalties, axis=None)
        size = _PAIRS_PER_CLIENT * len(penalties)
        while not (self.found.proven or self.watch.expired):
            needed = int(np.searchsorted(ranked, self.found.value - bound, side="right"))
            size = needed if needed <= _GROWTH * size else size
            pairs: Flags = penalties <= ranked[max(size, 1) - 1]
            self._solve(pairs, bound + penalties[~pairs].min(initial=math.inf))
            if size >= needed:
                return
            size *= _GROWTH

    def _solve(self, pairs: Flags, outside: float) -> None:
        """`outside` bounds the solutions that use any other pair."""
        found, start, shown = self.found, self.found.solution, self.found.bound
        if start is not None:
            served = np.flatnonzero(start != UNSERVED)
            pairs[served, start[served]] = True

        def report(best: float, bound: float) -> None:
            nonlocal shown
            shown = max(shown, min(bound, outside, best))  # HiGHS forgets its bound at a restart
            self.on_progress(min(best, found.value), shown)

        result = solve_within(
            self.problem, pairs, self.watch, self.solver, start=start, on_progress=report
        )
        if self.offer(result.solution) < math.inf and result.solution is not None:
            self.offer(polish(self.problem, result.solution, self.watch))
        self._prove(min(result.bound, outside))
