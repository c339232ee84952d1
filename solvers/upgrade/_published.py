"""The paper's methods: models P, P' and P1, MapFirst and WeightFirst."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from solvers._geometry import Floats
from solvers._lp import Model, Outcome
from solvers._watch import Watch
from solvers.upgrade._problem import SLACK, Answer, Problem, Sites

Form = Literal["P", "P'", "P1"]

# Proposition 1 needs whole numbers of flows. Other totals are told apart down to this.
_FINEST_FLOWS = 1e-3


def exact(problem: Problem, watch: Watch, solver: str, form: Form) -> Answer:
    """Stopped before the solver has a plan, it gives WeightFirst's."""
    worth_km = 1.0 if form == "P1" else _flow_worth_km(problem)

    def report(best: float, bound: float) -> None:
        watch.report("flows less weighted distance", -best / worth_km, -bound / worth_km)

    model = _model(problem, form, watch, integer=True)
    outcome = model.solve(watch, solver, on_progress=report)
    sites = weight_first(problem, watch, solver).sites
    if outcome.values is not None:
        rows, columns = np.nonzero(_shares(problem, outcome) > 0.5)
        found = dict(zip(rows.tolist(), columns.tolist(), strict=True))
        if problem.allows(found) and (
            outcome.optimal or problem.score(found)[0] >= problem.score(sites)[0]
        ):
            sites = found
    if not math.isfinite(outcome.bound):
        return Answer(sites)
    if form == "P1":
        return Answer(sites, problem.round_down(-outcome.bound))
    most_km = float(problem.distance_km.max(axis=1).sum())
    flows, distance_km = problem.score(sites)
    shortest_km = max(0.0, outcome.bound + worth_km * flows)
    if outcome.optimal and shortest_km >= distance_km - 1e-3:
        return Answer(sites, flows, distance_km)
    return Answer(sites, problem.round_down((most_km - outcome.bound) / worth_km), shortest_km)


def map_first(problem: Problem, watch: Watch, solver: str) -> Answer:
    """Algorithm 1: take mappings in the order of their share in the relaxation of P'.

    Equal shares go by weight. Without the relaxation's answer, that is WeightFirst.
    """
    shares = np.zeros(problem.distance_km.shape)
    outcome = _model(problem, "P'", watch, integer=False).solve(watch, solver)
    if outcome.optimal:
        shares = _shares(problem, outcome).round(6)
    return Answer(_take_in_order(problem, _ranked(problem, shares)))


def weight_first(problem: Problem, watch: Watch, solver: str) -> Answer:
    """Take mappings in the order of their weights (equation 20)."""
    return Answer(_take_in_order(problem, _ranked(problem, np.zeros(problem.distance_km.shape))))


def _flow_worth_km(problem: Problem) -> float:
    """1 / lambda, just within inequality 9. Scaled by this, a km stays above any tolerance."""
    return (float(problem.distance_km.max(axis=1).sum()) + 1) / (problem.grain or _FINEST_FLOWS)


def _ranked(problem: Problem, shares: Floats) -> Iterable[tuple[int, int]]:
    size = len(problem.flows)
    weights = _flow_worth_km(problem) * problem.flows[:, None] - problem.distance_km
    order = np.lexsort((-weights.ravel(), -shares.ravel(), np.repeat(~problem.kept, size)))
    order = order[(problem.kept | problem.worthwhile)[order // size]]
    return (divmod(pair, size) for pair in order.tolist())


def _take_in_order(problem: Problem, mappings: Iterable[tuple[int, int]]) -> Sites:
    sites: dict[int, int] = {}
    loads: dict[int, float] = {}
    flows, left = problem.flows.tolist(), problem.budget + SLACK
    for switch, site in mappings:
        if left < problem.switch_cost:
            break
        price, load = problem.switch_cost + (site not in loads), loads.get(site, 0) + flows[switch]
        if switch not in sites and price <= left and load <= problem.capacity + SLACK:
            sites[switch], loads[site], left = site, load, left - price
    return sites


def _shares(problem: Problem, outcome: Outcome) -> Floats:
    size = len(problem.flows)
    return np.array((outcome.values or ())[2 * size :]).reshape(size, size)


def _model(problem: Problem, form: Form, watch: Watch, *, integer: bool) -> Model:
    """The variables are x, then y, then z row by row. The comments number the constraints."""
    model, nodes, flows = Model(), range(len(problem.flows)), problem.flows.tolist()
    costs = -problem.flows[:, None] * np.ones(len(nodes))
    if form != "P1":
        costs = costs * _flow_worth_km(problem) + problem.distance_km
    useful = (problem.kept | problem.worthwhile).tolist()
    x = [model.variable(upper=float(useful[i]), integer=integer) for i in nodes]
    y = [model.variable(upper=1, integer=integer) for _ in nodes]
    z = [[model.variable(cost=c, upper=1, integer=integer) for c in row] for row in costs.tolist()]
    for i in nodes:
        if watch.expired:
            return model  # which is then not solved
        for j in nodes:
            model.constrain([(z[i][j], 1), (y[j], -1)], upper=0)  # 2
        model.constrain([(x[i], -1), *((z[i][j], 1) for j in nodes)], 0, 0)  # 3
        if problem.kept[i]:
            model.constrain([(x[i], 1)], lower=1)
    for j in nodes:
        model.constrain([(y[j], 1), *((z[i][j], -1) for i in nodes)], upper=0)  # 4
        load = [(z[i][j], flows[i]) for i in nodes]
        if form == "P'":
            model.constrain([*load, (y[j], -problem.capacity)], upper=0)  # 14
        else:
            model.constrain(load, upper=problem.capacity)  # 5
    bought = [*((v, problem.switch_cost) for v in x), *((v, 1.0) for v in y)]
    model.constrain(bought, upper=problem.budget)  # 6
    if form == "P'":
        room = [(v, -problem.capacity) for v in y]
        model.constrain([*zip(x, flows, strict=True), *room], upper=0)  # 18
        each = problem.switch_cost * problem.capacity
        terms = ((x[i], flows[i] + each) for i in nodes)
        model.constrain(terms, upper=problem.capacity * problem.budget)  # 19
    return model
