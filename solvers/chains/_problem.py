"""The problem in numbers, and its evaluator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solvers._arcs import Arcs
from solvers._geometry import Flags, Floats

SLACK = 1e-9

# The nodes that a chain passes before its first function, between each two, and after the last.
Legs = tuple[tuple[int, ...], ...]
Routes = Sequence[Legs | None]


@dataclass(frozen=True)
class Demand:
    """`hosts` has the nodes for each function, and `rates` the traffic on each leg: equation 4.1.

    `most_ms` is what the functions leave of the latency limit.
    """

    source: int
    target: int
    hosts: tuple[tuple[int, ...], ...]
    rates: tuple[float, ...]
    most_ms: float


class Score(NamedTuple):
    """The lower the better. A refusal outweighs any objective."""

    refused: int
    objective: float
    utilization: float
    slice_share: float


class Answer(NamedTuple):
    """`bound` holds for as many refusals as `routes` has. `complete`: there cannot be fewer."""

    routes: Routes
    bound: float = 0.0
    complete: bool = False


@dataclass(frozen=True)
class Problem:
    """`delay_ms` and `sliced` are by channel."""

    arcs: Arcs
    delay_ms: Floats
    sliced: Flags
    demands: Sequence[Demand]
    alpha: float

    @property
    def slice_price(self) -> float:
        return (1 - self.alpha) / max(1, int(self.sliced.sum()))

    @property
    def taken(self) -> Floats:
        """The share of each channel that was in use before."""
        return self.arcs.used / self.arcs.capacity

    @property
    def prices(self) -> Floats:
        """What the use of each channel adds to the objective."""
        return np.where(self.sliced, self.slice_price, 0.0)

    def plain_bound(self) -> float:
        """With all chains embedded: what starts or ends at a node must fit on that node's links."""
        arcs, (leaving, entering) = self.arcs, np.zeros((2, self.arcs.size))
        for demand in self.demands:
            if demand.source != demand.target:
                leaving[demand.source] += min(demand.rates)
                entering[demand.target] += min(demand.rates)
        shares = [self.taken.max(initial=0)]
        for mbps, ends in ((leaving, arcs.tails), (entering, arcs.heads)):
            room = np.bincount(ends, arcs.capacity[arcs.channels], arcs.size)
            shares.append((mbps / np.maximum(room, SLACK)).max())
        return self.alpha * float(max(shares))

    def latency_ms(self, legs: Legs) -> float:
        return sum(float(self.delay_ms[self.arcs.along(leg)].sum()) for leg in legs)

    def usage(self, routes: Routes) -> tuple[Floats, Flags]:
        """The load of each channel, and whether any chain uses it."""
        load, used = self.arcs.used.copy(), np.zeros(len(self.sliced), dtype=bool)
        for demand, legs in zip(self.demands, routes, strict=True):
            for rate, leg in zip(demand.rates, legs or (), strict=False):
                np.add.at(load, channels := self.arcs.along(leg), rate)
                used[channels] = True
        return load, used

    def score(self, routes: Routes) -> Score:
        """Equation 4.11, or the worst of scores if a constraint is broken."""
        pairs = zip(self.demands, routes, strict=True)
        if all(self._serves(demand, legs) for demand, legs in pairs if legs):
            load, used = self.usage(routes)
            utilization = float((load / self.arcs.capacity).max(initial=0))
            share = float(used[self.sliced].mean()) if self.sliced.any() else 0.0
            if utilization <= 1 + 1e-6:
                objective = self.alpha * utilization + (1 - self.alpha) * share
                return Score(sum(legs is None for legs in routes), objective, utilization, share)
        return Score(len(routes) + 1, math.inf, math.inf, math.inf)

    def _serves(self, demand: Demand, legs: Legs) -> bool:
        return (
            (legs[0][0], legs[-1][-1], len(legs))
            == (demand.source, demand.target, len(demand.rates))
            and all(
                before[-1] == after[0] and after[0] in hosts
                for (before, after), hosts in zip(pairwise(legs), demand.hosts, strict=True)
            )
            and all(pair in self.arcs.number for leg in legs for pair in pairwise(leg))
            and self.latency_ms(legs) <= demand.most_ms + 1e-6
        )
