"""The problem in numbers, and its evaluator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers._geometry import Flags, Floats

SLACK = 1e-6

# The site of each upgraded switch's controller.
Sites = Mapping[int, int]


class Purchase(NamedTuple):
    """What the budget buys, and the most flows that this could control."""

    controllers: int
    switches: int
    most_flows: float


class Answer(NamedTuple):
    """No plan has more flows than `flows_bound`, and none with as many as this one is shorter."""

    sites: Sites
    flows_bound: float = math.inf
    distance_bound_km: float = 0.0


@dataclass(frozen=True)
class Problem:
    """R, D, M, gamma and A of the paper, in this order. A controller costs 1."""

    flows: Floats
    distance_km: Floats
    budget: float
    switch_cost: float
    capacity: float
    kept: Flags

    @cached_property
    def worthwhile(self) -> Flags:
        """The switches that may or may not be upgraded."""
        return (self.flows > 0) & (self.flows <= self.capacity + SLACK) & ~self.kept

    @cached_property
    def grain(self) -> float:
        """Every total of flows is a multiple of this, or it is 0."""
        whole = (self.flows % 1 == 0).all() and self.flows.max() < 2**53
        return float(np.gcd.reduce(self.flows.astype(np.int64))) if whole else 0.0

    def round_down(self, flows: float) -> float:
        if not self.grain or math.isinf(flows):
            return flows
        return (flows + SLACK) // self.grain * self.grain

    @cached_property
    def purchases(self) -> list[Purchase]:
        """For each number of switches, the most controllers beside them. The best bound first."""
        heaviest = np.sort(self.flows[self.worthwhile])[::-1]
        totals = self.flows[self.kept].sum() + np.concatenate(([0.0], np.cumsum(heaviest)))
        kept, found = int(self.kept.sum()), {}
        for controllers in range(1, min(len(self.flows), int(self.budget + SLACK)) + 1):
            left = self.budget - controllers + SLACK
            switches = int(min(left / self.switch_cost, kept + len(heaviest)))
            room = controllers * self.round_down(self.capacity)
            if switches >= max(kept, 1) and room >= totals[0] - SLACK:
                most_flows = float(min(totals[switches - kept], room))
                found[switches] = Purchase(controllers, switches, most_flows)
        return sorted(found.values(), key=lambda purchase: -purchase.most_flows)

    def cost(self, sites: Sites) -> float:
        return self.switch_cost * len(sites) + len(set(sites.values()))

    def loads(self, sites: Sites) -> dict[int, float]:
        loads = dict.fromkeys(sorted(sites.values()), 0.0)
        for switch, site in sites.items():
            loads[site] += float(self.flows[switch])
        return loads

    def allows(self, sites: Sites) -> bool:
        """Constraints 5 and 6, and that the kept switches are upgraded."""
        return (
            self.cost(sites) <= self.budget + SLACK
            and max(self.loads(sites).values(), default=0.0) <= self.capacity + SLACK
            and all(switch in sites for switch in np.flatnonzero(self.kept).tolist())
        )

    def score(self, sites: Sites) -> tuple[float, float]:
        """Flows and distance: equations 7 and 8."""
        switches = list(sites)
        return (
            float(self.flows[switches].sum()),
            float(self.distance_km[switches, list(sites.values())].sum()),
        )
