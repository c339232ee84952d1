"""What the planners decide. Each has its section in a `Plan`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from netmodel._controller_types import ControllerType
from netmodel._network import Network

Status = Literal["optimal", "feasible"]
PlacingSection = Literal["upgrade", "controllers", "robust"]


@dataclass(frozen=True, kw_only=True)
class Solved:
    """No plan's `objective` is better than `bound`. `status` is `optimal` only when proven."""

    method: str
    status: Status
    objective: float
    bound: float
    seconds: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Controller:
    site: str
    load: float
    type: str | None = None


@dataclass(frozen=True, kw_only=True)
class Placed(Solved):
    """`mapping` gives the site of each switch's controller, and `backups` the others in order.

    The backups have the capacity if, whichever one controller fails, its switches fit on their
    first.
    """

    controllers: tuple[Controller, ...]
    mapping: Mapping[str, str]
    backups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    backups_have_capacity: bool = False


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


@dataclass(frozen=True)
class CountPoint:
    switches: int
    compromised_ratio: float
    status: Status


@dataclass(frozen=True, kw_only=True)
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

    @property
    def first_switches(self) -> list[str | None]:
        """Where each path is intercepted."""
        switches = set(self.switches)
        return [next((n for n in path or () if n in switches), None) for path in self.paths]


@dataclass(frozen=True)
class Failure:
    """`kind` is `controller`, `type` or `node`; `failed` names the sites, the type or the nodes.

    `cut_off` living switches then reach no controller. `without_room` find none that has room for
    them; it is not worked out for nodes.
    """

    kind: str
    failed: tuple[str, ...]
    cut_off: int
    without_room: int | None


@dataclass(frozen=True, kw_only=True)
class Placement(Placed):
    """A switch's delay is the round trip to its controller, and the wait there.

    Delays between controllers are one way. `load_imbalance` is the range of their utilisation.
    """

    delay_ms: float
    worst_delay_ms: float
    controller_delay_ms: float
    worst_controller_delay_ms: float
    utilization_variance: float
    load_imbalance: float
    fault_rate: float
    failures: tuple[Failure, ...]
    types: tuple[ControllerType, ...]
    rates: Mapping[str, float]


@dataclass(frozen=True)
class MixedPlacement:
    sites: tuple[str, ...]
    probability: float


@dataclass(frozen=True)
class MixedAttack:
    nodes: tuple[str, ...]
    probability: float


@dataclass(frozen=True)
class WorstAttack:
    """`cut_off` are the switches that live but reach no controller."""

    nodes: tuple[str, ...]
    survivors: int
    cut_off: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Robustness(Placed):
    """On average `placements` saves at least `value`, and `attacks` leaves at most `bound`.

    `max_min_sites` saves at least `max_min`, and `min_max_nodes` leaves at most `min_max`.
    `unproven` names the figures that may not be the best. `pick` says how `controllers` was chosen.
    """

    value: float
    max_min: int | None
    min_max: int | None
    max_min_sites: tuple[str, ...]
    min_max_nodes: tuple[str, ...]
    unproven: tuple[str, ...]
    pick: str
    worst_attack: WorstAttack
    placements: tuple[MixedPlacement, ...]
    attacks: tuple[MixedAttack, ...]


@dataclass(frozen=True)
class Plan:
    """`placed_by` names the section whose controllers are in force, if several have some."""

    network: Network
    upgrade: Upgrade | None = None
    protect: Protection | None = None
    controllers: Placement | None = None
    robust: Robustness | None = None
    placed_by: PlacingSection | None = None

    @property
    def placement(self) -> Placed | None:
        """The controllers and the mapping to run."""
        named: Placed | None = getattr(self, self.placed_by) if self.placed_by else None
        return named or self.robust or self.controllers or self.upgrade

    @property
    def switches(self) -> tuple[str, ...] | None:
        """The nodes that speak OpenFlow, or None if no section has decided that."""
        sections = [section for section in (self.upgrade, self.protect) if section]
        chosen = {name for section in sections for name in section.switches}
        return tuple(n.id for n in self.network.nodes if n.id in chosen) if sections else None
