"""The problem in numbers, and its evaluator."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from solvers._paths import Paths, Walk
from solvers._watch import Watch
from solvers.protect._lanes import fit

SHORTEST_PATHS = 5
SLACK = 1e-6
_TRIFLE = 1e-14
# The flows that can be rerouted and scored in about a fifth of a second.
_SPARE_FLOWS = 15_000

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


class Overtime:
    """A little more work once time is up, so that a method without any plan may still find one."""

    def __init__(self, watch: Watch) -> None:
        self._watch, self._flows = watch, _SPARE_FLOWS

    def allows(self, flows: int) -> bool:
        """Whether there is time for as much work as handling this many flows."""
        if self._watch.expired:
            self._flows -= flows
        return self._flows >= 0


class KeptPaths(Paths):
    """Each path is made from the longest start of it that is known, and kept."""

    @cached_property
    def _known(self) -> dict[int, dict[int, Walk]]:
        return {}

    def between(self, source: int, target: int) -> Walk:
        if (known := self._known.get(source)) is None:
            known = self._known[source] = {source: super().between(source, source)}
        if (path := known.get(target)) is None:
            previous, node, rest = self._trees[source], target, []
            while node not in known:
                rest.append(node)
                if (node := previous[node]) < 0:
                    return ()
            path = known[target] = known[node] + tuple(rest[::-1])
        return path


@dataclass(frozen=True)
class Problem:
    """`exposure_price` turns r (equation 5) into switches. `count` fixes their number.

    `safest` are the paths that expose least. `limits_mbps` lists only what has a limit.
    `lanes_mbps` has the capacity of each link where several are parallel; their limit is the sum.
    `sites` are the nodes that may be chosen, and `parts` numbers each node's connected part.
    `follows_traffic` says that significance is the traffic on the shortest paths, and not given.
    Without `reroute`, constraint 7 is dropped: a flow that meets no switch exposes its whole path.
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
    lanes_mbps: Mapping[Resource, Sequence[float]]
    parts: Sequence[int]
    follows_traffic: bool
    reroute: bool

    @cached_property
    def sources_by_part(self) -> dict[int, int]:
        """A flow's source in each part that needs a switch."""
        sources = {demand.source for demand in self.demands} if self.reroute else ()
        return {self.parts[source]: source for source in sorted(sources)}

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
        return math.inf if self.reroute else total

    def resources(self, walk: Walk) -> list[Resource]:
        """Those with a limit, as often as the walk uses them."""
        arcs = [(min(arc), max(arc)) if self.shared_capacity else arc for arc in pairwise(walk)]
        return [r for r in (*arcs, *zip(walk, walk, strict=True)) if r in self.limits_mbps]

    def overloads(self, walks: Iterable[Walk]) -> dict[Resource, float]:
        """The load of each link or node that carries too much: constraints 8 and 11."""
        loads: defaultdict[Resource, float] = defaultdict(float)
        rates: dict[Resource, list[float]] = {arc: [] for arc in self.lanes_mbps}
        for demand, walk in zip(self.demands, walks, strict=True) if self.limits_mbps else ():
            for resource in self.resources(walk):
                loads[resource] += demand.rate_mbps
                if resource in rates:
                    rates[resource].append(demand.rate_mbps)
        return {
            r: load
            for r, load in loads.items()
            if load > self.limits_mbps[r] * (1 + SLACK)
            or (r in rates and not fit(rates[r], [x * (1 + SLACK) for x in self.lanes_mbps[r]]))
        }

    def total_exposure(self, answer: Answer) -> float:
        pairs = zip(self.demands, answer.walks, strict=True)
        return sum(d.copies * self.exposure(answer.switches, walk) for d, walk in pairs)

    def objective(self, answer: Answer | None) -> float:
        """Equation 14, or infinity if there is no answer or it breaks a constraint."""
        return self.score(answer)[0]

    def score(self, answer: Answer | None) -> tuple[float, float]:
        """The objective, and r."""
        if answer is None or not (self.count or 1) <= len(answer.switches) <= self.most_switches:
            return math.inf, math.inf
        exposure = self.total_exposure(answer)
        if exposure == math.inf or self.overloads(answer.walks):
            return math.inf, math.inf
        return self.exposure_price * exposure + len(answer.switches), exposure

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
    return KeptPaths(exposure)


def traffic_through(demands: Sequence[Demand], walks: Sequence[Walk], size: int) -> list[float]:
    """Equation 1. A flow counts once at a node, even if its detour passes it twice."""
    lengths = np.fromiter((len(set(walk)) for walk in walks), np.intp, len(walks))
    nodes = np.fromiter(chain.from_iterable(map(set, walks)), np.intp, lengths.sum())
    rates = np.repeat([demand.rate_mbps * demand.copies for demand in demands], lengths)
    traffic: list[float] = np.bincount(nodes, rates, size).astype(float).tolist()
    return traffic
