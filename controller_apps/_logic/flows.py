"""The life of a flow: it arrives, waits for a batch, is routed, is rerouted, and expires."""

from collections.abc import Iterable
from itertools import islice

from controller_apps._logic.context import Context, log
from controller_apps._logic.messages import Port, SendFrame
from controller_apps._logic.pipeline import FlowKey, drop_rule, path_rules
from controller_apps._logic.rollout import Rollout
from controller_apps._logic.routes import Flow, Routes
from controller_apps._logic.tables import Tables
from controller_apps._logic.timing import Timers
from controller_apps._logic.topology import Link, Topology

_MAX_HELD_FRAMES = 256
# Refused flows are tried again when something has changed, but no more often than this.
_RETRY_S = 0.1


class Flows:
    def __init__(
        self, context: Context, topology: Topology, tables: Tables, rollout: Rollout
    ) -> None:
        self._context = context
        self._tables = tables
        self._rollout = rollout
        self._routes = Routes(context, topology, tables, rollout)
        self._rates = {
            FlowKey(flow.source, flow.target): flow.rate_mbps for flow in context.settings.flows
        }
        self.all: dict[FlowKey, Flow] = {}
        self._by_host: dict[str, dict[Flow, None]] = {}
        self._arrivals: dict[Flow, float] = {}
        self._broken: dict[Flow, None] = {}
        self._refused: dict[Flow, None] = {}
        self._detoured: dict[Flow, None] = {}
        self._retry_wanted = False
        self._retried_at = 0.0
        self._idle: Timers[Flow] = Timers()

    def of_host(self, mac: str) -> list[Flow]:
        return list(self._by_host.get(mac, ()))

    def start(self, key: FlowKey, source: Port, target: Port) -> None:
        rate_mbps = self._rates.get(key, self._context.settings.flow_rate_mbps)
        flow = self.all[key] = Flow(key, source, target, rate_mbps)
        self._arrivals[flow] = self._context.now
        for mac in key:
            self._by_host.setdefault(mac, {})[flow] = None

    def end(self, flow: Flow) -> None:
        del self.all[flow.key]
        for group in (self._arrivals, self._broken, self._refused, self._detoured):
            group.pop(flow, None)
        for mac in flow.key:
            del self._by_host[mac][flow]
            if not self._by_host[mac]:
                del self._by_host[mac]
        self._idle.cancel(flow)
        if flow.hops:
            self.retry()
        self._routes.take(flow, ())
        self._rollout.aim(flow.key, {})

    def carry(self, key: FlowKey, switch: int, frame: bytes) -> None:
        """Send on, or hold, a frame of this flow that a switch had no rule for."""
        flow = self.all.get(key)
        if flow is None:
            return
        if flow.refusal:
            if flow in self._idle:
                self._expire_later(flow)
        elif flow.hops and flow not in self._broken and key not in self._rollout.unconfirmed:
            self._forward(flow, switch, frame)
        elif len(flow.held) < _MAX_HELD_FRAMES:
            flow.held.append((switch, frame))

    def link_down(self, link: Link) -> None:
        for flow in self._routes.crossing(link):
            if self._context.settings.revert and not flow.home:
                flow.home = flow.hops
            self._broken[flow] = None

    def host_moved(self, mac: str, port: Port) -> None:
        for flow in self.of_host(mac):
            if flow.key.source == mac:
                flow.source = port
            else:
                flow.target = port
            flow.home = ()
            if flow.source == flow.target:
                self.end(flow)
            else:
                self._broken[flow] = None

    def rule_refused(self, key: FlowKey, switch: int) -> None:
        if flow := self.all.get(key):
            flow.refused_by.add(switch)
            self._broken[flow] = None

    def retry(self) -> None:
        """Something has changed that may let refused flows through, or detoured ones go home."""
        self._retry_wanted = True

    def advance(self) -> None:
        """Route what is due: broken flows first, then refused ones, then new ones."""
        now, settings = self._context.now, self._context.settings
        for flow in self._idle.pop_due(now):
            self.end(flow)
        if self._broken:
            self._route(self._broken, "rerouted")
        if self._retry_wanted and now >= self._retried_at + _RETRY_S:
            self._retry_wanted, self._retried_at = False, now
            self._go_home()
            if self._refused:
                self._route(self._refused, "resumed")
        if self._arrivals and (
            not self._rollout.unconfirmed
            or len(self._arrivals) >= settings.batch_flows
            or now >= next(iter(self._arrivals.values())) + settings.batch_ms / 1000
        ):
            self._route(islice(self._arrivals, settings.batch_flows), "routed")
        for key in self._rollout.advance():
            flow_now = self.all.get(key)
            while flow_now and flow_now.hops and flow_now.held:
                self._forward(flow_now, *flow_now.held.popleft())

    def _route(self, flows: Iterable[Flow], verb: str) -> None:
        batch = list(flows)
        refused_before = {flow for flow in batch if flow.refusal}
        if any(flow.hops for flow in batch):
            self.retry()
        predicted_ms = self._routes.assign(batch)
        for flow in batch:
            for group in (self._arrivals, self._broken, self._refused, self._detoured):
                group.pop(flow, None)
            if flow.hops:
                self._install(flow)
                continue
            if flow not in refused_before:
                log.warning("flow %s has no path: %s", flow.key, flow.refusal)
            self._park(flow)
        if routed := sum(bool(flow.hops) for flow in batch):
            report = log.debug if verb == "routed" else log.info
            report("%s %d flows; the update should take %.0f ms", verb, routed, predicted_ms)

    def _install(self, flow: Flow) -> None:
        self._idle.cancel(flow)
        flow.refused_by.intersection_update(self._tables.closed)
        if flow.home and len(flow.home) < len(flow.hops):
            self._detoured[flow] = None
        else:
            flow.home = ()
        rules = path_rules(flow.key, flow.hops, self._context.settings.idle_timeout_s)
        self._rollout.aim(flow.key, rules)

    def _park(self, flow: Flow) -> None:
        """Drop a refused flow at its first switch, which then tells us when it falls idle."""
        self._refused[flow] = None
        flow.held.clear()
        ingress = flow.source.switch
        if ingress in self._tables.closed and (
            ingress in flow.refused_by or ingress not in self._rollout.expected(flow.key)
        ):
            self._rollout.aim(flow.key, {})
            if flow not in self._idle:
                self._expire_later(flow)
        else:
            self._idle.cancel(flow)
            rule = drop_rule(flow.key, self._context.settings.idle_timeout_s)
            self._rollout.aim(flow.key, {ingress: rule})

    def _expire_later(self, flow: Flow) -> None:
        self._idle.set(flow, self._context.now + self._context.settings.idle_timeout_s)

    def _go_home(self) -> None:
        moved = 0
        for flow in list(self._detoured):
            if self._routes.can_take(flow, flow.home):
                del self._detoured[flow]
                self._routes.take(flow, flow.home)
                self._install(flow)
                moved += 1
        if moved:
            log.info("moved %d flows back to the paths they had before a failure", moved)

    def _forward(self, flow: Flow, switch: int, frame: bytes) -> None:
        # A frame stranded on the flow's old path goes straight to its target.
        hop = next((hop for hop in flow.hops if hop.switch == switch), flow.target)
        self._context.commands.append(SendFrame(hop.switch, (hop.number,), frame))
