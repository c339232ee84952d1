"""Maximum flows for the methods: quick, remembered, and with the arcs that they take."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from solvers._geometry import Floats, Ints, totals
from solvers.sensors._problem import Problem, Sensors

_REMEMBERED = 200


class Flood(NamedTuple):
    """`through` is what enters each node. The flood is the greatest that avoids `sensors`."""

    mbps: float
    arcs: Ints
    through: Floats
    sensors: Sensors
    nodes: frozenset[int]


class Floods:
    """`seen` marks, for each target, the arcs of every flood so far."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.seen = {t: np.zeros(len(problem.tails), dtype=bool) for t in problem.targets}
        self._known: dict[int, list[Flood]] = {target: [] for target in problem.targets}
        # SciPy takes 32-bit integers, and adds up the two directions of a link.
        self._scale = 2.0 ** (29 - math.frexp(problem.widest_mbps)[1])
        self._units = (np.minimum(problem.capacity, problem.widest_mbps) * self._scale).astype(
            np.int32
        )

    def past(self, sensors: Sensors) -> list[Flood]:
        return [self.to(target, sensors) for target in self.problem.targets]

    def worst_mbps(self, sensors: Sensors) -> float:
        return max(flood.mbps for flood in self.past(sensors))

    def to(self, target: int, sensors: Sensors) -> Flood:
        known = self._known[target]
        for flood in reversed(known):
            if flood.sensors <= sensors and flood.nodes.isdisjoint(sensors):
                return flood
        known[:] = [*known[-_REMEMBERED:], self._compute(target, sensors)]
        self.seen[target][known[-1].arcs] = True
        return known[-1]

    def _compute(self, target: int, sensors: Sensors) -> Flood:
        """Dinic's algorithm fills the shortest paths first, so a flood stays near its target."""
        problem, size = self.problem, self.problem.origin + 1
        watched = np.zeros(size, dtype=bool)
        watched[list(sensors)] = True
        arcs = np.flatnonzero(~watched[problem.tails] & ~watched[problem.heads])
        ends = problem.tails[arcs].astype(np.int32), problem.heads[arcs].astype(np.int32)
        matrix = csr_array((self._units[arcs], ends), shape=(size, size))
        result = maximum_flow(matrix, problem.origin, target)
        flows = np.asarray(result.flow[ends]).ravel() if result.flow_value else np.zeros(len(arcs))
        arcs, mbps = arcs[flows > 0], flows[flows > 0] / self._scale
        through, nodes = totals(problem.heads[arcs], mbps, size - 1), problem.heads[arcs].tolist()
        return Flood(result.flow_value / self._scale, arcs, through, sensors, frozenset(nodes))
