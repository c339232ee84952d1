"""Between a flow and its rules: compile its route, hand that to the installer, and read it back."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import count

from controller_apps._core.addresses import LABEL, beside, digest, made_up
from controller_apps._core.context import Context
from controller_apps._core.frames import readdressed
from controller_apps._core.messages import ADMIT, FORWARD, Place, Port, Rule, SendFrame
from controller_apps._core.packets import with_lower_ttl
from controller_apps._core.selector import Selector
from controller_apps._install.installer import Installer
from controller_apps._install.speeds import Speeds
from controller_apps._install.strays import Strays
from controller_apps._install.tables import Tables
from controller_apps._intents.intent import Limit
from controller_apps._routing.ledger import Flow
from controller_apps._routing.route import Route
from controller_apps._rules.compiler import Compiler, is_plain, with_old_backups
from controller_apps._rules.program import NOTHING, Program
from controller_apps._rules.reader import Reader
from controller_apps._view.counters import Gauges
from controller_apps._view.view import View

_NEARLY_FULL = 16


class Writer:
    """`sent` measures flows at their first switches, and `sensed` at their sensors.

    It also tells the router what that needs to know of the switches.
    """

    def __init__(
        self, context: Context, view: View, tables: Tables, speeds: Speeds, sensed: Gauges
    ) -> None:
        self.tables = tables
        self.reader = Reader(view, tables)
        self.installer = Installer(context, tables, self.reader)
        self.strays = Strays(context, tables, self.installer, self.reader)
        self.compiler = Compiler(view, context.settings.idle_timeout_s, self.new_label)
        self.sent = Gauges(context, context.settings.stats_interval_s, intervals=2)
        self.rule_ms, self.backlog = speeds.rule_ms, tables.backlog
        self._rooms: dict[int, dict[int, float]] = {ADMIT: {}, FORWARD: {}}
        self._context = context
        self._view = view
        self._sensed = sensed
        self._labels: count[int] | None = None

    @property
    def closed(self) -> Collection[int]:
        return self.tables.closed

    def rooms(self, flow: Flow) -> Mapping[int, float]:
        return self._rooms[FORWARD if is_plain(flow) else ADMIT] if self._rooms[ADMIT] else {}

    def count_room(self) -> bool:
        """Call this before routing. Say whether a switch that was nearly full has more room."""
        tables, before = self.tables, self._rooms
        if not (tables.sizes.limits or before[ADMIT]):
            return False
        tables.sizes.advance()
        rooms = {switch: tables.room(switch) for switch in tables.sizes.limits}
        self._rooms = {table: {x: room[table] for x, room in rooms.items()} for table in before}
        return any(
            room < min(_NEARLY_FULL, self._rooms[table].get(switch, math.inf))
            for table, old in before.items()
            for switch, room in old.items()
        )

    def lacks_room(self, places: Iterable[Place]) -> bool:
        """Whether these would be new rules in a switch that takes none now, or not so many."""
        tables = self.tables
        new = Counter((x.switch, x.slot.table) for x in places if not tables.expected(x))
        return any(
            switch in tables.closed or count > tables.room(switch).get(table, count)
            for (switch, table), count in new.items()
        )

    def outputs(self, flow: Flow) -> Mapping[int, Port | None]:
        if not (rules := self.installer.expected(flow.selector)):
            return {}
        plain, path = is_plain(flow), self.installer.program(flow.selector).path
        if plain and not flow.intent.failover:
            return {
                x.switch: _output(flow, x, rule)
                for x, rule in rules.items()
                if x.slot.table == FORWARD
            }
        return {
            place.switch: _output(flow, place, rule)
            for place, rule in rules.items()
            if plain == (place.slot.table == FORWARD) and place in path
        }

    def program(self, flow: Flow, route: Route) -> Program:
        held = {} if is_plain(flow) else self.installer.expected(flow.selector)
        return self.compiler.program(flow, route, held)

    def lay(
        self, flow: Flow, route: Route, *, keep_spares: bool = False, limit: Limit | None = None
    ) -> None:
        """A route without detours keeps the flow's old backups until it has some."""
        program = self.program(flow, route)
        if limit:
            program = program._replace(limit=limit)
        if flow.intent.failover and route.hops and not route.detours:
            held = self.installer.expected(flow.selector)
            program = with_old_backups(program, held, spares=keep_spares)
        self._aim(flow, program)
        if route.sensor is not None:
            place = list(program.path)[route.sensor]
            rules = (program.path[place], *program.spares.values())
            self._gauge(self._sensed, flow, place, [rule for rule in rules if rule.watched])
        else:
            self._sensed.forget(flow.selector)

    def drop(self, flow: Flow) -> bool:
        """Say whether its first switch has room for the rule that drops it."""
        program, tables = self.compiler.drop(flow), self.tables
        switch, is_refused = flow.source.switch, flow.source.switch in flow.refused_by
        has_room = switch in tables and not (
            (is_refused and switch in tables.closed)
            or self.lacks_room((*program.path, *program.traps))
        )
        self._aim(flow, program if has_room else NOTHING)
        self._sensed.forget(flow.selector)
        return has_room

    def erase(self, flow: Selector) -> None:
        self._stop_measuring(flow)
        self.installer.aim(flow, NOTHING)

    def release(self, flow: Selector) -> None:
        """Leave its rules as they are."""
        self._stop_measuring(flow)
        for place in self.installer.release(flow):
            self.strays.notice(place)

    def needs_room(self, flow: Flow, route: Route) -> bool:
        if not (self.tables.closed or self.tables.sizes.limits):
            return False
        program = self.program(flow, route)
        return self.lacks_room((*program.path, *program.spares, *program.traps))

    def route_in_place(self, flow: Flow) -> Route | None:
        """The route of a flow's confirmed rules, if it works and no full switch need change."""
        trail = self.reader.trail(self.compiler.entry(flow), live=False)
        if not (route := trail.route(flow.source)):
            return None
        route = route.watched_by(flow.intent.demands.sensors)
        program = self.program(flow, route)
        changes = self.installer.changes(program)
        return None if any(place.switch in self.closed for place in changes) else route

    def forward(self, flow: Flow, switch: int, frame: bytes) -> None:
        """Send on a frame that a switch had no rule for, now that the flow has its rules."""
        if flow.route is None:
            return
        if is_plain(flow):
            # A frame stranded on the flow's old path goes straight to its target.
            port = next(
                (x.leaves for x in flow.route.hops if x.leaves.switch == switch), flow.target
            )
            self._context.commands.append(SendFrame(port.switch, (port.number,), frame))
        elif (entry := (program := self.installer.program(flow.selector)).entry) and (
            entry.switch == switch
        ):
            self.apply(entry, program.path[entry], frame)

    def apply(self, place: Place, rule: Rule, frame: bytes) -> None:
        """Do to a frame what a labelled rule would have done."""
        sends, frame = list(rule.sends), with_lower_ttl(frame) if rule.routes else frame
        if rule.fallback and not self._view.topology.has_carrier(
            Port(place.switch, sends[-1].port)
        ):
            sends[-1] = rule.fallback
        for port, source, target in sends:
            data = readdressed(frame, source, target)
            self._context.commands.append(SendFrame(place.switch, (port,), data))

    def _aim(self, flow: Flow, program: Program) -> None:
        if (entry := program.entry) and (
            flow.is_measured or self._context.settings.forwarding == "shared"
        ):
            self._gauge(self.sent, flow, entry, [program.path[entry]])
        else:
            self.sent.forget(flow.selector)
        self.installer.aim(flow.selector, program)

    def _gauge(self, gauges: Gauges, flow: Flow, place: Place, rules: Collection[Rule]) -> None:
        matches = tuple(rule.slot.match for rule in rules)
        gauges.watch(flow.selector, place.switch, matches, new=not self.tables.held(place))

    def _stop_measuring(self, flow: Selector) -> None:
        self.sent.forget(flow)
        self._sensed.forget(flow)

    def new_label(self, target: str) -> str:
        """In the VLAN of `target`. Each run starts somewhere else, and skips the labels in use."""
        context = self._context
        self._labels = self._labels or count(digest(f"{context.settings.cluster}{context.now}"))
        labels = (beside(target, made_up(LABEL, number)) for number in self._labels)
        return next(label for label in labels if not self.tables.places(label))


def _output(flow: Flow, place: Place, rule: Rule) -> Port | None:
    number = rule.sends[-1].port if rule.sends else rule.output
    is_first = place.switch == flow.source.switch
    return Port(place.switch, number) if number and bool(rule.idle_s) == is_first else None
