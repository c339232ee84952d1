"""The result of `plan upgrade`."""

from dataclasses import dataclass

from netmodel._sections.common import Placed, Status


@dataclass(frozen=True)
class BudgetPoint:
    budget: float
    switches: int
    controllers: int
    flows: float
    distance_km: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class Upgrade(Placed):
    """The objective is `flows`. No plan with as many is shorter than `distance_bound_km`."""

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
