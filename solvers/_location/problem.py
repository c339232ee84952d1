"""The problem, and the two choices in it that are easy once the rest is fixed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

from solvers._geometry import Flags, Floats, Ints

UNSERVED = -1
SLACK = 1e-6


class Choice(NamedTuple):
    """The best fractional choice of clients, a whole one near it, and each client's penalty."""

    shares: Floats
    whole: Flags
    penalties: Floats


@dataclass(frozen=True)
class Location:
    """`cost` has a row for each client and a column for each site. A solution lists their sites.

    Clients marked `optional` may go unserved, but at most `most_optional` of them are served, and
    those must bring a load of `least_load`. Or else each unit of their load that goes unserved
    costs `forfeit`. The sites in `fixed` are open in any case, and count among `most_sites`.
    """

    cost: Floats
    most_sites: int
    load: Floats
    optional: Flags
    site_cost: float = 0.0
    capacity: float = math.inf
    most_optional: int = 0
    least_load: float = 0.0
    forfeit: float = 0.0
    fixed: tuple[int, ...] = ()

    @cached_property
    def is_capacitated(self) -> bool:
        return bool(self.load.sum() > self.capacity)

    @property
    def is_possible(self) -> bool:
        """False if there is no client, or counting alone shows that there is no solution."""
        heaviest = np.sort(self.load[self.optional])[::-1][: self.most_optional]
        least = self.load[~self.optional].sum() + max(self.least_load, 0.0)
        return bool(
            len(self.load)
            and heaviest.sum() >= self.least_load - SLACK
            and least <= self.most_sites * self.capacity + SLACK
        )

    @cached_property
    def has_whole_costs(self) -> bool:
        parts = (self.cost, self.forfeit * self.load, np.array(self.site_cost))
        return all((np.floor(part) == part).all() for part in parts)

    def open_sites(self, solution: Ints) -> Ints:
        return np.union1d(solution[solution != UNSERVED], np.array(self.fixed, dtype=int))

    def serving_cost(self, solution: Ints) -> float:
        """Without the cost of the sites, and whether or not the constraints hold."""
        served = solution != UNSERVED
        forfeited = self.forfeit * self.load[~served].sum()
        return float(self.cost[served, solution[served]].sum() + forfeited)

    def value(self, solution: Ints) -> float:
        """Infinite if a constraint is broken."""
        served = np.flatnonzero(solution != UNSERVED)
        extra = served[self.optional[served]]
        sites = len(self.open_sites(solution))
        loads = np.bincount(solution[served], self.load[served], minlength=1)
        if (
            len(served) - len(extra) < np.count_nonzero(~self.optional)
            or len(extra) > self.most_optional
            or self.load[extra].sum() < self.least_load - SLACK
            or sites > self.most_sites
            or loads.max() > self.capacity + SLACK
        ):
            return math.inf
        return self.serving_cost(solution) + self.site_cost * sites

    def nearest(self, sites: Ints) -> Ints:
        """Serve the cheapest clients from the nearest of `sites`, whatever their capacity."""
        costs = self.cost[:, sites]
        return np.where(self.choose(costs.min(axis=1)).whole, sites[costs.argmin(axis=1)], UNSERVED)

    def recentre(self, groups: Ints) -> Ints:
        """Give each group of clients the site that suits it best, no two groups the same."""
        served = groups != UNSERVED
        labels, members = np.unique(groups[served], return_inverse=True)
        # Empty groups take the fixed sites that no other wants.
        count = max(len(labels), min(self.most_sites, self.cost.shape[1]) if self.fixed else 0)
        cells = np.ones(len(members)), (members, np.flatnonzero(served))
        totals = csr_array(cells, shape=(count, len(groups))) @ self.cost
        if self.fixed:
            totals[:, self.fixed] -= totals.max(axis=1).sum() + 1
        solution = np.full(len(groups), UNSERVED)
        solution[served] = linear_sum_assignment(totals)[1][members]
        return solution

    def choose(self, prices: Floats) -> Choice:
        """Which clients to serve, at these prices of 0 or more for each."""
        shares, penalties = (~self.optional).astype(float), np.zeros(len(prices))
        if self.least_load <= SLACK:
            return self._choose_freely(prices)
        price, load, most = prices[self.optional], self.load[self.optional], self.most_optional
        # Put a reward on load. Close in on it from a set with too little and a set with enough.
        light, heavy = np.zeros(0, dtype=int), np.lexsort((price, -load))[:most]
        while True:
            extra_load = load[heavy].sum() - load[light].sum()
            reward = (price[heavy].sum() - price[light].sum()) / extra_load
            net = price - reward * load
            best = np.argsort(net)[:most]
            best = best[net[best] < 0]
            if net[best].sum() >= net[heavy].sum() - 1e-9 * (1 + abs(net[heavy].sum())):
                break
            if load[best].sum() >= self.least_load - SLACK:
                heavy = best
            else:
                light = best
        mix = min(1.0, (self.least_load - load[light].sum()) / extra_load)
        clients, whole = np.flatnonzero(self.optional), ~self.optional
        shares[clients[heavy]] += mix
        shares[clients[light]] += 1 - mix
        whole[clients[heavy]] = True
        last = net[best[-1]] if len(best) == most else 0.0
        penalties[clients] = np.maximum(0.0, net - last)
        return Choice(shares, whole, penalties)

    def _choose_freely(self, prices: Floats) -> Choice:
        net = np.where(self.optional, prices - self.forfeit * self.load, 0.0)
        best = np.argsort(net)[: min(self.most_optional, np.count_nonzero(net < 0))]
        whole = ~self.optional
        whole[best] = True
        last = net[best[-1]] if 0 < len(best) == self.most_optional else 0.0
        return Choice(whole.astype(float), whole, np.maximum(0.0, net - last) * self.optional)
