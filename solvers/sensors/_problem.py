"""The problem in numbers, and its evaluator."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from solvers._geometry import Flags, Floats, Ints

Sensors = frozenset[int]


@dataclass(frozen=True)
class Goal:
    """Model PC has a `count` to spend. Model PQ has none, and may leave `most_mbps` unseen."""

    count: int | None = None
    most_mbps: float = 0.0

    @property
    def figure(self) -> str:
        return "sensors" if self.count is None else "uncontrolled_mbps"


class Answer(NamedTuple):
    sensors: Sensors
    bound: float


@dataclass(frozen=True)
class Problem:
    """All floods start at `origin`, an added node with an arc to each source: equation 3.12.

    `allowed` says where a sensor may go.
    """

    tails: Ints
    heads: Ints
    capacity: Floats
    targets: tuple[int, ...]
    allowed: Flags

    @property
    def origin(self) -> int:
        return len(self.allowed)

    @cached_property
    def widest_mbps(self) -> float:
        """No flood is greater than this."""
        inward = np.bincount(self.heads, self.capacity, self.origin)
        return float(inward[list(self.targets)].max()) or 1.0

    @property
    def tolerance_mbps(self) -> float:
        return 1e-6 * self.widest_mbps

    def uncontrolled(self, sensors: Collection[int]) -> list[float]:
        """The greatest flow to each target that passes no sensor. No method uses this."""
        graph = nx.DiGraph()
        graph.add_nodes_from((self.origin, *self.targets))
        # Whole numbers: with fractions, rounding can keep a flow algorithm from ending.
        scale = 2.0 ** (50 - math.frexp(self.widest_mbps)[1])
        arcs = zip(self.tails.tolist(), self.heads.tolist(), self.capacity.tolist(), strict=True)
        graph.add_weighted_edges_from(
            (
                (a, b, round(mbps * scale))
                for a, b, mbps in arcs
                if a not in sensors and b not in sensors
            ),
            weight="capacity",
        )
        return [nx.maximum_flow_value(graph, self.origin, t) / scale for t in self.targets]
