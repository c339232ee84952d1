"""With shared forwarding, give a heavy flow rules of its own, and take them from a light one.

Shared rules count no pair of hosts. But a switch counts what each of its hosts sends, and what it
sends towards each destination. A pair that is heavy by both counts gets its own rules, and those
show whether it really is. The second count is read only where the first is high.
"""

from collections.abc import Iterable

from controller_apps._core.addresses import vlan_of
from controller_apps._core.context import Context, log
from controller_apps._core.messages import ADMIT, FORWARD, Counters, Match, Port, ReadCounters
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers
from controller_apps._engine.flows import Flows
from controller_apps._engine.sharing import Sharing
from controller_apps._install.tables import Tables
from controller_apps._intents.intents import Intents
from controller_apps._services.gate import Gate
from controller_apps._view.counters import LEAST_INTERVAL_S, Reading, mbps_between
from controller_apps._view.view import View

_RETRY_S = 30.0
_LIGHT_SHARE = 0.5


class _Rates:
    """Of one switch's rules, between two readings."""

    def __init__(self) -> None:
        self._readings: dict[Match, Reading] = {}
        self._next: dict[Match, Reading] = {}

    def begin(self) -> None:
        self._readings, self._next = self._next, {}

    def mbps(self, match: Match, count: int, now: float) -> float:
        reading = self._next[match] = now, count
        return mbps_between(self._readings.get(match, reading), reading)


class Heavy:
    """Each master watches its own switches."""

    def __init__(
        self,
        context: Context,
        view: View,
        intents: Intents,
        tables: Tables,
        gate: Gate,
        flows: Flows,
        sharing: Sharing,
    ) -> None:
        self._context = context
        self._view = view
        self._intents = intents
        self._tables = tables
        self._gate = gate
        self._flows = flows
        self._sharing = sharing
        self._heavy_mbps = context.settings.heavy_mbps
        self._rates: dict[int, _Rates] = {}
        self._senders: dict[int, dict[tuple[str, Port], float]] = {}  # the heavy ones, in Mbit/s
        self._tried: Timers[Selector] = Timers()
        self._light: set[Selector] = set()
        self._poll_at = 0.0

    def advance(self) -> None:
        context = self._context
        if context.now < self._poll_at or not self._intents.shares:
            return
        self._poll_at = context.now + max(context.settings.stats_interval_s, LEAST_INTERVAL_S)
        self._tried.pop_due(context.now)
        self._light.intersection_update(self._flows.all)
        switches = filter(self._tables.is_local, self._view.hosts.switches())
        self._rates = {switch: self._rates.get(switch) or _Rates() for switch in switches}
        self._senders = {}
        for switch, rates in self._rates.items():
            rates.begin()
            context.commands.append(ReadCounters(switch, self._tables.dialect.table(ADMIT)))

    def on_counters(self, counters: Counters) -> None:
        switch, now = counters.switch, self._context.now
        if (rates := self._rates.get(switch)) is None:
            return
        for match, count in counters.counts:
            in_port, source, target, *_ = match
            if (source and target) or not (target or (source and in_port)):
                continue
            if (mbps := rates.mbps(match, count, now)) < self._heavy_mbps:
                continue
            if source and in_port:
                if switch not in self._senders:
                    table = self._tables.dialect.table(FORWARD)
                    self._context.commands.append(ReadCounters(switch, table))
                self._senders.setdefault(switch, {})[source, Port(switch, in_port)] = mbps
            elif target and not in_port:
                for (sender, port), sent_mbps in self._senders.get(switch, {}).items():
                    self.promote(sender, port, target, min(mbps, sent_mbps))

    def promote(self, source: str, port: Port, target: str, mbps: float) -> None:
        flows, peers, hosts = self._flows, self._context.peers, self._view.hosts
        flow = hosts.through_port(Selector(source, target), port)
        if vlan_of(source) != vlan_of(target):
            return
        is_known = flow in flows.all or flow in flows.foreign or flow in self._tried
        if is_known or port not in hosts.ports(source) or not self._sharing.serves(flow):
            return
        self._tried.set(flow, self._context.now + _RETRY_S)
        if not flows.owns(flow):
            if peers and not self._context.leads:
                peers.report_heavy(source, port, target, mbps)
            return
        ends = flows.ends(flow)
        crosses = ends is not None and ends[0].switch != ends[1].switch
        if ends and crosses and self._gate.admits_flow(port, flows.by_host, len(flows.all)):
            log.debug("flow %s may be heavy, and gets rules of its own", flow)
            flows.start(flow, *ends).measured_mbps = mbps

    def measured(self, selectors: Iterable[Selector]) -> None:
        """Two light readings in a row end a flow, if shared rules will carry it."""
        for selector in selectors if self._intents.shares else ():
            flow = self._flows.all.get(selector)
            if flow is None or flow.measured_mbps >= _LIGHT_SHARE * self._heavy_mbps:
                self._light.discard(selector)
            elif selector not in self._light:
                self._light.add(selector)
            elif self._sharing.serves(selector):
                self._flows.end(flow)
