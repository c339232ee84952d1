"""Give the flows that a failure hits new ways, with the controller's searches and in its order."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise, product
from operator import mul

from solvers._forwarding import Channel, Forwarding
from solvers.plan._traffic import Carried
from solvers.routing._graph import Graph, Path
from solvers.routing._methods import solve
from solvers.routing._problem import DELIVER, TOLERANCE_MBPS, USELESS, Options, Problem, Request
from solvers.routing._tour import OTHER_INSTANCE, Stop, Tour, cheapest_tour


class Rerouting:
    """`load_mbps` starts as what the other flows take, of which `yielding_mbps` is no chain's.

    `changes` counts each switch's rules. `rule_ms` is by node, and `delays_ms` by link.
    """

    def __init__(
        self,
        forwarding: Forwarding,
        load_mbps: dict[Channel, float],
        yielding_mbps: Mapping[Channel, float],
        rule_ms: Sequence[float],
        delays_ms: Sequence[float],
    ) -> None:
        self.load_mbps = load_mbps
        self.changes: Counter[int] = Counter()
        self.broken: list[str] = []
        self._yielding_mbps = yielding_mbps
        self._forwarding, self._rule_ms = forwarding, rule_ms
        self._position = position = forwarding.network.position
        links = [x for x in forwarding.open if x.tail < x.head]
        self._channels = [way for link in links for way in (link, link.back)]
        self._arcs = {channel: arc for arc, channel in enumerate(self._channels)}
        self._graph = Graph(len(rule_ms), ((position(x.tail), position(x.head)) for x in links))
        self._delays_ms = [delays_ms[forwarding.positions[x]] for x in self._channels]
        self._free = [forwarding.capacity_mbps(x) - load_mbps.get(x, 0.0) for x in self._channels]

    def route(self, flows: Sequence[Carried]) -> None:
        """Chains first. Any other flow that finds no room goes on without a booking."""
        forwarding, plain = self._forwarding, []
        for flow in sorted(flows, key=lambda flow: not flow.chains):
            part = forwarding.parts.get(flow.source)
            is_joined = part is not None and part == forwarding.parts.get(flow.target)
            if not (is_joined and forwarding.approach(flow.source)):
                self._drop(flow)
            elif flow.chains or forwarding.sensors_for(flow.source, flow.target):
                self._tour(flow)
            else:
                plain.append(flow)
        self._balance(self._balance(plain, booked=True), booked=False)

    def _drop(self, flow: Carried) -> None:
        self.broken += flow.chains
        self._count(flow, None)

    def _approach(self, flow: Carried) -> tuple[list[int], int]:
        """The arcs to a flow's gateway, and that switch."""
        nodes = self._forwarding.approach(flow.source)
        pairs = pairwise(nodes)
        return [self._arcs[self._forwarding.lanes[x][0]] for x in pairs], self._position(nodes[-1])

    def _tour(self, flow: Carried) -> None:
        forwarding, position = self._forwarding, self._position
        approach, gateway = self._approach(flow)
        volumes = list(accumulate((x.compression for x in flow.functions), mul, initial=1.0))
        free = list(self._free)
        for arc in approach:
            free[arc] -= flow.mbps
        instances: dict[tuple[str, str], int] = {}
        stops = [
            [
                Stop(position(x), instances.setdefault((f.name, x), len(instances)), cost)
                for x in f.at
                if x in forwarding.sdn and forwarding.parts.get(x) == forwarding.parts[flow.source]
                for cost in [OTHER_INSTANCE * (x != host)]
            ]
            for f, host in zip(flow.functions, flow.hosts, strict=True)
        ]
        sensors = set(map(position, forwarding.sensors_for(flow.source, flow.target)))
        most_ms = flow.most_ms - sum(self._delays_ms[arc] for arc in approach)
        # A chain would rather go unwatched, and then crowd out others, than be dropped.
        crowded = [
            x + self._yielding_mbps.get(way, 0.0)
            for x, way in zip(free, self._channels, strict=True)
        ]
        rooms = (free, crowded) if flow.chains else (free, [math.inf] * len(free))
        choices = [sensors, *[set[int]()] * bool(flow.chains and sensors)]
        for room, watchers in product(rooms, choices) if all(stops) else ():
            if any(room[arc] < -TOLERANCE_MBPS for arc in approach):
                continue
            rates = [flow.mbps * volume for volume in volumes]
            ends = gateway, position(flow.target)
            tour = Tour(*ends, stops, rates, watchers, most_ms=most_ms, delay_ms=self._delays_ms)
            if found := cheapest_tour(self._graph, tour, room, [0.0] * self._graph.size):
                legs = [(*approach, *found.legs[0]), *found.legs[1:]]
                self._take(flow, legs, volumes)
                return
        self._drop(flow)

    def _balance(self, flows: Sequence[Carried], *, booked: bool) -> list[Carried]:
        """Return those that found no room."""
        if not flows:
            return []
        approaches = [self._approach(flow) for flow in flows]
        requests = [
            Request(gateway, self._position(x.target), x.mbps * booked, self._rules(x))
            for x, (_, gateway) in zip(flows, approaches, strict=True)
        ]
        free = list(self._free) if booked else [1.0] * len(self._free)
        for flow, (approach, _) in zip(flows, approaches, strict=True):
            for arc in approach if booked else ():
                free[arc] -= flow.mbps
        backlog = [self.changes[switch] for switch in range(self._graph.size)]
        free = [max(0.0, mbps) for mbps in free]
        problem = Problem(self._graph, requests, self._rule_ms, free, backlog, None)
        paths, refused = solve(problem, "balanced", Options())[0].paths, []
        for flow, (approach, _), path in zip(flows, approaches, paths, strict=True):
            if path is None:
                refused.append(flow)
            else:
                self._take(flow, [(*approach, *path)], [1.0])
        return refused

    def _rules(self, flow: Carried) -> Mapping[int, int]:
        sdn, living = self._forwarding.sdn, self._forwarding.parts
        rules = {x.tail: self._arcs.get(x, USELESS) for x in flow.channels} | {flow.target: DELIVER}
        return {self._position(x): arc for x, arc in rules.items() if x in sdn and x in living}

    def _take(self, flow: Carried, legs: Sequence[Path], volumes: Sequence[float]) -> None:
        for leg, volume in zip(legs, volumes, strict=True):
            for arc in leg:
                self._free[arc] -= flow.mbps * volume
                channel = self._channels[arc]
                self.load_mbps[channel] = self.load_mbps.get(channel, 0.0) + flow.mbps * volume
        self._count(flow, [self._channels[arc] for leg in legs for arc in leg])

    def _count(self, flow: Carried, channels: Sequence[Channel] | None) -> None:
        """A switch rewrites the rules that differ, and adds or deletes the rest."""
        delivery = Channel(flow.target, "")
        old = Counter((*flow.channels, delivery))
        new = Counter(() if channels is None else (*channels, delivery))
        added, deleted = (
            Counter(x.tail for x in rules.elements()) for rules in (new - old, old - new)
        )
        for node, count in (added | deleted).items():
            if node in self._forwarding.parts:
                self.changes[self._position(node)] += count
