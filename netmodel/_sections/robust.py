"""The result of `plan robust`."""

from dataclasses import dataclass

from netmodel._sections.common import Placed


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
