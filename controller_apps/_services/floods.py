"""Block what sensors see flooding a target."""

from collections import defaultdict
from collections.abc import Callable

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Counters
from controller_apps._core.selector import Selector
from controller_apps._intents.intents import Intents
from controller_apps._view.counters import Gauges

_POLL_S = 0.25
_POLLS = 3


class Floods:
    """`changed` is told when a pair of hosts is blocked or released.

    A block is for all of a pair's flows, or a flood could escape it by changing ports.
    """

    def __init__(
        self, context: Context, intents: Intents, changed: Callable[[Selector], None]
    ) -> None:
        self.gauges = Gauges(context, _POLL_S, _POLLS, least_s=_POLLS * _POLL_S)
        self._context = context
        self._intents = intents
        self._changed = changed
        self._settings = context.settings.floods

    def block(self, pair: Selector) -> None:
        self._intents.blocked.set(pair, self._context.now + self._settings.block_s)
        self._changed(pair)

    def advance(self) -> None:
        for pair in self._intents.blocked.pop_due(self._context.now):
            log.info("flow %s is no longer blocked", pair)
            self._changed(pair)
        if self._settings.limit_mbps:
            self.gauges.advance()

    def on_counters(self, counters: Counters) -> None:
        if not self._settings.limit_mbps or not self.gauges.on_counters(counters):
            return
        seen: dict[str | None, dict[Selector, float]] = defaultdict(lambda: defaultdict(float))
        sensors = {}
        for flow in self.gauges.watched:
            if flow.pair not in self._intents.blocked:
                seen[self._intents.node(flow.target)][flow.pair] += self.gauges.mbps(flow)
                sensors[flow.pair] = self.gauges.switch(flow)
        for target, rates in seen.items():
            excess_mbps = sum(rates.values()) - self._settings.limit_mbps
            for pair in sorted(rates, key=rates.__getitem__, reverse=True):
                if excess_mbps <= 0:
                    break
                excess_mbps -= rates[pair]
                self._alert(sensors[pair], rates[pair], pair, target)
                self.block(pair)

    def _alert(self, sensor: int, mbps: float, pair: Selector, target: str | None) -> None:
        meter_mbps = self._settings.meter_mbps
        how = f"metered to {meter_mbps:g} Mbit/s" if meter_mbps else "dropped"
        log.warning(
            "alert: sensor %s sees %.1f Mbit/s of flow %s to %s; %s for %g s",
            *(self._context.name(sensor), mbps, pair, target, how, self._settings.block_s),
        )
