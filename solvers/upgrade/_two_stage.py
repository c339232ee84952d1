"""`two-stage`: the most flows by counting and packing, then the least distance for those flows.

In one stage the distance sinks below a solver's tolerance. Apart, the first stage ignores where
anything is, and the second is facility location with most of its switches already decided.
"""

import math
from collections import defaultdict

import numpy as np

from solvers._geometry import Ints
from solvers._location import UNSERVED, Location, locate
from solvers._lp import Model
from solvers._watch import Watch
from solvers.upgrade._problem import SLACK, Answer, Problem, Purchase

# The number of each upgraded switch's controller.
_Packing = dict[int, int]


def two_stage(problem: Problem, watch: Watch, solver: str) -> Answer:
    packing, packed_in, flows_bound = _most_flows(problem, watch.share(0.5), solver)
    if not packing:
        return Answer({}, flows_bound)
    flows = problem.score(packing)[0]
    others = [p for p in problem.purchases if p != packed_in and p.most_flows >= flows - SLACK]
    sites, best_km = packing, math.inf
    bounds = dict.fromkeys([packed_in, *others], 0.0)
    for done, purchase in enumerate(bounds):
        assert purchase
        clients, location = _location(problem, purchase, flows)
        start = np.array([packing.get(c, UNSERVED) for c in clients.tolist()]) if not done else None

        def report(best: float, bound: float, purchase: Purchase = purchase) -> None:
            watch.report("distance_km", best, min({**bounds, purchase: bound}.values()))

        share = watch.share(1.0 if done == len(others) else 0.7)
        found = locate(location, share, solver, start=start, cutoff=best_km, on_progress=report)
        bounds[purchase] = found.bound
        if found.solution is not None:
            pairs = zip(clients.tolist(), found.solution.tolist(), strict=True)
            sites, best_km = {c: site for c, site in pairs if site != UNSERVED}, found.value
    return Answer(sites, flows_bound, min(bounds.values()))


def _most_flows(
    problem: Problem, watch: Watch, solver: str
) -> tuple[_Packing, Purchase | None, float]:
    best: _Packing = {}
    best_in, best_flows, bound = None, -1.0, 0.0
    for exactly in (False, True):
        for purchase in problem.purchases:
            if purchase.most_flows <= best_flows + SLACK:
                break
            if exactly:
                packing, most = _pack_exactly(problem, purchase, watch, solver)
                bound = max(bound, min(most, purchase.most_flows))
            else:
                packing = _pack_greedily(problem, purchase)
            if packing and problem.allows(packing) and problem.score(packing)[0] > best_flows:
                best, best_in, best_flows = packing, purchase, problem.score(packing)[0]
                watch.report("flows", best_flows, problem.purchases[0].most_flows)
    return best, best_in, max(bound, best_flows)


def _pack_greedily(problem: Problem, purchase: Purchase) -> _Packing:
    """The heaviest first, each to the fullest controller that has room."""
    room = np.full(purchase.controllers, problem.capacity + SLACK)
    packing: _Packing = {}
    order = np.lexsort((-problem.flows, ~problem.kept))
    for switch in order[(problem.kept | problem.worthwhile)[order]].tolist():
        left = room - problem.flows[switch]
        if left.max() >= 0 and len(packing) < purchase.switches:
            packing[switch] = int(np.where(left >= 0, left, np.inf).argmin())
            room[packing[switch]] = left[packing[switch]]
    return packing


def _pack_exactly(
    problem: Problem, purchase: Purchase, watch: Watch, solver: str
) -> tuple[_Packing, float]:
    """Switches with equal flows are alike here, so the program only counts them."""
    if watch.expired:
        return {}, math.inf
    alike = defaultdict(list)
    for switch in np.flatnonzero(problem.kept | problem.worthwhile).tolist():
        alike[float(problem.flows[switch]), bool(problem.kept[switch])].append(switch)
    model, controllers = Model(), range(purchase.controllers)
    counts = {
        (kind, controller): model.variable(cost=-kind[0], upper=len(switches), integer=True)
        for kind, switches in alike.items()
        for controller in controllers
    }
    for kind, switches in alike.items():
        terms = ((counts[kind, controller], 1) for controller in controllers)
        model.constrain(terms, len(switches) * kind[1], len(switches))
    for controller in controllers:
        load = ((counts[kind, controller], kind[0]) for kind in alike)
        model.constrain(load, upper=problem.round_down(problem.capacity))
    model.constrain(((count, 1) for count in counts.values()), upper=purchase.switches)
    outcome = model.solve(watch, solver)
    packing = {}
    for (kind, controller), count in counts.items() if outcome.values else ():
        for _ in range(round((outcome.values or ())[count])):
            packing[alike[kind].pop()] = controller
    return packing, problem.round_down(-outcome.bound)


def _location(problem: Problem, purchase: Purchase, flows: float) -> tuple[Ints, Location]:
    """Counting shows which switches every plan with these flows has, and which none has."""
    free = np.flatnonzero(problem.worthwhile)
    free = free[np.argsort(-problem.flows[free], kind="stable")]
    slots, weights = purchase.switches - int(problem.kept.sum()), problem.flows[free]
    spare = problem.flows[problem.kept].sum() + weights[:slots].sum() - flows + SLACK
    next_best = weights[slots] if slots < len(free) else 0.0
    certain = free[:slots][weights[:slots] - next_best > spare]
    possible = free[weights[slots - 1] - weights <= spare] if slots else free[:0]
    required = np.union1d(certain, np.flatnonzero(problem.kept))
    clients = np.union1d(required, possible)
    return clients, Location(
        cost=problem.distance_km[clients],
        most_sites=purchase.controllers,
        load=problem.flows[clients],
        optional=~np.isin(clients, required),
        capacity=problem.round_down(problem.capacity),
        most_optional=slots - len(certain),
        least_load=flows - float(problem.flows[required].sum()),
    )
