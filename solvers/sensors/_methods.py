"""The methods. Each takes a goal that can be met."""

import numpy as np

from solvers._watch import Watch
from solvers.sensors._floods import Floods
from solvers.sensors._greedy import complete, prune
from solvers.sensors._problem import Answer, Goal, Sensors
from solvers.sensors._program import Program


def local_cuts(
    floods: Floods, goal: Goal, rng: np.random.Generator, watch: Watch, solver: str
) -> Answer:
    """Solve the model on only the arcs that floods have taken so far.

    Fewer arcs carry less, so that optimum is a bound. If real floods past its sensors are greater,
    they bring new arcs.
    """

    def finish(sensors: Sensors) -> Sensors:
        sensors = prune(floods, complete(floods, sensors, goal, watch), goal, watch)
        return (
            sensors
            if goal.count is None
            else prune(floods, complete(floods, sensors, goal, watch), goal, watch)
        )

    def value(sensors: Sensors) -> float:
        return len(sensors) if goal.count is None else floods.worst_mbps(sensors)

    best, bound = finish(frozenset()), _floor(floods, goal)
    slack = 0.5 if goal.count is None else floods.problem.tolerance_mbps
    tried: set[Sensors] = set()
    while value(best) > bound + slack and not watch.expired:
        watch.report(goal.figure, value(best), bound)
        program = Program(floods.problem, goal, watch, floods.seen)
        sensors, least = program.solve(watch.share(1, quiet=True), solver)
        bound = max(bound, least)
        if sensors is None or sensors in tried:
            break
        tried.add(sensors)
        best = min(best, finish(sensors), key=value)
    return Answer(best, bound)


def exact(
    floods: Floods, goal: Goal, rng: np.random.Generator, watch: Watch, solver: str
) -> Answer:
    """If the solver has found nothing in time, a hasty greedy answer."""
    sensors, bound = Program(floods.problem, goal, watch).solve(watch, solver)
    if sensors is None or goal.count is None:
        sensors = complete(floods, sensors or frozenset(), goal, watch)
    return Answer(sensors, bound)


def iterative(
    floods: Floods, goal: Goal, rng: np.random.Generator, watch: Watch, solver: str
) -> Answer:
    """Algorithms 2 and 3: fix the site that the relaxation uses most, and solve it again."""
    program = Program(floods.problem, goal, watch, relaxed=True)
    sensors, bound = frozenset[int](), 0.0
    enough_mbps = goal.most_mbps + floods.problem.tolerance_mbps
    while len(sensors) != goal.count and floods.worst_mbps(sensors) > enough_mbps:
        outcome = program.model.solve(watch, solver)
        values = outcome.values if outcome.optimal else None
        bound = bound if sensors else program.bound(outcome)
        used = {n: values[site] for n, site in program.sites.items() if values and n not in sensors}
        if (most := max(used.values(), default=0)) < 1e-9:
            # Time is up, or the relaxation, which counts a sensor twice, sees no need for more.
            return Answer(complete(floods, sensors, goal, watch), bound)
        node = int(rng.choice([node for node, share in used.items() if share > most - 1e-9]))
        program.model.fix(program.sites[node], 1)
        sensors |= {node}
    return Answer(sensors, bound)


def everywhere(floods: Floods) -> Sensors:
    return frozenset(np.flatnonzero(floods.problem.allowed).tolist())


def _floor(floods: Floods, goal: Goal) -> float:
    if goal.count is None:
        return 0.0
    return floods.worst_mbps(everywhere(floods) if goal.count else frozenset())
