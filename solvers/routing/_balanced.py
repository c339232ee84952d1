"""`balanced`: spread rule changes over the switches, for as long as that saves time.

1. Charge every switch for the changes that no path can avoid.
2. Route the flows one by one, pricing each switch by how busy it already is.
3. Move flows off the busiest switches. A switch that stays contested grows dearer, until the flows
   with another way have left it (negotiated congestion, after McMurchie and Ebeling's PathFinder).
4. Take back the detours that the final update time does not need.

Where all switches are so quick that this would take longer than it saves, each flow gets a shortest
path through the switches that have the least to do.
"""

import random
from collections import defaultdict

import numpy as np

from solvers.routing._evaluate import forced_bound_ms, is_hopeless, rank
from solvers.routing._graph import Path
from solvers.routing._overtime import Overtime
from solvers.routing._problem import TOLERANCE_MBPS, Answer, Options, Problem
from solvers.routing._search import cheapest, descend, fewest_hops
from solvers.routing._sequential import one_by_one, shortest

# Effort is counted, not timed, so that within its time limit a seed always gives the same answer.
_MS_PER_ARC = 0.0002
_MS_PER_SEARCH = 0.03
# The four steps cost about 0.1 ms a flow more than `_spread`, and save about 0.05 rules.
_WORTH_IT_MS = 2.0
# Step 3 spends at most this share of what it stands to gain, since an attempt may fail. And it
# stops at `_MAX_EFFORT_MS` however slow the switches are, since a controller waits for it.
_STAKE = 0.2
_MAX_EFFORT_MS = 15.0
# A switch that stays overfull try after try nearly always must. The tries that it gets, this times
# the root of its time per rule, were fitted on three backbones at 15, 50 and 250 ms.
_PATIENCE = 1.3
# How many times that effort the exact method spends, before it turns to its program.
_PERSISTENCE = 200.0

# No attempt is made if more than a few switches are overfull, and one for every six changes that
# could move. On five networks of 50 to 600 switches, such attempts made no answer better.
_FEW, _WIDESPREAD = 16, 0.16

# Prices, in hops: of a switch that a flow would fill to the goal, and of one it would overfill.
_FULL = 0.9
_OVERFULL = 3.0
_EPSILON_MS = 1e-9


def balanced(problem: Problem, options: Options) -> Answer:
    """Never refuses more flows than `shortest`. Moves a working flow only to admit another."""
    if max(problem.rule_ms, default=0) < _WORTH_IT_MS and not any(r.path for r in problem.requests):
        paths = _spread(problem, options)
    else:
        batch = _Batch(problem, options)
        batch.place_all()
        batch.improve()
        paths = batch.paths
    refused = (r for r, path in zip(problem.requests, paths, strict=True) if path is None)
    if all(options.late or is_hopeless(problem, request) for request in refused):
        return Answer(paths)
    # Detours use up capacity, so where flows are refused the baseline may admit more.
    baseline = shortest(problem, options).paths
    return Answer(min((paths, baseline), key=lambda x: rank(problem, x)))


def _spread(problem: Problem, options: Options) -> list[Path | None]:
    head, load = problem.graph.head, list(problem.backlog)
    problem.graph.measure(request.target for request in problem.requests)

    def choose(flow: int, free: list[float]) -> Path | None:
        request = problem.requests[flow]
        if (path := descend(problem, request, free, load)) is None:
            path = fewest_hops(problem, request, free)
        for arc in path or ():
            load[head[arc]] += head[arc] not in request.rules
        return path

    return one_by_one(problem, options, choose)


def persist(problem: Problem, options: Options, paths: list[Path | None]) -> list[Path | None]:
    """Steps 3 and 4 for paths that exist, with far more effort than `balanced` may spend."""
    batch = _batch_with(problem, options, paths)
    batch.improve(_PERSISTENCE)
    return batch.paths


def shorten(problem: Problem, options: Options, paths: list[Path | None]) -> list[Path | None]:
    """Step 4 alone, for another method's paths."""
    batch = _batch_with(problem, options, paths)
    batch.shorten()
    return batch.paths


def _batch_with(problem: Problem, options: Options, paths: list[Path | None]) -> "_Batch":
    batch = _Batch(problem, options)
    for flow, path in enumerate(paths):
        if path is None:
            batch.refuse(flow)
    batch.adopt(paths)
    return batch


class _Batch:
    def __init__(self, problem: Problem, options: Options) -> None:
        size = problem.graph.size
        self.paths, self._free = problem.start()
        self._problem = problem
        self._options = options
        self._load = list(problem.backlog)
        self._rule_ms = np.array(problem.rule_ms, float)
        self._movable: defaultdict[int, set[int]] = defaultdict(set)
        self._chosen: list[list[int]] = [[] for _ in self.paths]  # changes that are not forced
        self._contested = [0] * size
        self._effort_ms = 0.0
        self._searched_at = [0.0] * len(self.paths)  # the goal at each flow's last search
        self._charged: set[int] = set()
        for forced in problem.forced:
            self._charged |= forced
            for switch in forced:
                self._load[switch] += 1
        self._aim(self._update_ms())

    def place_all(self) -> None:
        working = [flow for flow, path in enumerate(self.paths) if path is not None]
        overtime = Overtime(self._problem)
        for flow in [flow for flow, path in enumerate(self.paths) if path is None]:
            if self._options.late:
                if (path := overtime.path(self._problem.requests[flow], self._free)) is None:
                    self.refuse(flow)
                else:
                    self._book(flow, path)
            elif not self._place(flow) and not (working and self._make_room(flow, working)):
                self.refuse(flow)

    def refuse(self, flow: int) -> None:
        for switch in self._problem.forced[flow]:
            self._charge(switch, -1)
        for switch in self._problem.requests[flow].rules:
            self._charge(switch, +1)

    def adopt(self, paths: list[Path | None]) -> None:
        for flow, path in enumerate(paths):
            if path != self.paths[flow]:
                self._release(flow)
                if path is not None:
                    self._book(flow, path)

    def improve(self, zeal: float = 1.0) -> None:
        rng = random.Random(self._options.seed)
        bound = forced_bound_ms(self._problem, self.paths)
        limit = self._effort_ms + _MAX_EFFORT_MS * zeal
        while (reached := self._update_ms()) > bound + _EPSILON_MS:
            before = list(self.paths)
            busiest = self._above(reached - _EPSILON_MS)
            saving = min(self._problem.rule_ms[switch] for switch in busiest)
            self._aim(reached - 2 * _EPSILON_MS)
            effort_ms = min(limit, self._effort_ms + saving * _STAKE * zeal)
            if not self._meet_goal(rng, effort_ms, zeal):
                self.adopt(before)
                break
        self.shorten()

    def shorten(self) -> None:
        self._contested = [0] * len(self._contested)
        self._aim(self._update_ms())
        for flow, request in enumerate(self._problem.requests):
            if self._options.late:
                return
            path, distance = self.paths[flow], self._problem.graph.hops_to(request.target)
            if path is None or path == request.path:
                continue
            needed = (
                self._searched_at[flow] >= self._goal_ms or len(path) == distance[request.source]
            )
            if request.path is None and needed:
                continue
            self._release(flow)
            if request.path is not None and self._problem.allows(request, request.path, self._free):
                path = request.path
            elif (
                (other := self._search(flow)) and len(other) < len(path) and self._fits(flow, other)
            ):
                path = other
            self._book(flow, path)

    def _place(self, flow: int) -> bool:
        path = self._search(flow)
        if path is None:
            path = fewest_hops(self._problem, self._problem.requests[flow], self._free)
        if path is None:
            return False
        changed = self._book(flow, path)
        if (reached := max(map(self._busy_ms, changed), default=0.0)) > self._goal_ms:
            self._aim(reached)
        return True

    def _make_room(self, flow: int, working: list[int]) -> bool:
        """Give a flow a path that working flows fill, if they can all go elsewhere."""
        problem, request = self._problem, self._problem.requests[flow]
        vacant = list(self._free)
        for other in working:
            problem.book(vacant, self.paths[other] or (), -problem.requests[other].rate_mbps)
        path = fewest_hops(problem, request, vacant)
        if path is None:
            return False
        before = list(self.paths)
        self._book(flow, path)
        evicted = []
        for other in working:
            if any(self._free[arc] < -TOLERANCE_MBPS for arc in self.paths[other] or ()):
                self._release(other)
                evicted.append(other)
        if all(map(self._place, evicted)):
            return True
        self.adopt(before)
        return False

    def _meet_goal(self, rng: random.Random, effort_ms: float, zeal: float) -> bool:
        tries = [0] * len(self.paths)
        self._contested = [0] * len(self._contested)
        over = self._above(self._goal_ms)
        chosen = sum(map(len, self._chosen))
        if len(over) > max(_FEW, _WIDESPREAD * chosen) * zeal:
            return False
        while over:
            switch = rng.choice(over)
            spent = self._effort_ms > effort_ms or self._options.seconds_left <= 0
            hopeless = self._contested[switch] > _PATIENCE * self._problem.rule_ms[switch] ** 0.5
            if spent or hopeless or not self._movable[switch]:
                return False
            self._contested[switch] += 1
            flow = min(sorted(self._movable[switch]), key=lambda flow: tries[flow] + rng.random())
            tries[flow] += 1
            old = self._release(flow)
            suspects = dict.fromkeys(over + self._book(flow, self._search(flow) or old))
            over = [s for s in suspects if s in self._charged and self._busy_ms(s) > self._goal_ms]
        return True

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
        self._searched_at[flow] = self._goal_ms
        self._effort_ms += _MS_PER_SEARCH + arcs * _MS_PER_ARC
        return path

    def _chosen_changes(self, flow: int, path: Path) -> list[int]:
        changes = self._problem.changes(self._problem.requests[flow], path)
        forced = self._problem.forced[flow]
        return [switch for switch in changes if switch not in forced]

    def _book(self, flow: int, path: Path) -> list[int]:
        self.paths[flow] = path
        self._problem.book(self._free, path, self._problem.requests[flow].rate_mbps)
        changes = self._chosen[flow] = self._chosen_changes(flow, path)
        for switch in changes:
            self._movable[switch].add(flow)
            self._charge(switch, +1)
        return changes

    def _release(self, flow: int) -> Path:
        path, self.paths[flow] = self.paths[flow], None
        if path is None:
            return ()
        self._problem.book(self._free, path, -self._problem.requests[flow].rate_mbps)
        for switch in self._chosen[flow]:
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
        shares = self._rule_ms * (np.array(self._load) + 1) / self._goal_ms
        self._price: list[float] = (_FULL * shares * shares).tolist()
        for switch in np.flatnonzero(shares > 1.0).tolist():
            self._price[switch] = self._price_of(switch)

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
