"""The geometry of a line chart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

_WIDTH, _HEIGHT = 440, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 14, 12, 42


class Sample(NamedTuple):
    x: float
    y: float
    proven: bool
    chosen: bool = False


class Dot(NamedTuple):
    left: float
    top: float
    sample: Sample


@dataclass(frozen=True)
class Chart:
    """A tick is a position and its value. `frame` is the plot's left, top, right and bottom."""

    title: str
    x_label: str
    dots: Sequence[Dot]
    x_ticks: Sequence[tuple[float, float]]
    y_ticks: Sequence[tuple[float, float]]
    size: tuple[int, int] = _WIDTH, _HEIGHT
    frame: tuple[int, int, int, int] = _LEFT, _TOP, _WIDTH - _RIGHT, _HEIGHT - _BOTTOM


def chart(title: str, x_label: str, samples: Sequence[Sample]) -> Chart:
    """Both axes start at zero, and end on a tick."""
    right, high = max(5.0, *(s.x for s in samples)), max(1e-3, *(s.y for s in samples))
    xs, ys = ticks(0, right, right / 7), ticks(0, high, high / 6)

    def left(x: float) -> float:
        return round(_LEFT + x / xs[-1] * (_WIDTH - _LEFT - _RIGHT), 1)

    def top(y: float) -> float:
        return round(_HEIGHT - _BOTTOM - y / ys[-1] * (_HEIGHT - _TOP - _BOTTOM), 1)

    dots = [Dot(left(sample.x), top(sample.y), sample) for sample in sorted(samples)]
    return Chart(title, x_label, dots, [(left(x), x) for x in xs], [(top(y), y) for y in ys])


def ticks(low: float, high: float, rough: float) -> list[float]:
    """Round numbers that enclose the range, at least `rough` apart."""
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * 0.999)
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)]
