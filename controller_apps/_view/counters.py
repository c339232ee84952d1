"""Measure traffic from the counters of rules."""

import math
from collections import deque
from collections.abc import Collection

from controller_apps._core.context import Context
from controller_apps._core.messages import Counters, Match, ReadCounters
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers

_TURN_S, _RULES_PER_TURN = 0.02, 200
# A switch's counters may lag by half a second, so two readings need this long between them.
LEAST_INTERVAL_S = 1.0
Reading = tuple[float, int]  # a time and bytes
_Readings = deque[Reading]


def mbps_between(first: Reading, last: Reading, least_s: float = LEAST_INTERVAL_S) -> float:
    return (last[1] - first[1]) * 8e-6 / max(last[0] - first[0], least_s)


class Gauges:
    """The rate of each watched flow at one switch, as a mean over some `intervals`.

    Several are needed, since a switch's counters may lag by half a second. For the same reason a
    rate is never taken over less than `least_s`. Only switches that have a gauge are polled.
    """

    def __init__(
        self, context: Context, interval_s: float, intervals: int, least_s: float = 0.0
    ) -> None:
        self._context = context
        self._interval_s = interval_s
        self._intervals = intervals
        self._least_s = least_s
        self._flows: dict[Selector, tuple[int, Collection[Match]]] = {}
        self._rules: dict[int, dict[Match, tuple[Selector, _Readings]]] = {}
        self._polls: Timers[int] = Timers()
        self._due: deque[int] = deque()
        self._next_turn = 0.0

    @property
    def watched(self) -> Collection[Selector]:
        return self._flows.keys()

    def switch(self, flow: Selector) -> int:
        return self._flows[flow][0]

    def watch(self, flow: Selector, switch: int, matches: Collection[Match], *, new: bool) -> None:
        """Rules that are not `new` have counted for an unknown time."""
        if self._flows.get(flow) == (switch, matches):
            return
        now, rules = self._context.now, self._rules.setdefault(switch, {})
        known = {match: rules[match][1] for match in matches if match in rules}
        self.forget(flow)
        self._flows[flow] = switch, matches
        for match in matches:
            rules[match] = flow, known.get(match) or deque([(now, 0)] * new, self._intervals + 1)
        if switch not in self._polls and switch not in self._due:
            self._polls.set(switch, now + self._interval_s)

    def forget(self, flow: Selector) -> None:
        switch, matches = self._flows.pop(flow, (0, ()))
        for match in matches:
            self._rules[switch].pop(match, None)

    def advance(self) -> None:
        """Polls that fall due together are spread out, so that their answers stall nothing."""
        now, asked = self._context.now, 0
        self._due.extend(self._polls.pop_due(now))
        if not self._due or now < self._next_turn or self._context.is_hurried:
            return
        share = math.ceil(len(self._flows) * _TURN_S / self._interval_s)
        while self._due and asked < max(_RULES_PER_TURN, 2 * share):
            if rules := self._rules[switch := self._due.popleft()]:
                self._context.commands.append(ReadCounters(switch))
                self._polls.set(switch, now + self._interval_s)
                asked += len(rules)
        self._next_turn = now + _TURN_S

    def on_counters(self, counters: Counters) -> list[Selector]:
        """Return the flows that have a new rate. Answers to others' polls count too."""
        now, rules, news = self._context.now, self._rules.get(counters.switch, {}), []
        for match, count in counters.counts if rules else ():
            if (gauge := rules.get(match)) is None:
                continue
            flow, readings = gauge
            if readings and count < readings[-1][1]:  # the rule was replaced, and counts anew
                readings.clear()
            elif readings and now - readings[-1][0] < self._interval_s / 2:
                continue
            readings.append((now, count))
            if len(readings) > 1:
                news.append(flow)
        return news

    def mbps(self, flow: Selector) -> float:
        switch, matches = self._flows[flow]
        total = 0.0
        for _, readings in filter(None, map(self._rules[switch].get, matches)):
            if len(readings) > 1:
                total += mbps_between(readings[0], readings[-1], self._least_s)
        return total
