"""Give flows their routes and book them, on the best terms that the network allows."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, count, product

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port, Solve
from controller_apps._core.timing import RateLimit
from controller_apps._intents.intents import Intents
from controller_apps._routing import drains
from controller_apps._routing.batch import Batch, Ground, Switches, Terms
from controller_apps._routing.layout import Layout, capacity_mbps
from controller_apps._routing.ledger import Flow, Ledger, Shares
from controller_apps._routing.legacy import Insides
from controller_apps._routing.route import Detour, Route
from controller_apps._view.view import View
from solvers.routing.shared import Graph, Options, Problem, Solution, detours, method_called, solve
from solvers.shared import Channel

# A solve on the event loop gets as many flows as fit in this time, at these costs for each.
SLICE_MS = 20.0
_SLICE_S = SLICE_MS / 1000
_FLOW_MS = 0.15
_FLOW_MS_PER_ARC = 0.0002

# Measured rates are given up first: TCP fills any link, and also yields. A sensor goes last.
_FULL = Terms()
_EASIER = [Terms(a, b, c, measured_rates=False) for a, b, c in product((True, False), repeat=3)]
_STAND_INS = ("shortest", "minimax")


def slice_flows(links: int) -> int:
    """How many flows a quick method can take without holding up the event loop."""
    return max(1, int(SLICE_MS / (_FLOW_MS + _FLOW_MS_PER_ARC * 2 * links)))


@dataclass(frozen=True)
class Question:
    """A batch that is being solved away from the event loop, and the state that it describes."""

    batch: Batch
    problem: Problem
    state: object
    asked: Sequence[tuple[Flow, object]]


class Router:
    def __init__(self, context: Context, view: View, intents: Intents, switches: Switches) -> None:
        self.ledger = Ledger()
        self.on_unbooked: Callable[[Flow], None] = lambda _: None
        self._context = context
        self._view = view
        self._intents = intents
        self._switches = switches
        self._given = {Port(x.dpid, x.port): x.capacity_mbps for x in context.settings.links}
        self._insides = Insides(None)
        self._layout = Layout(view, self._insides, self._given)
        self._seeds = count()
        method = context.settings.method
        quick = method if method_called(method).quick else "balanced"
        self._methods = list(dict.fromkeys((quick, *_STAND_INS)))
        self._complaints: RateLimit[str] = RateLimit(per_second=0.2, burst=1)
        Graph(2, [(0, 1)]).measure([0])  # SciPy's first call is slow; no flow should wait for it

    @property
    def layout(self) -> Layout:
        if self._insides.plan is not self._intents.plan:
            self._insides = Insides(self._intents.plan, self._insides)
        elif self._layout.version == self._view.version:
            return self._layout
        self._layout = Layout(self._view, self._insides, self._given)
        return self._layout

    def gateway_rank(self, mac: str, port: Port) -> tuple[int, int]:
        """How ill a port suits a legacy host. Laying the network out pairs ports with the plan."""
        return self._insides.rank(mac, port) if self._intents.plan and self.layout else (0, 0)

    @property
    def borders(self) -> Mapping[Port, Channel]:
        """The plan's link for each port that is, or was, on a legacy segment."""
        return self._insides.paired if self.layout else {}

    @property
    def slice_flows(self) -> int:
        return slice_flows(len(self._view.topology.links))

    def capacity_mbps(self, port: Port) -> float:
        return capacity_mbps(self._view, self._given, port)

    def spare_mbps(self, channel: Hashable) -> float:
        """What the booked and the measured traffic leave of a channel."""
        return self.layout.capacity_of.get(channel, math.inf) - self.ledger.load_mbps(channel)

    def way_within(
        self, flow: Flow, room_mbps: Callable[[Hashable], float]
    ) -> tuple[Route, Shares] | None:
        """Another route for a working flow, in what is free by this measure. It is not booked."""
        ground = self._ground()._replace(room_mbps=room_mbps)
        found, flow.refusal = Batch(ground, Terms(drains=False)).search(flow), None
        return found

    def reassign(
        self, flows: Sequence[Flow], working: Callable[[], Sequence[Flow]]
    ) -> tuple[list[Flow], Counter[int]]:
        """As `assign`, for flows of which some may be leaving a drain.

        Those may have some `working` flows moved to make room, which are returned too. And none of
        them is refused for another's sake.
        """
        leaving = [x for x in flows if x.route and self.is_drained(x.route) and self.works(x)]
        if not leaving:
            return list(flows), self.assign(flows)
        others = [x for x in working() if x.route]
        before = {flow: (flow.route, flow.shares) for flow in (*flows, *others)}
        changes = self._vacate(flows, leaving, others)
        if len(flows) > 1 and not all(flow.route for flow in leaving):
            for flow, (route, shares) in before.items():
                if flow.route != route:
                    self.ledger.move(flow, route, shares)
            changes = sum(
                (self._vacate([x], [x] * (x in leaving), others) for x in flows), Counter()
            )
        return [*flows, *(x for x in others if x.route != before[x][0])], changes

    def _vacate(
        self, flows: Sequence[Flow], leaving: Sequence[Flow], others: Sequence[Flow]
    ) -> Counter[int]:
        changes = self._assign_in_full(flows)
        batch = self._batch(_FULL, changes)
        if stuck := [x for x in leaving if x.route is None and batch.is_simple(x)]:
            problem = batch.problem([*stuck, *self._movable(batch, others)])
            if solution := self._solve(problem, ["balanced"]):
                batch.accept(problem, solution)
        return self._ease(flows, changes)

    def assign(self, flows: Sequence[Flow]) -> Counter[int]:
        """Give each flow its route or its refusal, now. Return the rule changes of each switch."""
        return self._ease(flows, self._assign_in_full(flows))

    def _assign_in_full(self, flows: Sequence[Flow]) -> Counter[int]:
        for flow in flows:
            if flow.route:
                self.ledger.move(flow, None)
        changes: Counter[int] = Counter()
        self._place(flows, _FULL, changes)
        return changes

    def prescribe(self, flows: Sequence[Flow]) -> Counter[int]:
        """As `assign`, but only for the new flows that need no method."""
        batch = self._batch(_FULL)
        self._take_prescribed(batch, flows)
        return batch.changes

    def keep(self, flow: Flow, route: Route) -> bool:
        """Book a route that a flow's rules already give it, if its intent allows that.

        Measured traffic and drains do not count against it. A limit on latency does not count
        against the plan's own path, for which the planner vouches.
        """
        route = route._replace(detours=()).watched_by(flow.intent.demands.sensors)
        for elastic_rates in (True, False):
            batch = self._batch(Terms(False, False, elastic_rates, False, table_sizes=False))
            planned = batch.planned(flow, route)
            timed = planned is None or planned.hops != route.hops
            if (shares := batch.check(flow, route, timed=timed)) is not None:
                batch.book(flow, route._replace(booked=True), shares)
                return True
        return False

    def works(self, flow: Flow) -> bool:
        return flow.route is not None and self.layout.steps(flow, flow.route) is not None

    def is_drained(self, route: Route) -> bool:
        return drains.uses(route, self._intents.orders.drained)

    def is_astray(self, flow: Flow) -> bool:
        """Whether a flow has a route, and should take a better one when there is one."""
        if flow.route is None:
            return False
        if flow.intent.demands.planned:
            planned = self._batch(_FULL).planned(flow, flow.route)
            return planned is None or planned != flow.route
        return flow.home is not None or flow.is_compromised

    def improve(self, flow: Flow) -> bool:
        """Move a working flow to its planned route, its home, or one without a compromise."""
        if self._improve(flow):
            return True
        if not (_is_chain(flow) and self._batch(_FULL).planned(flow, flow.route)):
            return False
        with self._shares_giving_way(True):  # one may have taken its place while it was away
            return self._improve(flow)

    def _improve(self, flow: Flow) -> bool:
        batch, now = self._batch(_FULL), flow.route
        found = batch.prescribed(flow) if flow.intent.demands.planned else None
        if not found and flow.home and (shares := batch.check(flow, flow.home)) is not None:
            found = flow.home._replace(booked=True), shares
        if not found and flow.is_compromised:
            batch = self._batch(_FULL._replace(measured_rates=False))
            found, flow.refusal = batch.search(flow), None
        if not found or now is None or found[0] == now:
            return False
        if any(port.switch in self._switches.closed for port in found[0].ports):
            return False
        batch.book(flow, *found)
        return True

    def preview(self, flow: Flow) -> Route | None:
        """The route that a new flow would get now, or else its refusal. Nothing is booked."""
        for terms in (_FULL, *self._easier_terms([flow])):
            batch = self._batch(terms)
            if found := batch.prescribed(flow):
                return found[0]
            problem = batch.problem([flow])
            if batch.flows and (solution := self._solve(problem)):
                flow.refusal = next(filter(None, solution.refusals), None)
                route = None if flow.refusal else batch.route(solution)
                if route and batch.check(flow, route) is not None:
                    return route
                if found := batch.search(flow):
                    return found[0]
        return None

    def ask(self, flows: Sequence[Flow], working: Sequence[Flow], time_limit_s: float) -> Question:
        """Have new flows solved away from the event loop. It may move some `working` ones."""
        batch = self._batch(_FULL)
        problem = batch.problem([*_one_of_each_pool(flows), *self._movable(batch, working)])
        method = self._context.settings.method
        named = replace(problem, names=self.layout.names(self._intents.switch_node))
        self._context.commands.append(Solve(named, method, next(self._seeds), time_limit_s))
        return Question(batch, problem, self._state, [(x, _wants(x)) for x in batch.flows])

    def is_current(self, question: Question) -> bool:
        unchanged = all(_wants(flow) == wants for flow, wants in question.asked)
        return unchanged and question.state == self._state

    def accept(self, question: Question, solution: Solution) -> Counter[int]:
        question.batch.accept(question.problem, solution)
        return self._ease(question.batch.flows, question.batch.changes)

    def detours(self, flow: Flow) -> list[Detour]:
        """One for each step at which a switch would see the flow's link go down."""
        layout, route = self.layout, flow.route
        if route is None or (steps := layout.steps(flow, route)) is None:
            return []
        avoid = {layout.number[switch] for switch in self._switches.closed}
        found = []
        legs = list(route.legs())
        for start, end in legs:
            own = range(start, end + ((start, end) == legs[-1]))  # the exit may cross a segment
            path = tuple(chain.from_iterable(steps[step] for step in own))
            rounds, position = detours(layout.graph, path, avoid), 0
            for step in (step for step in own if steps[step]):
                way = rounds[position]
                if way and way[-1] in path:
                    way += path[path.index(way[-1]) + 1 :]
                hops, leaves = layout.hops(way)
                found.append(Detour(step, end, tuple(hops), leaves))
                position += len(steps[step])
        return found

    @property
    def _state(self) -> object:
        return self.layout, self.ledger.version, frozenset(self._intents.orders.drained)

    def _ground(self) -> Ground:
        settings, drained = self._context.settings, self._intents.orders.drained
        by_time = not settings.method.endswith("shortest")
        return Ground(self.layout, self.ledger, self._switches, drained, settings.max_hops, by_time)

    def _batch(self, terms: Terms, changes: Counter[int] | None = None) -> Batch:
        return Batch(self._ground(), terms, changes)

    def _movable(self, batch: Batch, working: Sequence[Flow]) -> list[Flow]:
        return [
            flow
            for flow in working
            if flow.route
            and batch.is_simple(flow)
            and not (flow.is_compromised or flow.intent.demands.planned)
            and batch.check(flow, flow.route) is not None
            and not any(port.switch in self._switches.closed for port in flow.route.ports)
        ]

    def _place(self, flows: Sequence[Flow], terms: Terms, changes: Counter[int]) -> None:
        """Flows that share a booking wait for the first of them, and follow it if they can."""
        batch = self._batch(terms, changes)
        flows = self._take_prescribed(batch, flows)
        first = _one_of_each_pool(flows)
        self._solve_and_book(batch, first)
        if len(first) < len(flows):
            tried = set(first)
            others = [flow for flow in flows if flow not in tried]
            self._solve_and_book(batch, self._take_prescribed(batch, others))

    def _take_prescribed(self, batch: Batch, flows: Sequence[Flow]) -> list[Flow]:
        """Return the rest."""
        for flow in flows:
            if found := batch.prescribed(flow):
                batch.take(flow, *found)
        return [flow for flow in flows if flow.route is None]

    def _solve_and_book(self, batch: Batch, flows: Sequence[Flow]) -> None:
        if not flows:
            return
        problem = batch.problem(flows)
        if batch.flows and (solution := self._solve(problem)):
            batch.accept(problem, solution)
            return
        for flow in batch.flows:
            flow.refusal = "every routing method fails; see the controller's log"

    def _ease(self, flows: Sequence[Flow], changes: Counter[int]) -> Counter[int]:
        self._place_on_easier_terms(flows, changes)
        chains = [flow for flow in flows if flow.route is None and _is_chain(flow)]
        if chains and self.ledger.elastic_flows():
            chains = list(filter(self._batch(_FULL).lacks_only_room, chains))
            with self._shares_giving_way(bool(chains)):
                self._place_on_easier_terms(chains, changes)
        return changes

    @contextmanager
    def _shares_giving_way(self, wanted: bool) -> Iterator[None]:
        """Fair shares fill links to the brim, so a chain's need comes before them."""
        routes = {x: x.route for x in (self.ledger.elastic_flows() if wanted else ()) if x.route}
        for flow, route in routes.items():
            self.ledger.move(flow, route._replace(booked=False), flow.shares)
        yield
        booking = self._batch(Terms(False, False, True, False, table_sizes=False))
        for flow, route in routes.items():
            if booking.check(flow, route, timed=False) is None:
                self.on_unbooked(flow)
            else:
                self.ledger.move(flow, route, flow.shares)

    def _place_on_easier_terms(self, flows: Sequence[Flow], changes: Counter[int]) -> None:
        refused = [flow for flow in flows if flow.route is None]
        for terms in self._easier_terms(refused):
            flows = [flow for flow in refused if flow.route is None and _eases(terms, flow)]
            self._place(flows, terms, changes)
            placed = sum(flow.route is not None for flow in flows)
            if placed and not terms.drains:
                log.warning("%d flows have no way but through what is drained", placed)
            elif placed and terms == _EASIER[0]:
                log.warning("%d flows take links that measured traffic already fills", placed)

    def _easier_terms(self, flows: Sequence[Flow]) -> Iterator[Terms]:
        for terms in _EASIER if flows else ():
            if terms.drains or self._intents.orders.drained:
                yield terms

    def _solve(self, problem: Problem, methods: Sequence[str] = ()) -> Solution | None:
        """A method that raises, or gives an answer that breaks a limit, gives way to the next."""
        for method in methods or self._methods:
            try:
                options = Options(next(self._seeds), time_limit_s=_SLICE_S, with_bound=False)
                return solve(problem, method, options)[0]
            except Exception as error:
                if self._complaints.allow(method, self._context.now):
                    log.error("method %s broke down (%r); falling back", method, error)
        return None


def _wants(flow: Flow) -> object:
    return flow.source, flow.target, flow.intent


def _is_chain(flow: Flow) -> bool:
    reservation = flow.intent.reservation
    return reservation is not None and reservation.estimated and not reservation.elastic


def _eases(terms: Terms, flow: Flow) -> bool:
    """Whether all that these terms give up is something that the flow wants."""
    demands, reservation = flow.intent.demands, flow.intent.reservation
    is_elastic = reservation is not None and reservation.elastic
    return (terms.sensors or bool(demands.sensors)) and (terms.elastic_rates or is_elastic)


def _one_of_each_pool(flows: Sequence[Flow]) -> list[Flow]:
    first: dict[object, Flow] = {}
    for flow in flows:
        reservation = flow.intent.reservation
        first.setdefault((reservation and reservation.pool) or flow, flow)
    return list(first.values())
