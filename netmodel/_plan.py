"""What the planners decide. Each has its section in a `Plan`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from netmodel._network import Network

Status = Literal["optimal", "feasible"]


@dataclass(frozen=True)
class Solved:
    """No plan's `objective` is better than `bound`. `status` is `optimal` only when proven."""

    method: str
    status: Status
    objective: float
    bound: float
    seconds: float


@dataclass(frozen=True)
class Controller:
    site: str
    load: float


@dataclass(frozen=True)
class BudgetPoint:
    budget: float
    switches: int
    controllers: int
    flows: float
    distance_km: float
    status: Status


@dataclass(frozen=True)
class Upgrade(Solved):
    """The objective is `flows`. No plan with as many is shorter than `distance_bound_km`.

    `mapping` gives the site of each upgraded switch's controller.
    """

    switches: tuple[str, ...]
    controllers: tuple[Controller, ...]
    mapping: Mapping[str, str]
    flows: float
    total_flows: float
    distance_km: float
    distance_bound_km: float
    budget: float
    cost: float
    switch_cost: float
    controller_capacity: float
    sweep: tuple[BudgetPoint, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class CountPoint:
    switches: int
    compromised_ratio: float
    status: Status


@dataclass(frozen=True)
class Protection(Solved):
    """`paths` follow the order of the demands, with None for one that has no path.

    A path that makes a detour may pass a node twice. `stretch` is the paths' hops over the fewest.
    """

    switches: tuple[str, ...]
    compromised_ratio: float
    stretch: float
    weight: float
    significance: Mapping[str, float]
    paths: tuple[tuple[str, ...] | None, ...]
    curve: tuple[CountPoint, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def first_switches(self) -> list[str | None]:
        """Where each path is intercepted."""
        switches = set(self.switches)
        return [next((n for n in path or () if n in switches), None) for path in self.paths]


@dataclass(frozen=True)
class Plan:
    network: Network
    upgrade: Upgrade | None = None
    protect: Protection | None = None

    @property
    def switches(self) -> tuple[str, ...] | None:
        """The nodes that speak OpenFlow, or None if no section has decided that."""
        sections = [section for section in (self.upgrade, self.protect) if section]
        chosen = {name for section in sections for name in section.switches}
        return tuple(n.id for n in self.network.nodes if n.id in chosen) if sections else None
