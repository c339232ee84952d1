"""The result of `plan sensors`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from netmodel._sections.common import Solved, Status


@dataclass(frozen=True)
class SensorPoint:
    sensors: int
    uncontrolled_mbps: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class Sensing(Solved):
    """`by_target` is the greatest flood that reaches each target past all sensors.

    `uncontrolled_mbps` is the largest of these, and `unprotected_mbps` that without any sensor. The
    objective is the first or, if a quality was asked for, the number of sensors. Floods come from
    `sources`, or else from every node by its `risk`.
    """

    sensors: tuple[str, ...]
    uncontrolled_mbps: float
    unprotected_mbps: float
    quality: float
    targets: tuple[str, ...]
    by_target: Mapping[str, float]
    sources: tuple[str, ...] = ()
    risk: Mapping[str, float] = field(default_factory=dict)
    curve: tuple[SensorPoint, ...] = ()
