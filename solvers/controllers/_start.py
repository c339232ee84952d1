"""How many controllers, of how many types, for which parts: what gives way when not all can hold.

The load must be carried. Next comes the budget, then the upgrade's capacity for flows, then its
delay limit, then its spare controllers, and last that every type is placed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from solvers._geometry import totals
from solvers._watch import Watch
from solvers.controllers._count import Fewest, fewest
from solvers.controllers._problem import Problem
from solvers.controllers._terms import Terms


def first_layout(
    whole: Problem, controllers: int | None, terms: Terms, watch: Watch, solver: str
) -> tuple[Problem, Fewest] | None:
    """The problem that could be met, and a layout that meets it."""
    most = controllers or max(1, terms.affordable)
    settled = True
    for problem, counts in _attempts(whole, controllers, most, terms):
        if found := fewest(problem, counts, watch.share(0.6), solver):
            found = found._replace(proven=found.proven and settled)
            if counts.start > most:
                return _diversified(problem, found, watch, solver)
            return problem, found
        settled &= not watch.expired
    return None


def _diversified(
    problem: Problem, found: Fewest, watch: Watch, solver: str
) -> tuple[Problem, Fewest]:
    """Beyond the budget no controller is bought for its type, but those needed may differ."""
    count = len(found.layout.sites)
    for diversity in range(min(count, len(problem.capacity)), 1, -1):
        mixed = replace(problem, diversity=diversity)
        if same := fewest(mixed, range(count, count + 1), watch.share(0.5), solver):
            return mixed, same._replace(proven=found.proven)
    return problem, found


def _attempts(
    whole: Problem, controllers: int | None, most: int, terms: Terms
) -> Iterator[tuple[Problem, range]]:
    parts = _parts_to_serve(whole, most)
    if controllers:
        for kept in range(len(parts), 0, -1):
            for problem in _loosened(whole.within(parts[:kept], controllers)):
                yield problem, range(controllers, controllers + 1)
        return
    served = whole.within(parts, 1)
    sites, kinds = len(served.sites), len(served.capacity)
    # Each part needs its own spare controllers, beside those that its flows fill.
    filled = np.ceil(totals(served.parts, served.needs[:, 1]) / served.flow_capacity - 1e-9)
    safe = np.minimum(np.maximum(filled, 1) + terms.survive, served.sites_in_part).sum()
    least = min(max(kinds, int(safe) if terms.survive else 1), most, sites)
    for problem in _loosened(served):
        for diversity in range(min(kinds, least), 0, -1) if terms.budget is not None else [kinds]:
            fewer = diversity < min(kinds, least)
            yield (
                replace(problem, diversity=diversity if fewer else kinds),
                range(least, min(most, sites) + 1),
            )
    if most < sites:
        for problem in _loosened(served):
            yield replace(problem, diversity=1), range(most + 1, sites + 1)


def _loosened(problem: Problem) -> Iterator[Problem]:
    delays = dict.fromkeys((problem.max_delay_ms, math.inf))
    for capacity in dict.fromkeys((problem.max_flows, math.inf)):
        for delay_ms, spares in product(delays, dict.fromkeys((problem.spares, 0))):
            yield replace(problem, max_flows=capacity, max_delay_ms=delay_ms, spares=spares)


def _parts_to_serve(problem: Problem, most: int) -> list[int]:
    """Those with a site, the largest first; if they are too many, those that `most` can carry."""
    sizes = np.bincount(problem.parts)
    parts = [p for p in np.argsort(-sizes, kind="stable").tolist() if problem.sites_in_part[p]]
    if len(parts) <= most:
        return parts
    largest = max(problem.room(most).max(), 1e-9), problem.flow_capacity
    loads = np.column_stack([totals(problem.parts, need) for need in problem.needs.T])
    needed = np.maximum(1, np.ceil((loads / largest).max(axis=1) - 1e-9))
    return parts[: max(1, int((np.cumsum(needed[parts]) <= most).sum()))]
