"""`balanced`: spread rule changes over the switches, for as long as that saves time.

1. Charge every switch for the changes that no path can avoid.
2. Route the flows one by one, pricing each switch by how busy it already is.
3. Move flows off the busiest switches. A switch that stays contested grows dearer, until the flows
   with another way have left it (negotiated congestion, after McMurchie and Ebeling's PathFinder).
4. Take back the detours that the final update time does not need.
"""

import random

from solvers.routing._evaluate import evaluate, lower_bound_ms
from solvers.routing._graph import Path
from solvers.routing._problem import Problem
from solvers.routing._search import cheapest, fewest_hops
from solvers.routing._shortest import shortest

# Effort is counted, not timed, so that a seed always gives the same answer.
_MS_PER_ARC = 0.0003
_MS_PER_SEARCH = 0.02
# Step 3 stops here however slow the switches are, since a controller waits for it.
_MAX_EFFORT_MS = 20.0

# Prices, in hops: of a switch that a flow would fill to the goal, and of one it would overfill.
_FULL = 0.9
_OVERFULL = 3.0
_EPSILON_MS = 1e-9


def balanced(problem: Problem, seed: int) -> list[Path | None]:
    """Never refuses more flows than `shortest`."""
    batch = _Batch(problem)
    batch.place_all()
    batch.improve(random.Random(seed))
    if None not in batch.paths:
        return batch.paths
    # Detours use up capacity, so where flows are refused the baseline may admit more.
    return min(
        (batch.paths, shortest(problem, seed)),
        key=lambda paths: (paths.count(None), evaluate(problem, paths).update_ms),
    )


class _Batch:
    def __init__(self, problem: Problem) -> None:
        size = problem.graph.size
        self.paths: list[Path | None] = [None] * len(problem.requests)
        self._problem = problem
        self._free = list(problem.free_mbps)
        self._load = list(problem.backlog)
        self._movable: list[set[int]] = [set() for _ in range(size)]
        self._contested = [0] * size
        self._effort_ms = 0.0
        self._charged: set[int] = set()
        for forced in problem.forced:
            self._charged |= forced
            for switch in forced:
                self._load[switch] += 1
        self._aim(self._update_ms())

    def place_all(self) -> None:
        for flow in range(len(self.paths)):
            path = self._search(flow)
            if path is None:
                path = fewest_hops(self._problem, self._problem.requests[flow], self._free)
            if path is None:
                for switch in self._problem.forced[flow]:
                    self._charge(switch, -1)
                continue
            changed = self._book(flow, path)
            if (reached := max(map(self._busy_ms, changed), default=0.0)) > self._goal_ms:
                self._aim(reached)

    def improve(self, rng: random.Random) -> None:
        bound = lower_bound_ms(self._problem, self.paths)
        limit = self._effort_ms + _MAX_EFFORT_MS
        while (reached := self._update_ms()) > bound + _EPSILON_MS:
            before = list(self.paths)
            busiest = self._above(reached - _EPSILON_MS)
            saving = min(self._problem.rule_ms[switch] for switch in busiest)
            self._aim(reached - 2 * _EPSILON_MS)
            if not self._meet_goal(rng, min(limit, self._effort_ms + saving / 2)):
                self._restore(before)
                break
        self._shorten()

    def _meet_goal(self, rng: random.Random, effort_ms: float) -> bool:
        while over := self._above(self._goal_ms):
            switch = rng.choice(over)
            if self._effort_ms > effort_ms or not self._movable[switch]:
                return False
            self._contested[switch] += 1
            flow = rng.choice(sorted(self._movable[switch]))
            old = self._release(flow)
            self._book(flow, self._search(flow) or old)
        return True

    def _restore(self, paths: list[Path | None]) -> None:
        for flow, path in enumerate(paths):
            if path is not None and path != self.paths[flow]:
                self._release(flow)
                self._book(flow, path)

    def _shorten(self) -> None:
        self._contested = [0] * len(self._contested)
        self._aim(self._update_ms())
        for flow, (request, path) in enumerate(
            zip(self._problem.requests, self.paths, strict=True)
        ):
            if not path or len(path) == self._problem.graph.hops_to(request.target)[request.source]:
                continue
            self._release(flow)
            other = self._search(flow)
            if other is None or len(other) >= len(path) or not self._fits(flow, other):
                other = path
            self._book(flow, other)

    def _fits(self, flow: int, path: Path) -> bool:
        rule_ms, changes = self._problem.rule_ms, self._chosen_changes(flow, path)
        return all(rule_ms[s] * (self._load[s] + 1) <= self._goal_ms for s in changes)

    def _search(self, flow: int) -> Path | None:
        # Forced switches are paid for already, and a price on them would only mislead the search.
        prices = {switch: self._price[switch] for switch in self._problem.forced[flow]}
        for switch in prices:
            self._price[switch] = 0.0
        path, arcs = cheapest(self._problem, self._problem.requests[flow], self._free, self._price)
        for switch, price in prices.items():
            self._price[switch] = price
        self._effort_ms += _MS_PER_SEARCH + arcs * _MS_PER_ARC
        return path

    def _chosen_changes(self, flow: int, path: Path) -> list[int]:
        changes = self._problem.changes(self._problem.requests[flow], path)
        return [switch for switch in changes if switch not in self._problem.forced[flow]]

    def _book(self, flow: int, path: Path) -> list[int]:
        self.paths[flow] = path
        for arc in path:
            self._free[arc] -= self._problem.requests[flow].rate_mbps
        changes = self._chosen_changes(flow, path)
        for switch in changes:
            self._movable[switch].add(flow)
            self._charge(switch, +1)
        return changes

    def _release(self, flow: int) -> Path:
        path = self.paths[flow] or ()
        for arc in path:
            self._free[arc] += self._problem.requests[flow].rate_mbps
        for switch in self._chosen_changes(flow, path):
            self._movable[switch].remove(flow)
            self._charge(switch, -1)
        return path

    def _charge(self, switch: int, changes: int) -> None:
        self._load[switch] += changes
        self._price[switch] = self._price_of(switch)
        # A switch that this batch leaves alone does not delay it, whatever its backlog.
        if self._load[switch] > self._problem.backlog[switch]:
            self._charged.add(switch)
        else:
            self._charged.discard(switch)

    def _aim(self, goal_ms: float) -> None:
        self._goal_ms = max(goal_ms, _EPSILON_MS)
        self._price = [self._price_of(switch) for switch in range(len(self._load))]

    def _price_of(self, switch: int) -> float:
        share = self._problem.rule_ms[switch] * (self._load[switch] + 1) / self._goal_ms
        if share <= 1.0:
            return _FULL * share * share
        return _OVERFULL * share * (1 + self._contested[switch])

    def _busy_ms(self, switch: int) -> float:
        return self._problem.rule_ms[switch] * self._load[switch]

    def _update_ms(self) -> float:
        return max(map(self._busy_ms, self._charged), default=0.0)

    def _above(self, time_ms: float) -> list[int]:
        return [switch for switch in self._charged if self._busy_ms(switch) > time_ms]
