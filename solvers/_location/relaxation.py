"""The Lagrangian relaxation: clients pay a price to be served, and each site picks its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers._geometry import Floats, Ints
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
    _site_penalties: Floats
    _client_penalties: Floats

    def penalties(self, problem: Location) -> Floats:
        """A solution that serves this client from this site costs at least `bound` plus this."""
        net = problem.cost - self.prices[:, None] + problem.load[:, None] * self._tolls
        return np.maximum(net, 0.0) + self._site_penalties + self._client_penalties[:, None]


def relax(problem: Location, prices: Floats) -> Relaxed:
    net = np.minimum(problem.cost - prices[:, None], 0.0)
    tolls = np.zeros(net.shape[1])
    worth = net.sum(axis=0) + problem.site_cost
    if problem.is_capacitated:
        full = np.flatnonzero(problem.load @ (net < 0) > problem.capacity)
        tolls[full] = _tolls(problem, net[:, full])
        tolled = np.minimum(net[:, full] + problem.load[:, None] * tolls[full], 0.0)
        worth[full] = tolled.sum(axis=0) - tolls[full] * problem.capacity + problem.site_cost
    rank = worth.copy()
    rank[list(problem.fixed)] = -np.inf
    sites = np.argsort(rank)[: problem.most_sites]
    sites = sites[rank[sites] < 0]
    last = worth[sites[-1]] if len(sites) == problem.most_sites else 0.0
    choice = problem.choose(prices)
    forfeited = problem.forfeit * problem.load @ (1 - choice.shares)
    return Relaxed(
        bound=float(worth[sites].sum() + prices @ choice.shares + forfeited),
        prices=prices,
        sites=sites,
        surplus=choice.shares - _served(problem, net[:, sites], tolls[sites]),
        _tolls=tolls,
        _site_penalties=np.maximum(0.0, rank - last),
        _client_penalties=choice.penalties,
    )


def _tolls(problem: Location, net: Floats) -> Floats:
    """For each site, the gain per unit of load of the first client that no longer fits."""
    gains = net.T / np.maximum(problem.load, 1e-12)
    order = np.argsort(gains, axis=1)
    first = (np.cumsum(problem.load[order], axis=1) > problem.capacity).argmax(axis=1)
    rows = np.arange(len(gains))
    return np.asarray(-gains[rows, order[rows, first]])


def _served(problem: Location, net: Floats, tolls: Floats) -> Floats:
    """How many of these sites take each client. Clients on the margin share what room is left."""
    tolled = net + problem.load[:, None] * tolls
    inside = tolled < -1e-9
    if not tolls.any():
        return np.asarray(inside.sum(axis=1), dtype=float)
    margin = ~inside & (tolled <= 1e-9) & (net < 0)
    room = (problem.capacity - problem.load @ inside) / np.maximum(problem.load @ margin, 1e-12)
    return np.asarray(inside.sum(axis=1) + margin @ np.minimum(room, 1.0))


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
