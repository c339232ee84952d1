"""Join the controller to the store, the switches' roles and the other members."""

from collections.abc import Callable, Container, Sequence
from itertools import count

from controller_apps._cluster import codec, orders, traffic
from controller_apps._cluster import records as r
from controller_apps._cluster.delegation import Delegation
from controller_apps._cluster.mastership import Mastership
from controller_apps._cluster.store import HEARTBEAT_S, Change, Store, TooLarge
from controller_apps._cluster.switches import SharedSwitches
from controller_apps._core import messages as m
from controller_apps._core.context import log
from controller_apps._core.selector import Selector
from controller_apps._engine.controller import Controller
from netmodel import Plan

_SWEEP_S = 1.0
_FRESH_S = 2.25 * HEARTBEAT_S
_POSTS = ("members", "masters", r.LEADER)
# Each controller under one lease numbers its terms and its requests in a range of its own.
_NUMBERS_EACH = 2**32


class Lease:
    """A member for as long as one lease lasts."""

    def __init__(self, controller: Controller, epoch: int) -> None:
        context = controller.context
        assert context.settings.cluster
        self._cluster = context.settings.cluster
        self.store = Store(context, self._cluster.name, self._cluster.lease_s)
        self.mastership = Mastership(context, self.store, epoch, self._rank, self)
        self._heard_at: dict[str, float] = {}
        self._was_cut_off = False
        self._announced: tuple[int, int] | None = None
        self._numbers = count(0, _NUMBERS_EACH)
        self._serve(controller)

    def _serve(self, controller: Controller) -> None:
        store, mastership, first = self.store, self.mastership, next(self._numbers)
        self._controller = controller
        self._context = store.context = mastership.context = controller.context
        self._switches = SharedSwitches(controller, store, mastership, first)
        self._traffic = traffic.SharedTraffic(controller, store)
        self._orders = orders.SharedOrders(controller, store)
        self._delegation = Delegation(controller, store, mastership, self._switches.terms, first)
        self._new_listeners = controller.view.listeners.switches.follow()
        self._stale = True
        self._sweep_at = 0.0
        controller.join(self)

    @property
    def is_reading(self) -> bool:
        """Whether a switch of ours has yet to tell all its rules."""
        ours = filter(self.mastership.is_mine, self.mastership.connections)
        return not all(map(self._controller.tables.is_local, ours))

    def shared_plan(self) -> Plan | None:
        return self._orders.shared_plan()

    def change_over(self, controller: Controller) -> None:
        """The new controller takes our switches over as it would another master's."""
        self._traffic.publish()
        self._delegation.answer()
        self._serve(controller)
        known, mastership = list(self.store.known()), self.mastership
        ours = list(filter(mastership.is_mine, mastership.connections))
        self._read_switches(known)
        self._switches.resume(ours)
        self._switches.follow(unreachable_ms=self._cluster.lease_s * 1000)
        self._read_traffic(known)
        self._follow()
        for switch in ours:
            self.take(m.SwitchUp(switch, tuple(mastership.connections[switch].ports.values())))

    def apply(self, plan: Plan, *, everywhere: bool) -> None:
        self._orders.apply(plan, everywhere=everywhere)
        self._stale = True

    def handle(self, event: m.Event) -> None:
        mastership = self.mastership
        if isinstance(event, TooLarge):
            self.store.on_too_large(event)
        elif isinstance(event, m.Stored):
            self._on_stored(event)
        elif isinstance(event, m.SolverEvent):
            self._controller.handle(event)
        elif isinstance(event, m.SwitchUp):
            mastership.connect(event.switch, {x.port.number: x for x in event.ports})
            self._stale = True
        elif (switch := m.switch_of(event)) not in mastership.connections:
            return
        elif isinstance(event, m.SwitchDown):
            mastership.disconnect(switch)
            self._stale = True
        elif isinstance(event, m.RoleReply):
            mastership.on_role(event)
        elif isinstance(event, m.Refused) and not mastership.is_mine(switch):
            mastership.on_refused(event)
        elif isinstance(event, m.Deposed):
            mastership.on_deposed(switch)
            self._stale = True
        else:
            if isinstance(event, m.PortStatus):
                mastership.connections[switch].ports[event.port.number] = event
            if mastership.is_mine(switch):
                self._controller.handle(event)
                self._delegation.overhear(event)

    def advance(self) -> list[m.Command]:
        controller, context, store = self._controller, self._context, self.store
        if store.cut_off != self._was_cut_off:
            self._was_cut_off, self._stale = store.cut_off, True
            log.warning("etcd %s", "does not answer" if store.cut_off else "answers again")
        if context.now >= self._sweep_at:
            self._sweep_at, self._stale = context.now + _SWEEP_S, True
            controller.discovery.ports.changed.update(self.mastership.connections)
            self._traffic.sweep()
        if self._stale:
            self._stale = False
            self.mastership.review()
            self._follow()
        fresh = all(context.now < at + _FRESH_S for at in self._heard_at.values())
        context.in_touch = fresh and not self._switches.masterless
        self._delegation.advance()
        controller.advance()
        commands, context.commands = context.commands, []
        for command in commands:
            if isinstance(command, m.Disconnect):
                self.handle(m.SwitchDown(command.switch))
        commands = controller.intake.border.going_out(list(self._delegation.pass_on(commands)))
        while self._new_listeners:
            controller.discovery.ports.changed.add(self._new_listeners.pop())
        while controller.discovery.ports.changed:
            self._switches.publish(controller.discovery.ports.changed.pop())
        if store.ready:
            self._traffic.publish()
            self._delegation.answer()
            store.flush()
        self._announce()
        commands, context.commands = commands + context.commands, []
        return commands

    # What mastership asks of us

    def take(self, switch: m.SwitchUp) -> None:
        self._controller.handle(switch)

    def give_up(self, switch: int) -> None:
        self._switches.detached(switch)
        self._controller.switches.hand_over(switch)

    # What the controller asks of its peers

    def attached(self, switch: int) -> None:
        self._switches.attached(switch)
        self._stale = True
        self._sweep_at = min(self._sweep_at, self._context.now + 0.02)

    def rule_changed(self, place: m.Place) -> None:
        self._switches.publish_rule(place)

    @property
    def has_older(self) -> bool:
        return any(member.level < r.LEVEL for member in self.mastership.members.values())

    def refer(self, switch: int | None, port: m.Port, frame: bytes) -> None:
        self._send(switch, r.Referred(port, frame))

    def end_flow(self, switch: int | None, selector: Selector) -> None:
        source, target, headers, _, routed = selector
        self._send(switch, r.EndFlow((source, target), codec.write_headers(headers), routed=routed))

    def report_heavy(self, source: str, port: m.Port, target: str, mbps: float) -> None:
        self._send(None, r.Heavy(source, port, target, mbps))

    def entry_idle(self, place: m.Place) -> None:
        slot, headers = codec.write_slot(place.slot)
        if not self._context.leads:
            self._send(None, r.Idle((place.switch, slot), headers))

    def _send(self, switch: int | None, message: r.Message) -> None:
        """To a switch's master, or else to the leader."""
        reader = self.mastership.leader if switch is None else self.mastership.master(switch)
        self.store.send(reader, message)

    def _rank(self, switch: int) -> int:
        plan = self._controller.intents.plan
        return plan.rank(switch, self._cluster.name) if plan else 0

    def _follow(self) -> None:
        self._switches.follow(unreachable_ms=self._cluster.lease_s * 1000)
        if not self._context.leads and self.mastership.leader == self.store.name:
            log.info("cluster: this member now steers the plan's flows")
            self._controller.lead(list(self._traffic.blocks))

    def _on_stored(self, stored: m.Stored) -> None:
        """Who is master comes first, since the rest depends on it. Messages come last."""
        changes = list(self.store.read(stored.entries))
        posts = self._pass_on(changes, _POSTS, self.mastership.on_change)
        if self._read_switches(changes) or posts:
            self._follow()
        self._stale |= posts
        self._read_traffic(changes)
        self._pass_on(changes, ["mail"], self._on_outbox)

    def _read_switches(self, changes: Sequence[Change]) -> bool:
        has_news = self._pass_on(changes, ["switches"], self._switches.on_switch)
        self._pass_on(changes, r.RULES, self._switches.on_rule)
        return has_news

    def _read_traffic(self, changes: Sequence[Change]) -> None:
        self._stale |= self._pass_on(changes, orders.KINDS, self._orders.on_change)
        self._pass_on(changes, r.HOSTS, self._traffic.on_change)
        self._pass_on(changes, ("blocks", *r.FLOWS), self._traffic.on_change)

    def _pass_on(
        self, changes: Sequence[Change], kinds: Container[str], reader: Callable[[Change], None]
    ) -> bool:
        chosen = [change for change in changes if change.kind in kinds]
        for change in chosen:
            try:
                reader(change)
            except ValueError:
                self.store.complain(f"{change.kind}/{change.name}")
        return bool(chosen)

    def _on_outbox(self, change: Change) -> None:
        if change.record is None:
            self._heard_at.pop(change.name, None)
            return
        self._heard_at[change.name] = self._context.now
        for message in change.record.messages_for(self.store.name):
            self._context.attempt(self._on_message, change.name, message)

    def _on_message(self, sender: str, message: r.Message) -> None:
        controller = self._controller
        match message:
            case r.Written(switch, xid, holds, refused, closed, takes_groups):
                state = codec.read_rule(holds), refused, closed, takes_groups
                xid = self._delegation.own_xid(xid)
                controller.decided(controller.tables.on_written(switch, xid, *state))
            case r.EndFlow(pair, headers):
                controller.end_flow(
                    Selector(*pair, codec.read_headers(headers), None, message.routed)
                )
            case r.Referred(port, frame):
                controller.intake.referred(m.Port(*port), frame)
            case r.MeterRefused(switch, xid, reason) if switch in controller.tables:
                controller.meter_refused(m.Refused(switch, self._delegation.own_xid(xid), reason))
            case r.Heavy(source, port, target, mbps):
                controller.heavy.promote(source, m.Port(*port), target, mbps)
            case r.Counted():
                controller.counted(codec.read_counters(message))
            case r.Idle((switch, slot), headers):
                controller.entry_idle(m.Place(switch, codec.read_slot(slot, headers)))
            case r.WriteRule() | r.WriteMeter() | r.Emit() | r.AskCounters():
                self._delegation.serve(sender, message)

    def _announce(self) -> None:
        tables = self._controller.tables
        state = sum(map(tables.is_local, self.mastership.connections)), len(self.mastership.members)
        if state != self._announced and self.store.ready and not self._switches.masterless:
            self._announced = state
            log.info("cluster: master of %d switches, among %d members", *state)
            if self._context.has_front and self.has_older:
                log.error("cluster: a member is too old for access rules and VLANs; upgrade it")
