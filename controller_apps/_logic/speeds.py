"""Learn how long each switch takes to change a rule, from the timing of its barriers."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median_low

from controller_apps._logic.context import Context, log
from controller_apps._logic.timing import Timers

_UNKNOWN_MS = 1.0
_SAMPLES = 5
# Flows avoid a slow switch, so nothing would show that it has recovered unless we tried it.
_RETEST_S = 20.0
_SLOW_MS = 5.0
_SLOW_FACTOR = 3.0


@dataclass
class _Record:
    rule_ms: float = _UNKNOWN_MS
    round_trip_s: float = float("inf")
    samples_ms: deque[float] = field(default_factory=lambda: deque(maxlen=_SAMPLES))
    reported_ms: float = _UNKNOWN_MS


class Speeds:
    """A time in the settings is taken as it is."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._given = {switch.dpid: switch.rule_ms for switch in context.settings.switches}
        self._records: dict[int, _Record] = {}
        self._retests: Timers[int] = Timers()

    def rule_ms(self, switch: int) -> float:
        if (fixed := self._fixed_ms(switch)) is not None:
            return fixed
        return self._records[switch].rule_ms if switch in self._records else _UNKNOWN_MS

    def forget(self, switch: int) -> None:
        self._records.pop(switch, None)
        self._retests.cancel(switch)

    def observe(self, switch: int, changes: int, sent_at: float, previous_reply_at: float) -> None:
        """A barrier behind `changes` has just been answered."""
        if self._fixed_ms(switch) is not None:
            return
        now, record = self._context.now, self._records.setdefault(switch, _Record())
        record.round_trip_s = min(record.round_trip_s, now - sent_at)
        if not changes:
            return
        # The switch began when the changes reached it, or when it had finished the ones before.
        working_s = now - max(sent_at + record.round_trip_s, previous_reply_at)
        record.samples_ms.append(working_s * 1000 / changes)
        # The median, since a busy controller makes single replies look late, and the next early.
        record.rule_ms = round(median_low(record.samples_ms), 1)
        if switch not in self._retests:
            self._retests.set(switch, now + _RETEST_S)
        low, high = sorted((record.rule_ms, record.reported_ms))
        if len(record.samples_ms) >= 3 and high > max(_SLOW_MS, 2 * low):
            record.reported_ms = record.rule_ms
            log.info("switch %s takes %g ms a rule", self._context.name(switch), record.rule_ms)

    def due_for_retest(self) -> list[int]:
        """The switches that are far slower than most, each once in a while."""
        due = self._retests.pop_due(self._context.now)
        usual_ms = median_low(record.rule_ms for record in self._records.values()) if due else 0.0
        return [s for s in due if self.rule_ms(s) > max(_SLOW_MS, _SLOW_FACTOR * usual_ms)]

    def _fixed_ms(self, switch: int) -> float | None:
        own = self._given.get(switch)
        return self._context.settings.rule_ms if own is None else own
