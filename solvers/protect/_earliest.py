"""`earliest`: send each flow to a switch by the way that exposes least.

That way depends on the flow's source alone. So without capacities the problem is facility location
between sources and switches, however many flows there are, and its optimum holds over all paths.
It bounds the problem with capacities, and solves that too wherever its paths fit.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from solvers._geometry import Floats
from solvers._location import Location, locate
from solvers._paths import Walk
from solvers._watch import Watch
from solvers.protect._problem import SLACK, Answer, Demand, Overtime, Problem, Resource
from solvers.protect._program import solve_program
from solvers.protect._published import anterior, significance

# Flows times nodes. Beyond this the program with capacities needs gigabytes.
_MAX_PROGRAM = 100_000


def earliest(problem: Problem, watch: Watch, solver: str) -> Answer | None:
    ways = _Ways(problem)
    switches, bound = ways.locate(watch.share(0.5 if problem.limits_mbps else 1), solver)
    answer = Answer(switches, ways.route(switches), bound)
    if not problem.overloads(answer.walks):
        return answer
    best, value = None, math.inf

    def offer(other: Answer | None) -> bool:
        """Say whether the best answer is now proven."""
        nonlocal best, value
        if (other_value := problem.objective(other)) < value:
            best, value = other, other_value
            watch.report("objective", value, bound)
        return value <= bound * (1 + SLACK)

    small = len(problem.demands) * len(problem.sites) <= _MAX_PROGRAM
    proven = offer(ways.route_within_capacity(switches, watch.share(0.5)))
    if not (proven or watch.expired) and len(problem.demands) * len(switches) <= _MAX_PROGRAM:
        fixed = replace(problem, sites=sorted(switches), count=len(switches))
        proven = offer(
            solve_program(fixed, watch.share(0.4, quiet=True), solver, capacitated=True)[0]
        )
    part = watch.share(0.3 if small else 1, quiet=True)
    for method in (anterior, significance):
        if proven or (watch.expired and not small):
            break
        if other := method(problem, part.share(0.4), solver):
            proven = offer(other) or offer(ways.route_within_capacity(other.switches, part))
    while not (proven or part.expired) and len(switches) < min(problem.most_switches, value - 1):
        switches = ways.with_more(switches, len(switches) + 1)
        proven = offer(ways.route_within_capacity(switches, part))
    if small and not proven:
        other, tighter = solve_program(problem, watch, solver, capacitated=True)
        offer(other)
        bound = max(bound, tighter)
    return (best or answer)._replace(bound=bound)


class _Ways:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._exposure = problem.safest.lengths
        flows: Counter[int] = Counter()
        for demand in problem.demands:
            flows[demand.source] += demand.copies
        self._sites = np.array(problem.sites)
        reach: Floats = self._exposure[np.ix_(np.array(list(flows)), self._sites)]
        weights = np.array(list(flows.values()))[:, None] * problem.exposure_price
        finite = weights * np.where(np.isfinite(reach), reach, 0.0)
        # Dearer than any plan that reaches a switch from every source.
        unreachable = math.ceil(finite.max(axis=1).sum()) + len(self._sites)
        self._cost = np.where(np.isfinite(reach), finite, unreachable)

    def locate(self, watch: Watch, solver: str) -> tuple[frozenset[int], float]:
        count, nothing = self._problem.count or 0, np.zeros(len(self._cost))
        location = Location(
            self._cost,
            self._problem.most_switches,
            load=nothing,
            optional=nothing > 0,
            site_cost=0.0 if count else 1.0,
        )
        found = locate(
            location,
            watch,
            solver,
            start=np.zeros(len(nothing), dtype=int),
            on_progress=lambda best, bound: watch.report("objective", best + count, bound + count),
        )
        assert found.solution is not None
        switches = frozenset(self._sites[found.solution].tolist())
        return self.with_more(switches, count), found.bound + count

    def with_more(self, switches: frozenset[int], count: int) -> frozenset[int]:
        """Add the switch that gains most, time after time."""
        cost, taken = self._cost, np.isin(self._sites, list(switches))
        least = cost[:, taken].min(axis=1, keepdims=True)
        gains = np.maximum(least - cost, 0.0).sum(axis=0)
        for _ in range(count - len(switches)):
            taken[site := np.where(taken, -1, gains).argmax()] = True
            nearer = np.flatnonzero(cost[:, site] < least[:, 0])
            gains -= np.maximum(least[nearer] - cost[nearer], 0.0).sum(axis=0)
            least[nearer, 0] = cost[nearer, site]
            gains += np.maximum(least[nearer] - cost[nearer], 0.0).sum(axis=0)
        return frozenset(self._sites[taken].tolist())

    def route(self, switches: frozenset[int]) -> list[Walk]:
        """Of the switches that expose least, each flow takes the one with the shortest walk."""
        problem, chosen, first = self._problem, np.array(sorted(switches)), {}
        for source in {demand.source for demand in problem.demands}:
            exposure = self._exposure[source, chosen]
            first[source] = chosen[exposure <= exposure.min() * (1 + 1e-9)].tolist()
        detour, safest = problem.detour, problem.safest
        return [
            min((detour(d, switch, safest) for switch in first[d.source]), key=len)
            if len(first[d.source]) > 1
            else detour(d, first[d.source][0], safest)
            for d in problem.demands
        ]

    def route_within_capacity(self, switches: frozenset[int], watch: Watch) -> Answer | None:
        """The largest flows first, each on the candidate that exposes least and still has room."""
        problem, overtime = self._problem, Overtime(watch)
        if not overtime.allows(len(problem.demands)):
            return None
        walks, rooms = self.route(switches), _Rooms(problem)
        for flow in sorted(range(len(walks)), key=lambda flow: -problem.demands[flow].rate_mbps):
            demand = problem.demands[flow]
            if not overtime.allows(1):
                return None
            if rooms.book(demand, walks[flow]):
                continue
            if not overtime.allows(len(problem.significance)):
                return None
            others = problem.candidates(demand, switches)
            others = [walk for walk in others if not switches.isdisjoint(walk)]
            others.sort(key=lambda walk: problem.exposure(switches, walk))
            walks[flow] = next((walk for walk in others if rooms.book(demand, walk)), ())
            if not walks[flow]:
                return None
        return Answer(switches, walks)


class _Rooms:
    """What is left of each node, and of each of the links between two."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._mbps = {
            resource: [mbps * (1 + SLACK / 2) for mbps in problem.lanes_mbps.get(resource, [limit])]
            for resource, limit in problem.limits_mbps.items()
        }

    def book(self, demand: Demand, walk: Walk) -> bool:
        """Book all of a walk or none of it. Of parallel links it takes the one with most room."""
        after: dict[Resource, list[float]] = {}
        for resource in self._problem.resources(walk):
            rooms = after[resource] = sorted(after.get(resource) or self._mbps[resource])
            rooms[-1] -= demand.rate_mbps
            if rooms[-1] < 0:
                return False
        self._mbps.update(after)
        return True
