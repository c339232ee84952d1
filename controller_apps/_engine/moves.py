"""Hold back each flow's move until the links that it joins have room, and break deadlocks.

The ledger books a new route at once, but traffic leaves the old one only when the rules turn. A
flow that waits gets all its new rules but those that turn it, so its move then takes one rule
change.
"""

import math
from collections.abc import Collection, Hashable, Sequence
from itertools import islice

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port
from controller_apps._core.timing import Timers
from controller_apps._engine.writer import Writer
from controller_apps._install.installer import DRAIN_S
from controller_apps._intents.intent import Limit
from controller_apps._routing.ledger import Flow, Laid, Shares
from controller_apps._routing.router import Router
from solvers.routing.shared import Load, Schedule

_DETOUR_TRIES = 20


class Moves:
    def __init__(self, context: Context, writer: Writer, router: Router) -> None:
        self._context = context
        self._writer, self._installer = writer, writer.installer
        self._router = router
        self._schedule: Schedule[Flow] = Schedule(router.spare_mbps)
        self._aside: set[Flow] = set()  # on their way to a detour, or to a meter
        self._made_way: set[Flow] = set()  # those that have taken a detour
        self._metered: set[Flow] = set()
        self._draining: Timers[Flow] = Timers()
        self._has_news = False

    def order(self, flows: Sequence[Flow], *, are_new: bool = False) -> Sequence[Flow]:
        """Call this before their routes are laid, and lay them in the order that it returns.

        A flow that has lost its way waits for nobody.
        """
        moving = [x for x in flows if x.route and x.laid and x.laid.shares != x.shares]
        if not (moving or self._schedule):
            for flow in flows:
                flow.laid = flow.route and Laid(flow.route, flow.shares)
            return flows
        for flow in flows:
            if flow.route and (flow in self._schedule or (flow.laid or are_new)):
                self._add(flow)
            else:
                self.forget(flow)
                flow.laid = flow.route and Laid(flow.route, flow.shares)
        rank = {flow: n for n, flow in enumerate(self._schedule.waiting())}
        return sorted(flows, key=lambda flow: rank.get(flow, -1))

    def forget(self, flow: Flow) -> None:
        """Its traffic no longer takes the route that its rules give it."""
        flow.laid = None
        if flow in self._schedule:
            self._schedule.remove(flow)
            if flow in self._aside:
                self._head_on(flow)
            self._reset(flow)
            self._made_way.discard(flow)
            self._metered.discard(flow)
            self._installer.let_go(flow.selector)
            self._has_news = True

    def link_down(self, ends: Collection[Port]) -> None:
        """Flows that were waiting to leave it now have nothing to wait for."""
        for flow in self._schedule.waiting():
            if flow.laid and any(port in ends for port in flow.laid.route.ports):
                self.forget(flow)

    def confirmed(self, flow: Flow) -> bool:
        """Its rules are. Say whether they give it its route, and not a stop on the way there."""
        if flow not in self._schedule:
            return True
        if self._schedule.is_under_way(flow):
            self._draining.set(flow, self._context.now + DRAIN_S)
        if is_aside := flow in self._aside:
            self._head_on(flow)
        return not is_aside

    def meter_refused(self, switch: int) -> None:
        for flow in self._aside & self._metered:
            if flow.source.switch == switch:
                self._head_on(flow)
                self._start(flow)

    def advance(self) -> None:
        schedule = self._schedule
        for flow in self._draining.pop_due(self._context.now):
            schedule.arrive(flow)
            self._has_news = True
            if flow not in schedule:
                self._made_way.discard(flow)
                self._metered.discard(flow)
        if self._has_news:
            self._has_news = False
            for flow in schedule.start_ready():
                if not flow.laid:  # a new flow frees nothing, so nothing need wait for its end
                    schedule.remove(flow)
                self._let_go(flow)
            if schedule.is_stuck:
                self._break_deadlock()

    def _add(self, flow: Flow) -> None:
        assert flow.route
        old = flow.laid.route.ports if flow.laid else []
        changed = (port.switch for port in flow.route.ports if port not in old)
        ms = DRAIN_S * 1000 + 2 * max(map(self._writer.rule_ms, changed), default=0.0)
        now = _load(flow, flow.laid.shares) if flow.laid else {}
        self._reset(flow)
        self._schedule.add(flow, now, _load(flow, flow.shares), ms)
        self._installer.hold(flow.selector)
        self._has_news = True

    def _reset(self, flow: Flow) -> None:
        self._aside.discard(flow)
        self._draining.cancel(flow)

    def _head_on(self, flow: Flow) -> None:
        self._aside.discard(flow)
        if flow.route:
            self._installer.hold(flow.selector)
            self._writer.lay(flow, flow.route)

    def _start(self, flow: Flow) -> None:
        self._schedule.start(flow)
        self._let_go(flow)

    def _let_go(self, flow: Flow) -> None:
        flow.laid = flow.route and Laid(flow.route, flow.shares)
        self._installer.let_go(flow.selector)

    def _break_deadlock(self) -> None:
        """A detour costs rules, a meter costs the flow some traffic, and an overload costs all."""
        obstacles = [x for x in self._schedule.obstacles() if x[0].laid and x[0].route]
        fresh = (x for x in obstacles if x[0] not in self._made_way and x[0] not in self._metered)
        if any(self._detour(flow, links) for flow, links, _ in islice(fresh, _DETOUR_TRIES)):
            return
        if any(self._meter(flow, share) for flow, _, share in obstacles):
            return
        flow = obstacles[0][0] if obstacles else self._schedule.waiting()[0]
        log.warning("flow %s moves although a link may be overloaded for a moment", flow.selector)
        self._start(flow)

    def _detour(self, flow: Flow, links: Collection[Hashable]) -> bool:
        def room_mbps(link: Hashable) -> float:
            return -math.inf if link in links else self._schedule.room_mbps(flow, link)

        if (found := self._router.way_within(flow, room_mbps)) is None:
            return False
        log.info("flow %s takes a detour, to make way for others", flow.selector)
        self._made_way.add(flow)
        flow.laid = Laid(*found)
        self._step_aside(flow, _load(flow, flow.laid.shares))
        return True

    def _meter(self, flow: Flow, share: float) -> bool:
        laid, route = flow.laid, flow.route
        can_meter = self._context.leads and flow.source.switch not in self._installer.meters.lacking
        if not (laid and route and can_meter) or laid.route.functions != route.functions:
            return False
        share = 0.0 if flow in self._metered else share  # a second cut must be the last
        mbps = share * flow.rate_mbps
        log.info("flow %s is slowed to %.3g Mbit/s, to make way for others", flow.selector, mbps)
        self._metered.add(flow)
        load = {link: share * x for link, x in _load(flow, laid.shares).items()}
        self._step_aside(flow, load, Limit(mbps, flow.selector))
        return True

    def _step_aside(self, flow: Flow, load: Load, limit: Limit | None = None) -> None:
        assert flow.laid
        self._aside.add(flow)
        self._schedule.start(flow, load)
        self._installer.let_go(flow.selector)
        self._writer.lay(flow, flow.laid.route, limit=limit)


def _load(flow: Flow, shares: Shares) -> Load:
    mbps = flow.rate_mbps
    return {channel: share * mbps for channel, share in shares.items()}
