"""The problem, and the two choices in it that are easy once the rest is fixed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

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
    those must bring a load of `least_load`.
    """

    cost: Floats
    most_sites: int
    load: Floats
    optional: Flags
    site_cost: float = 0.0
    capacity: float = math.inf
    most_optional: int = 0
    least_load: float = 0.0

    @cached_property
    def is_capacitated(self) -> bool:
        return bool(self.load.sum() > self.capacity)

    @cached_property
    def has_whole_costs(self) -> bool:
        return bool((self.cost % 1 == 0).all()) and self.site_cost % 1 == 0

    def value(self, solution: Ints) -> float:
        """Infinite if a constraint is broken."""
        served = np.flatnonzero(solution != UNSERVED)
        extra = served[self.optional[served]]
        sites = len(np.unique(solution[served]))
        loads = np.bincount(solution[served], self.load[served], minlength=1)
        if (
            len(served) - len(extra) < np.count_nonzero(~self.optional)
            or len(extra) > self.most_optional
            or self.load[extra].sum() < self.least_load - SLACK
            or sites > self.most_sites
            or loads.max() > self.capacity + SLACK
        ):
            return math.inf
        return float(self.cost[served, solution[served]].sum()) + self.site_cost * sites

    def nearest(self, sites: Ints) -> Ints:
        """Serve the cheapest clients from the nearest of `sites`, whatever their capacity."""
        costs = self.cost[:, sites]
        return np.where(self.choose(costs.min(axis=1)).whole, sites[costs.argmin(axis=1)], UNSERVED)

    def recentre(self, groups: Ints) -> Ints:
        """Give each group of clients the site that suits it best, no two groups the same."""
        served = groups != UNSERVED
        labels, members = np.unique(groups[served], return_inverse=True)
        totals = np.zeros((len(labels), self.cost.shape[1]))
        np.add.at(totals, members, self.cost[served])
        solution = np.full(len(groups), UNSERVED)
        solution[served] = linear_sum_assignment(totals)[1][members]
        return solution

    def choose(self, prices: Floats) -> Choice:
        """Which clients to serve, at these prices of 0 or more for each."""
        shares, penalties = (~self.optional).astype(float), np.zeros(len(prices))
        if self.least_load <= SLACK:
            return Choice(shares, ~self.optional, np.where(self.optional, prices, 0.0))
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
