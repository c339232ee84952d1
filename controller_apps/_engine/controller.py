"""Join the parts, and hand each event to the one that it concerns."""

from collections.abc import Iterable
from itertools import chain

from controller_apps._core import messages as m
from controller_apps._core.addresses import is_group
from controller_apps._core.context import Context, Peers, log
from controller_apps._core.selector import Selector
from controller_apps._engine.differences import Differences
from controller_apps._engine.flows import Flows
from controller_apps._engine.forest import Forest
from controller_apps._engine.heavy import Heavy
from controller_apps._engine.hits import AccessHits
from controller_apps._engine.intake import Intake
from controller_apps._engine.loads import OtherLoads
from controller_apps._engine.measures import Measures
from controller_apps._engine.presence import Presence
from controller_apps._engine.recovery import Recovery
from controller_apps._engine.routed import RoutedFlows
from controller_apps._engine.sharing import Sharing
from controller_apps._engine.streams import Streams
from controller_apps._engine.switches import Switches
from controller_apps._engine.takers import Takers
from controller_apps._engine.transit import Transit
from controller_apps._engine.writer import Writer
from controller_apps._install.contents import Write
from controller_apps._install.speeds import Speeds
from controller_apps._install.standing import StandingRules
from controller_apps._install.tables import Tables
from controller_apps._install.updates import Updates
from controller_apps._intents.intents import Intents
from controller_apps._intents.orders import Drain, FlowName
from controller_apps._intents.plan import RunningPlan
from controller_apps._intents.proposals import Proposals
from controller_apps._rules.pipeline import ARP_RULE, HYBRID_RULES, host_of, host_rule
from controller_apps._rules.shared import SharedFamily, is_shared, shared_family
from controller_apps._rules.slots import is_labelled, is_of_flow, plain_flow
from controller_apps._services.services import Services
from controller_apps._view.discovery import Discovery
from controller_apps._view.view import View
from netmodel import Plan
from netmodel.shared import Settings

_KEEP_ROUND_S = 0.5


class Controller:
    """The whole controller, with no clock, socket or thread. `secret` signs its probes."""

    def __init__(self, settings: Settings, secret: bytes, plan: Plan | None = None) -> None:
        context = self.context = Context(settings)
        view = self.view = View(context, secret)
        self.topology, self.hosts, self.name = view.topology, view.hosts, context.name
        intents = self.intents = Intents(context, view)
        self.orders = intents.orders
        self.speeds = Speeds(context)
        tables = self.tables = Tables(context, self.speeds)
        self.standing = StandingRules(context, tables)
        services = self.services = Services(context, view, intents, self.standing, self._review)
        writer = self.writer = Writer(context, view, tables, self.speeds, services.floods.gauges)
        updates = Updates(context, tables, self.speeds)
        flows = self.flows = Flows(context, view, intents, writer, updates)
        self.presence = Presence(context, view.hosts, services, flows)
        self.switches = Switches(self)
        self.discovery = Discovery(context, view.topology, tables, secret, self.switches)
        self._transit = Transit(context, writer)
        ports = self.discovery.ports
        forest = Forest(context, view, ports, self.orders, tables, self.speeds, updates)
        sharing = self.sharing = Sharing(context, view, ports, intents, writer, forest)
        self.heavy = Heavy(context, view, intents, tables, services.gate, flows, sharing)
        streams = self.streams = Streams(context, view, intents, services, writer, flows)
        self.loads = OtherLoads(context, view.topology, tables, flows.ledger)
        takers = Takers(
            self.discovery, self.presence, services, flows, self._transit, sharing, streams
        )
        self.intake = Intake(context, view, intents, takers)
        self.recovery = Recovery(
            context, view, self.discovery.ports, services, intents, writer, flows
        )
        self.differences = Differences(context, view, intents)
        self.measures = Measures(context, view, self.discovery.ports, tables, self.speeds)
        self.proposals = Proposals()
        self.hits = AccessHits(context, tables, intents.access)
        routed = RoutedFlows(view.hosts, intents, tables, flows)
        services.gateway.neighbours.in_use = routed.next_hops
        view.hosts.on_port = self._admit
        self.discovery.has_hosts = view.hosts.uses
        services.bonds.is_used, services.bonds.is_local = self.presence.sends_by, tables.is_local
        services.aliases.rank = flows.router.gateway_rank
        flows.on_confirmed = lambda flow: services.aliases.announce(flow.addressed)
        flows.is_shared, sharing.review = sharing.serves, self._review_flows
        self.recovery.adopt_stream, self.presence.has_streams = streams.adopt, streams.sends
        self.orders.listeners.append(self._ordered)
        self._segments_version = view.segments.version
        self._keep_at = 0.0
        self._parts = (
            self.switches.advance,
            self._poll_segments,
            self.follow_segments,
            services.advance,
            self.presence.advance,
            routed.advance,
            self._start_kept_flows,
            self.standing.advance,
            self.discovery.advance,
            self.recovery.advance,
            sharing.advance,
            flows.route,
            streams.advance,
            flows.install,
            writer.strays.advance,
            writer.sent.advance,
            self._transit.advance,
            tables.tidy,
            tables.flush,
            self.switches.announce,
            self.differences.advance,
            self.measures.advance,
            self.heavy.advance,
            self.hits.advance,
            self._poll_loads,
        )
        if any(rule.action == "mirror" for rule in settings.access):
            ports.reserve(set(map(m.Port._make, view.mirrors.items())))
        if plan:
            self.apply(plan)

    def apply(self, plan: Plan) -> None:
        """Run another plan. Raises `InputError`, and changes nothing, if it cannot be run."""
        self.intents.plan = running = RunningPlan(plan, self.context.settings)
        for finding in running.findings:
            log.warning("the plan does not hold together: %s", finding)
        self.discovery.ports.reserve(self.view.reserved_ports)
        # Once a plan has had legacy switches, they may be there whatever later plans say.
        self.discovery.expects_legacy |= running.hybrid
        for switch in self.topology.switches:
            for rule in HYBRID_RULES if running.hybrid else (ARP_RULE,):
                self.standing.add(switch, rule)
        self._segments_version = -1
        self.flows.review(self.flows.all.values())
        self.sharing.renew(self.hosts)
        self.streams.renew_all()
        self.recovery.sweep()

    def lead(self, blocked: Iterable[Selector]) -> None:
        """Take over what the plan steers. Members share no clock, so each block begins anew."""
        self.context.leads = True
        for pair in blocked:
            self.services.floods.block(pair)
        self.sharing.renew(self.hosts)
        self.recovery.sweep()

    def join(self, peers: Peers) -> None:
        self.context.peers = peers

    def end_flow(self, selector: Selector, *, tell_owner: bool = False) -> None:
        """Its rules go. Its next packet starts it again, like any other flow."""
        peers, foreign = self.context.peers, self.flows.foreign.get(selector)
        if flow := self.flows.all.get(selector):
            self.flows.end(flow)
        elif is_group(selector.target):
            self.streams.end(selector, bar=True)
        elif tell_owner and peers and foreign:
            peers.end_flow(
                None if self.intents.steers(selector) else foreign.source.switch, selector
            )

    def step(self, events: Iterable[m.Event], now: float) -> list[m.Command]:
        """Take in all that has happened, then act once. Call it every few ms, events or not.

        Failures that arrive together are thereby rerouted as one batch.
        """
        self.set_time(now)
        for event in events:
            self.context.attempt(self.handle, event)
        self.advance()
        commands, self.context.commands = self.context.commands, []
        return self.intake.border.going_out(commands)

    def set_time(self, now: float) -> None:
        self.context.now = now
        self.speeds.begin_step()

    def advance(self) -> None:
        for part in self._parts:
            self.context.attempt(part)

    def handle(self, event: m.Event) -> None:
        if isinstance(event, m.PacketIn) and self.switches.is_ready(event.port.switch):
            self.discovery.silence.heard_from(event.port.switch)
            self.intake.packet_in(event)
        elif isinstance(event, m.Solved):
            self.flows.dispatch.on_solved(event)
        elif isinstance(event, m.SolverReady):
            self.flows.dispatch.solver_ready = event.ready
        else:
            for heard in self.switches.hear(event):
                self._switch_event(heard)

    def _switch_event(self, event: m.Event) -> None:
        self.discovery.silence.heard_from(m.switch_of(event))
        match event:
            case m.PacketIn():
                self.intake.packet_in(event)
            case m.BarrierReply():
                self.decided(self.tables.on_barrier(event))
            case m.PortStatus():
                self.switches.port_status(event)
            case m.RuleRemoved():
                self._rule_removed(event)
            case m.Refused():
                self.meter_refused(event)
                self.tables.on_refused(event)
                if self.tables.one_table and not self.intents.needs_labels:
                    self.intents.needs_labels = True
                    self.flows.review(self.flows.all.values())
            case m.Counters():
                self.counted(event)
            case m.Hits():
                self.hits.on_hits(event)
            case m.PortCounters():
                self.discovery.on_counters(event)
            case m.Loads():
                self.loads.on_loads(event)
            case m.Queues():
                self.discovery.on_queues(event)

    # What the switches say of our rules

    def decided(self, writes: Iterable[Write]) -> None:
        ours, peers, touch = self.flows.all, self.context.peers, self.writer.installer.touch
        for write in writes:
            if write.refused:
                self._refused(write)
            if isinstance(write.family, SharedFamily):
                self._shared_rule_changed(write.place, write.family)
            elif isinstance(write.family, Selector) and write.family in ours and not peers:
                touch(write.family)  # the commonest case, and all that `rule_changed` would do
            else:
                self.rule_changed(write.place, refused=write.refused)

    def found(self, switch: int, rule: m.Rule) -> None:
        """A rule that this controller did not write."""
        if is_shared(rule.slot):
            self.sharing.forest.found()
        elif not is_of_flow(rule.slot) and not host_of(switch, rule):
            self.standing.found(switch, rule.slot)
        self.rule_changed(m.Place(switch, rule.slot))

    def rule_changed(self, place: m.Place, *, refused: bool = False) -> None:
        peers, installer = self.context.peers, self.writer.installer
        if is_shared(place.slot):
            self._shared_rule_changed(place, shared_family(place.slot))
            return
        if peers:
            peers.rule_changed(place)
        for flow in installer.owners(place):
            if peers and flow not in self.flows.all and not self.flows.owns(flow):
                self.writer.release(flow)  # its new owner may be laying it again
            installer.touch(flow)
        if plain := plain_flow(place.slot):
            self.recovery.notice(plain)
        elif is_labelled(place.slot):
            self.writer.strays.notice(place)
            self.recovery.notice(place)
            self._transit.rule_changed(place)
        else:
            self.standing.answered(*place, refused=refused)

    def counted(self, counters: m.Counters) -> None:
        if (dialect := self.tables.dialect).has_vlans:
            counts = tuple((dialect.read_match(match), n) for match, n in counters.counts)
            counters = m.Counters(counters.switch, counts)
        self.flows.measured(flows := self.writer.sent.on_counters(counters))
        self.heavy.measured(flows)
        self.heavy.on_counters(counters)
        self.services.floods.on_counters(counters)

    def meter_refused(self, error: m.Refused) -> None:
        if self.writer.installer.meters.on_refused(error):
            self.flows.meter_refused(error.switch)

    def entry_idle(self, place: m.Place) -> bool:
        """Say whether it was the entry of one of our flows or streams."""
        return self.flows.entry_idle(place) or self.streams.entry_idle(place)

    def _refused(self, write: Write) -> None:
        if isinstance(write.family, SharedFamily):
            self.sharing.forest.refused(write)
            return
        self.flows.rule_refused(write)
        for owner in self.writer.installer.owners(write.place) if write.rule else ():
            if owner in self.streams.all:
                self.streams.end(owner.pair, bar=True)

    def _shared_rule_changed(self, place: m.Place, family: SharedFamily) -> None:
        if self.context.peers:
            self.context.peers.rule_changed(place)
        self.sharing.notice(place, family)

    def _rule_removed(self, removed: m.RuleRemoved) -> None:
        if self.tables.is_of_front(removed):
            self.switches.drop(removed.switch, "has lost a rule of its access rules or VLANs")
            return
        if (place := self.tables.on_removed(removed)) is None:
            return
        self.rule_changed(place)
        if not removed.idle:
            return
        mac, peers = place.slot.match.eth_src, self.context.peers
        if is_of_flow(place.slot):
            if not self.entry_idle(place) and peers and is_labelled(place.slot):
                peers.entry_idle(place)
        elif mac:
            self.presence.fell_silent(mac)

    # What changes the flows' intents

    def _review(self, mac: str) -> None:
        """A host has other ports, or one of its flows is blocked or let go."""
        self._review_flows(mac)
        self.streams.renew_all()
        if self.intents.plan and mac not in self.hosts.legacy:
            self.sharing.renew(self.hosts)

    def _review_flows(self, mac: str) -> None:
        self.flows.review(self.flows.of_host(mac))

    def _ordered(self, what: FlowName | Drain) -> None:
        if not isinstance(what, FlowName):
            self.sharing.forest.changed()
            self.streams.renew_all()
            self.flows.leave_drains()
            self.flows.reconsider()
            return
        for selector in () if what in self.orders.added else self.intents.selectors(what):
            self.end_flow(selector)
        for mac in self.hosts.called(what.source):
            self._review_flows(mac)
        self.sharing.renew(self.hosts.called(what.target))
        self._keep_at = 0.0

    def _poll_loads(self) -> None:
        self.loads.advance(wanted=self.sharing.is_active or bool(self.writer.strays.streams))

    def _poll_segments(self) -> None:
        """Only the leader probes legacy segments and functions, and polls legacy hosts."""
        if self.context.leads:
            for mac in self.services.aliases.advance():
                self.presence.forget(mac)
            if self.context.in_touch:
                self.view.segments.advance()

    def follow_segments(self) -> None:
        if self.view.segments.version != self._segments_version:
            self._segments_version = self.view.segments.version
            if self.context.leads:
                self.services.aliases.reconsider()
            self.flows.segments_changed()

    def _start_kept_flows(self) -> None:
        if self.context.now < self._keep_at:
            return
        self._keep_at, flows = self.context.now + _KEEP_ROUND_S, self.flows
        for selector in chain.from_iterable(map(self.intents.selectors, self.orders.kept)):
            if selector not in flows.all and flows.owns(selector):
                ends = flows.ends(selector)
                if ends and ends[0].switch in self.tables and not self.recovery.awaits(selector):
                    flows.start(selector, *ends)

    def _admit(self, mac: str, port: m.Port, is_there: bool) -> None:
        (self.standing.add if is_there else self.standing.remove)(port.switch, host_rule(mac, port))
        if is_there:
            self.services.undeliverable.found(mac)
