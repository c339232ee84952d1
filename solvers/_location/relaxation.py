"""The Lagrangian relaxation: clients pay a price to be served, and each site picks its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers._geometry import Floats, Ints, totals
from solvers._location.problem import Location

_PATIENCE = 20
_SMALLEST_STEP = 2e-3
# The share of the newest subgradient in a step's direction. Averaging damps the zigzag.
_FRESH = 0.3


@dataclass(frozen=True)
class Relaxed:
    bound: float
    prices: Floats
    sites: Ints
    surplus: Floats  # how much more each client is chosen than it is served
    _tolls: Floats  # each site's price of capacity
    site_penalties: Floats
    _client_penalties: Floats

    def penalties(self, problem: Location) -> Floats:
        """A solution that serves this client from this site costs at least `bound` plus this."""
        net = problem.cost - self.prices[:, None] + problem.load[:, None] * self._tolls
        return np.maximum(net, 0.0) + self.site_penalties + self._client_penalties[:, None]


def relax(problem: Location, prices: Floats) -> Relaxed:
    """Only the few pairs in which the client's price is above the cost take part."""
    count = problem.cost.shape[1]
    client, site = np.divmod(np.flatnonzero(problem.cost < prices[:, None]), count)
    net, load = problem.cost[client, site] - prices[client], problem.load[client]
    tolls, taken = np.zeros(count), np.ones(len(net))
    if problem.is_capacitated:
        full = np.flatnonzero((totals(site, load, count) > problem.capacity)[site])
        gains = -net[full] / np.maximum(load[full], 1e-12)
        order = np.argsort(-gains)
        order = order[
            np.argsort(site[full[order]].astype(np.min_scalar_type(count)), kind="stable")
        ]
        full, gains = full[order], gains[order]
        taken[full] = _fill(site[full], load[full], problem.capacity)
        # A site's toll is the gain per unit of load of the first client that no longer fits.
        left_out = taken[full] < 1
        np.maximum.at(tolls, site[full[left_out]], gains[left_out])
    worth = totals(site, net * taken, count) + problem.site_cost
    rank = worth.copy()
    rank[list(problem.fixed)] = -np.inf
    sites = np.argsort(rank)[: problem.most_sites]
    sites = sites[rank[sites] < 0]
    last = worth[sites[-1]] if len(sites) == problem.most_sites else 0.0
    is_open = np.zeros(count)
    is_open[sites] = 1.0
    choice = problem.choose(prices)
    forfeited = problem.forfeit * problem.load @ (1 - choice.shares)
    return Relaxed(
        bound=float(worth[sites].sum() + prices @ choice.shares + forfeited),
        prices=prices,
        sites=sites,
        surplus=choice.shares - totals(client, taken * is_open[site], len(prices)),
        _tolls=tolls,
        site_penalties=np.maximum(0.0, rank - last),
        _client_penalties=choice.penalties,
    )


def _fill(site: Ints, load: Floats, capacity: float) -> Floats:
    """The share of each client that fits, where each site's clients follow each other."""
    before = np.cumsum(load) - load
    is_first = np.diff(site, prepend=-1) != 0
    before -= before[is_first][np.cumsum(is_first) - 1]
    return np.where(load > 0, np.clip((capacity - before) / np.maximum(load, 1e-12), 0, 1), 1.0)


def ascend(problem: Location, prices: Floats, goal: "list[float]") -> Iterator[Relaxed]:
    """Subgradient steps towards `goal[0]`, which the caller may lower, until they stop paying."""
    best = point = relax(problem, prices)
    direction, step, stalled = point.surplus, 1.0, 0
    while step > _SMALLEST_STEP:
        yield point
        direction = _FRESH * point.surplus + (1 - _FRESH) * direction
        direction[(point.prices <= 0) & (direction < 0)] = 0.0
        if (norm := max(direction @ direction, 0.1 * point.surplus @ point.surplus)) < 1e-12:
            return
        move = step * (goal[0] - best.bound) / norm * direction
        point = relax(problem, np.maximum(0.0, point.prices + move))
        stalled = 0 if point.bound > best.bound + 1e-3 * (goal[0] - best.bound) else stalled + 1
        best = max(best, point, key=lambda relaxed: relaxed.bound)
        if stalled == _PATIENCE:
            point, step, stalled = best, step / 2, 0
