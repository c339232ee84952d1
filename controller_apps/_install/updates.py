"""Each batch's predicted update time, beside the time that it really took."""

import logging
from bisect import bisect_left
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from controller_apps._core.context import Context, log
from controller_apps._install.speeds import Speeds
from controller_apps._install.tables import Tables

_KEPT = 100
BOUNDS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


@dataclass
class Tally:
    """How many updates took up to each of `BOUNDS_S`, and how many longer."""

    counts: list[int] = field(default_factory=lambda: [0] * (len(BOUNDS_S) + 1))
    total_s: float = 0.0


@dataclass
class Update:
    """`changes` is the solver's count for each switch. `measured_ms` ends at the last barrier."""

    verb: str
    flows: tuple[Hashable, ...]
    changes: Counter[int]
    started: float
    predicted_ms: float
    unconfirmed: int
    noun: str
    measured_ms: float | None = None


class Updates:
    def __init__(self, context: Context, tables: Tables, speeds: Speeds) -> None:
        self._context = context
        self._tables = tables
        self._speeds = speeds
        self._open: dict[Hashable, Update] = {}
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self.recent: deque[Update] = deque(maxlen=_KEPT)

    def begin(
        self, verb: str, keys: Iterable[Hashable], changes: Counter[int], noun: str = "flows"
    ) -> None:
        """Call this before the changes are written."""
        if not (flows := tuple(keys)):
            return
        times = (
            self._speeds.rule_ms(switch) * (self._tables.backlog(switch) + count)
            + self._speeds.round_trip_ms(switch)
            for switch, count in changes.items()
        )
        update = Update(
            verb, flows, changes, self._context.now, max(times, default=0.0), len(flows), noun
        )
        self.recent.append(update)
        for key in flows:
            self.confirm(key)  # an earlier update of this flow is overtaken
            self._open[key] = update

    def confirm(self, key: Hashable) -> None:
        update = self._open.pop(key, None)
        if update is None:
            return
        update.unconfirmed -= 1
        if update.unconfirmed:
            return
        took_s, tally = self._context.now - update.started, self.tallies[update.verb]
        update.measured_ms = took_s * 1000
        tally.counts[bisect_left(BOUNDS_S, took_s)] += 1
        tally.total_s += took_s
        routine = update.verb == "routed" and len(update.flows) == 1
        log.log(
            logging.DEBUG if routine else logging.INFO,
            "%s %d %s in %.0f ms (predicted: %.0f ms)",
            update.verb,
            len(update.flows),
            update.noun,
            update.measured_ms,
            update.predicted_ms,
        )
