"""The result of `plan upgrade`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from netmodel._sections.common import OMIT_EMPTY, Placed, Status


@dataclass(frozen=True)
class BudgetPoint:
    budget: float
    switches: int
    controllers: int
    flows: float
    distance_km: float
    status: Status
    between_controllers_km: float | None = None
    seconds: float | None = None


@dataclass(frozen=True, kw_only=True)
class UpgradeStage:
    """The network at the end of a year. `budget` and `cost` include the years before it."""

    budget: float
    cost: float
    switches: tuple[str, ...]
    controllers: tuple[str, ...]
    mapping: Mapping[str, str]
    backups: Mapping[str, tuple[str, ...]]
    flows: float
    distance_km: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class Upgrade(Placed):
    """The objective is `flows`, less `distance_weight` times the distance if there is a weight.

    No plan with as many flows is shorter than `distance_bound_km`. Every `_km` is in
    `distance_unit`. `cost` is 1 for each controller, and the rest is what the switches cost:
    nothing for those in `existing`, their own in `switch_costs`, and else `switch_cost`.
    `switch_flows` has every node. `never`, `max_delay_ms` and `survive` bind later placements too.
    """

    switches: tuple[str, ...]
    flows: float
    total_flows: float
    distance_km: float
    distance_bound_km: float
    budget: float
    cost: float
    switch_cost: float
    controller_capacity: float
    sweep: tuple[BudgetPoint, ...] = ()
    distance_unit: Literal["km", "hops"] | None = None
    distance_weight: float | None = None
    worst_delay_ms: float | None = None
    between_controllers_km: float | None = None
    between_controllers_ms: float | None = None
    existing: tuple[str, ...] = field(default=(), metadata={OMIT_EMPTY: True})
    never: tuple[str, ...] = field(default=(), metadata={OMIT_EMPTY: True})
    max_delay_ms: float | None = None
    survive: int = field(default=0, metadata={OMIT_EMPTY: True})
    stages: tuple[UpgradeStage, ...] = field(default=(), metadata={OMIT_EMPTY: True})
    switch_costs: Mapping[str, float] = field(default_factory=dict, metadata={OMIT_EMPTY: True})
    switch_flows: Mapping[str, float] = field(default_factory=dict, metadata={OMIT_EMPTY: True})

    def share_of_all(self, amount: float, nodes: int) -> float:
        """An amount in percent of what all `nodes` cost, as `--budget 50%` counts it."""
        whole = sum(self.switch_costs.values())
        whole += self.switch_cost * (nodes - len(self.switch_costs))
        return 100 * amount / whole if whole else 0.0
