"""Hand each event to the part of the logic that it concerns."""

from collections.abc import Iterable, Mapping

from controller_apps._core.context import NOTABLE, Context, Peers, log
from controller_apps._core.messages import (
    BarrierReply,
    Command,
    Counters,
    Disconnect,
    Event,
    PacketIn,
    Port,
    PortStatus,
    Refused,
    Rule,
    RuleRemoved,
    Slot,
    Solved,
    SolverReady,
    SwitchDown,
    SwitchUp,
    switch_of,
)
from controller_apps._core.timing import RateLimit
from controller_apps._engine.flows import Flows
from controller_apps._engine.intake import Intake
from controller_apps._engine.recovery import Recovery
from controller_apps._install.arrivals import Arrival, Arrivals
from controller_apps._install.speeds import Speeds
from controller_apps._install.standing import StandingRules
from controller_apps._install.tables import Tables, Write
from controller_apps._intents.orders import Orders
from controller_apps._intents.plan import Intent
from controller_apps._logic.plan.enforcer import Enforcer
from controller_apps._routing.ledger import Flow
from controller_apps._rules.pipeline import (
    ARP_RULE,
    BASE_RULES,
    TEST_SLOT,
    FlowKey,
    Place,
    drop_rule,
    echo_rule,
    host_of,
    is_of_circuit,
    is_of_flow,
    link_rule,
    routed_flow,
)
from controller_apps._services.gate import Gate
from controller_apps._services.relay import Relay
from controller_apps._view.discovery import Discovery, Role
from controller_apps._view.hosts import Hosts
from controller_apps._view.topology import Link, Topology
from netmodel import Plan
from netmodel.shared import Settings


class Controller:
    """The whole controller, with no clock, socket or thread. `secret` signs its probes."""

    def __init__(self, settings: Settings, secret: bytes, plan: Plan | None = None) -> None:
        context = self.context = Context(settings)
        self.topology = Topology()
        self.speeds = Speeds(context)
        self.tables = Tables(context, self.speeds)
        self.standing = StandingRules(context, self.tables)
        self.discovery = Discovery(context, self.topology, self.tables, secret, self)
        self.hosts = Hosts(self.standing)
        self.relay = Relay(context, self.topology, self.hosts)
        self.flows = Flows(context, self.topology, self.tables, self.speeds)
        self.gate = Gate(context, self.standing, self.hosts)
        self.intake = Intake(context, self.discovery, self.gate, self.hosts, self.relay, self.flows)
        self._arrivals = Arrivals(context)
        parts = self.topology, self.tables, self.discovery, self.hosts, self.flows
        self.recovery = Recovery(context, *parts)
        self.orders = Orders(
            context, self.topology, self.tables, self.hosts, self.flows, self._is_free
        )
        self._announced = (self.topology.version, 0)
        self._announcements: RateLimit[None] = RateLimit(per_second=2, burst=10)
        self._secret = secret
        self.name = context.name
        self.enforcer: Enforcer | None = None
        if plan:
            self.apply(plan)

    def apply(self, plan: Plan) -> None:
        """Run another plan. Raises `InputError`, and changes nothing, if it cannot be run."""
        intent = Intent(plan, self.context.settings)
        enforcer = self.enforcer or self._enforce(intent)
        enforcer.apply(intent)
        self._expect_legacy(enforcer, intent)

    def _is_free(self, key: FlowKey) -> bool:
        planned = self.enforcer and self.enforcer.concerns(key)
        return not planned and key not in self.recovery.deadlines

    def _enforce(self, intent: Intent) -> Enforcer:
        parts = self.topology, self.tables, self.standing, self.discovery, self.hosts, self.flows
        self.enforcer = self.intake.enforcer = Enforcer(self.context, intent, *parts, self._secret)
        self.discovery.reserve(self.enforcer.reserved)
        for switch in self.topology.switches:
            self.standing.add(switch, ARP_RULE)
        return self.enforcer

    def _expect_legacy(self, enforcer: Enforcer, intent: Intent) -> None:
        """Once a plan has had legacy switches, they may be there whatever later plans say."""
        if intent.hybrid:
            self.discovery.expects_legacy, self.relay.hybrid = True, enforcer.legacy

    def step(self, events: Iterable[Event], now: float) -> list[Command]:
        """Take in all that has happened, then act once. Call it every few ms, events or not.

        Failures that arrive together are thereby rerouted as one batch.
        """
        self.set_time(now)
        for event in events:
            self.handle(event)
        self.advance()
        commands, self.context.commands = self.context.commands, []
        return commands

    def set_time(self, now: float) -> None:
        self.context.now = now
        self.speeds.begin_step()

    def join(self, peers: Peers) -> None:
        self.context.peers = peers

    def advance(self) -> None:
        context, now = self.context, self.context.now
        for switch in (*self.tables.overdue(), *self._arrivals.overdue()):
            log.warning("switch %s does not answer barriers; dropping it", context.name(switch))
            context.commands.append(Disconnect(switch))
            if not context.peers:  # or another controller may have more luck
                self.remove_switch(switch)
        for switch in self.tables.closed.pop_due(now):
            self.standing.check_all(switch)
            self.flows.reconsider()
        for switch, with_change in self.speeds.due_for_test():
            self.tables.request_barrier(switch)
            if with_change and not self.tables.pending(switch, TEST_SLOT):
                self.tables.write(switch, TEST_SLOT, None)
        if self.enforcer and self.enforcer.active:
            for mac in self.enforcer.legacy.advance():
                self.intake.forget_host(mac)
            self.enforcer.advance()
        self.gate.advance()
        self.orders.advance()
        self.standing.advance()
        self.discovery.advance()
        self.relay.advance()
        self.recovery.advance()
        self.flows.advance()
        self.tables.flush()
        self._announce()

    def handle(self, event: Event) -> None:
        if isinstance(event, SwitchUp):
            if not self.tables.is_remote(event.switch):
                self.remove_switch(event.switch)
            self._arrivals.begin(event)
            return
        if isinstance(event, Solved):
            self.flows.dispatch.on_solved(event)
            return
        if isinstance(event, SolverReady):
            self.flows.dispatch.solver_ready = event.ready
            return
        switch = switch_of(event)
        if isinstance(event, SwitchDown):
            self.remove_switch(switch)
        elif switch in self._arrivals:
            if arrival := self._arrivals.hear(switch, event):
                self._switch_up(arrival)
        elif self.tables.is_local(switch):
            self._switch_event(switch, event)

    def _switch_event(self, switch: int, event: Event) -> None:
        self.discovery.silence.heard_from(switch)
        match event:
            case PacketIn():
                self.intake.packet_in(event)
            case BarrierReply():
                self.decided(self.tables.on_barrier(event))
            case PortStatus():
                self._port_status(event)
            case RuleRemoved():
                self._rule_removed(event)
            case Refused():
                self.tables.on_refused(event)
                if self.enforcer:
                    self.enforcer.on_refused(event)
            case Counters():
                self.flows.rates.on_counters(event)
                if self.enforcer and self.enforcer.active:
                    self.enforcer.on_counters(event)

    # Switches and ports

    def _switch_up(self, arrival: Arrival) -> None:
        switch, ports = arrival.switch, arrival.ports.values()
        before = self._forget_tables(switch)
        self.tables.connect(arrival)
        for slot in before:
            self.slot_changed(switch, slot)
        self.standing.check_all(switch)
        rules = self.tables.rules(switch)
        sees_arp = self.enforcer or self.gate.pins_addresses
        for rule in (*BASE_RULES, ARP_RULE) if sees_arp else BASE_RULES:
            self.standing.add(switch, rule)
        for rule in rules:
            self._found(switch, rule)
        links = {
            x.port
            for x in ports
            if self.tables.held(switch, link_rule(x.port).slot) == link_rule(x.port)
        }
        self.discovery.add_switch(switch, ports, links)
        for rule in rules:
            if host := host_of(switch, rule):
                self.intake.recall_host(*host)
        for status in ports:
            if not status.up:
                self.intake.forget_hosts(status.port)
        if rules:  # then there may be no write to time the switch by
            self.tables.write(switch, TEST_SLOT, None)
        if self.context.peers:
            self.context.peers.attached(switch)
        for event in arrival.events:
            self._switch_event(switch, event)

    def _found(self, switch: int, rule: Rule) -> None:
        """A rule that this controller did not write."""
        if self.enforcer and is_of_circuit(rule.slot):
            self.enforcer.found(Place(switch, rule.slot))
        elif routed_flow(rule.slot) is None and not host_of(switch, rule):
            self.standing.found(switch, rule.slot)
        self.slot_changed(switch, rule.slot)

    def mirror_switch(self, switch: int, rules: Iterable[Rule], meters: Mapping[int, int]) -> None:
        """A switch has a new master, which is not us. Writes that it has not confirmed are void."""
        before = self._forget_tables(switch)
        self.tables.mirror(switch, rules, meters)
        for slot in before:
            self.slot_changed(switch, slot)
        for rule in self.tables.rules(switch):
            self._found(switch, rule)

    def hand_over(self, switch: int) -> None:
        """We are no longer its master, so the flows that start there are no longer ours."""
        self._arrivals.cancel(switch)
        if self.tables.is_local(switch):
            rules = [rule for rule in self.tables.rules(switch) if is_of_flow(rule.slot)]
            for flow in self._flows_from(switch):
                self.flows.release(flow)
            self.discovery.hand_over(switch)
            self.mirror_switch(switch, rules, self.tables.meters(switch))

    def _forget_tables(self, switch: int) -> list[Slot]:
        if switch not in self.tables:
            log.info("switch %s is up", self.context.name(switch))
            return []
        self.speeds.forget(switch)
        return self.tables.disconnect(switch)

    def _flows_from(self, switch: int) -> list[Flow]:
        flows = (flow for mac in self.hosts.at(switch) for flow in self.flows.of_host(mac))
        return list(dict.fromkeys(flow for flow in flows if flow.source.switch == switch))

    def remove_switch(self, switch: int) -> None:
        """It may still forward, so flows that have no other way keep their rules for a while.

        Its hosts are remembered, so that flows to them resume when it returns.
        """
        self._arrivals.cancel(switch)
        if switch not in self.tables:
            return
        log.info("switch %s is down", self.context.name(switch), extra=NOTABLE)
        own = self._flows_from(switch)
        self.discovery.remove_switch(switch)
        for flow in dict.fromkeys((*own, *self.flows.stranded_by(switch))):
            self.flows.release(flow)
            self.recovery.notice(flow.key)
        if self.enforcer:
            self.enforcer.switch_down(switch)
        self.standing.forget(switch)
        for slot in self._forget_tables(switch):
            self.slot_changed(switch, slot)

    def _port_status(self, status: PortStatus) -> None:
        self.discovery.on_port(status)
        if not status.up:
            self.intake.forget_hosts(status.port)

    def link_up(self, link: Link) -> None:
        self.flows.reconsider()
        self.flows.leave_drains()

    def link_down(self, link: Link) -> None:
        self.flows.link_down(link)

    def role_changed(self, port: Port, role: Role) -> None:
        if self.enforcer:
            self.enforcer.segments.remove(port)
            if role in (Role.LEGACY, Role.RESERVED):
                self.enforcer.segments.add(port, legacy=role is Role.LEGACY)
        if role in (Role.LINK, Role.LEGACY, Role.RESERVED) and self.tables.is_local(port.switch):
            self.intake.forget_hosts(port)
        # A link's rule stays while its port is down: deleting it would delay the rerouting.
        if role is Role.LINK:
            self.standing.add(port.switch, link_rule(port))
            if self.context.peers:
                self.standing.add(port.switch, echo_rule(port))
        elif role is Role.RESERVED:
            self.standing.add(port.switch, drop_rule(port))
        elif role is Role.LEGACY:
            self.standing.remove(port.switch, link_rule(port))
        elif role is Role.EDGE:
            self.standing.remove(port.switch, link_rule(port))
            self.standing.remove(port.switch, echo_rule(port))
            for mac in self.intake.attached(port):
                self.hosts.place(mac, port)
                self.flows.reconsider()
                if self.flows.of_host(mac):
                    self.discovery.serves_hosts(port)
        self.intake.end_probation(port, role)

    def _announce(self) -> None:
        topology, state = self.topology, (self.topology.version, len(self.hosts))
        if state == self._announced or self.discovery.on_probation or self.standing.unanswered:
            return
        if self._announcements.allow(None, self.context.now):
            self._announced = state
            counts = len(topology.switches), len(topology.links), len(self.hosts)
            log.info("topology: %d switches, %d links, %d hosts", *counts)

    # Rules

    def decided(self, writes: Iterable[Write]) -> None:
        for write in writes:
            if write.refused and (key := routed_flow(write.slot)):
                self.flows.rule_refused(key, write)
            self.slot_changed(write.switch, write.slot, refused=write.refused)

    def _rule_removed(self, removed: RuleRemoved) -> None:
        slot = self.tables.on_removed(removed)
        if slot is None:
            return
        self.slot_changed(removed.switch, slot)
        if not removed.idle:
            return
        if self.enforcer and is_of_circuit(slot):
            self.enforcer.on_idle(Place(removed.switch, slot))
        elif key := routed_flow(slot):
            flow = self.flows.all.get(key)
            if flow and flow.source.switch == removed.switch:
                self.flows.end(flow)
        elif (
            (mac := slot.match.eth_src) and self.hosts.port(mac) and not self.intake.has_flows(mac)
        ):
            self.intake.forget_host(mac)

    def slot_changed(self, switch: int, slot: Slot, *, refused: bool = False) -> None:
        if self.context.peers:
            self.context.peers.rule_changed(Place(switch, slot))
        if key := routed_flow(slot):
            source = self.hosts.port(key.source)
            if source and self.tables.is_remote(source.switch) and key not in self.flows.all:
                self.flows.rollout.release(key)  # its new owner may be laying it again
            self.flows.rollout.touch(key)
            self.recovery.notice(key)
        else:
            self.standing.answered(switch, slot, refused=refused)
