"""Read the circuits' counters, and block what sensors see flooding a target."""

from collections import defaultdict, deque
from collections.abc import Callable, Container

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Counters, ReadCounters, Slot
from controller_apps._core.timing import Timers
from controller_apps._logic.plan.circuits import Circuit, Circuits
from controller_apps._rules.pipeline import ADMIT, CIRCUIT_PRIORITY, FlowKey, Place

_SENSOR_POLL_S = 0.25
# Rates are means over this many polls: a switch's counters may lag by half a second.
_READINGS = 4


class Guard:
    """`changed` is told when a flow is blocked or released. `target_of` names a flow's target."""

    def __init__(
        self,
        context: Context,
        circuits: Circuits,
        target_of: Callable[[FlowKey], str | None],
        changed: Callable[[FlowKey], None],
    ) -> None:
        self.blocked: Timers[FlowKey] = Timers()
        self._context = context
        self._circuits = circuits
        self._target_of = target_of
        self._changed = changed
        self._polls: Timers[int] = Timers()
        self._readings: dict[int, dict[Place, deque[tuple[float, int]]]] = {}

    def watch(self, circuit: Circuit) -> None:
        for place, rule in circuit.rules.items():
            if rule.watched and place.switch not in self._polls:
                self._polls.set(place.switch, self._context.now)

    def sent_mbps(self, circuit: Circuit) -> float:
        return self._mbps(circuit.entry) if circuit.entry else 0.0

    def advance(self, switches: Container[int], sensors: Container[int]) -> None:
        now, settings = self._context.now, self._context.settings
        for key in self.blocked.pop_due(now):
            log.info("flow %s is no longer blocked", key)
            self._changed(key)
        for switch in self._polls.pop_due(now):
            if switch not in switches:
                self._readings.pop(switch, None)
                continue
            self._context.commands.append(ReadCounters(switch))
            alert = switch in sensors and settings.floods.limit_mbps
            self._polls.set(switch, now + (_SENSOR_POLL_S if alert else settings.stats_interval_s))

    def on_counters(self, counters: Counters, sensors: Container[int]) -> None:
        now, owners = self._context.now, self._circuits.owners
        known = self._readings.get(counters.switch, {})
        known = self._readings[counters.switch] = {p: r for p, r in known.items() if p in owners}
        for match, count in counters.counts:
            if (place := Place(counters.switch, Slot(ADMIT, CIRCUIT_PRIORITY, match))) in owners:
                readings = known.setdefault(place, deque(maxlen=_READINGS))
                if readings and count < readings[-1][1]:  # the rule was replaced
                    readings.clear()
                readings.append((now, count))
        if counters.switch in sensors and (limit_mbps := self._context.settings.floods.limit_mbps):
            self._judge(sensors, limit_mbps)

    def _judge(self, sensors: Container[int], limit_mbps: float) -> None:
        """Block the heaviest flows to a target, until the rest are within the limit."""
        seen: dict[str | None, dict[FlowKey, tuple[float, int]]] = defaultdict(dict)
        for switch, readings in self._readings.items():
            for place in readings if switch in sensors else ():
                circuit = self._circuits.owners.get(place)
                if circuit and circuit.policy.guarded and circuit.key not in self.blocked:
                    flows = seen[self._target_of(circuit.key)]
                    flows[circuit.key] = max(
                        flows.get(circuit.key, (0.0, switch)), (self._mbps(place), switch)
                    )
        floods = self._context.settings.floods
        for target, flows in seen.items():
            total_mbps = sum(mbps for mbps, _ in flows.values())
            for key, (mbps, switch) in sorted(flows.items(), key=lambda item: -item[1][0]):
                if total_mbps <= limit_mbps:
                    break
                total_mbps -= mbps
                how = f"metered to {floods.meter_mbps:g} Mbit/s" if floods.meter_mbps else "dropped"
                log.warning(
                    "alert: sensor %s sees %.1f Mbit/s of flow %s to %s; %s for %g s",
                    *(self._context.name(switch), mbps, key, target, how, floods.block_s),
                )
                self.blocked.set(key, self._context.now + floods.block_s)
                self._changed(key)

    def _mbps(self, place: Place) -> float:
        readings = self._readings.get(place.switch, {}).get(place, deque())
        if len(readings) < 2:
            return 0.0
        (then, before), (now, count) = readings[0], readings[-1]
        # Never over less than a full window: a lagging counter that catches up is no flood.
        return (count - before) * 8e-6 / max(now - then, (_READINGS - 1) * _SENSOR_POLL_S)
