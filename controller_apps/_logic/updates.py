"""Each batch's predicted update time, beside the time that it really took."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from controller_apps._logic.context import Context, log
from controller_apps._logic.pipeline import FlowKey
from controller_apps._logic.speeds import Speeds
from controller_apps._logic.tables import Tables

_KEPT = 100


@dataclass
class Update:
    """`changes` is the solver's count for each switch. `measured_ms` ends at the last barrier."""

    verb: str
    flows: tuple[FlowKey, ...]
    changes: Counter[int]
    started: float
    predicted_ms: float
    unconfirmed: int
    measured_ms: float | None = None


class Updates:
    def __init__(self, context: Context, tables: Tables, speeds: Speeds) -> None:
        self._context = context
        self._tables = tables
        self._speeds = speeds
        self._open: dict[FlowKey, Update] = {}
        self.on_measured: Callable[[Update], None] = lambda _: None
        self.recent: deque[Update] = deque(maxlen=_KEPT)

    def begin(self, verb: str, keys: Iterable[FlowKey], changes: Counter[int]) -> None:
        """Call this before the changes are written."""
        if not (flows := tuple(keys)):
            return
        times = (
            self._speeds.rule_ms(switch) * (self._tables.backlog(switch) + count)
            for switch, count in changes.items()
        )
        update = Update(
            verb, flows, changes, self._context.now, max(times, default=0.0), len(flows)
        )
        self.recent.append(update)
        for key in flows:
            self.confirm(key)  # an earlier update of this flow is overtaken
            self._open[key] = update

    def confirm(self, key: FlowKey) -> None:
        update = self._open.pop(key, None)
        if update is None:
            return
        update.unconfirmed -= 1
        if update.unconfirmed:
            return
        update.measured_ms = (self._context.now - update.started) * 1000
        self.on_measured(update)
        routine = update.verb == "routed" and len(update.flows) == 1
        log.log(
            logging.DEBUG if routine else logging.INFO,
            "%s %d flows in %.0f ms (predicted: %.0f ms)",
            update.verb,
            len(update.flows),
            update.measured_ms,
            update.predicted_ms,
        )
