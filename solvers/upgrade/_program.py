"""Integer programs that know every rule, and the relaxations that come before them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from solvers._geometry import Ints
from solvers._lp import Model, Outcome
from solvers._watch import Watch
from solvers.upgrade._problem import Problem
from solvers.upgrade._room import SLACK, Lineup

# Larger programs take longer to start than an operator waits.
_MOST_CHOICES = 60_000
_MOST_TERMS = 1_000_000


class Goal(NamedTuple):
    """Minimise `per_km` times the distance less `per_flow` times the flows, within these flows."""

    per_flow: float
    per_km: float
    least_flows: float = 0.0
    most_flows: float = math.inf

    def value(self, flows: float, distance_km: float) -> float:
        return self.per_km * distance_km - self.per_flow * flows


class Draft(NamedTuple):
    """Lines may be short or empty. No plan among the given choices has a value below `bound`."""

    lineup: Lineup | None
    sites: list[int]
    bound: float


_NOTHING = Draft(None, [], -math.inf)


def solve(
    problem: Problem,
    goal: Goal,
    watch: Watch,
    solver: str,
    *,
    length: int,
    sites: Ints,
    start: Lineup | None,
) -> Draft:
    """Choose switches and sites, and the first `length` controllers of each switch's line.

    With whole lines this is the problem itself. With shorter ones, or none, it is a relaxation.
    """
    switches = problem.candidates
    allowed = problem.allowed[switches][:, sites]
    if (
        watch.expired
        or not allowed.size
        or _is_too_large(allowed.sum(axis=1).tolist(), len(sites), length)
    ):
        return _NOTHING
    program = _Program(problem, goal, switches.tolist(), sites.tolist())
    if not program.limit_by_reach(allowed):
        return _NOTHING
    if length:
        for switch, row in zip(program.switches, allowed, strict=True):
            if program.model.full(watch):
                return _NOTHING
            program.add_lines(switch, permutations(sites[row].tolist(), length))
        program.limit_loads(length - 1)
    is_among = start and program.sites.keys() >= set(problem.controllers(start))
    ones = program.ones(start, length) if start and is_among else set()
    return program.read(program.model.solve(watch, solver, ones=ones))


def _is_too_large(in_reach: list[int], sites: int, length: int) -> bool:
    if not length:
        return False
    choices = sum(math.perm(count, length) for count in in_reach)
    load_terms = math.comb(sites, length - 1) * sites * 2 ** (length - 1)
    return choices > _MOST_CHOICES or load_terms > _MOST_TERMS / 4


class _Program:
    def __init__(self, problem: Problem, goal: Goal, switches: list[int], sites: list[int]) -> None:
        self.problem, self.goal, self.model = problem, goal, (model := Model())
        flows = problem.flows
        self.switches = {
            i: model.variable(cost=-goal.per_flow * flows[i], upper=1, integer=True)
            for i in switches
        }
        self.sites = {j: model.variable(upper=1, integer=True) for j in sites}
        self._parts: dict[int, int] = {}  # for each switch: whether its part has any switch
        self._lines: dict[tuple[int, tuple[int, ...]], int] = {}
        for switch in np.flatnonzero(problem.kept).tolist():
            model.fix(self.switches[switch], 1)
        for site in problem.placed:
            model.fix(self.sites[site], 1)
        bought = [(x, problem.costs[i]) for i, x in self.switches.items()]
        model.constrain([*bought, *((y, 1) for y in self.sites.values())], upper=problem.budget)
        controlled = ((x, flows[i]) for i, x in self.switches.items())
        model.constrain(controlled, goal.least_flows - SLACK / 2, goal.most_flows + SLACK / 2)

    def limit_by_reach(self, allowed: np.ndarray) -> bool:
        """Each switch has enough controllers in reach, and each part of the network enough room."""
        problem, model = self.problem, self.model
        switches, opens = list(self.switches), np.array(list(self.sites.values()))
        alike = defaultdict(list)
        for number, row in enumerate(np.packbits(allowed, axis=1)):
            alike[row.tobytes()].append(number)
        groups = list(alike.values())
        if (reach := allowed[[group[0] for group in groups]]).sum() > _MOST_TERMS / 4:
            return False
        links = csr_array(reach)
        parts = connected_components(block_array([[None, links], [links.T, None]]))[1]
        used = {part: model.variable(upper=1, integer=True) for part in set(parts[: len(groups)])}
        loads = defaultdict(list)
        for group, row, part in zip(groups, reach, parts, strict=False):
            count = model.variable()
            model.constrain([(count, -1), *((y, 1) for y in opens[row].tolist())], 0, 0)
            for switch in (switches[number] for number in group):
                x, self._parts[switch] = self.switches[switch], used[part]
                model.constrain([(x, problem.survive + 1), (count, -1)], upper=0)
                model.constrain([(x, 1), (used[part], -1)], upper=0)
                loads[part].append((x, problem.flows[switch]))
        capacity = self._capacity
        for part, terms in loads.items():  # inequality 18, less the controllers that fail
            room = ((y, -capacity) for y in opens[parts[len(groups) :] == part].tolist())
            model.constrain([*terms, *room, (used[part], problem.survive * capacity)], upper=0)
        return True

    @property
    def _capacity(self) -> float:
        return self.problem.round_down(min(self.problem.capacity, self.problem.flows.sum()))

    def add_lines(self, switch: int, lines: Iterable[tuple[int, ...]]) -> None:
        model, away = self.model, self.problem.distance_km[switch].tolist()
        choices, through = [], defaultdict(list)
        for line in lines:
            z = model.variable(cost=self.goal.per_km * away[line[0]], upper=1, integer=True)
            self._lines[switch, line] = z
            choices.append((z, 1.0))
            for site in line:
                through[site].append((z, 1.0))
        model.constrain([*choices, (self.switches[switch], -1)], 0, 0)
        for site, terms in through.items():
            model.constrain([*terms, (self.sites[site], -1)], upper=0)

    def limit_loads(self, failures: int) -> None:
        """Constraint 14 for each site, whichever others fail."""
        model, flows, capacity = self.model, self.problem.flows.tolist(), self._capacity
        waiting: dict[int, dict[frozenset[int], list[tuple[int, float]]]] = defaultdict(dict)
        for (switch, line), z in self._lines.items():
            for place, site in enumerate(line):
                waiting[site].setdefault(frozenset(line[:place]), []).append((z, flows[switch]))
        for site, by_failed in waiting.items():
            if failures:  # each sum stands in many rows, so it gets a variable
                for ahead, terms in by_failed.items():
                    by_failed[ahead] = [(total := model.variable(), 1.0)]
                    model.constrain([*terms, (total, -1)], 0, 0)
            others = sorted(frozenset().union(*by_failed))
            for failed in combinations(others, min(failures, len(others))):
                subsets = (x for size in range(failures + 1) for x in combinations(failed, size))
                load = [term for x in subsets for term in by_failed.get(frozenset(x), ())]
                model.constrain([*load, (self.sites[site], -capacity)], upper=0)

    def ones(self, lineup: Lineup, length: int) -> set[int]:
        ones = {self.sites[site] for site in self.problem.controllers(lineup)}
        for switch, line in lineup.items():
            ones |= {self.switches[switch], self._parts[switch]}
            ones |= {self._lines[switch, line[:length]]} if length else set()
        return ones

    def read(self, outcome: Outcome) -> Draft:
        if (values := outcome.values) is None:
            return Draft(None, [], outcome.bound)
        lineup: dict[int, tuple[int, ...]] = {
            switch: () for switch, x in self.switches.items() if values[x] > 0.5
        }
        lineup |= {switch: line for (switch, line), z in self._lines.items() if values[z] > 0.5}
        return Draft(lineup, [j for j, y in self.sites.items() if values[y] > 0.5], outcome.bound)
