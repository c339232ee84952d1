"""Hand each event to the part of the logic that it concerns."""

from collections.abc import Iterable

from controller_apps._logic.arrivals import Arrival, Arrivals
from controller_apps._logic.context import Context, log
from controller_apps._logic.discovery import Discovery, Role
from controller_apps._logic.flows import Flows
from controller_apps._logic.hosts import Hosts
from controller_apps._logic.intake import Intake
from controller_apps._logic.messages import (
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
    SwitchDown,
    SwitchUp,
)
from controller_apps._logic.pipeline import (
    ARP_RULE,
    BASE_RULES,
    TEST_SLOT,
    Place,
    drop_rule,
    host_of,
    link_rule,
    routed_flow,
)
from controller_apps._logic.plan.circuits import PRIORITY as CIRCUIT_PRIORITY
from controller_apps._logic.plan.enforcer import Enforcer
from controller_apps._logic.plan.intent import Intent
from controller_apps._logic.recovery import Recovery
from controller_apps._logic.relay import Relay
from controller_apps._logic.speeds import Speeds
from controller_apps._logic.standing import StandingRules
from controller_apps._logic.tables import Tables
from controller_apps._logic.timing import RateLimit
from controller_apps._logic.topology import Link, Topology
from netmodel import Plan
from netmodel._settings import Settings


class Controller:
    """The whole controller, with no clock, socket or thread. `secret` signs its probes."""

    def __init__(self, settings: Settings, secret: bytes, plan: Plan | None = None) -> None:
        context = self._context = Context(settings)
        self.topology = Topology()
        self.speeds = Speeds(context)
        self._tables = Tables(context, self.speeds)
        self._standing = StandingRules(context, self._tables)
        self._discovery = Discovery(context, self.topology, self._tables, secret, self)
        self.hosts = Hosts(self._standing)
        self._relay = Relay(context, self.topology, self.hosts)
        self.flows = Flows(context, self.topology, self._tables, self.speeds)
        self._intake = Intake(context, self._discovery, self.hosts, self._relay, self.flows)
        self._arrivals = Arrivals(context)
        parts = self.topology, self._tables, self._discovery, self.hosts, self.flows
        self._recovery = Recovery(context, *parts)
        self._announced = (self.topology.version, 0)
        self._announcements: RateLimit[None] = RateLimit(per_second=2, burst=10)
        self._secret = secret
        self.name = context.name
        self.enforcer: Enforcer | None = None
        if plan:
            self._enforce(Intent(plan, settings))

    def apply(self, plan: Plan) -> None:
        """Run another plan. Raises `InputError`, and changes nothing, if it cannot be run."""
        assert self.enforcer
        self.enforcer.apply(intent := Intent(plan, self._context.settings))
        self._expect_legacy(self.enforcer, intent)

    def _enforce(self, intent: Intent) -> None:
        parts = self.topology, self._tables, self._standing, self._discovery, self.hosts, self.flows
        self.enforcer = self._intake.enforcer = Enforcer(
            self._context, intent, *parts, self._secret
        )
        self._discovery.reserved = self.enforcer.reserved
        self._expect_legacy(self.enforcer, intent)

    def _expect_legacy(self, enforcer: Enforcer, intent: Intent) -> None:
        """Once a plan has had legacy switches, they may be there whatever later plans say."""
        if intent.hybrid:
            self._discovery.expects_legacy, self._relay.hybrid = True, enforcer.legacy

    def step(self, events: Iterable[Event], now: float) -> list[Command]:
        """Take in all that has happened, then act once. Call it every few ms, events or not.

        Failures that arrive together are thereby rerouted as one batch.
        """
        context = self._context
        context.now = now
        for event in events:
            self._handle(event)
        for switch in (*self._tables.overdue(), *self._arrivals.overdue()):
            log.warning("switch %s does not answer barriers; dropping it", context.name(switch))
            context.commands.append(Disconnect(switch))
            self._switch_down(switch)
        for switch in self._tables.closed.pop_due(now):
            self._standing.check_all(switch)
            self.flows.reconsider()
        for switch, with_change in self.speeds.due_for_test():
            self._tables.request_barrier(switch)
            if with_change and not self._tables.pending(switch, TEST_SLOT):
                self._tables.write(switch, TEST_SLOT, None)
        if self.enforcer:
            for mac in self.enforcer.legacy.advance():
                self._intake.forget_host(mac)
            self.enforcer.advance()
        self._standing.advance()
        self._discovery.advance()
        self._relay.advance()
        self._recovery.advance()
        self.flows.advance()
        self._tables.flush()
        self._announce()
        commands, context.commands = context.commands, []
        return commands

    def _handle(self, event: Event) -> None:
        if isinstance(event, SwitchUp):
            self._switch_down(event.switch)
            self._arrivals.begin(event)
            return
        if isinstance(event, Solved):
            self.flows.dispatch.on_solved(event)
            return
        switch = event.port.switch if isinstance(event, PacketIn | PortStatus) else event.switch
        if isinstance(event, SwitchDown):
            self._switch_down(switch)
        elif switch in self._arrivals:
            if arrival := self._arrivals.hear(switch, event):
                self._switch_up(arrival)
        elif switch in self._tables:
            self._switch_event(switch, event)

    def _switch_event(self, switch: int, event: Event) -> None:
        self._discovery.silence.heard_from(switch)
        match event:
            case PacketIn():
                self._intake.packet_in(event)
            case BarrierReply():
                self._barrier_reply(event)
            case PortStatus():
                self._port_status(event)
            case RuleRemoved():
                self._rule_removed(event)
            case Refused():
                self._tables.on_refused(event)
                if self.enforcer:
                    self.enforcer.on_refused(event)
            case Counters():
                self.flows.rates.on_counters(event)
                if self.enforcer:
                    self.enforcer.on_counters(event)

    # Switches and ports

    def _switch_up(self, arrival: Arrival) -> None:
        switch, ports = arrival.switch, arrival.ports.values()
        log.info("switch %s is up", self._context.name(switch))
        self._tables.connect(arrival)
        rules = self._tables.rules(switch)
        for rule in (*BASE_RULES, ARP_RULE) if self.enforcer else BASE_RULES:
            self._standing.add(switch, rule)
        for rule in rules:
            self._found(switch, rule)
        links = {
            x.port
            for x in ports
            if self._tables.held(switch, link_rule(x.port).slot) == link_rule(x.port)
        }
        self._discovery.add_switch(switch, ports, links)
        for rule in rules:
            if host := host_of(switch, rule):
                self._intake.recall_host(*host)
        for status in ports:
            if not status.up:
                self._intake.forget_hosts(status.port)
        if rules:  # then there may be no write to time the switch by
            self._tables.write(switch, TEST_SLOT, None)
        for event in arrival.events:
            self._switch_event(switch, event)

    def _found(self, switch: int, rule: Rule) -> None:
        """A rule that this controller did not write."""
        if routed_flow(rule.slot) is None and not host_of(switch, rule):
            self._standing.found(switch, rule.slot)
        if self.enforcer and rule.slot.priority == CIRCUIT_PRIORITY:
            self.enforcer.recovery.notice(Place(switch, rule.slot))
        self._slot_changed(switch, rule.slot)

    def _switch_down(self, switch: int) -> None:
        """It may still forward, so flows that have no other way keep their rules for a while.

        Its hosts are remembered, so that flows to them resume when it returns.
        """
        self._arrivals.cancel(switch)
        if switch not in self._tables:
            return
        log.info("switch %s is down", self._context.name(switch))
        own = [
            flow
            for mac in self.hosts.at(switch)
            for flow in self.flows.of_host(mac)
            if flow.source.switch == switch
        ]
        self._discovery.remove_switch(switch)
        for flow in dict.fromkeys((*own, *self.flows.stranded_by(switch))):
            self.flows.release(flow)
            self._recovery.notice(flow.key)
        if self.enforcer:
            self.enforcer.switch_down(switch)
        self._standing.forget(switch)
        self.speeds.forget(switch)
        for slot in self._tables.disconnect(switch):
            self._slot_changed(switch, slot)

    def _port_status(self, status: PortStatus) -> None:
        self._discovery.on_port(status)
        if not status.up:
            self._intake.forget_hosts(status.port)

    def link_up(self, link: Link) -> None:
        self.flows.reconsider()

    def link_down(self, link: Link) -> None:
        self.flows.link_down(link)

    def role_changed(self, port: Port, role: Role) -> None:
        if self.enforcer:
            self.enforcer.segments.remove(port)
            if role in (Role.LEGACY, Role.RESERVED):
                self.enforcer.segments.add(port, legacy=role is Role.LEGACY)
                self._intake.forget_hosts(port)
        # A link's rule stays while its port is down: deleting it would delay the rerouting.
        if role is Role.LINK:
            self._standing.add(port.switch, link_rule(port))
            self._intake.forget_hosts(port)
        elif role is Role.RESERVED:
            self._standing.add(port.switch, drop_rule(port))
        elif role is Role.LEGACY:
            self._standing.remove(port.switch, link_rule(port))
        elif role is Role.EDGE:
            self._standing.remove(port.switch, link_rule(port))
            for mac in self._intake.attached(port):
                self.hosts.place(mac, port)
                self.flows.reconsider()
                if self.flows.of_host(mac):
                    self._discovery.serves_hosts(port)
        self._intake.end_probation(port, role)

    def _announce(self) -> None:
        topology, state = self.topology, (self.topology.version, len(self.hosts))
        if state == self._announced or self._discovery.on_probation or self._standing.unanswered:
            return
        if self._announcements.allow(None, self._context.now):
            self._announced = state
            counts = len(topology.switches), len(topology.links), len(self.hosts)
            log.info("topology: %d switches, %d links, %d hosts", *counts)

    # Rules

    def _barrier_reply(self, reply: BarrierReply) -> None:
        for write in self._tables.on_barrier(reply):
            if write.refused and (key := routed_flow(write.slot)):
                self.flows.rule_refused(key, write)
            self._slot_changed(write.switch, write.slot, refused=write.refused)

    def _rule_removed(self, removed: RuleRemoved) -> None:
        slot = self._tables.on_removed(removed)
        if slot is None:
            return
        self._slot_changed(removed.switch, slot)
        if not removed.idle:
            return
        if self.enforcer and slot.priority == CIRCUIT_PRIORITY:
            self.enforcer.on_idle(Place(removed.switch, slot))
        elif key := routed_flow(slot):
            flow = self.flows.all.get(key)
            if flow and flow.source.switch == removed.switch:
                self.flows.end(flow)
        elif (
            (mac := slot.match.eth_src) and self.hosts.port(mac) and not self._intake.has_flows(mac)
        ):
            self._intake.forget_host(mac)

    def _slot_changed(self, switch: int, slot: Slot, *, refused: bool = False) -> None:
        if key := routed_flow(slot):
            self.flows.rollout.touch(key)
            self._recovery.notice(key)
        else:
            self._standing.answered(switch, slot, refused=refused)
