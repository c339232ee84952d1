"""`exact`: branch and bound over sites and types, and within each over the mapping."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from solvers._geometry import Floats, Ints
from solvers._watch import Watch
from solvers.controllers._joint import joint
from solvers.controllers._problem import Answer, Layout, Problem

_CELLS = 2**21
_MAX_MIXES = 10**6
_FRONTIER = 20_000
_STACK_BYTES = 2**28


def exact(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """For networks of some 20 nodes. Beyond that it returns the default's answer, or a better."""
    best = joint(problem, start, rng, watch.share(0.5)).layout
    count, kinds = len(start.sites), len(problem.capacity)
    if kinds**count > _MAX_MIXES or watch.expired:
        return Answer(best)
    room = problem.room(count)
    mixes = np.arange(kinds**count)[:, None] // kinds ** np.arange(count)[::-1] % kinds
    distinct = sum((mixes == kind).any(axis=1).astype(int) for kind in range(kinds))
    mixes = mixes[distinct >= min(count, problem.diversity)]
    mixes = mixes[room[mixes].sum(axis=1) >= problem.rates.sum() - 1e-9]
    mixes = mixes[room[mixes].min(axis=1) >= 0]
    value, (per_ms, _, per_fault) = problem.objective(best), problem.prices
    for sites in _site_sets(problem, count, len(mixes)):
        trips = problem.steered_ms[:, sites].min(axis=2).sum(axis=0)
        faults = problem.fault_rates[sites[:, None], mixes].prod(axis=2)
        bounds = per_ms * trips[:, None] + per_fault * faults
        rows, columns = np.nonzero(bounds < value)
        for n in np.argsort(bounds[rows, columns]):
            if watch.expired or bounds[rows[n], columns[n]] >= value:
                break
            for layout in _better(problem, sites[rows[n]], mixes[columns[n]], value, watch):
                best = min(best, layout, key=problem.objective)
                value = problem.objective(best)
        watch.report("objective", value, -math.inf)
        if watch.expired:
            return Answer(best)
    return Answer(best, proven=True)


def _site_sets(problem: Problem, count: int, mixes: int) -> Iterator[Ints]:
    sets = combinations(range(len(problem.sites)), count)
    while chunk := list(islice(sets, 1 + _CELLS // (count * (mixes + len(problem.rates))))):
        yield (sites := np.array(chunk))[problem.backed(sites)]


def _better(
    problem: Problem, sites: Ints, types: Ints, value: float, watch: Watch
) -> Iterator[Layout]:
    """Assignments that may beat `value`. Each row of an array is a partial assignment."""
    count, (per_ms, per_variance, per_fault) = len(sites), problem.prices
    capacity, room, sync = problem.capacity[types], problem.room(count)[types], problem.sync(count)
    fault = per_fault * problem.fault_rates[sites, types].prod()
    # With any tolls on capacity, the cheapest controller of each switch still gives a bound.
    tolls = _tolls(problem.steered_ms[:, sites], problem.rates, room)
    tolled = problem.steered_ms[:, sites] + problem.rates[:, None] * tolls
    order = np.argsort(-np.ptp(np.sort(tolled, axis=1)[:, :2], axis=1))
    trips, rates = problem.steered_ms[np.ix_(order, sites)], problem.rates[order]
    to_come, tolled_to_come = (
        np.append(np.cumsum(costs.min(axis=1)[::-1])[::-1], 0.0) for costs in (trips, tolled[order])
    )
    one, flows, barred = (
        np.eye(count),
        problem.needs[order, 1],
        problem.barred[np.ix_(order, sites)],
    )
    row_bytes = 2 * len(rates) + 16 * count + 8
    frontier = min(_FRONTIER, 1 + _STACK_BYTES // (row_bytes * count * len(rates)))
    stack = [
        (np.zeros((1, 0), dtype=np.int16), np.zeros((1, count)), np.zeros((1, count)), np.zeros(1))
    ]
    while stack and not watch.expired:
        masters, loads, sizes, spent = stack.pop()
        done = masters.shape[1]
        waits = (sizes / (capacity - sync - loads)).sum(axis=1)
        ahead = np.maximum(to_come[done], tolled_to_come[done] - (room - loads) @ tolls)
        bounds = per_ms * (spent + ahead + waits) + fault
        if done == len(rates):
            bounds += per_variance * ((loads + sync) / capacity).var(axis=1)
            if bounds.min() < value - 1e-12:
                value = float(bounds.min())
                yield Layout(sites, types, masters[bounds.argmin()][np.argsort(order)].astype(int))
            continue
        fits = (bounds < value)[:, None] & (loads + rates[done] <= room + 1e-9) & ~barred[done]
        for controller in range(count) if flows[done] else ():
            held = (masters == controller) @ flows[:done]
            fits[:, controller] &= held + flows[done] <= problem.flow_capacity + 1e-9
        rows, to = np.nonzero(fits)
        for first in range(0, len(rows), frontier):
            r, c = rows[first : first + frontier], to[first : first + frontier]
            longer = np.column_stack((masters[r], c.astype(np.int16)))
            stack.append(
                (
                    longer,
                    loads[r] + rates[done] * one[c],
                    sizes[r] + one[c],
                    spent[r] + trips[done, c],
                )
            )


def _tolls(trips: Floats, rates: Floats, room: Floats) -> Floats:
    """A few subgradient steps."""
    tolls = best = np.zeros(len(room))
    reached, step = -math.inf, trips.mean() / max(rates.mean(), 1e-9) / 2
    for turn in range(8):
        tolled = trips + rates[:, None] * tolls
        if (bound := tolled.min(axis=1).sum() - tolls @ room) > reached:
            best, reached = tolls, bound
        excess = np.bincount(tolled.argmin(axis=1), rates, len(room)) - room
        if not turn and excess.max() <= 0:
            break
        tolls = np.maximum(0.0, tolls + step / (1 + turn) * np.clip(excess / (room + 1e-9), -1, 1))
    return best
