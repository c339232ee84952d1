"""The geometry of a run's timeline: lanes that share one axis of time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest
from typing import NamedTuple

from emulation import Timeline
from signalbox._report.charts import ticks
from signalbox._report.drawing import WIDTH

_LEFT, _RIGHT = 210, WIDTH - 16
_EVENTS, _LANE, _GAP, _ROW = 30, 44, 16, 17
_BAR = 2  # wide enough to be seen, however long the run
_MOST_ROWS = 20


class Lane(NamedTuple):
    """A quantity over time. `outline` is SVG path data, and reaches `top` at the `peak`."""

    name: str
    title: str
    peak: float
    unit: str
    top: int
    bottom: int
    outline: str


class Row(NamedTuple):
    """A flow's outages: where each begins on the page, its width, and its length in ms."""

    flow: int
    top: int
    bars: Sequence[tuple[float, float, float]]


@dataclass(frozen=True)
class Axis:
    start_s: float
    end_s: float
    left: int = _LEFT
    right: int = _RIGHT

    @property
    def seconds(self) -> float:
        return max(self.end_s - self.start_s, 1e-3)

    def at(self, time_s: float) -> float:
        share = min(max((time_s - self.start_s) / self.seconds, 0.0), 1.0)
        return round(self.left + share * (self.right - self.left), 1)

    def ticks(self) -> list[float]:
        found = ticks(self.start_s, self.end_s, self.seconds / 16)
        return [time_s for time_s in found if self.start_s <= time_s <= self.end_s]


class Lanes(NamedTuple):
    """`more` flows had outages than there are `rows`."""

    axis: Axis
    lanes: Sequence[Lane]
    rows: Sequence[Row]
    more: int
    bottom: int


# From this place on the page until the next entry's, a quantity has this value.
Steps = Iterable[tuple[float, float]]


def lay_out(timeline: Timeline) -> Lanes:
    axis = Axis(timeline.start_s, timeline.end_s)
    bin_ms = 1000 * axis.seconds * _BAR / (axis.right - axis.left)
    quantities = (
        ("changes", "Rule changes", f"in {bin_ms:,.0f} ms", _changes(timeline, axis)),
        ("load", "Fullest link", "%", _fullest(timeline, axis)),
        ("out", "Flows interrupted", "at once", _interrupted(timeline, axis)),
    )
    lanes = []
    for number, (name, title, unit, steps) in enumerate(quantities):
        top = _EVENTS + number * (_LANE + _GAP)
        peak = max((value for _, value in steps), default=0.0)
        moves = (f"H{x}V{top + _LANE * (1 - value / (peak or 1)):.1f}" for x, value in steps)
        outline = f"M{axis.left} {top + _LANE}{''.join(moves)}H{axis.right}V{top + _LANE}Z"
        lanes.append(Lane(name, title, peak, unit, top, top + _LANE, outline))
    bars = defaultdict(list)
    for outage in timeline.outages:
        left, right = _span(axis, outage.time_s, outage.length_ms)
        bars[outage.flow].append((left, round(right - left, 1), outage.length_ms))
    worst = sorted(bars, key=lambda flow: -sum(ms for *_, ms in bars[flow]))[:_MOST_ROWS]
    top = lanes[-1].bottom + _GAP // 2
    rows = [Row(flow, top + n * _ROW, bars[flow]) for n, flow in enumerate(worst)]
    return Lanes(axis, lanes, rows, len(bars) - len(rows), top + len(rows) * _ROW)


def _span(axis: Axis, time_s: float, length_ms: float) -> tuple[float, float]:
    left = axis.at(time_s)
    return left, max(axis.at(time_s + length_ms / 1000), left + _BAR)


def _changes(timeline: Timeline, axis: Axis) -> Steps:
    counts: Counter[float] = Counter()
    for change in timeline.rule_changes:
        counts[axis.at(change.time_s) // _BAR * _BAR] += change.count
    return sorted({**{x + _BAR: 0 for x in counts}, **counts}.items())


def _interrupted(timeline: Timeline, axis: Axis) -> Steps:
    """Counted at the true times, since bars that are widened to be seen would overlap."""
    moves = sorted(
        move
        for outage in timeline.outages
        for move in ((outage.time_s, 1), (outage.time_s + outage.length_ms / 1000, -1))
    )
    last: dict[float, int] = {}
    most: Counter[float] = Counter()
    for (time_s, _), count in zip(moves, accumulate(move for _, move in moves), strict=True):
        x = axis.at(time_s) // _BAR * _BAR
        most[x], last[x + _BAR] = max(most[x], count), count
    return sorted((x, max(most[x], last.get(x, 0))) for x in {*most, *last})


def _fullest(timeline: Timeline, axis: Axis) -> Steps:
    shares = [
        [100 * mbps / capacity for mbps in lane]
        for load in timeline.loads
        for lane, capacity in zip(
            (load.forward_mbps, load.back_mbps),
            timeline.network.links[load.link].capacities_mbps,
            strict=True,
        )
        if capacity
    ]
    return [
        (axis.at(timeline.start_s + step * timeline.step_s), max(column))
        for step, column in enumerate(zip_longest(*shares, fillvalue=0.0))
    ]
