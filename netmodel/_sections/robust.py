"""The result of `plan robust`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from netmodel._controller_types import ControllerType
from netmodel._sections.common import OMIT_EMPTY, PlacedLater, Status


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


@dataclass(frozen=True)
class GamePoint:
    """The game of so many `controllers` against an `attack` on so many nodes."""

    controllers: int
    attack: int
    max_min: int | None
    value: float
    min_max: int | None
    status: Status
    seconds: float


@dataclass(frozen=True)
class GameRound:
    """After a round, the value is from `lower` to `upper`.

    The game among the `placements` and `attacks` that the round began with is worth `value`.
    """

    lower: float
    value: float
    upper: float
    placements: int
    attacks: int


@dataclass(frozen=True, kw_only=True)
class Robustness(PlacedLater):
    """On average `placements` saves at least `value`, and `attacks` leaves at most `bound`.

    `max_min_sites` saves at least `max_min`, and `min_max_nodes` leaves at most `min_max`.
    `unproven` names the figures that may not be the best. `pick` says how `controllers` was chosen.
    With `types`, a controller's load is the sum of its switches' `rates`; without, of their flows.
    `controller_capacity` is in flows.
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
    types: tuple[ControllerType, ...] = field(default=(), metadata={OMIT_EMPTY: True})
    rates: Mapping[str, float] = field(default_factory=dict, metadata={OMIT_EMPTY: True})
    controller_capacity: float | None = None
    sweep: tuple[GamePoint, ...] = field(default=(), metadata={OMIT_EMPTY: True})
    convergence: tuple[GameRound, ...] = field(default=(), metadata={OMIT_EMPTY: True})
