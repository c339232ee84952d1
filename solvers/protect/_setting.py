"""Turn a network and its flows into a problem in numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, permutations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from netmodel import Flow, InputError, Network
from solvers._geometry import adjacency, flags
from solvers._watch import Infeasible, check_at_least
from solvers.protect._problem import (
    SLACK,
    Demand,
    KeptPaths,
    Problem,
    Resource,
    safest_paths,
    traffic_through,
)

_MAX_PAIRS = 1_000_000
# The links on the paths of all pairs together. More would not fit in 2 GB.
_MAX_HOPS = 25_000_000


class Posed(NamedTuple):
    """`routable` says which of the flows are among the problem's demands.

    `unprotected` is r (equation 5) without any switch.
    """

    problem: Problem
    routable: list[bool]
    unprotected: float


class Setting:
    """All but the traffic, so that one serves for every matrix of a series."""

    def __init__(
        self,
        network: Network,
        *,
        among: Iterable[str] | None,
        weight: float,
        count: int | None,
        node_mbps: float | None,
        shared: bool,
        reroute: bool,
    ) -> None:
        if node_mbps is not None:
            check_at_least("the node capacity", node_mbps, SLACK)
        self.names = [node.id for node in network.nodes]
        self._network, self._weight, self._count = network, weight, count
        self._shared, self._reroute = shared, reroute
        self._hops = KeptPaths(adjacency(network))
        self._parts: list[int] = connected_components(self._hops.matrix)[1].tolist()
        self._sites = np.flatnonzero(flags(network, among)).tolist()
        lanes = _lanes(network, shared)
        self._lanes = {arc: each for arc, each in lanes.items() if len(each) > 1}
        self._limits = {arc: sum(each) for arc, each in lanes.items()}
        if node_mbps is not None:
            self._limits.update({(node, node): node_mbps for node in range(len(self.names))})

    def pose(
        self, flows: Sequence[Flow], significance: Sequence[float] | None, notes: list[str]
    ) -> Posed:
        """Without flows, all pairs. Without `significance`, the traffic through each node."""
        asked = self._demands(flows) if flows else self._all_pairs(notes)
        routable = list(map(self._is_routable, asked))
        demands = [demand for demand, ok in zip(asked, routable, strict=True) if ok]
        if not demands:
            raise Infeasible("no flow joins two connected nodes, so there is nothing to protect")
        if left_out := len(asked) - len(demands):
            notes.append(
                f"demands within one node or between separate parts ({left_out}) get no path"
            )
        if flows and (count := sum(x.known_mbps is None for x in self._network.links)):
            notes.append(f"links whose capacity is not known ({count}) count as unlimited here")
        size = len(self.names)
        shortest = [self._hops.between(demand.source, demand.target) for demand in demands]
        visits = np.bincount(np.fromiter(chain.from_iterable(shortest), np.intp), minlength=size)
        values = significance or (
            traffic_through(demands, shortest, size) if flows else visits.astype(float).tolist()
        )
        unprotected = float(visits @ np.array(values)) or 1.0
        problem = Problem(
            hops=self._hops,
            safest=safest_paths(self._hops, values),
            demands=demands,
            shortest=shortest,
            significance=values,
            exposure_price=self._weight * size / unprotected,
            sites=self._sites,
            count=self._count,
            limits_mbps=self._limits if flows else {},
            shared_capacity=self._shared,
            lanes_mbps=self._lanes if flows else {},
            parts=self._parts,
            follows_traffic=significance is None,
            reroute=self._reroute,
        )
        return Posed(problem, routable, unprotected)

    def given_significance(self, given: Mapping[str, float], notes: list[str]) -> list[float]:
        values = [0.0] * len(self.names)
        for name, value in given.items():
            check_at_least(f'the significance of "{name}"', value)
            values[self._network.position(str(name))] = float(value)
        if missing := len(values) - len(given):
            notes.append(f"nodes whose significance was not given ({missing}) have 0")
        return values

    def mean_significance(self, matrices: Sequence[Sequence[Flow]]) -> list[float]:
        rates: defaultdict[tuple[int, int], float] = defaultdict(float)
        for demand in filter(self._is_routable, chain.from_iterable(map(self._demands, matrices))):
            rates[demand.source, demand.target] += demand.rate_mbps / len(matrices)
        demands = [Demand(*ends, rate) for ends, rate in rates.items()]
        shortest = [self._hops.between(*ends) for ends in rates]
        return traffic_through(demands, shortest, len(self.names))

    def _is_routable(self, demand: Demand) -> bool:
        parts = self._parts
        return demand.source != demand.target and parts[demand.source] == parts[demand.target]

    def _demands(self, flows: Sequence[Flow]) -> list[Demand]:
        for position, flow in enumerate(flows, start=1):
            check_at_least(f"the rate of demand {position}", flow.rate_mbps)
        number = self._network.position
        return [Demand(number(x.source), number(x.target), x.rate_mbps) for x in flows]

    def _all_pairs(self, notes: list[str]) -> list[Demand]:
        parts = self._parts
        if sum(size * (size - 1) for size in Counter(parts).values()) > _MAX_PAIRS:
            raise InputError(f"the network has over {_MAX_PAIRS:,} pairs of nodes; give it demands")
        if (lengths := self._hops.lengths)[np.isfinite(lengths)].sum() > _MAX_HOPS:
            raise InputError(
                f"the paths between all pairs of nodes have over {_MAX_HOPS:,} links; "
                "give the network demands"
            )
        notes.append(
            "without demands, each connected pair is an equal flow, and capacity is ignored"
        )
        pairs = permutations(range(len(parts)), 2)
        return [Demand(a, b, 1.0) for a, b in pairs if parts[a] == parts[b]]


def _lanes(network: Network, shared: bool) -> dict[Resource, list[float]]:
    """The capacity of each link between two nodes. One that was only assumed is no limit."""
    lanes: defaultdict[Resource, list[float]] = defaultdict(list)
    for link in network.links:
        a, b = network.position(link.source), network.position(link.target)
        there = link.known_mbps or math.inf
        back = there if link.reverse_mbps is None else link.reverse_mbps
        if a != b and shared:
            lanes[min(a, b), max(a, b)].append(min(there, back))
        elif a != b:
            lanes[a, b].append(there)
            lanes[b, a].append(back)
    return {arc: each for arc, each in lanes.items() if max(each) < math.inf}
