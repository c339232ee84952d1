"""The result of `plan controllers`."""

from collections.abc import Mapping
from dataclasses import dataclass

from netmodel._controller_types import ControllerType
from netmodel._sections.common import PlacedLater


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
class Placement(PlacedLater):
    """A switch's delay is the round trip to its controller, and the wait there.

    Delays between controllers are one way. `load_imbalance` is the range of their utilisation.
    `sync_factor` is None if it is the usual one.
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
    sync_factor: float | None = None
