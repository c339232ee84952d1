"""`two-stage`: the most flows by counting and packing, then the least distance for those flows.

In one stage the distance sinks below a solver's tolerance. Apart, the first stage ignores where
anything is, and the second is facility location with most of its switches already decided. Facility
location knows nothing of backups, nor of each switch's own cost. With those it gives a bound and
good sites, and programs that know every rule do the rest.
"""

import math
from dataclasses import replace

from solvers._watch import Watch
from solvers.upgrade._most_flows import most_flows
from solvers.upgrade._problem import Answer, Problem
from solvers.upgrade._program import Goal
from solvers.upgrade._room import SLACK
from solvers.upgrade._search import Search
from solvers.upgrade._siting import Siting


def two_stage(problem: Problem, watch: Watch, solver: str) -> Answer:
    if problem.distance_weight:
        first = most_flows(replace(problem, distance_weight=0.0), watch.share(0.2), solver)
        return _least_distance(problem, first, watch, solver)
    first = most_flows(problem, watch.share(0.5), solver)
    best = _least_distance(problem, first, watch, solver)
    flows = -math.inf if best.lineup is None else problem.score(best.lineup)[0]
    if best.bound <= flows + SLACK or watch.expired:
        return best
    # The second stage has left time, and the flows matter more.
    again = most_flows(replace(problem, start=best.lineup or {}), watch.share(0.8), solver)
    again = again._replace(bound=min(again.bound, best.bound))
    if again.lineup is None or problem.score(again.lineup)[0] <= flows + SLACK:
        return best._replace(bound=again.bound)
    return _least_distance(problem, again, watch, solver)


def _least_distance(problem: Problem, first: Answer, watch: Watch, solver: str) -> Answer:
    """For the flows of the first stage. With a weight, those are only a start and a bound."""
    if not first.lineup:
        return first
    if weight := problem.distance_weight:
        goal, figure, scale = Goal(1 / weight, 1), "flows less weighted distance", -weight
    else:
        goal, figure, scale = Goal(0, 1, problem.score(first.lineup)[0]), "distance_km", 1.0

    def report(value: float, bound: float) -> None:
        watch.report(figure, scale * value, scale * bound)

    search = Search(problem, goal, solver, report, problem.best_of(first.lineup, problem.start))
    search.bound = goal.value(first.bound if weight else 0.0, 0.0)
    if problem.one_price and not problem.survive:
        Siting(search).solve_all(watch)
    else:
        search.polish(watch.share(0.1))
        Siting(search).keep_switches(watch.share(0.3))
        Siting(search).solve_all(watch.share(0.5))
        search.polish(watch)
        search.finish(watch)
    bound = search.value if search.proven else search.bound
    if weight:
        return Answer(search.lineup, -weight * bound)
    return Answer(search.lineup, first.bound, bound)
