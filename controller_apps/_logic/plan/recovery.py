"""Take over the circuits that switches have rules for, and that the controller does not know."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controller_apps._core.addresses import ALIAS, LABEL
from controller_apps._core.context import Context
from controller_apps._core.messages import Port
from controller_apps._install.tables import Tables
from controller_apps._logic.plan.circuits import Circuit, Circuits, slot
from controller_apps._logic.plan.walks import Hop, Walks
from controller_apps._rules.pipeline import FlowKey, Place
from controller_apps._services.aliases import LegacyHosts
from controller_apps._view.discovery import Discovery, Role
from controller_apps._view.hosts import Hosts
from controller_apps._view.segments import Segments

_ROUND_S = 0.05


@dataclass
class _Trail:
    """Where a circuit's rules lead. They deliver to `target` by `end`, or break off there."""

    hops: list[tuple[Hop, str]]  # each with its source address
    end: Port | None = None
    target: str | None = None


@dataclass(frozen=True)
class Sight:
    """The parts of the controller that say what is live."""

    tables: Tables
    discovery: Discovery
    hosts: Hosts
    segments: Segments
    legacy: LegacyHosts


class CircuitRecovery:
    """A circuit whose rules work keeps its walk and its labels. `route` is given each one."""

    def __init__(
        self,
        context: Context,
        sight: Sight,
        circuits: Circuits,
        functions: Sequence[Hop],
        route: Callable[[Circuit], None],
    ) -> None:
        self._context = context
        self._sight = sight
        self._circuits = circuits
        self._functions = {hop.leaves: hop for hop in functions}
        self._route = route
        self._deadlines: dict[Place, float] = {}
        self._next_round = 0.0

    def notice(self, place: Place) -> None:
        self._deadlines[place] = self._context.now + self._context.settings.reconnect_s

    def advance(self, walks: Walks) -> None:
        now, sight = self._context.now, self._sight
        if not self._deadlines or now < self._next_round:
            return
        self._next_round = now + _ROUND_S
        rules = {
            place: rule
            for place in self._deadlines
            if place.switch in sight.tables and place not in self._circuits.owners
            if (rule := sight.tables.held(*place))
        }
        self._deadlines = {place: self._deadlines[place] for place in rules}
        by_label = {place.slot.match.eth_src: place for place in rules}
        entries = [place for place, rule in rules.items() if rule.idle_s]
        for match, port in ((place.slot.match, _port(place)) for place in entries):
            if match.eth_src and match.eth_dst and match.eth_dst.startswith(ALIAS):
                sight.legacy.inherit(match.eth_src, match.eth_dst, port)
                sight.legacy.found(match.eth_src, port)
        for entry in entries:
            patient = now < self._deadlines[entry]
            if not (patient and sight.discovery.on_probation):
                self._settle(entry, self._follow(entry, by_label), walks, patient)

    def _settle(self, entry: Place, trail: _Trail, walks: Walks, patient: bool) -> None:
        sight, source = self._sight, entry.slot.match.eth_src or ""
        if trail.target and trail.end:
            sight.legacy.found(trail.target, trail.end)
        key = FlowKey(source, trail.target or entry.slot.match.eth_dst or "")
        at = sight.hosts.port(key.target)
        known = at is not None and sight.hosts.port(source) is not None
        broken = next((hop for hop, _ in trail.hops if hop not in walks), None)
        arrives = at and trail.target and trail.end in (at, *sight.segments.peers(at))
        works = known and arrives and not broken
        if not works and patient and self._may_work(broken, trail):
            return
        if not known or key in self._circuits.all:
            self._circuits.discard(entry)
            return
        circuit = self._circuits.open(key)
        if sight.hosts.port(source) != _port(entry):
            self._circuits.discard(entry)
        elif works:
            circuit.entry, circuit.walk = entry, tuple(hop for hop, _ in trail.hops)
            circuit.labels = [label if not hop.function else "" for hop, label in trail.hops]
        self._route(circuit)

    def _may_work(self, broken: Hop | None, trail: _Trail) -> bool:
        discovery, port = self._sight.discovery, broken.leaves if broken else trail.end
        if port is None or (broken and discovery.role(broken.enters) is Role.DOWN):
            return False
        return discovery.may_revive(port) or port in self._sight.segments

    def _follow(self, entry: Place, by_label: dict[str | None, Place]) -> _Trail:
        trail, place, seen = _Trail([]), entry, set()
        while place not in seen and (rule := self._sight.tables.held(*place)) and rule.sends:
            seen.add(place)
            number, source, target = rule.sends[-1]
            leaves = Port(place.switch, number)
            if hop := self._functions.get(leaves):
                place = Place(place.switch, slot(hop.enters, source, target))
            elif not source.startswith(LABEL):
                return _Trail(trail.hops, leaves, target)
            elif source in by_label:
                place = by_label[source]
                hop = Hop(leaves, _port(place))
            else:
                return _Trail(trail.hops, leaves)
            trail.hops.append((hop, source))
        return trail


def _port(place: Place) -> Port:
    return Port(place.switch, place.slot.match.in_port or 0)
