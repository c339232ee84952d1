"""The life of a flow: it arrives, is routed, is rerouted or refused, and expires."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from operator import attrgetter

from controller_apps._core.context import Context, log
from controller_apps._core.held import HeldFrames
from controller_apps._core.messages import Place, Port
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers
from controller_apps._engine.moves import Moves
from controller_apps._engine.protection import Protection
from controller_apps._engine.writer import Writer
from controller_apps._install.contents import Write
from controller_apps._install.updates import Updates
from controller_apps._intents.intents import Intents
from controller_apps._routing.dispatch import Dispatch
from controller_apps._routing.ledger import UNBOOKED, Flow, Laid, Shares
from controller_apps._routing.route import Route
from controller_apps._routing.router import Router
from controller_apps._rules.compiler import is_plain
from controller_apps._view.hosts import ByHost
from controller_apps._view.topology import Link
from controller_apps._view.view import View

# Refused flows are tried again when something has changed, but no more often than this.
_RETRY_S = 0.1
# Rule changes would compete with a switch's own work of failing over, so they wait this long.
_FAILOVER_S = 0.2


class Flows:
    """`all` are ours. `foreign` are other controllers', which are known for their capacity."""

    def __init__(
        self, context: Context, view: View, intents: Intents, writer: Writer, updates: Updates
    ) -> None:
        self.all: dict[Selector, Flow] = {}
        self.foreign: dict[Selector, Flow] = {}
        self.refused: dict[Flow, None] = {}
        self.by_host = ByHost()
        self.on_confirmed: Callable[[Selector], None] = lambda _: None
        self.is_shared: Callable[[Selector], bool] = lambda _: False
        self.router = Router(context, view, intents, writer)
        self.ledger = self.router.ledger
        self.dispatch = Dispatch(context, self.router, self._movable)
        self.updates = updates
        self._context = context
        self._view = view
        self._intents = intents
        self._writer = writer
        self._tables, self._installer = writer.tables, writer.installer
        self._protection = Protection(context, writer, self.router)
        self._moves = Moves(context, writer, self.router)
        self._held = HeldFrames()
        self._broken: dict[Flow, None] = {}
        self._retrying: dict[Flow, None] = {}
        self._astray: dict[Flow, None] = {}
        self._reported: dict[Flow, str] = {}
        self._retry_wanted = False
        self._retried_at = 0.0
        self._wait_until = 0.0
        self.router.on_unbooked = self._unbooked
        self._idle: Timers[Flow] = Timers()

    def owns(self, selector: Selector) -> bool:
        """The leader runs what the plan steers, and a switch's master what else starts there."""
        if self._context.peers is None:
            return True
        if self._intents.steers(selector):
            return self._context.leads
        source = selector.via or self._view.hosts.port(selector.source)
        return source is None or not self._tables.is_remote(source.switch)

    def ends(self, selector: Selector) -> tuple[Port, Port] | None:
        """The ports of a flow's hosts, if both are known and a switch lies between them."""
        hosts = self._view.hosts
        source, target = selector.via or hosts.port(selector.source), hosts.port(selector.target)
        apart = source != target or selector.routed or selector.source in hosts.legacy
        return (source, target) if source and target and apart else None

    def of_host(self, mac: str) -> list[Flow]:
        return [self.all[selector] for selector in self.by_host[mac]]

    def is_installed(self, flow: Flow) -> bool:
        """For one of ours."""
        waits = flow in self._broken or flow.selector in self._installer.unconfirmed
        return flow.route is not None and not waits

    def trouble(self, flow: Flow) -> str | None:
        """Why a flow has no route, or what its route lacks."""
        if flow.route is None:
            return flow.refusal
        if flow.intent.demands.sensors and flow.route.sensor is None:
            return "can reach no sensor, and goes unwatched"
        if not flow.route.booked:
            return "finds no room for its planned rate, and goes without a booking"
        if flow.intent.limit and flow.source.switch in self._installer.meters.lacking:
            return "is not held to its rate, since its first switch has no meters"
        return None

    # Coming and going

    def start(self, selector: Selector, source: Port, target: Port) -> Flow:
        self._context.counts["flow_setups"] += 1
        self.dispatch.add(flow := self._enrol(selector, source, target))
        return flow

    def adopt(
        self, selector: Selector, source: Port, target: Port, route: Route | None, plain: bool
    ) -> None:
        """Take over a flow whose rules give it `route`. It is rerouted unless that will do."""
        home = self.foreign[selector].home if selector in self.foreign else None
        flow = self._enrol(selector, source, target)
        if home and (home.entry.switch, home.exit) == (source.switch, target):
            flow.home, self._retry_wanted = home._replace(entry=source), True
        if route and plain == is_plain(flow) and self.router.keep(flow, route):
            flow.laid = Laid(route, flow.shares)
            self._install(flow, keep_spares=True)
            self._leave_drains([flow])
        else:
            self._break(flow)

    def mirror(
        self,
        selector: Selector,
        flow: Flow | None,
        route: Route | None = None,
        shares: Shares = UNBOOKED,
    ) -> None:
        """Book another controller's flow, or take it off the books."""
        if old := self.foreign.pop(selector, None):
            self.ledger.move(old, None)
            self._retry_wanted = True
        if flow:
            self.foreign[selector] = flow
            self.ledger.move(flow, route, shares)

    def end(self, flow: Flow) -> None:
        self._forget(flow)
        self._writer.erase(flow.selector)

    def release(self, flow: Flow) -> None:
        """Forget a flow, and leave its rules as they are."""
        self._forget(flow)
        self._writer.release(flow.selector)

    def carry(self, selector: Selector, switch: int, frame: bytes) -> None:
        """Send on, or hold, a frame of this flow that a switch had no rule for."""
        if (flow := self.all.get(selector)) is None:
            return
        if flow.refusal:
            if flow in self._idle:
                self._expire_later(flow)
        elif self.is_installed(flow):
            self._writer.forward(flow, switch, frame)
        else:
            self._held.add(flow, switch, frame)

    # What happens to them

    def review(self, flows: Iterable[Flow]) -> None:
        """Their intents, their hosts' places or the legacy segments may have changed."""
        for flow in list(flows):
            if not self.owns(flow.selector):
                self.release(flow)
            elif (ends := self.ends(flow.selector)) and self._intents.is_flow(flow.selector):
                self._renew(flow, *ends)
            else:
                self.end(flow)

    def link_down(self, link: Link) -> None:
        self._protection.ports_down(link.ends)
        self._moves.link_down(link.ends)
        # The busiest lose most by waiting.
        users = sorted(self.ledger.users(link.ends), key=attrgetter("rate_mbps"), reverse=True)
        for flow in self._ours(users):
            self._displace(flow, may_wait=True)

    def segments_changed(self) -> None:
        """Functions come and go with them, since both are found by the same probes."""
        self.review(self.all.values())
        self._protection.renew_all()
        self._retry_wanted = True

    def leave_drains(self) -> None:
        if self._intents.orders.drained:
            self._leave_drains(list(self.all.values()))

    def reconsider(self) -> None:
        """A link or a switch has become available."""
        self._retry_wanted = True
        self._protection.retry()

    def stranded_by(self, switch: int) -> list[Flow]:
        """The flows that cannot do without a switch that has just gone.

        A legacy host is not stranded with its gateway: it gets another.
        """
        legacy, reach = self._view.hosts.legacy, self._view.reach
        return [
            flow
            for flow in self._broken
            if flow.route and switch in flow.route.switches
            if flow.target.switch not in reach(flow.source.switch)
            if legacy.isdisjoint(flow.selector[:2])
        ]

    def rule_refused(self, write: Write) -> None:
        for flow in filter(None, map(self.all.get, self._installer.owners(write.place))):
            if write.rule is None:
                continue
            program, switch = self._installer.program(flow.selector), write.place.switch
            if write.rule.meter is not None and switch in self._installer.meters.lacking:
                continue  # it is laid again without one
            flow.refused_by.add(switch)
            is_needed = write.place in program.path or write.place in program.traps
            if is_needed and write.rule.failover is None:
                self._break(flow)
            elif flow.intent.failover and flow.route and flow not in self._broken:
                self._install(flow)  # the path stands; only its detours must be found again

    def meter_refused(self, switch: int) -> None:
        self._moves.meter_refused(switch)
        for flow in self._working():
            if flow.intent.limit and flow.source.switch == switch and flow not in self._broken:
                self._install(flow, keep_spares=True)

    def entry_idle(self, place: Place) -> bool:
        """Say whether it was the entry of one of our flows."""
        owners = list(filter(None, map(self.all.get, self._installer.owners(place))))
        for flow in owners:
            if self._installer.program(flow.selector).entry == place:
                self.end(flow)
        return bool(owners)

    def measured(self, selectors: Iterable[Selector]) -> None:
        for selector in selectors:
            self.ledger.measure(self.all[selector], self._writer.sent.mbps(selector))

    # Each step

    def route(self) -> None:
        """Solve at most one batch: broken flows first, then refused ones, then new ones."""
        now = self._context.now
        for flow in self._idle.pop_due(now):
            self.end(flow)
        if self._writer.count_room():
            self.reconsider()
        if self._broken and not self._can_wait():
            self._retry_wanted = True  # they free capacity
            self._route_again(self._broken, "rerouted")
            if self._broken:
                self._context.hurry()
        elif self._retrying:
            self._route_again(self._retrying, "resumed")
        elif batch := self.dispatch.next_batch(idle=not self._installer.unconfirmed):
            self._roll_out("routed", *batch)
        if not self._broken:
            if self._retry_wanted and now >= self._retried_at + _RETRY_S:
                self._retry_wanted, self._retried_at = False, now
                self._retrying.update(self.refused)
                self._improve()
            self._protection.advance()

    def install(self) -> None:
        self._moves.advance()
        for selector in self._installer.advance():
            if (flow := self.all.get(selector)) and not self._moves.confirmed(flow):
                continue
            self.updates.confirm(selector)
            if flow and flow.route:
                self.ledger.changes.note(selector)
                self.on_confirmed(selector)
                for switch, frame in self._held.take(flow):
                    self._writer.forward(flow, switch, frame)

    def _enrol(self, selector: Selector, source: Port, target: Port) -> Flow:
        self.mirror(selector, None)
        flow = self.all[selector] = Flow(selector, source, target, self._intents.intent(selector))
        self.by_host.add(selector)
        return flow

    def _forget(self, flow: Flow) -> None:
        del self.all[flow.selector]
        self._unlist(flow)
        self.by_host.remove(flow.selector)
        self._moves.forget(flow)
        self._held.take(flow)
        self._idle.cancel(flow)
        self._reported.pop(flow, None)
        self._retry_wanted |= flow.route is not None
        self.ledger.move(flow, None)
        self.updates.confirm(flow.selector)

    def _renew(self, flow: Flow, source: Port, target: Port) -> None:
        """A flow keeps its route unless that is broken, or was chosen for other demands."""
        before, intent = flow.intent, self._intents.intent(flow.selector)
        if (source, target, intent) == (flow.source, flow.target, before):
            if flow.route and flow not in self._broken and not self.router.works(flow):
                self._displace(flow, may_wait=True)
            return
        if (source, target) != (flow.source, flow.target):
            self._moves.forget(flow)
        flow.source, flow.target, flow.intent, flow.home = source, target, intent, None
        if flow in self.dispatch:
            flow.refusal = None
        elif (
            flow.route
            and flow not in self._broken
            and intent.demands == before.demands
            and self.router.keep(flow, flow.route)
        ):
            self._unlist(flow)
            self._install(flow, keep_spares=before.failover)
        else:
            self._break(flow)

    def _ours(self, flows: Iterable[Flow]) -> list[Flow]:
        return [flow for flow in flows if self.all.get(flow.selector) is flow]

    def _working(self) -> list[Flow]:
        return [flow for flow in self.all.values() if flow.route]

    def _movable(self) -> list[Flow]:
        return list(filter(self.is_installed, self.all.values()))

    def _leave_drains(self, flows: Iterable[Flow]) -> None:
        """Their rules still work, so the installer moves them without loss."""
        for flow in flows:
            if flow.route and self.router.is_drained(flow.route):
                self._displace(flow)

    def _can_wait(self) -> bool:
        """Whether detours carry all the broken flows, and have only just begun to."""
        return self._context.now < self._wait_until and all(
            flow.intent.failover and self._installer.delivers(flow.selector)
            for flow in self._broken
        )

    def _displace(self, flow: Flow, *, may_wait: bool = False) -> None:
        if may_wait and flow.laid and flow.laid.route == flow.route:  # a failure, not a drain
            self._moves.forget(flow)
        if self._context.settings.revert and not flow.home:
            flow.home = flow.route
        self._break(flow, may_wait=may_wait)

    def _break(self, flow: Flow, *, may_wait: bool = False) -> None:
        if not (may_wait and self._broken):
            self._wait_until = self._context.now + _FAILOVER_S * may_wait
        self._unlist(flow)
        self._broken[flow] = None
        self._installer.suspend(flow.selector, is_cut=may_wait and not flow.intent.failover)

    def _unlist(self, flow: Flow) -> None:
        self.dispatch.remove(flow)
        self._protection.forget(flow)
        for group in (self._broken, self.refused, self._retrying, self._astray):
            group.pop(flow, None)

    def _route_again(self, flows: dict[Flow, None], verb: str) -> None:
        batch = list(islice(flows, self.router.slice_flows))
        self._roll_out(verb, *self.router.reassign(batch, self._movable))

    def _roll_out(self, verb: str, flows: Sequence[Flow], changes: Counter[int]) -> None:
        self.updates.begin(verb, (flow.selector for flow in flows if flow.route), changes)
        for flow in flows:
            self._unlist(flow)
            if not (flow.route or self._stays(flow)):
                self._park(flow)
        routed = [flow for flow in flows if flow.route]
        # A batch counts all its writes against a table's room, though not all of them take any.
        self._retry_wanted |= bool(self._tables.sizes.limits) and 0 < len(routed) < len(flows)
        for flow in self._moves.order(routed, are_new=verb == "routed"):
            self._install(flow)

    def _stays(self, flow: Flow) -> bool:
        """A flow that works is not torn down because a full table keeps it from a new route."""
        route = self._writer.route_in_place(flow)
        return route is not None and self.router.keep(flow, route)

    def _install(self, flow: Flow, *, keep_spares: bool = False) -> None:
        assert flow.route
        self._idle.cancel(flow)
        flow.refused_by.intersection_update(self._tables.closed)
        if flow.home and len(flow.home.hops) >= len(flow.route.hops):
            flow.home = None
        if self.router.is_astray(flow):
            self._astray[flow] = None
            self._retry_wanted |= keep_spares
        self._writer.lay(flow, flow.route, keep_spares=keep_spares)
        self._protection.renew(flow)
        self._report(flow)

    def _park(self, flow: Flow) -> None:
        """Drop a refused flow at its first switch, which then tells us when it falls idle."""
        if self.is_shared(flow.selector):  # a heavy flow is better off there than dropped
            self.end(flow)
            return
        self._moves.forget(flow)
        self.refused[flow] = None
        flow.previous = None
        self.ledger.changes.note(flow.selector)
        self._held.take(flow)
        if self._writer.drop(flow):
            self._idle.cancel(flow)
        elif flow not in self._idle:
            self._expire_later(flow)
        self._report(flow)

    def _report(self, flow: Flow) -> None:
        """Once for each kind of trouble. A block has an alert of its own."""
        if not (flow.refusal or flow.intent.planned or self._reported):
            return
        trouble, before = self.trouble(flow), self._reported.pop(flow, None)
        if trouble is None and before and flow.intent.planned:
            log.warning("flow %s follows the plan again", flow.selector)
        if trouble is None or flow.selector.pair in self._intents.blocked:
            return
        self._reported[flow] = kind = trouble if flow.route else "refused"
        if kind != before:
            lead = "" if flow.route else "is dropped: " if flow.intent.planned else "has no path: "
            log.warning("flow %s %s%s", flow.selector, lead, trouble)

    def _unbooked(self, flow: Flow) -> None:
        if self.all.get(flow.selector) is flow and flow not in self._broken:
            self._astray[flow], self._retry_wanted = None, True
            self._report(flow)

    def _expire_later(self, flow: Flow) -> None:
        self._idle.set(flow, self._context.now + self._context.settings.idle_timeout_s)

    def _improve(self) -> None:
        moved = [flow for flow in list(self._astray) if self.router.improve(flow)]
        for flow in self._moves.order(moved):
            self._unlist(flow)
            self._install(flow)
        if moved:
            log.info("moved %d flows back to the paths they had before a failure", len(moved))
