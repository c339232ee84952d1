"""The problem in numbers, and its evaluator."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers._geometry import Flags, Floats, Ints
from solvers.upgrade._room import SLACK, Lineup, Room

# Proposition 1 needs whole numbers of flows. Other totals are told apart down to this.
_FINEST_FLOWS = 1e-3


class Answer(NamedTuple):
    """No plan's objective passes `bound`, and none with as many flows as this one is shorter.

    Without a lineup, a bound of minus infinity proves that there is no plan.
    """

    lineup: Lineup | None
    bound: float = math.inf
    distance_bound_km: float = 0.0


@dataclass(frozen=True)
class Problem:
    """R, D, M, gamma and A of the paper, in this order; `distance_weight` is lambda.

    A controller costs 1. `allowed` says which site may serve which switch. The switches in `kept`
    and the controllers in `placed` are in every plan, and are paid from the budget like any other.
    `start` is a plan that is known to meet all this.
    """

    flows: Floats
    distance_km: Floats
    budget: float
    costs: Floats
    capacity: float
    kept: Flags
    allowed: Flags
    survive: int = 0
    distance_weight: float = 0.0
    placed: tuple[int, ...] = ()
    start: Lineup = field(default_factory=dict)

    @cached_property
    def servable(self) -> Flags:
        """The switches that fit on a controller, and have enough sites in reach."""
        in_reach = np.count_nonzero(self.allowed, axis=1)
        return np.asarray((self.flows <= self.capacity + SLACK) & (in_reach > self.survive))

    @cached_property
    def worthwhile(self) -> Flags:
        """The switches that may or may not be upgraded."""
        return (self.flows > 0) & self.servable & ~self.kept

    @cached_property
    def candidates(self) -> Ints:
        """The kept switches, then the worthwhile ones: the most flows for the money first."""
        order = np.lexsort((-self.flows, -self.yields * ~self.kept, ~self.kept))
        return order[(self.kept | self.worthwhile)[order]]

    @cached_property
    def yields(self) -> Floats:
        return self.flows / np.maximum(self.costs, SLACK**2)

    @cached_property
    def sites(self) -> Ints:
        """Where a controller could be of use."""
        useful = np.asarray(self.allowed[self.candidates].any(axis=0))
        useful[list(self.placed)] = True
        return np.flatnonzero(useful)

    @cached_property
    def all_in_reach(self) -> bool:
        return bool(self.allowed[self.candidates][:, self.sites].all())

    @cached_property
    def one_price(self) -> bool:
        return len(np.unique(self.costs[self.worthwhile])) <= 1

    @cached_property
    def grain(self) -> float:
        """Every total of flows is a multiple of this, or it is 0."""
        whole = (self.flows % 1 == 0).all() and self.flows.max() < 2**53
        return float(np.gcd.reduce(self.flows.astype(np.int64))) if whole else 0.0

    @cached_property
    def longest_km(self) -> float:
        """No plan has more distance."""
        return float(self.distance_km.max(axis=1, where=self.allowed, initial=0.0).sum())

    @cached_property
    def flow_worth_km(self) -> float:
        """1 / lambda. Without a weight, just within inequality 9, so that flows come first."""
        if self.distance_weight:
            return 1 / self.distance_weight
        return (self.longest_km + 1) / (self.grain or _FINEST_FLOWS)

    def round_down(self, flows: float) -> float:
        if not self.grain or math.isinf(flows):
            return flows
        return (flows + SLACK) // self.grain * self.grain

    def controllers(self, lineup: Lineup) -> list[int]:
        return sorted({site for line in lineup.values() for site in line}.union(self.placed))

    def cost(self, lineup: Lineup) -> float:
        return math.fsum(self.costs[list(lineup)]) + len(self.controllers(lineup))

    def room(self, lineup: Lineup) -> Room:
        room = Room(self.flows.tolist(), self.capacity, self.survive)
        for switch, line in lineup.items():
            room.add(switch, *line)
        return room

    def allows(self, lineup: Lineup) -> bool:
        """Constraints 5 and 6, and all that the operator has added to them."""
        return (
            self.cost(lineup) <= self.budget + SLACK
            and all(switch in lineup for switch in np.flatnonzero(self.kept).tolist())
            and all(len(set(line)) == len(line) == self.survive + 1 for line in lineup.values())
            and all(self.allowed[switch, site] for switch in lineup for site in lineup[switch])
            and self.room(lineup).suffices
        )

    def score(self, lineup: Lineup) -> tuple[float, float]:
        """Flows and distance: equations 7 and 8."""
        switches, masters = list(lineup), [line[0] for line in lineup.values()]
        return math.fsum(self.flows[switches]), math.fsum(self.distance_km[switches, masters])

    def objective(self, lineup: Lineup) -> float:
        flows, distance_km = self.score(lineup)
        return flows - self.distance_weight * distance_km

    def best_of(self, *lineups: Lineup | None) -> Lineup | None:
        """The best that is allowed, and of equals the first."""
        ranked = sorted((x for x in lineups if x is not None), key=self._rank)
        return next(filter(self.allows, ranked), None)

    def improves(self, lineup: Lineup, best: Lineup | None) -> bool:
        return (best is None or self._rank(lineup) < self._rank(best)) and self.allows(lineup)

    def _rank(self, lineup: Lineup) -> tuple[float, float]:
        return -round(self.objective(lineup), 7), round(self.score(lineup)[1], 7)
