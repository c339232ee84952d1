"""The cheapest way for one chain: a shortest path through a copy of the network for each leg."""

import math
from itertools import groupby

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from solvers._geometry import Floats
from solvers._paths import trace
from solvers.chains._problem import SLACK, Demand, Legs, Problem

_LATENCY_ROUNDS = 6


class Walks:
    """A function's host leads from one copy to the next. Costs have a row for each leg."""

    def __init__(self, problem: Problem, demand: Demand) -> None:
        arcs, legs = problem.arcs, np.arange(len(demand.rates))[:, None]
        steps = np.array(
            [n * arcs.size + h for n, hosts in enumerate(demand.hosts) for h in hosts], dtype=int
        )
        tails = np.append(legs * arcs.size + arcs.tails, steps)
        heads = np.append(legs * arcs.size + arcs.heads, steps + arcs.size)
        cells = np.append(legs * len(arcs.capacity) + arcs.channels, np.full(len(steps), -1))
        order, size = np.lexsort((heads, tails)), len(legs) * arcs.size
        starts = np.searchsorted(tails[order], np.arange(size + 1))
        self._matrix = csr_array(
            (np.zeros(len(order)), heads[order].astype(np.int32), starts.astype(np.int32)),
            (size, size),
        )
        self._is_arc = cells[order] >= 0
        self._cells = cells[order][self._is_arc]
        self._problem = problem
        self._demand = demand
        self.shares: Floats = np.array(demand.rates)[:, None] / arcs.capacity

    def cheapest(self, costs: Floats) -> Legs | None:
        """Whatever its latency. An infinite cost closes a channel."""
        size, demand = self._problem.arcs.size, self._demand
        self._matrix.data[self._is_arc] = costs.ravel()[self._cells]
        end = len(demand.hosts) * size + demand.target
        lengths, previous = dijkstra(self._matrix, indices=demand.source, return_predecessors=True)
        if lengths[end] == math.inf:
            return None
        states = groupby(trace(previous.tolist(), demand.source, end), lambda state: state // size)
        return tuple(tuple(state % size for state in leg) for _, leg in states)

    def quickest(self, costs: Floats) -> Legs | None:
        """Over the channels that are open."""
        return self.cheapest(np.where(np.isinf(costs), costs, self._problem.delay_ms + SLACK))

    def timely(self, costs: Floats) -> Legs | None:
        """A cheap one within the latency limit, if there is any. Delay gets a price for that."""
        latency_ms, most_ms = self._problem.latency_ms, self._demand.most_ms + SLACK
        cheap = self.cheapest(costs)
        if cheap is None or most_ms == math.inf or latency_ms(cheap) <= most_ms:
            return cheap
        quick = self.quickest(costs)
        if quick is None or latency_ms(quick) > most_ms:
            return None
        for _ in range(_LATENCY_ROUNDS):
            saved = self._cost(quick, costs) - self._cost(cheap, costs)
            price = max(0.0, saved) / (latency_ms(cheap) - latency_ms(quick))
            between = self.cheapest(costs + price * self._problem.delay_ms)
            if between is None or between in (cheap, quick):
                break
            quick, cheap = (between, cheap) if latency_ms(between) <= most_ms else (quick, between)
        return quick

    def _cost(self, legs: Legs, costs: Floats) -> float:
        along = self._problem.arcs.along
        return sum(float(row[along(leg)].sum()) for row, leg in zip(costs, legs, strict=True))
