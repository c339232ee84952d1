"""The problem in numbers, and its evaluator."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solvers._paths import Paths, Walk

SHORTEST_PATHS = 5
SLACK = 1e-6
_TRIFLE = 1e-14

# A link in one direction, or a node as the pair of itself.
Resource = tuple[int, int]


class Demand(NamedTuple):
    source: int
    target: int
    rate_mbps: float
    copies: int = 1


class Answer(NamedTuple):
    """A walk for each demand. No plan's objective is below `bound`."""

    switches: frozenset[int]
    walks: Sequence[Walk]
    bound: float = 0.0


@dataclass(frozen=True)
class Problem:
    """`exposure_price` turns r (equation 5) into switches. `count` fixes their number.

    `safest` are the paths that expose least. `limits_mbps` lists only what has a limit.
    `sites` are the nodes that may be chosen.
    """

    hops: Paths
    safest: Paths
    demands: Sequence[Demand]
    shortest: Sequence[Walk]
    significance: Sequence[float]
    exposure_price: float
    sites: Sequence[int]
    count: int | None
    limits_mbps: Mapping[Resource, float]
    shared_capacity: bool

    @property
    def most_switches(self) -> int:
        """Constraint 6 leaves at least one legacy switch, unless the count is fixed."""
        return self.count or min(len(self.sites), len(self.significance) - 1)

    def exposure(self, switches: frozenset[int], walk: Walk) -> float:
        """The significance of the nodes before the first switch; infinite if there is none."""
        total = 0.0
        for node in walk:
            if node in switches:
                return total
            total += self.significance[node]
        return math.inf

    def resources(self, walk: Walk) -> list[Resource]:
        """Those with a limit, as often as the walk uses them."""
        arcs = [(min(arc), max(arc)) if self.shared_capacity else arc for arc in pairwise(walk)]
        return [r for r in (*arcs, *zip(walk, walk, strict=True)) if r in self.limits_mbps]

    def overloads(self, walks: Iterable[Walk]) -> dict[Resource, float]:
        """The load of each link or node that carries too much: constraints 8 and 11."""
        loads: defaultdict[Resource, float] = defaultdict(float)
        for demand, walk in zip(self.demands, walks, strict=True) if self.limits_mbps else ():
            for resource in self.resources(walk):
                loads[resource] += demand.rate_mbps
        return {r: load for r, load in loads.items() if load > self.limits_mbps[r] * (1 + SLACK)}

    def total_exposure(self, answer: Answer) -> float:
        pairs = zip(self.demands, answer.walks, strict=True)
        return sum(d.copies * self.exposure(answer.switches, walk) for d, walk in pairs)

    def objective(self, answer: Answer | None) -> float:
        """Equation 14, or infinity if there is no answer or it breaks a constraint."""
        if answer is None or not (self.count or 1) <= len(answer.switches) <= self.most_switches:
            return math.inf
        exposure = self.total_exposure(answer)
        if exposure == math.inf or self.overloads(answer.walks):
            return math.inf
        return self.exposure_price * exposure + len(answer.switches)

    def detour(self, demand: Demand, switch: int, legs: Paths) -> Walk:
        """To the switch by `legs`, and from there by the fewest hops."""
        leg = legs.between(demand.source, switch)
        return leg and leg + self.hops.between(switch, demand.target)[1:]

    def candidates(self, demand: Demand, via: Iterable[int]) -> list[Walk]:
        """The five shortest paths, and for each of `via` the shortest and the safest detour."""
        walks = self.hops.several(demand.source, demand.target, SHORTEST_PATHS)
        walks += (self.detour(demand, x, legs) for x in via for legs in (self.hops, self.safest))
        return sorted(set(filter(None, walks)), key=lambda walk: (len(walk), walk))


def safest_paths(hops: Paths, significance: Sequence[float]) -> Paths:
    """An arc costs the significance of its tail, and a trifle so that fewer hops break ties."""
    exposure = hops.matrix.copy()
    exposure.data = np.repeat(np.array(significance), np.diff(exposure.indptr))
    exposure.data += _TRIFLE * (max(significance) or 1.0)
    return Paths(exposure)
