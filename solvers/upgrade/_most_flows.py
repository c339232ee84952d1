"""The first stage: the most flows, whatever the distance."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from solvers._lp import Model
from solvers._watch import Watch
from solvers.upgrade._counting import Purchase, affordable, counted_flows, purchases
from solvers.upgrade._greedy import build, choose_sites, extend
from solvers.upgrade._problem import Answer, Problem
from solvers.upgrade._program import Goal
from solvers.upgrade._room import SLACK, Lineup
from solvers.upgrade._search import Search

# The number of each upgraded switch's controller.
_Packing = dict[int, int]

_MOST_COUNTS = 60_000
# A plan counts as cheaper if it saves this share of a controller's cost.
_LEAST_SAVING = 1e-3


def most_flows(problem: Problem, watch: Watch, solver: str) -> Answer:
    options = purchases(problem)
    if problem.kept.any() and not (options and problem.servable[problem.kept].all()):
        return Answer(None, -math.inf)

    def report(value: float, bound: float) -> None:
        watch.report("flows", -value, -bound)

    search = Search(problem, Goal(per_flow=1, per_km=0), solver, report)
    search.bound = -max((purchase.most_flows for purchase in options), default=0.0)
    search.lineup = problem.best_of(problem.start)
    # Where any site serves any switch and switches differ only in flows, this is bin packing.
    is_packing = problem.all_in_reach and problem.one_price and not problem.survive
    quick = watch.share(0.3)
    for tried, purchase in enumerate(options):
        if purchase.most_flows <= -search.value + SLACK or (
            tried and quick.expired and search.lineup
        ):
            break
        if is_packing:
            search.offer(_anywhere(problem, _pack_greedily(problem, purchase)))
        else:
            wanted = affordable(problem, purchase)
            sites = choose_sites(problem, wanted, purchase.controllers)
            search.offer(build(problem, wanted, sites, quick))
        if tried and watch.expired:
            break
    if problem.start and not search.proven:
        search.offer(extend(problem, problem.start, quick))
    if is_packing:
        _prove_packing(search, options, watch)
    else:
        search.finish(watch)
    return Answer(search.lineup, -search.bound)


def cheapest(problem: Problem, watch: Watch, solver: str) -> tuple[Problem, bool]:
    """Cut the budget to the least that controls as many flows. Also whether that is proven."""
    lineup, bound, _ = most_flows(problem, watch.share(0.5), solver)
    if not lineup:
        return problem, True
    flows = problem.score(lineup)[0]
    proven = bound <= flows + SLACK
    while (less := problem.cost(lineup) - _LEAST_SAVING) > 0 and not watch.expired:
        poorer = replace(problem, budget=less)
        if (bound := counted_flows(poorer)) < flows - SLACK:
            break
        found, bound, _ = most_flows(poorer, watch.share(0.5, quiet=True), solver)
        if not found or problem.score(found)[0] < flows - SLACK:
            break
        lineup = found
    cut = replace(problem, budget=problem.cost(lineup), start=lineup)
    return cut, proven and bound < flows - SLACK


def _prove_packing(search: Search, options: list[Purchase], watch: Watch) -> None:
    bound = -math.inf
    for purchase in options:
        if purchase.most_flows <= -search.value + SLACK:
            break
        if watch.expired:
            bound = max(bound, purchase.most_flows)
            break
        packing, most = _pack_exactly(search.problem, purchase, watch, search.solver)
        bound = max(bound, min(most, purchase.most_flows))
        if packing:
            search.offer(_anywhere(search.problem, packing))
    search.prove(-bound)


def _anywhere(problem: Problem, packing: _Packing) -> Lineup:
    sites = [*problem.placed, *np.setdiff1d(problem.sites, problem.placed).tolist()]
    site_of = dict(zip(sorted(set(packing.values())), sites, strict=False))
    return {switch: (site_of[controller],) for switch, controller in packing.items()}


def _pack_greedily(problem: Problem, purchase: Purchase) -> _Packing:
    """The heaviest first, each to the fullest controller that has room."""
    room = np.full(purchase.controllers, problem.capacity + SLACK)
    packing: _Packing = {}
    for switch in problem.candidates.tolist():
        left = room - problem.flows[switch]
        if left.max() >= 0 and len(packing) < purchase.switches:
            packing[switch] = int(np.where(left >= 0, left, np.inf).argmin())
            room[packing[switch]] = left[packing[switch]]
    return packing


def _pack_exactly(
    problem: Problem, purchase: Purchase, watch: Watch, solver: str
) -> tuple[_Packing, float]:
    """Switches with equal flows are alike here, so the program only counts them."""
    alike = defaultdict(list)
    for switch in problem.candidates.tolist():
        alike[float(problem.flows[switch]), bool(problem.kept[switch])].append(switch)
    if len(alike) * purchase.controllers > _MOST_COUNTS:
        return {}, math.inf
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
