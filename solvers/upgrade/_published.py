"""The paper's methods: models P, P' and P1, MapFirst and WeightFirst."""

import heapq
import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from solvers._lp import Model, Outcome
from solvers._watch import Watch
from solvers.upgrade._problem import Answer, Problem
from solvers.upgrade._room import SLACK, Lineup

Form = Literal["P", "P'", "P1"]

# The models have a variable and a constraint for each pair of switch and site.
MOST_PAIRS = 250_000


def pairs(problem: Problem) -> int:
    return int(np.count_nonzero(problem.allowed[problem.candidates]))


def exact(problem: Problem, watch: Watch, solver: str, form: Form) -> Answer:
    """Stopped before the solver has a plan, it gives WeightFirst's."""
    worth_km = 1.0 if form == "P1" else problem.flow_worth_km

    def report(best: float, bound: float) -> None:
        watch.report("flows less weighted distance", -best / worth_km, -bound / worth_km)

    lineup = problem.best_of(weight_first(problem, watch, solver).lineup)
    model, mappings = _model(problem, form, watch, integer=True)
    outcome = model.solve(watch, solver, on_progress=report) if mappings else _UNSOLVED
    if outcome.values is not None:
        found = {i: (j,) for (i, j), z in mappings.items() if outcome.values[z] > 0.5}
        lineup = problem.best_of(found, None if outcome.optimal else lineup)
    if lineup is None or not math.isfinite(outcome.bound):
        return Answer(lineup, -outcome.bound if lineup is None else math.inf)
    if form == "P1":
        return Answer(lineup, problem.round_down(-outcome.bound))
    flows, distance_km = problem.score(lineup)
    shortest_km = outcome.bound + worth_km * flows
    if outcome.optimal and shortest_km >= distance_km - 1e-3:
        return Answer(lineup, problem.objective(lineup), distance_km)
    if problem.distance_weight:
        return Answer(lineup, -outcome.bound / worth_km)
    most_flows = problem.round_down((problem.longest_km - outcome.bound) / worth_km)
    return Answer(lineup, most_flows, max(0.0, shortest_km))


def map_first(problem: Problem, watch: Watch, solver: str) -> Answer:
    """Algorithm 1: take mappings in the order of their share in the relaxation of P'.

    Equal shares go by weight. Without the relaxation's answer, that is WeightFirst.
    """
    model, mappings = _model(problem, "P'", watch, integer=False)
    outcome = model.solve(watch, solver) if mappings else _UNSOLVED
    values = outcome.values if outcome.optimal else None
    shares = {pair: round(values[z], 6) for pair, z in mappings.items()} if values else {}
    favoured = [pair for pair, share in shares.items() if share > 0]
    favoured.sort(key=lambda pair: (-shares[pair], -_weight(problem, *pair), pair))
    return Answer(_take_in_order(problem, favoured))


def weight_first(problem: Problem, watch: Watch, solver: str) -> Answer:
    """Take mappings in the order of their weights (equation 20)."""
    return Answer(_take_in_order(problem, []))


def _weight(problem: Problem, switch: int, site: int) -> float:
    return float(problem.flow_worth_km * problem.flows[switch] - problem.distance_km[switch, site])


class _Rounding:
    """Lines 5 to 18 of Algorithm 1. The kept switches are paid for from the start."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.lineup = problem, dict(problem.start)
        self._prices = np.where(problem.kept, 0.0, problem.costs)
        self._is_open = np.zeros(len(problem.flows), dtype=bool)
        self._is_open[problem.controllers(problem.start)] = True
        self._money = (
            problem.budget + SLACK - problem.costs[problem.kept].sum() - self._is_open.sum()
        )
        self._room = np.full(len(problem.flows), problem.capacity + SLACK)
        for switch, (site,) in problem.start.items():
            self._room[site] -= problem.flows[switch]

    def take(self, switch: int, site: int) -> None:
        if switch not in self.lineup and self._fits(switch, site):
            self.lineup[switch] = (site,)
            self._money -= self._prices[switch] + (not self._is_open[site])
            self._room[site] -= self.problem.flows[switch]
            self._is_open[site] = True

    def take_by_weight(self, switches: Iterable[int]) -> None:
        """A mapping that does not fit never will, so each switch waits with its best that does."""
        queue = sorted(entry for switch in switches for entry in self._best(switch))
        while queue:
            _, switch, site = heapq.heappop(queue)
            self.take(switch, site)
            for entry in self._best(switch):
                heapq.heappush(queue, entry)

    def _best(self, switch: int) -> list[tuple[float, int, int]]:
        if switch in self.lineup or self._prices[switch] > self._money:
            return []
        fits = self._fits(switch, slice(None))
        site = int(np.where(fits, self.problem.distance_km[switch], np.inf).argmin())
        return [(-_weight(self.problem, switch, site), switch, site)] if fits[site] else []

    def _fits(self, switch: int, sites: int | slice) -> np.ndarray:
        problem, flows = self.problem, self.problem.flows[switch]
        pays = problem.distance_km[switch, sites] < problem.flow_worth_km * flows
        return np.asarray(
            problem.allowed[switch, sites]
            & (pays | problem.kept[switch])
            & (self._room[sites] >= flows)
            & (self._prices[switch] + ~self._is_open[sites] <= self._money)
        )


def _take_in_order(problem: Problem, favoured: list[tuple[int, int]]) -> Lineup:
    """The kept switches, then the others: each by the favoured mappings, and then by weight."""
    rounding = _Rounding(problem)
    for group in (problem.kept, problem.worthwhile):
        for switch, site in favoured:
            if group[switch]:
                rounding.take(switch, site)
        rounding.take_by_weight(np.flatnonzero(group).tolist())
    return rounding.lineup


_UNSOLVED = Outcome(None, -math.inf, False)


def _model(
    problem: Problem, form: Form, watch: Watch, *, integer: bool
) -> tuple[Model, dict[tuple[int, int], int]]:
    """The model and its variables z, of which it has none if it was not built in time.

    The comments number the constraints.
    """
    model, flows, costs = Model(), problem.flows.tolist(), problem.costs.tolist()
    if pairs(problem) > MOST_PAIRS:
        return model, {}
    switches = sorted(problem.candidates.tolist())
    x = {i: model.variable(upper=1, integer=integer) for i in switches}
    y = {j: model.variable(upper=1, integer=integer) for j in problem.sites.tolist()}
    z: dict[tuple[int, int], int] = {}
    members: dict[int, list[int]] = {j: [] for j in y}
    for i in switches:
        if model.full(watch):
            return model, {}
        sites = np.flatnonzero(problem.allowed[i]).tolist()
        for j in sites:
            weight = flows[i] if form == "P1" else _weight(problem, i, j)
            z[i, j] = model.variable(cost=-weight, upper=1, integer=integer)
            members[j].append(i)
            model.constrain([(z[i, j], 1), (y[j], -1)], upper=0)  # 2
        model.constrain([(x[i], -1), *((z[i, j], 1) for j in sites)], 0, 0)  # 3
        if problem.kept[i]:
            model.constrain([(x[i], 1)], lower=1)
    for j in y:
        if model.full(watch):
            return model, {}
        if j in problem.placed:  # it stays, even if it serves no switch
            model.constrain([(y[j], 1)], lower=1)
        else:
            model.constrain([(y[j], 1), *((z[i, j], -1) for i in members[j])], upper=0)  # 4
        load = [(z[i, j], flows[i]) for i in members[j]]
        if form == "P'":
            model.constrain([*load, (y[j], -problem.capacity)], upper=0)  # 14
        else:
            model.constrain(load, upper=problem.capacity)  # 5
    bought = [*((x[i], costs[i]) for i in x), *((v, 1.0) for v in y.values())]
    model.constrain(bought, upper=problem.budget)  # 6
    if form == "P'":
        room = [(v, -problem.capacity) for v in y.values()]
        model.constrain([*((x[i], flows[i]) for i in x), *room], upper=0)  # 18
        terms = ((x[i], flows[i] + costs[i] * problem.capacity) for i in x)
        model.constrain(terms, upper=problem.capacity * problem.budget)  # 19
    return model, z
