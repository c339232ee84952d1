"""Serve clients within capacity, by local search."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from solvers._geometry import Ints
from solvers._location.problem import SLACK, UNSERVED, Location
from solvers._watch import Watch

_GAIN = 1e-9


def pack(problem: Location, sites: Ints) -> Ints | None:
    """Greedily: the heaviest first, then those with the most to lose, each to the nearest room."""
    cost = problem.cost[:, sites]
    clients = np.flatnonzero(problem.choose(cost.min(axis=1)).whole)
    regret = np.ptp(np.sort(cost[clients], axis=1)[:, :2], axis=1)
    ranked, loads = np.argsort(cost, axis=1).tolist(), problem.load.tolist()
    room, solution = [problem.capacity + SLACK] * len(sites), np.full(len(cost), UNSERVED)
    for client in clients[np.lexsort((-regret, -problem.load[clients]))].tolist():
        site = next((site for site in ranked[client] if room[site] >= loads[client]), None)
        if site is not None:
            room[site] -= loads[client]
            solution[client] = sites[site]
        elif not (problem.forfeit and problem.optional[client]):
            return None
    return solution


def polish(problem: Location, solution: Ints, watch: Watch) -> Ints:
    """Improve a feasible solution until no move below helps."""
    reached = math.inf
    while (value := problem.value(solution := problem.recentre(solution))) < reached - _GAIN:
        reached = value
        if watch.expired:
            break
        _rearrange_equals(problem, solution)
        _shift_and_swap(problem, solution)
    return solution


def _rearrange_equals(problem: Location, solution: Ints) -> None:
    """Clients of equal load can take each other's places, or go unserved in each other's stead."""
    for load in np.unique(problem.load):
        clients = np.flatnonzero(problem.load == load)
        places = solution[clients]
        if len(np.unique(places)) > 1:
            places = places[places != UNSERVED]
            cost = problem.cost[np.ix_(clients, places)]
            if len(places) < len(clients):  # the required ones get a place first
                cost[~problem.optional[clients]] -= cost.max(axis=0).sum() + 1
            rows, columns = linear_sum_assignment(cost)
            solution[clients] = UNSERVED
            solution[clients[rows]] = places[columns]


def _shift_and_swap(problem: Location, solution: Ints) -> None:
    """Move a client to a site that has room, or exchange two of different load."""
    clients = np.flatnonzero(solution != UNSERVED)
    sites = problem.open_sites(solution)
    at = np.searchsorted(sites, solution[clients])
    # Each site also has a client without load or cost. To swap with that one is to shift.
    cost = np.vstack((problem.cost[np.ix_(clients, sites)], np.zeros((len(sites),) * 2)))
    load = np.append(problem.load[clients], np.zeros(len(sites)))
    at = np.append(at, np.arange(len(sites)))
    room = problem.capacity + SLACK - np.bincount(at, load)
    change = cost[:, at] - cost[np.arange(len(at)), at][:, None]
    extra = load[:, None] - load
    change = np.where((extra > 0) & (extra <= room[at]), change + change.T, 0.0)
    firsts, seconds = np.nonzero(change < -_GAIN)
    order, moved = np.argsort(change[firsts, seconds]), set()
    for a, b in zip(firsts[order].tolist(), seconds[order].tolist(), strict=True):
        if a not in moved and b not in moved and extra[a, b] <= room[at[b]]:
            room[at[b]] -= extra[a, b]
            room[at[a]] += extra[a, b]
            solution[clients[a]] = sites[at[b]]
            moved.add(a)
            if b < len(clients):
                solution[clients[b]] = sites[at[a]]
                moved.add(b)
