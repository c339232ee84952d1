"""Learn how long each switch takes to change a rule, from the timing of its barriers."""

from collections import deque
from dataclasses import dataclass, field
from math import inf
from statistics import median_low

from controller_apps._core.context import Context, log
from controller_apps._core.timing import Timers

_UNKNOWN_MS = 1.0
_SPELLS = 16
# A busy controller or channel can add this much to a spell. Two spells in a row that are late by
# more show that the switch itself has slowed down.
_JITTER_S = 0.06
# A spell that long starts a new one, so that a switch that is never idle is still followed.
_MAX_SPELL_CHANGES = 100
# Tests follow quickly at first, since the round trip is hard to time while switches connect.
_FIRST_TEST_S = 0.25
_MAX_TEST_S = 20.0
_CLOSE_S = 0.002
_LONG_STEP_S = 0.015  # an idle controller steps every 10 ms
_QUICK_MS, _SLOW_MS = 1.0, 5.0
_SLOW_FACTOR = 3.0


@dataclass
class _Spell:
    """A time for which a switch had changes to make without a break."""

    started: float
    changes: int = 0
    ended: float = 0.0


@dataclass
class _Record:
    rule_ms: float = _UNKNOWN_MS
    round_trip_s: float = inf
    spells: deque[_Spell] = field(default_factory=lambda: deque(maxlen=_SPELLS))
    test_after_s: float = _FIRST_TEST_S
    reported_ms: float = _UNKNOWN_MS

    def estimate(self) -> None:
        """Take the quickest spell, since jitter can only make one look longer than it was."""
        spells, round_trip_s = self.spells, self.round_trip_s
        times_s = [(x.ended - x.started - round_trip_s) / x.changes for x in spells]
        latest = range(max(0, len(spells) - 2), len(spells))
        if min(times_s[n] - _JITTER_S / spells[n].changes for n in latest) * 1000 > self.rule_ms:
            self.spells = deque((spells[n] for n in latest), maxlen=_SPELLS)
            del times_s[:-2]
        self.rule_ms = round(max(0.0, min(times_s)) * 1000, 1)


class Speeds:
    """A time in the settings is taken as it is."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._given = {
            x.dpid: x.rule_ms for x in context.settings.switches if x.rule_ms is not None
        }
        self._default_ms = context.settings.rule_ms
        self.told: dict[int, float] = {}  # the times of other controllers' switches
        self.quickest_s: dict[int, float] = {}  # each switch's answer to a barrier
        self._records: dict[int, _Record] = {}
        self._tests: Timers[int] = Timers()
        self._retime: dict[int, None] = {}
        self._median_ms: float | None = None
        self._stepped_at: float | None = None
        self._long_steps: deque[tuple[float, float]] = deque(maxlen=8)  # their ends and lengths

    def rule_ms(self, switch: int) -> float:
        if switch in self.told:
            return self.told[switch]
        if (fixed := self._given.get(switch, self._default_ms)) is not None:
            return fixed
        if (record := self._records.get(switch)) is None:
            return _UNKNOWN_MS
        if record.rule_ms > _SLOW_MS:
            return record.rule_ms
        # Differences between quick switches are noise, and no flow should take a detour for them.
        usual_ms = self._usual_ms() if self._median_ms is None else self._median_ms
        return usual_ms if usual_ms < _SLOW_MS else _SLOW_MS

    def round_trip_ms(self, switch: int) -> float:
        """Nothing where it is not timed."""
        return self._records[switch].round_trip_s * 1000 if switch in self._records else 0.0

    def forget(self, switch: int) -> None:
        self._records.pop(switch, None)
        self.told.pop(switch, None)
        self.quickest_s.pop(switch, None)
        self._tests.cancel(switch)
        self._retime.pop(switch, None)

    def observe(self, switch: int, changes: int, sent_at: float) -> None:
        """A barrier behind `changes`, which may be none, has just been answered."""
        now = self._context.now
        quickest_s = self.quickest_s[switch] = min(self.quickest_s.get(switch, inf), now - sent_at)
        if self._given.get(switch, self._default_ms) is not None:
            return
        record = self._records.get(switch) or self._records.setdefault(switch, _Record())
        if switch not in self._tests:
            self._tests.set(switch, now + record.test_after_s)
        record.round_trip_s = quickest_s
        spells = record.spells
        is_new = not spells or sent_at >= spells[-1].ended - record.round_trip_s
        late_s = now - sent_at - record.round_trip_s - changes * record.rule_ms / 1000
        if 0 < late_s < self._own_lag_s(sent_at):
            return
        if changes:
            if is_new:
                spells.append(_Spell(sent_at))
            elif spells[-1].changes >= _MAX_SPELL_CHANGES:
                spells.append(_Spell(spells[-1].ended - record.round_trip_s))
            spells[-1].changes += changes
            spells[-1].ended = now
        if spells:
            before_ms = record.rule_ms
            record.estimate()
            if changes and record.rule_ms < before_ms and record.round_trip_s > _CLOSE_S:
                # Things may have calmed down since the round trip was timed, and then it is too
                # much to take off.
                self._retime[switch] = None
            self._median_ms = None
        low, high = sorted((record.rule_ms, record.reported_ms))
        sure = len(spells) >= 2 or any(spell.changes >= 4 for spell in spells)
        if sure and high > max(_SLOW_MS, 2 * low):
            record.reported_ms = record.rule_ms
            log.info("switch %s takes %g ms a rule", self._context.name(switch), record.rule_ms)

    def due_for_test(self) -> list[tuple[int, bool]]:
        """The switches whose round trip should be timed now, and whether to time a change instead.

        Flows avoid a switch that is far slower than most, so only a test shows that it recovered.
        And the first few rules, written while all switches connect, may have met only jitter.
        """
        due = self._tests.pop_due(self._context.now)
        tests, self._retime = [(switch, False) for switch in self._retime], {}
        for switch in due:
            record = self._records[switch]
            slow = record.rule_ms > max(_SLOW_MS, _SLOW_FACTOR * self._usual_ms())
            is_doubtful = _QUICK_MS < record.rule_ms <= _JITTER_S * 1000 / (1 if slow else 3)
            tests.append((switch, slow if record.test_after_s == _MAX_TEST_S else is_doubtful))
            record.test_after_s = min(2 * record.test_after_s, _MAX_TEST_S)
        return tests

    def begin_step(self) -> None:
        now = self._context.now
        if self._stepped_at is not None and now - self._stepped_at > _LONG_STEP_S:
            self._long_steps.append((now, now - self._stepped_at))
        self._stepped_at = now

    def _own_lag_s(self, since: float) -> float:
        """How late an answer may look because we were busy: in sending, reading and handling."""
        return 3 * max((took for ended, took in self._long_steps if ended > since), default=0.0)

    def _usual_ms(self) -> float:
        if self._median_ms is None:
            self._median_ms = median_low(record.rule_ms for record in self._records.values())
        return self._median_ms
