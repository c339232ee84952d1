"""Give each flow that the plan concerns a circuit, and keep it right as things change."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import count, islice

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Counters, Port, Refused, Send
from controller_apps._core.timing import Timers
from controller_apps._engine.differences import differences
from controller_apps._engine.flows import Flows
from controller_apps._install.meters import Meters
from controller_apps._install.standing import StandingRules
from controller_apps._install.tables import Tables
from controller_apps._intents.plan import Intent, Policy
from controller_apps._logic.plan.circuits import DRAIN_S, Circuit, Circuits, slot
from controller_apps._logic.plan.recovery import CircuitRecovery, Sight
from controller_apps._logic.plan.walks import Exits, Hop, Walks
from controller_apps._rules.pipeline import FlowKey, Place, is_of_circuit
from controller_apps._services.aliases import LegacyHosts
from controller_apps._services.floods import Guard
from controller_apps._view.discovery import Discovery
from controller_apps._view.hosts import Hosts
from controller_apps._view.segments import Segments
from controller_apps._view.topology import Topology

_CIRCUITS_PER_STEP = 20
# Differences are reported once the network has stood still for this long.
_SETTLED_S = 1.0
_TIDY_S = 5.0


class Enforcer:
    """In a hybrid network every flow is a circuit. Otherwise only those with a policy are.

    In a cluster it is `active` in one member, the steward. The others only ask what it concerns.
    """

    def __init__(
        self,
        context: Context,
        intent: Intent,
        topology: Topology,
        tables: Tables,
        standing: StandingRules,
        discovery: Discovery,
        hosts: Hosts,
        flows: Flows,
        secret: bytes,
    ) -> None:
        self.active = context.settings.cluster is None
        self.intent = intent
        self.segments = Segments(context, secret)
        self.legacy = LegacyHosts(
            context, topology, self.segments, hosts, self._rank, self.host_moved
        )
        # Labels start anywhere, so that no switch knows one of them from an earlier run.
        self.circuits = Circuits(context, tables, standing, self._across, hash(secret))
        self.guard = Guard(context, self.circuits, lambda key: self.node(key.target), self._review)
        self._context = context
        self._topology = topology
        self._tables = tables
        self._standing = standing
        standing.keeps_circuits = self.active
        self._hosts = hosts
        self._flows = flows
        self._meters = Meters(context, tables)
        settings = context.settings
        self.functions = [
            Hop(Port(f.dpid, f.to_port), Port(f.dpid, f.from_port), f.name)
            for f in settings.functions
        ]
        self._mirrors = {switch.dpid: switch.mirror_port for switch in settings.switches}
        self.reserved = {port for hop in self.functions for port in hop[:2]}
        self.reserved |= {Port(switch, port) for switch, port in self._mirrors.items() if port}
        sight = Sight(tables, discovery, hosts, self.segments, self.legacy)
        self.recovery = CircuitRecovery(context, sight, self.circuits, self.functions, self._route)
        self._version: object = None
        self._walks = self._survey()
        self._waiting: dict[Circuit, None] = {}
        self._superseded: Timers[FlowKey] = Timers()  # routed flows that a circuit has taken over
        self._report_at, self._tidy_at = math.inf, 0.0
        self.differences: list[str] | None = None

    def apply(self, intent: Intent) -> None:
        """Circuits that the new plan does not change keep their rules."""
        self.intent, self._version, self.differences = intent, None, None
        for key in (*self._flows.all, *self._flows.foreign) if self.active else ():
            if self.concerns(key):
                self._open(key)

    def activate(self, blocked: Iterable[FlowKey]) -> None:
        self.active = self._standing.keeps_circuits = True
        self.circuits.labels = count(hash((self._context.now, next(self.circuits.labels))))
        for key in blocked:
            self.guard.blocked.set(key, self._context.now + self._context.settings.floods.block_s)
        for switch in self._topology.switches:
            for rule in self._tables.rules(switch):
                self.found(Place(switch, rule.slot))

    def found(self, place: Place) -> None:
        if self.active and is_of_circuit(place.slot) and place not in self.circuits.owners:
            self._standing.found(*place)
            self.recovery.notice(place)

    def node(self, mac: str) -> str | None:
        if mac in self.legacy.legacy:
            return self.intent.homes.get(mac)
        port = self._hosts.port(mac)
        return self.intent.nodes.get(port.switch) if port else None

    def concerns(self, key: FlowKey) -> bool:
        legacy = any(mac in self.legacy.legacy for mac in key)
        return self.intent.hybrid or legacy or key in self.circuits.all or bool(self._policy(key))

    def carry(self, key: FlowKey, frame: bytes) -> None:
        if (circuit := self._open(key)) in self._waiting:
            del self._waiting[circuit]
            self._route(circuit)
        self.circuits.carry(circuit, frame)

    def host_moved(self, mac: str) -> None:
        for flow in self._flows.of_host(mac) if self.active else ():
            if self.concerns(flow.key):
                self._open(flow.key)
        self._waiting.update((self.circuits.all[key], None) for key in self.circuits.by_host[mac])

    def host_gone(self, mac: str) -> None:
        self.legacy.forget(mac)
        self.legacy.forget_aliases(mac)
        for key in self.circuits.by_host[mac]:
            self._end(self.circuits.all[key])

    def switch_down(self, switch: int) -> None:
        """It may still forward, so the circuits of its own hosts keep their rules for a while."""
        self._meters.forget(switch)
        for circuit in list(self.circuits.all.values()):
            ends = (self._hosts.port(mac) for mac in circuit.key if mac not in self.legacy.legacy)
            if any(port and port.switch == switch for port in ends):
                self._waiting.pop(circuit, None)
                for place in self.circuits.release(circuit):
                    self.recovery.notice(place)
            elif any(place.switch == switch for place in circuit.rules):
                circuit.rules = {p: rule for p, rule in circuit.rules.items() if p.switch != switch}
                self._waiting[circuit] = None
        for place in [place for place in self.circuits.owners if place.switch == switch]:
            del self.circuits.owners[place]

    def on_idle(self, place: Place) -> None:
        if (circuit := self.circuits.owners.get(place)) and circuit.entry == place:
            self._end(circuit)
        elif not self.active and self._context.peers:
            self._context.peers.circuit_idle(place)

    def on_counters(self, counters: Counters) -> None:
        self.guard.on_counters(counters, self.intent.sensors)

    def on_refused(self, error: Refused) -> None:
        if self._meters.on_refused(error):
            self._version = None

    def advance(self) -> None:
        now = self._context.now
        if self._context.in_touch:
            self.segments.advance()
        version = self._topology.version, self.segments.version, frozenset(self._tables.closed)
        if version != self._version:
            self._version, self._walks, self._report_at = version, self._survey(), now + _SETTLED_S
            self.legacy.reconsider()
            self._waiting = dict.fromkeys(sorted(self.circuits.all.values(), key=self._works))
        self.recovery.advance(self._walks)
        self.guard.advance(self._tables, self.intent.sensors)
        for circuit in list(islice(self._waiting, _CIRCUITS_PER_STEP)):
            del self._waiting[circuit]
            self._route(circuit)
        for circuit in self.circuits.advance():
            self.guard.watch(circuit)
            self.legacy.teach(circuit.key)
            self._tidy_at = now + _SETTLED_S
            if circuit.key in self._flows.all:
                self._superseded.set(circuit.key, now + DRAIN_S)
        for flow in filter(None, map(self._flows.all.get, self._superseded.pop_due(now))):
            self._flows.end(flow)
        if now >= self._tidy_at and not self.circuits.unfinished:
            self._tidy_at, circuits = now + _TIDY_S, self.circuits.all.values()
            wanted = {(p.switch, r.meter) for c in circuits for p, r in c.rules.items()}
            self._meters.tidy(self._topology.switches, wanted)
        if now >= self._report_at:
            self._report()

    def _open(self, key: FlowKey) -> Circuit:
        if key not in self.circuits.all:
            self._route(self.circuits.open(key))
        return self.circuits.all.get(key) or Circuit(key)

    def _end(self, circuit: Circuit) -> None:
        self._waiting.pop(circuit, None)
        self.circuits.end(circuit)
        self._tidy_at = self._context.now + _SETTLED_S

    def _review(self, key: FlowKey) -> None:
        if circuit := self.circuits.all.get(key):
            self._waiting = {circuit: None, **self._waiting}

    def _route(self, circuit: Circuit) -> None:
        key, legacy = circuit.key, self.legacy
        source, target = self._hosts.port(key.source), self._hosts.port(key.target)
        if source is None or target is None or source.switch not in self._tables:
            self._end(circuit)
            return
        seen_as = legacy.aliases[key] if key.source in legacy.legacy else key.target
        entry = Place(source.switch, slot(source, key.source, seen_as))
        self.circuits.enter_at(circuit, entry)
        circuit.policy = wanted = self._policy(key) or Policy()
        exits = self._exits(key.target, target)
        problem = self._choose_walk(
            circuit, source.switch, {s: hops for s, (hops, _) in exits.items()}
        )
        if circuit.walk is not None:
            _, port = exits[circuit.walk[-1].enters.switch if circuit.walk else source.switch]
            circuit.exit = Send(port.number, self._across(port) or key.source, key.target)
        if problem != circuit.problem:
            circuit.problem = problem
            log.warning("flow %s %s", key, problem or "follows the plan again")
        meter, blocked_mbps = None, self._context.settings.floods.meter_mbps
        found = rule.meter if (rule := self._tables.held(*entry)) else None
        if (blocked := key in self.guard.blocked) and blocked_mbps:
            mbps = min(blocked_mbps, wanted.rate_mbps or math.inf)
            meter = self._meters.get(source.switch, key, mbps, found)
        elif not blocked and wanted.rate_mbps is not None:
            nodes = tuple(map(self.node, key))
            meter = self._meters.get(source.switch, nodes, wanted.rate_mbps, found)
        sensors = {s: self._mirrors.get(s) for s in self.intent.sensors if wanted.guarded}
        self.circuits.lay(circuit, meter, blocked and meter is None, sensors)

    def _exits(self, mac: str, port: Port) -> dict[int, tuple[int, Port]]:
        """A host on a legacy switch can be reached from any port on its island."""
        if mac not in self.legacy.legacy:
            return {port.switch: (0, port)} if port.switch in self._tables else {}
        ports = [port, *self.segments.peers(port)] if port in self.segments else []
        node = self.node(mac)
        return {p.switch: (self.intent.distance(node, p.switch), p) for p in sorted(ports)}

    def _choose_walk(self, circuit: Circuit, source: int, exits: Exits) -> str | None:
        """A walk that works gives way only to a better one. Returns what is amiss, if anything."""
        policy, problem, walks = circuit.policy, None, self._walks
        exits = {} if policy.refusal else exits
        walk = walks.best(policy, source, exits)
        if walk is None and policy.guarded:
            policy, problem = (
                replace(policy, guarded=False),
                "can reach no sensor, and goes unwatched",
            )
            walk = walks.best(policy, source, exits)
        if walk is None:
            self.circuits.take(circuit, None)
            way = f" through {', '.join(policy.functions)}" if policy.functions else ""
            return f"is dropped: {policy.refusal or f'it has no path{way}'}"
        cost = partial(walks.cost, policy, source, exits=exits)
        if (
            circuit.walk is None
            or self._is_refused(circuit)
            or cost(circuit.walk) > cost(walk) + 1e-9
        ):
            self.circuits.take(circuit, walk)
        return problem

    def _is_refused(self, circuit: Circuit) -> bool:
        """Whether a full switch in the middle of its walk lacks one of its rules."""
        middle = list(circuit.rules)[1:-1]
        return any(p.switch in self._tables.closed and not self._tables.held(*p) for p in middle)

    def _works(self, circuit: Circuit) -> bool:
        return circuit.walk is not None and all(hop in self._walks for hop in circuit.walk)

    def _policy(self, key: FlowKey) -> Policy | None:
        return self.intent.policy(self.node(key.source), self.node(key.target))

    def _rank(self, mac: str, port: Port) -> int:
        node = self.intent.homes.get(mac)
        planned = (
            node is not None
            and self.intent.dpids.get(self.intent.gateways.get(node, "")) == port.switch
        )
        return -1 if planned else self.intent.distance(node, port.switch)

    def _across(self, port: Port) -> str | None:
        return self.segments.macs[port] if port in self.segments.legacy else None

    def _survey(self) -> Walks:
        closed = frozenset(self._tables.closed)
        return Walks(self.intent, self._topology, self.segments, self.functions, closed)

    def _report(self) -> None:
        self._report_at = math.inf
        found = list(
            differences(
                self.intent, self._topology, self.segments, self.functions, self._context.name
            )
        )
        if found != self.differences:
            for text in (text for text in found if text not in (self.differences or ())):
                log.warning("plan: %s", text)
            log.info("plan: %d differences from the live network", len(found))
            self.differences = found
