"""`two-stage`: the most flows by counting and packing, then the least distance for those flows.

In one stage the distance sinks below a solver's tolerance. Apart, the first stage ignores where
anything is, and the second is facility location with most of its switches already decided. Facility
location knows nothing of backups, nor of each switch's own cost. With those it gives a bound and
good sites, and programs that know every rule do the rest.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers._geometry import Ints
from solvers._location import UNSERVED, Location, locate
from solvers._watch import Watch
from solvers.upgrade._counting import Purchase, Shortlist, purchases, shortlist
from solvers.upgrade._greedy import complete
from solvers.upgrade._most_flows import most_flows
from solvers.upgrade._problem import Answer, Problem
from solvers.upgrade._program import Goal
from solvers.upgrade._room import SLACK, Lineup
from solvers.upgrade._search import Search

# Facility location must accept the best plan so far, in order to improve on it.
_TIE = 1e-4


class _Siting(NamedTuple):
    """A facility location problem, whose values lie `offset` above those of the goal."""

    clients: Ints
    location: Location
    offset: float


def two_stage(problem: Problem, watch: Watch, solver: str) -> Answer:
    weight = problem.distance_weight
    first = most_flows(
        replace(problem, distance_weight=0.0), watch.share(0.2 if weight else 0.5), solver
    )
    if not first.lineup:
        return first
    if weight:
        goal, figure, scale = Goal(1 / weight, 1), "flows less weighted distance", -weight
    else:
        goal, figure, scale = Goal(0, 1, problem.score(first.lineup)[0]), "distance_km", 1.0

    def report(value: float, bound: float) -> None:
        watch.report(figure, scale * value, scale * bound)

    search = Search(problem, goal, solver, report, problem.best_of(first.lineup, problem.start))
    search.bound = goal.value(first.bound if weight else 0.0, 0.0)
    if problem.one_price and not problem.survive:
        _locate_all(search, watch)
    else:
        search.polish(watch.share(0.1))
        _locate_same_switches(search, watch.share(0.3))
        _locate_all(search, watch.share(0.5))
        search.polish(watch)
        search.finish(watch)
    bound = search.value if search.proven else search.bound
    if weight:
        return Answer(search.lineup, -weight * bound)
    return Answer(search.lineup, first.bound, bound)


def _locate_all(search: Search, watch: Watch) -> None:
    """Solve each purchase that could hold a better plan, and first the one that holds the best."""
    problem, goal, lineup = search.problem, search.goal, search.lineup or {}
    options = [p for p in purchases(problem) if p.most_flows >= goal.least_flows - SLACK]
    options.sort(key=lambda purchase: not _holds(problem, purchase, lineup))
    bounds = {purchase: goal.value(purchase.most_flows, 0.0) for purchase in options}
    for done, purchase in enumerate(options):
        if done and watch.expired:
            break
        if search.proven or bounds[purchase] >= search.value:
            continue
        siting = _siting(
            search, shortlist(problem, purchase, _least_flows(search)), purchase.controllers
        )

        def report(best: float, bound: float, purchase: Purchase = purchase) -> None:
            search.on_progress(best, max(search.bound, min({**bounds, purchase: bound}.values())))

        rivals = sum(bounds[other] < search.value for other in options) - done
        share = watch.share(1.0 if done == len(options) - 1 else 0.7 if rivals < 4 else 0.2)
        bounds[purchase] = max(bounds[purchase], _locate(search, siting, share, report))
    search.prove(min(bounds.values()))


def _holds(problem: Problem, purchase: Purchase, lineup: Lineup) -> bool:
    bought = problem.costs[[switch for switch in lineup if not problem.kept[switch]]].sum()
    return bought <= purchase.money and len(problem.controllers(lineup)) <= purchase.controllers


def _least_flows(search: Search) -> float:
    """No plan with fewer is as good as the best so far."""
    goal = search.goal
    return -search.value / goal.per_flow if goal.per_flow else goal.least_flows


def _locate_same_switches(search: Search, watch: Watch) -> None:
    """For backups, some controllers stand by, or each keeps a share of its capacity."""
    problem, switches = search.problem, np.array(sorted(search.lineup or {}), dtype=int)
    count = int(min(problem.budget + SLACK - problem.costs[switches].sum(), len(problem.sites)))
    working, flows = count - problem.survive, problem.flows[switches].sum()
    if not len(switches):
        return
    ways = dict.fromkeys([(working, 1.0), (count, working / count)])
    for done, (sites, share) in enumerate(ways):
        capacity = problem.round_down(share * problem.capacity)
        fits = sites * capacity >= flows and capacity >= problem.flows[switches].max()
        if fits and sites >= len(problem.placed) and not (search.proven or watch.expired):
            siting = _siting(search, Shortlist(switches, switches[:0], 0), sites)
            siting = siting._replace(location=replace(siting.location, capacity=capacity))
            _locate(search, siting, watch.share(1 / (len(ways) - done)), lambda *_: None)


def _siting(search: Search, among: Shortlist, controllers: int) -> _Siting:
    problem, goal = search.problem, search.goal
    clients = np.union1d(among.required, among.optional)
    loads, cost = problem.flows[clients], problem.distance_km[clients][:, problem.sites]
    offset = goal.per_flow * float(loads.sum())
    if not problem.all_in_reach:  # dearer than any plan
        dear = math.ceil(search.value + offset + cost.max(where=np.isfinite(cost), initial=0.0)) + 1
        cost[~problem.allowed[clients][:, problem.sites]] = dear
    location = Location(
        cost=cost,
        most_sites=controllers,
        load=loads,
        optional=~np.isin(clients, among.required),
        capacity=problem.round_down(problem.capacity),
        most_optional=among.most_optional,
        least_load=goal.least_flows - float(problem.flows[among.required].sum()),
        forfeit=goal.per_flow,
        fixed=tuple(np.searchsorted(problem.sites, problem.placed).tolist()),
    )
    return _Siting(clients, location, offset)


def _locate(
    search: Search, siting: _Siting, watch: Watch, report: Callable[[float, float], None]
) -> float:
    """Offer what facility location finds, and return its bound."""
    problem, (clients, location, offset), lineup = search.problem, siting, search.lineup or {}
    if not location.is_possible:
        return math.inf
    found = locate(
        location,
        watch,
        search.solver,
        start=np.array([lineup.get(client, (UNSERVED,))[0] for client in clients.tolist()]),
        cutoff=search.value + offset + _TIE,
        on_progress=lambda best, bound: report(best - offset, bound - offset),
    )
    if found.solution is not None:
        served = found.solution != UNSERVED
        pairs = clients[served].tolist(), problem.sites[found.solution[served]].tolist()
        search.offer(complete(problem, dict(zip(*pairs, strict=True)), (), watch))
    return found.bound - offset
