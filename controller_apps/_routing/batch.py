"""Route one batch of flows on given terms: put it to the solver, and book what comes back.

A flow with a planned path takes it while that works. Every other flow becomes one request for each
leg, so the method balances a leg to a function like a whole flow. Where its legs meet is settled
first, by a search that also finds a whole route. That search stands in if the method's legs
together break a limit that no single leg shows.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise
from statistics import median
from typing import NamedTuple, Protocol

from controller_apps._core.messages import Port
from controller_apps._intents.orders import Drain
from controller_apps._routing import drains
from controller_apps._routing.layout import Layout
from controller_apps._routing.ledger import Channel, Flow, Ledger, Shares, volumes
from controller_apps._routing.planned import planned_route
from controller_apps._routing.route import Route
from controller_apps._view.view import Hop
from solvers.routing.shared import (
    DELIVER,
    OTHER_INSTANCE,
    TOLERANCE_MBPS,
    USELESS,
    Itinerary,
    Path,
    Problem,
    Request,
    Solution,
    Stop,
    Tour,
    cheapest_tour,
)

_QUICK_MS = 5.0
_SLACK_MS = 1e-6


class Switches(Protocol):
    """What routing needs to know of the switches' work."""

    @property
    def closed(self) -> Collection[int]:
        """Those that take no new rules for now."""

    def rooms(self, flow: Flow) -> Mapping[int, float]:
        """For those whose tables have a known size: how many more of its rules they take."""

    def rule_ms(self, switch: int) -> float: ...
    def backlog(self, switch: int) -> float: ...
    def outputs(self, flow: Flow) -> Mapping[int, Port | None]:
        """Each switch that has a rule for the flow, with its port if the rule may be of use."""


class Terms(NamedTuple):
    """What a route must respect. A flow that has none is tried again on easier terms."""

    sensors: bool = True
    drains: bool = True
    elastic_rates: bool = True
    measured_rates: bool = True
    table_sizes: bool = True


class Ground(NamedTuple):
    """What every batch stands on. With `by_time`, stops are chosen for update time too.

    `room_mbps` stands in for the ledger's word on what is free.
    """

    layout: Layout
    ledger: Ledger
    switches: Switches
    drained: Collection[Drain]
    max_hops: int | None
    by_time: bool
    room_mbps: Callable[[Channel], float] | None = None


class _Entry(NamedTuple):
    """`stops` has what ends each of a flow's requests but the last: a function, or the sensor."""

    flow: Flow
    requests: Sequence[Request]
    stops: Sequence[Hop | None] = ()


class Batch:
    """`changes` counts the rule changes at each switch for what has been booked."""

    def __init__(self, ground: Ground, terms: Terms, changes: Counter[int] | None = None) -> None:
        self.changes: Counter[int] = Counter() if changes is None else changes
        self._layout, self._ledger, self._switches = ground[:3]
        self._ground = ground
        self._terms = terms
        self._drained = ground.drained if terms.drains else ()
        self._entries: list[_Entry] = []

    @property
    def flows(self) -> list[Flow]:
        """Those that `problem` was about."""
        return [entry.flow for entry in self._entries]

    def planned(self, flow: Flow, current: Route | None) -> Route | None:
        def preference(hop: Hop) -> tuple[bool, float]:
            room_mbps = self._room(flow, self._layout.arc[hop.leaves], measured=False)
            return current is not None and hop in current.hops, room_mbps

        return planned_route(self._layout, flow, preference)

    def prescribed(self, flow: Flow) -> tuple[Route, Shares] | None:
        """The plan's route, or that of a flow whose booking this one shares, if it will do."""
        if not (flow.intent.demands.planned or self._ledger.pooled_with(flow)):
            return None
        planned = self.planned(flow, flow.route)
        shared = (other.route for other in self._ledger.pooled_with(flow) if other.route)
        for route in chain(filter(None, [planned]), shared):
            ends_alike = route.exit.switch == flow.target.switch
            leaves = (
                flow.target if ends_alike and route.exit not in self._layout.arc else route.exit
            )
            mine = Route(flow.source, route.hops, leaves).watched_by(flow.intent.demands.sensors)
            if route.entry.switch == flow.source.switch and self._avoid(flow).isdisjoint(
                mine.switches
            ):
                shares = self.check(flow, mine, measured=False, timed=route is not planned)
                if shares is not None:
                    return mine, shares
        return None

    def check(
        self, flow: Flow, route: Route, *, measured: bool = True, timed: bool = True
    ) -> Shares | None:
        """What a route would book, or None if it does not do for the flow on these terms."""
        layout, demands = self._layout, flow.intent.demands
        if (
            demands.refusal
            or (steps := layout.steps(flow, route)) is None
            or route.functions != [function.name for function in demands.functions]
            or (self._terms.sensors and demands.sensors and route.sensor is None)
            or drains.uses(route, self._drained)
            or not self._fits_tables(flow, route)
        ):
            return None
        approach, legs = layout.approach(flow), iter(volumes(flow))
        volume = next(legs)
        by_arc = dict.fromkeys(approach, volume)
        for path, hop in zip(steps, (*route.hops, None), strict=True):
            by_arc.update((arc, by_arc.get(arc, 0.0) + volume) for arc in path)
            volume = next(legs) if hop and hop.function else volume
        arcs = [*approach, *chain.from_iterable(steps)]
        if self._ground.max_hops is not None and len(arcs) > self._ground.max_hops:
            return None
        if timed and self._delay_ms(flow, arcs) > _SLACK_MS:
            return None
        measured &= self._terms.measured_rates
        mbps = self._rate_mbps(flow, measured)
        if any(
            self._room(flow, arc, measured) < mbps * share - TOLERANCE_MBPS
            for arc, share in by_arc.items()
        ):
            return None
        return {layout.channels[arc]: share for arc, share in by_arc.items()}

    def take(self, flow: Flow, route: Route, shares: Shares) -> None:
        """Book a route that the method has not counted."""
        held = self._switches.outputs(flow)
        self.changes.update(port.switch for port in route.ports if held.get(port.switch) != port)
        self.book(flow, route, shares)

    def problem(self, flows: Iterable[Flow]) -> Problem:
        """Flows that have a route may be moved. Those that need no solver get their refusal."""
        layout = self._layout
        self._entries = list(filter(None, map(self._entry, flows)))
        requests = [request for entry in self._entries for request in entry.requests]
        measured = self._terms.measured_rates
        free = self._without_drains(
            self._ledger.free_mbps(layout.channels, layout.capacities, measured=measured)
        )
        problem = Problem(
            layout.graph, requests, self._rule_ms, free, self._backlog(), self._ground.max_hops
        )
        for request in requests:
            problem.book(free, request.path or (), -request.rate_mbps)
        return problem

    def accept(self, problem: Problem, solution: Solution) -> None:
        """First book what the method alone vouches for, since it counted on just that room."""
        answers = zip(solution.paths, solution.refusals, strict=True)
        doubtful = []
        for entry in self._entries:
            paths, refusals = zip(*(next(answers) for _ in entry.requests), strict=True)
            flow = entry.flow
            flow.refusal = next(filter(None, refusals), None)
            if flow.route and paths[0] == entry.requests[0].path:
                continue
            if not self.is_simple(flow):
                doubtful.append((entry, paths))
            elif flow.refusal is None:
                route = self._layout.route(flow, paths)
                if not (flow.route or self._fits_tables(flow, route)):
                    doubtful.append((entry, paths))
                    continue
                shares = dict.fromkeys(map(self._layout.channels.__getitem__, paths[0]), 1.0)
                self.book(flow, route, shares)
                self._count(problem, entry, paths)
        failed = [entry.flow for entry, paths in doubtful if not self._try(problem, entry, paths)]
        for flow in failed:
            if found := self.search(flow):
                self.take(flow, *found)

    def route(self, solution: Solution) -> Route:
        """For a batch of one flow, which has not been refused."""
        [(flow, _, stops)] = self._entries
        return self._route(flow, stops, [path or () for path in solution.paths])

    def search(self, flow: Flow) -> tuple[Route, Shares] | None:
        """A whole route, without the method. Otherwise the flow gets its refusal."""
        if found := self._itinerary(flow):
            stops = [self._layout.functions[stop.instance] for stop in found.stops]
            route = self._layout.route(flow, found.legs, stops)
            if (shares := self.check(flow, route)) is not None:
                return route, shares
        flow.refusal = flow.refusal or self._explain(flow)
        return None

    def lacks_only_room(self, flow: Flow) -> bool:
        bare = Batch(self._ground, Terms(False, False, False, False))
        return bare._itinerary(flow, within=("hops", "latency")) is not None

    def is_simple(self, flow: Flow) -> bool:
        """Whether one request says all that there is to say about a flow."""
        reservation = flow.intent.reservation
        return not (
            self._has_legs(flow)
            or (reservation and reservation.pool is not None)
            or self._layout.approach(flow)
        )

    def _has_legs(self, flow: Flow) -> bool:
        functions, sensors, _, max_latency_ms, *_ = flow.intent.demands
        return bool(functions or (sensors and self._terms.sensors) or max_latency_ms is not None)

    def _try(self, problem: Problem, entry: _Entry, paths: Sequence[Path]) -> bool:
        if entry.flow.refusal:
            return False
        route = self._route(entry.flow, entry.stops, paths)
        if (shares := self.check(entry.flow, route)) is None:
            return False
        self.book(entry.flow, route, shares)
        self._count(problem, entry, paths)
        return True

    def _route(self, flow: Flow, stops: Sequence[Hop | None], paths: Sequence[Path]) -> Route:
        legs = [paths[0]]
        for stop, path in zip(stops, paths[1:], strict=True):
            legs[-1:] = (legs[-1], path) if stop else [legs[-1] + path]
        return self._layout.route(flow, legs, list(filter(None, stops)))

    def book(self, flow: Flow, route: Route, shares: Shares) -> None:
        flow.refusal = None
        self._ledger.move(
            flow, route if self._books(flow) else route._replace(booked=False), shares
        )

    def _count(self, problem: Problem, entry: _Entry, paths: Sequence[Path]) -> None:
        changes, switches = self.changes, self._layout.switches
        for request, path in zip(entry.requests, paths, strict=True):
            for node in problem.changes(request, path):
                if node < len(switches):
                    changes[switches[node]] = changes.get(switches[node], 0) + 1

    def _entry(self, flow: Flow) -> _Entry | None:
        layout = self._layout
        source, target = layout.number.get(flow.source.switch), layout.target(flow)
        flow.refusal = flow.intent.demands.refusal
        if source is None or target is None or flow.refusal:
            end = "source" if source is None else "target"
            flow.refusal = flow.refusal or f"its {end}'s switch is gone"
            return None
        outputs, mbps = self._switches.outputs(flow), self._rate_mbps(flow)
        avoid = frozenset(layout.number[s] for s in self._avoid(flow, outputs))
        if not self._has_legs(flow):
            rules = {layout.number[s]: self._arc(flow, port) for s, port in outputs.items()}
            steps = layout.steps(flow, flow.route) if flow.route else None
            path = None if steps is None else tuple(chain.from_iterable(steps))
            return _Entry(flow, [Request(source, target, mbps, rules, avoid, path)])
        if (found := self._itinerary(flow)) is None:
            flow.refusal = self._explain(flow)
            return None
        ends, stops, shares = self._stages(flow, source, found)
        legs = zip(pairwise([*ends, target]), shares, strict=True)
        old = dict(self._old_legs(flow))
        requests = [Request(*x, mbps * share, old.get(x, {}), avoid) for x, share in legs]
        return _Entry(flow, requests, stops)

    def _old_legs(self, flow: Flow) -> Iterator[tuple[tuple[int, int], dict[int, int]]]:
        """By their ends, the rules of the legs that a flow had. Those cost nothing to keep."""
        number, ports = self._layout.number, flow.previous.ports if flow.previous else []
        for start, end in flow.previous.legs() if flow.previous else ():
            own = [port for port in ports[start : end + 1] if port.switch in number]
            if own:
                rules = {number[x.switch]: self._layout.arc.get(x, USELESS) for x in own}
                last = number[own[-1].switch]
                yield (number[own[0].switch], last), rules | {last: DELIVER}

    def _stages(
        self, flow: Flow, source: int, found: Itinerary
    ) -> tuple[list[int], list[Hop | None], list[float]]:
        """Where each request starts, what lies between each two, and each one's volume."""
        layout, sensors = self._layout, self._sensors(flow)
        starts, shares = list[int](), list[float]()
        stops: list[Hop | None] = []
        for leg, volume, stop in zip(found.legs, volumes(flow), (*found.stops, None), strict=True):
            nodes = layout.graph.switches(source, leg)
            starts.append(source)
            shares.append(volume)
            if (sensor := next((node for node in nodes if node in sensors), None)) is not None:
                sensors = frozenset()
                if sensor not in (nodes[0], nodes[-1]):
                    starts.append(sensor)
                    shares.append(volume)
                    stops.append(None)
            stops += [layout.functions[stop.instance]] if stop else []
            source = nodes[-1]
        return starts, stops, shares

    def _itinerary(
        self, flow: Flow, *, within: Collection[str] = ("hops", "latency", "capacity")
    ) -> Itinerary | None:
        layout, max_hops = self._layout, self._ground.max_hops
        source, target = layout.number.get(flow.source.switch), layout.target(flow)
        if source is None or target is None or flow.intent.demands.refusal:
            return None
        approach, measured = layout.approach(flow), self._terms.measured_rates
        mbps = self._rate_mbps(flow) if "capacity" in within else 0.0
        free = [
            self._room(flow, arc, measured) if "capacity" in within else math.inf
            for arc in range(len(layout.channels))
        ]
        for arc in approach:
            free[arc] -= mbps
        most_ms = -self._delay_ms(flow, approach) if "latency" in within else math.inf
        tour = Tour(
            source,
            target,
            self._stops(flow),
            [mbps * volume for volume in volumes(flow)],
            self._sensors(flow),
            {layout.number[switch] for switch in self._avoid(flow)},
            max_hops - len(approach) if max_hops is not None and "hops" in within else None,
            most_ms,
            layout.delays_ms if most_ms < math.inf else (),
        )
        return cheapest_tour(layout.graph, tour, self._without_drains(free), self._prices)

    def _explain(self, flow: Flow) -> str:
        """Name the first limit that leaves the flow no way."""
        demands = flow.intent.demands
        names = ", ".join(function.name for function in demands.functions)
        path = f"path through {names}" if names else "path"
        if not self._itinerary(flow, within=()):
            closed = " that avoids the switches that refuse rules" * bool(
                self._switches.closed or self._filled(flow)
            )
            return f"it has no {path}{closed}"
        if not self._itinerary(flow, within=["hops"]):
            return f"no {path} is within {self._ground.max_hops} hops"
        if not self._itinerary(flow, within=["hops", "latency"]):
            return f"no {path} is within {demands.max_latency_ms:g} ms"
        return f"no {path} has {self._rate_mbps(flow):g} Mbit/s free"

    def _stops(self, flow: Flow) -> list[list[Stop]]:
        layout, demands = self._layout, flow.intent.demands
        dpids = layout.plan.dpids if layout.plan else {}
        return [
            [
                Stop(
                    layout.number[hop.leaves.switch],
                    instance,
                    OTHER_INSTANCE * (hop.leaves.switch != dpids.get(leg[-1])),
                )
                for instance, hop in enumerate(layout.functions)
                if hop.function == function.name
            ]
            for function, leg in zip(demands.functions, demands.planned, strict=False)
        ]

    def _sensors(self, flow: Flow) -> frozenset[int]:
        """One that is down is a node that no way reaches."""
        wanted = flow.intent.demands.sensors if self._terms.sensors else ()
        return frozenset(self._layout.number.get(switch, -1) for switch in wanted)

    def _avoid(self, flow: Flow, outputs: Collection[int] | None = None) -> set[int]:
        closed = self._switches.closed
        if filled := self._filled(flow):
            closed = {*closed, *filled}
        if not (closed or self._drained):
            return set()
        held = self._switches.outputs(flow) if outputs is None else outputs
        # A full table can still replace a rule that it holds, unless that is what it refused.
        avoid = {switch for switch in closed if switch not in held or switch in flow.refused_by}
        drained = {what for what in self._drained if what in self._layout.number}
        return avoid | (drained - {flow.source.switch, flow.target.switch})

    def _filled(self, flow: Flow) -> list[int]:
        """The switches that are full, or that this batch has filled."""
        rooms, changes = self._switches.rooms(flow), self.changes
        return [switch for switch, room in rooms.items() if changes[switch] >= room]

    def _fits_tables(self, flow: Flow, route: Route) -> bool:
        if not (rooms := self._switches.rooms(flow)) or not self._terms.table_sizes:
            return True
        held, first = self._switches.outputs(flow), route.entry.switch
        needed = Counter(port.switch for port in route.ports if port.switch not in held)
        needed[first] += len(flow.intent.exceptions) * (first not in held)
        return all(self.changes[x] + n <= rooms.get(x, math.inf) for x, n in needed.items() if n)

    def _arc(self, flow: Flow, port: Port | None) -> int:
        if port is None:
            return USELESS
        return self._layout.arc.get(port, DELIVER if port == flow.target else USELESS)

    def _books(self, flow: Flow) -> bool:
        reservation = flow.intent.reservation
        return self._terms.elastic_rates or not (reservation and reservation.elastic)

    def _rate_mbps(self, flow: Flow, measured: bool = True) -> float:
        if flow.intent.reservation and self._books(flow):
            return flow.intent.reservation.mbps
        return flow.measured_mbps if measured and self._terms.measured_rates else 0.0

    def _delay_ms(self, flow: Flow, arcs: Iterable[int]) -> float:
        """By how much these arcs and the flow's functions exceed its latency limit."""
        demands = flow.intent.demands
        if demands.max_latency_ms is None:
            return -math.inf
        delay_ms = sum(map(self._layout.delays_ms.__getitem__, arcs))
        return delay_ms + sum(x.delay_ms for x in demands.functions) - demands.max_latency_ms

    def _room(self, flow: Flow, arc: int, measured: bool) -> float:
        channel: Channel = self._layout.channels[arc]
        if self._ground.room_mbps:
            return self._ground.room_mbps(channel)
        return self._ledger.room_mbps(
            flow, channel, self._layout.capacities[arc], measured=measured
        )

    def _without_drains(self, free: list[float]) -> list[float]:
        for what in self._drained:
            if isinstance(what, Port) and (arc := self._layout.arc.get(what)) is not None:
                free[arc] = free[arc ^ 1] = -1.0
        return free

    def _backlog(self) -> list[int]:
        """What this batch has booked already is ahead in the queue too."""
        queued = list(map(round, map(self._switches.backlog, self._layout.switches)))
        for switch, count in self.changes.items():
            queued[self._layout.number[switch]] += count
        return queued + [0] * (self._layout.graph.size - len(queued))

    @cached_property
    def _rule_ms(self) -> list[float]:
        times = list(map(self._switches.rule_ms, self._layout.switches))
        return times + [0.0] * (self._layout.graph.size - len(times))

    @cached_property
    def _prices(self) -> list[float]:
        """In hops: how long each switch would take over one more rule, against a usual one."""
        if not self._ground.by_time:
            return [0.0] * self._layout.graph.size
        usual_ms = max(_QUICK_MS, median(self._rule_ms[: len(self._layout.switches)]))
        return [
            ms * (n + 1) / usual_ms for ms, n in zip(self._rule_ms, self._backlog(), strict=True)
        ]
