"""Find a good solution, bound it, and close the gap."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers._geometry import Flags, Floats, Ints
from solvers._location.problem import UNSERVED, Location
from solvers._location.program import solve_within
from solvers._location.relaxation import Relaxed, ascend
from solvers._watch import Watch

_PAIRS_PER_CLIENT = 6
_GROWTH = 3
_TRIED_EVERY = 5
_PACKED_TRIES = 3


@dataclass
class Found:
    """`solution` is None if none was found that costs less than the cutoff."""

    solution: Ints | None
    value: float
    bound: float = 0.0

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
    on_progress: Callable[[float, float], None] = lambda best, bound: None,
) -> Found:
    """`start` groups the clients feasibly, by any labels. With no time, a greedy answer."""
    search = _Search(problem, watch, solver, Found(None, cutoff), on_progress)
    if start is not None:
        search.offer(problem.recentre(start))
    search.run()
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

    def run(self) -> None:
        sites = self._greedy_sites()
        self._try_sites(sites)
        if self.watch.expired or self.found.proven:
            return
        relaxed, promising = self._relax(sites)
        for sites in promising[:_PACKED_TRIES]:
            if not self.found.proven:
                self._pack(sites)
        self._close_gap(relaxed)

    def offer(self, solution: Ints | None) -> float:
        value = math.inf if solution is None else self.problem.value(solution)
        if value < self.found.value:
            self.found.solution, self.found.value = solution, value
            self.on_progress(value, self.found.bound)
        return value

    def _prove(self, bound: float) -> None:
        if (self.problem.cost % 1 == 0).all() and self.problem.site_cost % 1 == 0:
            bound = math.ceil(bound - 1e-6) if math.isfinite(bound) else bound
        self.found.bound = min(max(self.found.bound, bound), self.found.value)
        self.on_progress(self.found.value, self.found.bound)

    def _greedy_sites(self) -> Ints:
        problem = self.problem
        cost = problem.cost[problem.choose(np.zeros(len(problem.cost))).whole]
        sites = [int(cost.sum(axis=0).argmin())]
        least = cost[:, sites[0]]
        while len(sites) < problem.most_sites:
            gains = np.maximum(least[:, None] - cost, 0.0).sum(axis=0)
            if gains.max() <= problem.site_cost:
                break
            sites.append(int(gains.argmax()))
            least = np.minimum(least, cost[:, sites[-1]])
        return np.array(sites)

    def _try_sites(self, sites: Ints) -> tuple[float, Ints]:
        """Serve and recentre in turn, ignoring capacity. Return that cost, and the last sites."""
        problem, reached = self.problem, math.inf
        while True:
            solution = problem.recentre(problem.nearest(sites))
            served = np.flatnonzero(solution != UNSERVED)
            if (cost := float(problem.cost[served, solution[served]].sum())) >= reached:
                return reached, sites
            self.offer(solution)
            reached, sites = cost, np.unique(solution[served])

    def _relax(self, sites: Ints) -> tuple[Relaxed, list[Ints]]:
        """The best relaxation, and the sites that it favoured towards the end, the latest first."""
        problem, watch = self.problem, self.watch.share(0.4)
        prices: Floats = problem.cost[:, sites].min(axis=1)
        goal = [min(self.found.value, 2 * float(prices.sum()) + problem.site_cost * len(sites) + 1)]
        best, promising, tried = None, {}, set()
        for count, point in enumerate(ascend(problem, prices, goal)):
            is_best = best is None or point.bound > best.bound
            if best is None or is_best:
                best = point
            if len(point.sites) and (is_best or count % _TRIED_EVERY == 0):
                if (key := frozenset(point.sites.tolist())) not in tried:
                    tried.add(key)
                    self._try_sites(point.sites)
                if is_best:
                    promising[key] = point.sites
            if count % _TRIED_EVERY == 0:
                self._prove(best.bound)
            goal[0] = min(self.found.value, max(goal[0], 1.1 * best.bound))
            if self.found.proven or best.bound >= self.found.value or watch.expired:
                break
        assert best
        self._prove(best.bound)
        return best, list(promising.values())[::-1] if problem.is_capacitated else []

    def _pack(self, sites: Ints) -> None:
        """Serve within capacity and recentre in turn."""
        problem, reached = self.problem, math.inf
        while not self.watch.expired:
            pairs = np.zeros(problem.cost.shape, dtype=bool)
            pairs[:, sites] = True
            packed = solve_within(problem, pairs, self.watch.share(0.15), self.solver, gap=5e-3)
            if packed.solution is None:
                return
            solution = problem.recentre(packed.solution)
            moved = np.unique(solution[solution != UNSERVED])
            if (value := self.offer(solution)) >= reached or set(moved) == set(sites):
                return
            reached, sites = value, moved

    def _close_gap(self, relaxed: Relaxed) -> None:
        """Solve over the pairs of least penalty, and over more until no other could matter."""
        penalties = relaxed.penalties(self.problem)
        ranked = np.sort(penalties, axis=None)
        size = _PAIRS_PER_CLIENT * len(penalties)
        while not (self.found.proven or self.watch.expired):
            needed = int(np.searchsorted(ranked, self.found.value - relaxed.bound, side="right"))
            size = needed if needed <= 2 * size else size
            pairs: Flags = penalties <= ranked[max(size, 1) - 1]
            outside = relaxed.bound + penalties[~pairs].min(initial=math.inf)
            self._solve(pairs, outside)
            if size >= needed:
                return
            size *= _GROWTH

    def _solve(self, pairs: Flags, outside: float) -> None:
        """`outside` bounds the solutions that use any other pair."""
        found, start = self.found, self.found.solution
        if start is not None:
            served = np.flatnonzero(start != UNSERVED)
            pairs[served, start[served]] = True

        def report(best: float, bound: float) -> None:
            self.on_progress(min(best, found.value), max(found.bound, min(bound, outside, best)))

        result = solve_within(
            self.problem, pairs, self.watch, self.solver, start=start, on_progress=report
        )
        self.offer(result.solution)
        self._prove(min(result.bound, outside))
