"""Measure flows' rates from the counters of their first rules."""

from collections import deque
from collections.abc import Mapping

from controller_apps._core.context import Context
from controller_apps._core.messages import Counters, ReadCounters
from controller_apps._core.timing import Timers
from controller_apps._routing.ledger import Flow, Ledger
from controller_apps._rules.pipeline import FlowKey, flow_of


class Rates:
    """Only switches at which a measured flow starts are polled."""

    def __init__(self, context: Context, ledger: Ledger, flows: Mapping[FlowKey, Flow]) -> None:
        self._context = context
        self._ledger = ledger
        self._flows = flows
        self._watched: dict[int, dict[Flow, deque[tuple[float, int]]]] = {}  # times and bytes
        self._polls: Timers[int] = Timers()

    def watch(self, flow: Flow, *, new: bool = True) -> None:
        """The rule of a flow that is not `new` has counted for an unknown time."""
        if flow.reserved_mbps is not None:
            return
        switch, now = flow.source.switch, self._context.now
        # Two intervals: a switch's counters may lag by half a second.
        self._watched.setdefault(switch, {}).setdefault(flow, deque([(now, 0)] * new, maxlen=2))
        if switch not in self._polls:
            self._polls.set(switch, now + self._context.settings.stats_interval_s)

    def advance(self) -> None:
        for switch in self._polls.pop_due(self._context.now):
            self._watched[switch] = {
                flow: readings
                for flow, readings in self._watched[switch].items()
                if self._flows.get(flow.key) is flow and flow.source.switch == switch
            }
            if self._watched[switch]:
                self._context.commands.append(ReadCounters(switch))
                self._polls.set(switch, self._context.now + self._context.settings.stats_interval_s)

    def on_counters(self, counters: Counters) -> None:
        now, watched = self._context.now, self._watched.get(counters.switch, {})
        for match, count in counters.counts:
            key = flow_of(match)
            flow = self._flows.get(key) if key else None
            if flow is None or flow not in watched:
                continue
            readings = watched[flow]
            then, before = readings[0] if readings else (now, count)
            if (
                readings and count < readings[-1][1]
            ):  # the rule was replaced, and counts from nothing
                readings.clear()
            elif now - then >= self._context.settings.stats_interval_s / 2:
                self._ledger.measure(flow, (count - before) * 8e-6 / (now - then))
            readings.append((now, count))
