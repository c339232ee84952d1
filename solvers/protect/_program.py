"""Problem P as an integer program: for each flow a candidate path, and its first switch."""

import math
from collections import defaultdict
from itertools import accumulate

from solvers._lp import Model
from solvers._paths import Walk
from solvers._watch import Watch
from solvers.protect._problem import Answer, Demand, Problem
from solvers.protect._published import significance

# For each candidate, the exposure if it is intercepted at each of its nodes.
_Options = dict[Walk, dict[int, float]]


def exact(problem: Problem, watch: Watch, solver: str) -> Answer | None:
    """Capacity rarely binds, and the program is far smaller without it, so that is tried first."""
    fallback = significance(problem, watch.share(0, quiet=True), solver)
    answer, bound = solve_program(problem, watch, solver, capacitated=False)
    if answer and problem.overloads(answer.walks):
        answer, tighter = solve_program(problem, watch, solver, capacitated=True)
        bound = max(bound, tighter)
    best = min(answer, fallback, key=problem.objective)
    return best and best._replace(bound=bound)


def solve_program(
    problem: Problem, watch: Watch, solver: str, *, capacitated: bool
) -> tuple[Answer | None, float]:
    """An answer if one was found, and a bound on all that use the candidates."""
    model, options = Model(), []
    opens = {node: model.variable(cost=1, upper=1, integer=True) for node in problem.sites}
    model.constrain(((x, 1) for x in opens.values()), problem.count or 1, problem.most_switches)
    loads, takes = defaultdict(list), []
    for demand in problem.demands:
        if watch.expired:
            return None, 0.0
        options.append(own := _options(problem, demand))
        if not capacitated:
            _intercept(model, problem, opens, [(None, _least(own))])
            continue
        takes.append({walk: model.variable(upper=1, integer=True) for walk in own})
        _intercept(model, problem, opens, [(takes[-1][walk], own[walk]) for walk in own])
        for walk, y in takes[-1].items():
            for resource in problem.resources(walk):
                loads[resource].append((y, demand.rate_mbps / problem.limits_mbps[resource]))
    for terms in loads.values():
        model.constrain(terms, upper=1)

    outcome = model.solve(
        watch, solver, on_progress=lambda best, bound: watch.report("objective", best, bound)
    )
    if (values := outcome.values) is None:
        return None, outcome.bound
    switches = frozenset(node for node, x in opens.items() if values[x] > 0.5)
    if capacitated:
        walks = [max(own, key=lambda walk: values[own[walk]]) for own in takes]
    else:
        walks = [min(own, key=lambda w: problem.exposure(switches, w)) for own in options]
    return Answer(switches, walks), outcome.bound


def _options(problem: Problem, demand: Demand) -> _Options:
    options: _Options = {}
    for walk in problem.candidates(demand, problem.sites):
        before = accumulate((problem.significance[node] for node in walk), initial=0.0)
        options[walk] = dict(reversed(list(zip(walk, before, strict=False))))
    return options


def _least(options: _Options) -> dict[int, float]:
    least: dict[int, float] = {}
    for exposures in options.values():
        for node, exposure in exposures.items():
            least[node] = min(exposure, least.get(node, math.inf))
    return least


def _intercept(
    model: Model,
    problem: Problem,
    opens: dict[int, int],
    choices: list[tuple[int | None, dict[int, float]]],
) -> None:
    """One flow is intercepted once, at an open switch, on the path whose variable is 1."""
    by_node = defaultdict(list)
    for taken, exposures in choices:
        own = {
            node: model.variable(cost=problem.exposure_price * exposure)
            for node, exposure in exposures.items()
            if node in opens
        }
        if taken is not None:
            model.constrain([(taken, -1), *((w, 1) for w in own.values())], 0, 0)
        for node, w in own.items():
            by_node[node].append((w, 1.0))
    model.constrain((term for terms in by_node.values() for term in terms), 1, 1)
    for node, terms in by_node.items():
        model.constrain([*terms, (opens[node], -1)], upper=0)
