"""One controller of a cluster. Like `Controller`, it has no clock, socket or thread."""

from collections.abc import Iterable

from controller_apps._cluster import orders
from controller_apps._cluster import records as r
from controller_apps._cluster.delegation import Delegation
from controller_apps._cluster.mastership import Mastership
from controller_apps._cluster.store import HEARTBEAT_S, Change, Store
from controller_apps._cluster.switches import SharedSwitches
from controller_apps._cluster.traffic import SharedTraffic
from controller_apps._core import messages as m
from controller_apps._core.context import log
from controller_apps._engine.controller import Controller
from controller_apps._rules.pipeline import FlowKey, Place
from netmodel import Plan
from netmodel.shared import Settings

_SWEEP_S = 1.0
_FRESH_S = 2.25 * HEARTBEAT_S


class Member:
    """It starts afresh with each lease: what it knew when it lost one may be wrong by now."""

    def __init__(self, settings: Settings, plan: Plan | None = None) -> None:
        self.controller = Controller(settings, b"", plan)  # an empty one, until we have joined
        self.tenure: Tenure | None = None
        self._settings = settings
        self._plan = plan
        self._ports: dict[int, dict[int, m.PortStatus]] = {}
        self._solver = m.SolverReady(True)

    def apply(self, plan: Plan, *, everywhere: bool = False) -> None:
        if self.tenure:
            self.tenure.apply(plan, everywhere=everywhere)
        else:
            self.controller.apply(plan)
        if not everywhere:
            self._plan = plan

    def step(self, events: Iterable[m.Event], now: float) -> list[m.Command]:
        self.controller.set_time(now)
        for event in events:
            match event:
                case m.Joined():
                    self._begin(event, now)
                case m.Expelled():
                    self.controller, self.tenure = Controller(self._settings, b"", self._plan), None
                case m.SolverReady():
                    self._solver = event
                case m.SwitchUp():
                    self._ports[event.switch] = {x.port.number: x for x in event.ports}
                case m.SwitchDown():
                    self._ports.pop(event.switch, None)
                case m.PortStatus() if event.port.switch in self._ports:
                    self._ports[event.port.switch][event.port.number] = event
            if self.tenure and not isinstance(event, m.Joined | m.Expelled):
                self.tenure.handle(event)
        commands = self.tenure.advance() if self.tenure else []
        for command in commands:
            if isinstance(command, m.Disconnect):
                self._ports.pop(command.switch, None)
        return commands

    def _begin(self, joined: m.Joined, now: float) -> None:
        self.controller = Controller(self._settings, joined.secret, self._plan)
        self.controller.context.now = now
        self.tenure = Tenure(self.controller, joined.epoch)
        self.tenure.handle(self._solver)
        self.tenure.handle(m.Stored(joined.entries))
        for switch, ports in self._ports.items():
            self.tenure.handle(m.SwitchUp(switch, tuple(ports.values())))


class Tenure:
    """A member for as long as one lease lasts."""

    def __init__(self, controller: Controller, epoch: int) -> None:
        self._controller = controller
        context = self._context = controller.context
        assert context.settings.cluster
        self._cluster = context.settings.cluster
        self.store = Store(context, self._cluster.name, self._cluster.lease_s)
        self.mastership = Mastership(context, self.store, epoch, self._rank, self)
        self._switches = SharedSwitches(controller, self.store, self.mastership)
        self._traffic = SharedTraffic(controller, self.store)
        self._orders = orders.SharedOrders(controller, self.store)
        terms = self._switches.terms
        self._delegation = Delegation(controller, self.store, self.mastership, terms)
        self._heard_at: dict[str, float] = {}
        self._stale = True
        self._was_cut_off = False
        self._sweep_at = 0.0
        self._announced: tuple[int, int] | None = None
        controller.join(self)

    def apply(self, plan: Plan, *, everywhere: bool) -> None:
        self._orders.apply(plan, everywhere=everywhere)
        self._stale = True

    def handle(self, event: m.Event) -> None:
        mastership = self.mastership
        if isinstance(event, m.Stored):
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
            controller.discovery.changed.update(self.mastership.connections)
            self._traffic.sweep()
        if self._stale:
            self._stale = False
            self.mastership.review()
            self._follow()
        fresh = all(context.now < at + _FRESH_S for at in self._heard_at.values())
        context.in_touch = fresh and not self._switches.adrift
        self._delegation.advance()
        controller.advance()
        commands, context.commands = context.commands, []
        for command in commands:
            if isinstance(command, m.Disconnect):
                self.handle(m.SwitchDown(command.switch))
        commands = list(self._delegation.pass_on(commands))
        while controller.discovery.changed:
            self._switches.publish(controller.discovery.changed.pop())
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
        self._controller.hand_over(switch)

    # What the controller asks of its peers

    def attached(self, switch: int) -> None:
        self._switches.attached(switch)
        self._stale = True
        self._sweep_at = min(self._sweep_at, self._context.now + 0.02)

    def rule_changed(self, place: Place) -> None:
        self._switches.publish_rule(place)

    def refer(self, switch: int | None, port: m.Port, frame: bytes) -> None:
        reader = self.mastership.steward if switch is None else self.mastership.master(switch)
        self.store.send(reader, r.Referred(port, frame))

    def end_flow(self, switch: int, key: FlowKey) -> None:
        self.store.send(self.mastership.master(switch), r.EndFlow(key))

    def circuit_idle(self, place: Place) -> None:
        self.store.send(self.mastership.steward, r.Idle(place))

    def _rank(self, switch: int) -> int:
        enforcer = self._controller.enforcer
        return enforcer.intent.rank(switch, self._cluster.name) if enforcer else 0

    def _follow(self) -> None:
        self._switches.follow(unreachable_ms=self._cluster.lease_s * 1000)
        enforcer = self._controller.enforcer
        if enforcer and not enforcer.active and self.mastership.steward == self.store.name:
            log.info("cluster: this member now steers the plan's flows")
            self._traffic.become_steward()

    def _on_stored(self, stored: m.Stored) -> None:
        """Who is master comes first, since the rest depends on it. Letters come last."""
        changes = list(self.store.read(stored.entries))
        posts = [c for c in changes if c.kind in ("members", "masters", r.STEWARD)]
        for change in posts:
            self.mastership.on_change(change)
        switches = [change for change in changes if change.kind == "switches"]
        for change in switches:
            self._switches.on_switch(change)
        for change in changes:
            if change.kind == "rules":
                self._switches.on_rule(change)
        if posts or switches:
            self._stale |= bool(posts)
            self._follow()
        for change in changes:
            if change.kind in ("hosts", "flows", "blocks"):
                self._traffic.on_change(change)
            elif change.kind in orders.KINDS:
                self._orders.on_change(change)
                self._stale = True
        for change in changes:
            if change.kind == "mail":
                self._on_mail(change)

    def _on_mail(self, change: Change) -> None:
        if change.record is None:
            self._heard_at.pop(change.name, None)
            return
        self._heard_at[change.name] = self._context.now
        for reader, letter in change.record.letters:
            if reader == self.store.name:
                self._on_letter(change.name, letter)

    def _on_letter(self, sender: str, letter: r.Letter) -> None:
        controller = self._controller
        enforcer = (
            controller.enforcer if controller.enforcer and controller.enforcer.active else None
        )
        match letter:
            case r.Written():
                state = letter.holds, letter.refused, letter.closed, letter.takes_groups
                controller.decided(controller.tables.on_written(letter.switch, letter.xid, *state))
            case r.EndFlow():
                controller.orders.remove_flow(letter.key)
            case r.Referred():
                controller.intake.referred(letter.port, letter.frame)
            case r.MeterRefused() if enforcer and letter.switch in controller.tables:
                enforcer.on_refused(m.Refused(letter.switch, letter.xid, letter.reason))
            case r.Counted() if enforcer:
                enforcer.on_counters(m.Counters(letter.switch, letter.counts))
            case r.Idle() if enforcer:
                enforcer.on_idle(letter.place)
            case r.WriteRule() | r.WriteMeter() | r.Emit() | r.AskCounters():
                self._delegation.serve(sender, letter)

    def _announce(self) -> None:
        tables = self._controller.tables
        state = sum(map(tables.is_local, self.mastership.connections)), len(self.mastership.members)
        if state != self._announced and self.store.ready and not self._switches.adrift:
            self._announced = state
            log.info("cluster: master of %d switches, among %d members", *state)
