"""What one flow's probes say about loss and outage."""

from array import array
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple


class Gap(NamedTuple):
    """A time when the receiver heard nothing although a probe was due."""

    start: float
    end: float

    @property
    def ms(self) -> float:
        return (self.end - self.start) * 1000


@dataclass
class Trace:
    """Probe n left at `sent[n]`. `arrived` holds each probe's first arrival, in arrival order."""

    interval_s: float
    sent: "array[float]" = field(default_factory=lambda: array("d"))
    arrived: dict[int, float] = field(default_factory=dict)
    duplicates: int = 0
    newest: int = -1

    def record(self, number: int, at: float) -> None:
        if number in self.arrived:
            self.duplicates += 1
        elif number < len(self.sent):
            self.arrived[number] = at
            self.newest = max(self.newest, number)

    def flows_since(self, moment: float) -> bool:
        """Whether a probe that was sent after `moment` has arrived."""
        return self.newest >= 0 and self.sent[self.newest] >= moment

    @property
    def setup_ms(self) -> float | None:
        return (min(self.arrived.values()) - self.sent[0]) * 1000 if self.arrived else None

    @property
    def delay_ms(self) -> float | None:
        """The median, one way."""
        delays_s = [at - self.sent[number] for number, at in self.arrived.items()]
        return median(delays_s) * 1000 if delays_s else None

    def gaps(self, start: float) -> list[Gap]:
        """Every outage since the first arrival. A flow that never arrived has one long outage.

        A gap opens when the next probe is due: when it left, plus the flow's usual delay. So a late
        sender is not blamed on the network. It closes at the next arrival, so probes that were held
        up and not lost count too. A pause that loses nothing is jitter if it is under two
        intervals, and part of the set-up if it began before `start`.
        """
        delay_s = (self.delay_ms or 0.0) / 1000
        gaps = []
        newest, heard_at = -1, 0.0
        for number, at in self.arrived.items():
            if 0 <= newest < number:
                gap = Gap(min(at, max(heard_at, self.sent[newest + 1] + delay_s)), at)
                paused = gap.start >= start and at - gap.start > 2 * self.interval_s
                if paused or newest + 1 not in self.arrived:
                    gaps.append(gap)
            newest, heard_at = max(newest, number), at
        if newest + 1 < len(self.sent):
            due = self.sent[newest + 1], self.sent[-1] + self.interval_s
            gaps.append(Gap(*(moment + delay_s for moment in due)))
        return gaps
