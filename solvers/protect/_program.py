"""Problem P as an integer program: for each flow a candidate path, and its first switch."""

import math
from collections import Counter, defaultdict
from functools import partial
from itertools import accumulate

from solvers._lp import Model
from solvers._paths import Walk
from solvers._watch import Watch
from solvers.protect._problem import SLACK, Answer, Demand, Problem, Resource
from solvers.protect._published import significance

# The rest of the time is for turning the solution into paths.
_TIME_SHARE = 0.96
# The least that a flow adds to the model for each site: a variable, a constraint and three factors.
_SIZE_PER_PAIR = 5

# For each candidate, the exposure if it is intercepted at each of its nodes.
_Options = dict[Walk, dict[int, float]]


def exact(problem: Problem, watch: Watch, solver: str) -> Answer | None:
    """Capacity rarely binds, and the program is far smaller without it, so that is tried first."""
    answer, bound = solve_program(problem, watch, solver, capacitated=False)
    if answer and problem.overloads(answer.walks):
        answer, tighter = solve_program(problem, watch, solver, capacitated=True)
        bound = max(bound, tighter)
    if bound < math.inf and problem.objective(answer) > bound * (1 + SLACK):
        fallback = significance(problem, watch, solver)
        answer = min(answer, fallback, key=problem.objective) if answer else fallback
    return answer and answer._replace(bound=bound)


def solve_program(
    problem: Problem, watch: Watch, solver: str, *, capacitated: bool
) -> tuple[Answer | None, float]:
    """An answer if one was found, and a bound on all that use the candidates."""
    model, watch = Model(), watch.share(_TIME_SHARE)
    opens = {node: model.variable(cost=1, upper=1, integer=True) for node in problem.sites}
    model.constrain(((x, 1) for x in opens.values()), problem.count or 1, problem.most_switches)
    loads, takes = _Loads(model, problem), []
    sites = Counter(problem.parts[site] for site in problem.sites)
    pairs_left = sum(sites[problem.parts[demand.source]] for demand in problem.demands)
    for demand in problem.demands:
        if model.full(watch, later=loads.pending + _SIZE_PER_PAIR * pairs_left):
            return None, 0.0
        pairs_left -= sites[problem.parts[demand.source]]
        own = _options(problem, demand)
        if not capacitated:
            _intercept(model, problem, opens, [(None, _least(own))])
            continue
        takes.append({walk: model.variable(upper=1, integer=True) for walk in own})
        _intercept(model, problem, opens, [(takes[-1][walk], own[walk]) for walk in own])
        loads.add(demand, takes[-1])
    loads.finish()

    outcome = model.solve(
        watch, solver, on_progress=lambda best, bound: watch.report("objective", best, bound)
    )
    if (values := outcome.values) is None:
        return None, outcome.bound
    switches = frozenset(node for node, x in opens.items() if values[x] > 0.5)
    if capacitated:
        walks = [max(own, key=lambda walk: values[own[walk]]) for own in takes]
    else:
        exposure = partial(problem.exposure, switches)
        walks = [min(problem.candidates(d, switches), key=exposure) for d in problem.demands]
    return Answer(switches, walks), outcome.bound


class _Loads:
    """Constraints 8 and 11. `pending` counts the factors that `finish` will add."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self._model, self._problem = model, problem
        self._terms: defaultdict[tuple[Resource, int], list[tuple[int, float]]] = defaultdict(list)
        self.pending = 0

    def add(self, demand: Demand, takes: dict[Walk, int]) -> None:
        problem, uses = self._problem, defaultdict(list)
        for walk, y in takes.items():
            for resource in problem.resources(walk):
                uses[resource].append(y)
                self.pending += 1
        for resource, choices in uses.items():
            if lanes := problem.lanes_mbps.get(resource):
                # Each time that the flow passes, it takes one of the parallel links.
                picks = [self._model.variable(integer=True) for _ in lanes]
                self._model.constrain([*((y, 1) for y in choices), *((x, -1) for x in picks)], 0, 0)
                for lane, (x, mbps) in enumerate(zip(picks, lanes, strict=True)):
                    self._terms[resource, lane].append((x, demand.rate_mbps / mbps))
            else:
                share = demand.rate_mbps / problem.limits_mbps[resource]
                self._terms[resource, 0] += ((y, share) for y in choices)

    def finish(self) -> None:
        for terms in self._terms.values():
            self._model.constrain(terms, upper=1)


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
