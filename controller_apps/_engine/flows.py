"""The life of a flow: it arrives, is routed, is rerouted or refused, and expires."""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import replace
from itertools import islice

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port, Rule, SendFrame
from controller_apps._core.timing import Timers
from controller_apps._engine.protection import Protection
from controller_apps._engine.rates import Rates
from controller_apps._install.installer import Rollout
from controller_apps._install.speeds import Speeds
from controller_apps._install.tables import Tables, Write
from controller_apps._install.updates import Updates
from controller_apps._routing.dispatch import Dispatch
from controller_apps._routing.ledger import Flow, Ledger
from controller_apps._routing.router import Routes
from controller_apps._rules.pipeline import FlowKey, Hops, Place, path_rules, place_of
from controller_apps._view.hosts import ByHost
from controller_apps._view.topology import Link, Topology

# Refused flows are tried again when something has changed, but no more often than this.
_RETRY_S = 0.1
# Rule changes would compete with a switch's own work of failing over, so they wait this long.
_FAILOVER_S = 0.2
# For a flow that is kept: the timeout also marks its first rule, so it cannot be left out.
_LONGEST_IDLE_S = 65_535


class Flows:
    def __init__(
        self, context: Context, topology: Topology, tables: Tables, speeds: Speeds
    ) -> None:
        self.all: dict[FlowKey, Flow] = {}
        self.foreign: dict[FlowKey, Flow] = {}  # other controllers' flows, for their capacity
        self._context = context
        self._topology = topology
        self._tables = tables
        self.ledger = Ledger(context.settings, topology)
        self.rollout = Rollout(context, topology, tables)
        self.routes = Routes(context, topology, tables, speeds, self.rollout, self.ledger)
        self.dispatch = Dispatch(context, self.routes, self._working)
        self._protection = Protection(topology, tables, self.rollout, self.routes)
        self.rates = Rates(context, self.ledger, self.all)
        self.updates = Updates(context, tables, speeds)
        self.given = {FlowKey(flow.source, flow.target): flow for flow in context.settings.flows}
        self.by_host = ByHost()
        self._broken: dict[Flow, None] = {}
        self.refused: dict[Flow, None] = {}
        self._retrying: dict[Flow, None] = {}
        self._detoured: dict[Flow, None] = {}
        self._retry_wanted = False
        self._retried_at = 0.0
        self._broke_at = 0.0
        self._idle: Timers[Flow] = Timers()

    def of_host(self, mac: str) -> list[Flow]:
        return [self.all[key] for key in self.by_host[mac]]

    def start(self, key: FlowKey, source: Port, target: Port) -> None:
        self._context.counts["flow_setups"] += 1
        self.dispatch.add(self._enrol(key, source, target))

    def adopt(self, key: FlowKey, source: Port, target: Port, hops: Hops) -> None:
        """Take over a flow whose rules take it along `hops`. Without any, it is rerouted."""
        home = self.foreign[key].home if key in self.foreign else ()
        flow = self._enrol(key, source, target)
        flow.home = home if home[-1:] == (target,) and home[0].switch == source.switch else ()
        self._retry_wanted |= bool(flow.home)
        self.rates.watch(flow, new=False)
        if hops:
            self.ledger.move(flow, hops)
            self._install(flow, keep_spares=True)
        else:
            self._break(flow)

    def mirror(self, key: FlowKey, flow: Flow | None) -> None:
        """Book another controller's flow, or take it off the books."""
        if old := self.foreign.pop(key, None):
            self.ledger.move(old, ())
            self._retry_wanted = True
        if flow:
            self.foreign[key], hops, flow.hops = flow, flow.hops, ()
            self.ledger.move(flow, hops)

    def end(self, flow: Flow) -> None:
        self.release(flow)
        self.rollout.aim(flow.key, {})

    def release(self, flow: Flow) -> None:
        """Forget a flow, and leave its rules as they are."""
        del self.all[flow.key]
        self._unlist(flow)
        self.by_host.remove(flow.key)
        self._context.held.take(flow)
        self._idle.cancel(flow)
        self._retry_wanted |= bool(flow.hops)
        self.ledger.move(flow, ())
        self.updates.confirm(flow.key)
        self.rollout.release(flow.key)

    def stranded_by(self, switch: int) -> list[Flow]:
        """The flows that cannot do without a switch that has just gone."""
        island = self._topology.island
        return [
            flow
            for flow in self._broken
            if any(hop.switch == switch for hop in flow.hops)
            and flow.target.switch not in island(flow.source.switch)
        ]

    def carry(self, key: FlowKey, switch: int, frame: bytes) -> None:
        """Send on, or hold, a frame of this flow that a switch had no rule for."""
        flow = self.all.get(key)
        if flow is None:
            return
        if flow.refusal:
            if flow in self._idle:
                self._expire_later(flow)
        elif flow.hops and flow not in self._broken and key not in self.rollout.unconfirmed:
            self._forward(flow, switch, frame)
        else:
            self._context.held.add(flow, switch, frame)

    def link_down(self, link: Link) -> None:
        self._protection.link_down(link)
        for flow in self.ledger.crossing(link):
            if self.all.get(flow.key) is flow:
                self._displace(flow)

    def leave_drains(self) -> None:
        """Their rules still work, so the rollout moves them without loss."""
        topology = self._topology
        for link in filter(topology.touches_drain, topology.links) if topology.drained else ():
            for flow in self.ledger.crossing(link):
                if self.all.get(flow.key) is flow and topology.is_drained(flow.hops):
                    self._displace(flow)

    def host_moved(self, mac: str, port: Port) -> None:
        for flow in self.of_host(mac):
            if flow.key.source == mac:
                flow.source = port
            else:
                flow.target = port
            flow.home = ()
            if self._tables.is_remote(flow.source.switch):
                self.release(flow)
            elif flow.source == flow.target:
                self.end(flow)
            else:
                self._break(flow)

    def rule_refused(self, key: FlowKey, write: Write) -> None:
        flow = self.all.get(key)
        if flow is None or write.rule is None:
            return
        flow.refused_by.add(write.switch)
        if write.rule.backup is None and Place(write.switch, write.slot) in self.rollout.path(key):
            self._break(flow)
        elif flow.failover and flow.hops and flow not in self._broken:
            self._install(flow)  # the path stands; only its detours must be found again

    def reconsider(self) -> None:
        """A link or a switch has become available."""
        self._retry_wanted = True
        self._protection.retry()

    def advance(self) -> None:
        """Solve at most one batch: broken flows first, then refused ones, then new ones."""
        now = self._context.now
        for flow in self._idle.pop_due(now):
            self.end(flow)
        if self._broken and not self._can_wait():
            self._retry_wanted = True  # they free capacity
            self._route_again(self._broken, "rerouted")
        elif self._retrying:
            self._route_again(self._retrying, "resumed")
        elif batch := self.dispatch.next_batch(idle=not self.rollout.unconfirmed):
            self._roll_out("routed", *batch)
        if not self._broken:
            if self._retry_wanted and now >= self._retried_at + _RETRY_S:
                self._retry_wanted, self._retried_at = False, now
                self._retrying.update(self.refused)
                self._go_home()
            self._protection.advance(now)
        for key in self.rollout.advance():
            self.updates.confirm(key)
            if (confirmed := self.all.get(key)) and confirmed.hops:
                for switch, frame in self._context.held.take(confirmed):
                    self._forward(confirmed, switch, frame)
        self.rates.advance()

    def _enrol(self, key: FlowKey, source: Port, target: Port) -> Flow:
        settings, given = self._context.settings, self.given.get(key)
        rate_mbps = (
            settings.flow_rate_mbps if not given or given.rate_mbps is None else given.rate_mbps
        )
        failover = settings.failover if not given or given.failover is None else given.failover
        self.mirror(key, None)
        flow = self.all[key] = Flow(key, source, target, rate_mbps, failover)
        flow.kept = bool(given and given.keep)
        self.by_host.add(key)
        return flow

    def _working(self) -> list[Flow]:
        return [flow for flow in self.all.values() if flow.hops]

    def _can_wait(self) -> bool:
        """Whether detours carry all the broken flows, and have only just begun to."""
        return self._context.now < self._broke_at + _FAILOVER_S and all(
            flow.failover and self.rollout.delivers(flow.key, flow.source, flow.target)
            for flow in self._broken
        )

    def _displace(self, flow: Flow) -> None:
        if self._context.settings.revert and not flow.home:
            flow.home = flow.hops
        self._break(flow)

    def _break(self, flow: Flow) -> None:
        if not self._broken:
            self._broke_at = self._context.now
        self._unlist(flow)
        self._broken[flow] = None
        self.rollout.suspend(flow.key)

    def _unlist(self, flow: Flow) -> None:
        self.dispatch.remove(flow)
        self._protection.forget(flow)
        for group in (self._broken, self.refused, self._retrying, self._detoured):
            group.pop(flow, None)

    def _route_again(self, flows: dict[Flow, None], verb: str) -> None:
        batch = list(islice(flows, self.routes.slice_flows))
        known = {flow for flow in batch if flow.refusal}
        self._roll_out(verb, batch, self.routes.assign(batch), known)

    def _roll_out(
        self, verb: str, flows: Sequence[Flow], changes: Counter[int], known: Container[Flow] = ()
    ) -> None:
        """`known` are the flows whose refusal has been logged before."""
        self.updates.begin(verb, (flow.key for flow in flows if flow.hops), changes)
        for flow in flows:
            self._unlist(flow)
            self.rates.watch(flow)
            if flow.hops:
                self._install(flow)
                continue
            if flow not in known:
                log.warning("flow %s has no path: %s", flow.key, flow.refusal)
            self._park(flow)

    def _install(self, flow: Flow, *, keep_spares: bool = False) -> None:
        self._idle.cancel(flow)
        flow.refused_by.intersection_update(self._tables.closed)
        if flow.home and len(flow.home) < len(flow.hops):
            self._detoured[flow] = None
        else:
            flow.home = ()
        entries = [flow.source, *self._topology.entries(flow.hops[:-1])]
        idle_s = _LONGEST_IDLE_S if flow.kept else self._context.settings.idle_timeout_s
        rules = path_rules(flow.key, entries, flow.hops, flow.failover, idle_s)
        # A rule that differs only by its backup stays, until the new detours are known.
        held = self.rollout.expected(flow.key) if flow.failover else {}
        for place, rule in held.items():
            if rules.get(place) == replace(rule, backup=None):
                rules[place] = rule
        spares = {place: rule for place, rule in held.items() if keep_spares and place not in rules}
        self.rollout.aim(flow.key, rules, spares)
        self._protection.renew(flow)

    def _park(self, flow: Flow) -> None:
        """Drop a refused flow at its first switch, which then tells us when it falls idle."""
        self.refused[flow] = None
        self._context.held.take(flow)
        first = place_of(flow.key, flow.source, flow.failover)
        if first.switch in self._tables.closed and (
            first.switch in flow.refused_by or first not in self.rollout.expected(flow.key)
        ):
            self.rollout.aim(flow.key, {})
            if flow not in self._idle:
                self._expire_later(flow)
        else:
            self._idle.cancel(flow)
            drop = Rule(first.slot, idle_s=self._context.settings.idle_timeout_s)
            self.rollout.aim(flow.key, {first: drop})

    def _expire_later(self, flow: Flow) -> None:
        self._idle.set(flow, self._context.now + self._context.settings.idle_timeout_s)

    def _go_home(self) -> None:
        moved = 0
        for flow in list(self._detoured):
            closed = any(hop.switch in self._tables.closed for hop in flow.home)
            drained = self._topology.is_drained(flow.home)
            if not closed and not drained and self.ledger.has_room(flow, flow.home):
                self._unlist(flow)
                self.ledger.move(flow, flow.home)
                self._install(flow)
                moved += 1
        if moved:
            log.info("moved %d flows back to the paths they had before a failure", moved)

    def _forward(self, flow: Flow, switch: int, frame: bytes) -> None:
        # A frame stranded on the flow's old path goes straight to its target.
        hop = next((hop for hop in flow.hops if hop.switch == switch), flow.target)
        self._context.commands.append(SendFrame(hop.switch, (hop.number,), frame))
