"""Find a way for one flow that must pass functions in order, and perhaps a sensor.

The search runs on a copy of the network for each stage of the way. A state keeps several labels,
since the cheapest way there may be too slow or too long, or have used up a link that a later leg
needs. It is exact while no state has more than `_MAX_LABELS` that are each best at something.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from solvers.routing._graph import Graph, Path
from solvers.routing._problem import TOLERANCE_MBPS

# In hops. A function may keep state, so a flow stays with its instance unless that is a long way.
OTHER_INSTANCE = 2.0
_MAX_LABELS = 16
_SLACK_MS = 1e-6


class Stop(NamedTuple):
    """An instance of a function. A way passes each `instance` at most once, and pays its `cost`."""

    switch: int
    instance: int
    cost: float = 0.0


@dataclass(frozen=True)
class Tour:
    """`stops` has the choices for each function, and `rates_mbps` the traffic on each leg.

    If there are `sensors`, the way passes one. `delay_ms` is by arc, and needed with `most_ms`.
    """

    source: int
    target: int
    stops: Sequence[Sequence[Stop]]
    rates_mbps: Sequence[float]
    sensors: Collection[int] = ()
    avoid: Collection[int] = ()
    max_hops: int | None = None
    most_ms: float = math.inf
    delay_ms: Sequence[float] = ()


class Itinerary(NamedTuple):
    """There is one leg more than there are stops."""

    legs: tuple[Path, ...]
    stops: tuple[Stop, ...]


class _State(NamedTuple):
    switch: int
    done: int  # functions
    sensed: bool


class _Label(NamedTuple):
    cost: float
    hops: int  # counted only where they are limited
    ms: float
    taken: frozenset[tuple[int, int]]  # each scarce arc with its leg, and -1 with each instance
    way: tuple[int | Stop, ...]

    def beats(self, other: "_Label") -> bool:
        """For one that is no dearer."""
        return self.hops <= other.hops and self.ms <= other.ms and self.taken <= other.taken


def cheapest_tour(
    graph: Graph, tour: Tour, free: Sequence[float], price: Sequence[float]
) -> Itinerary | None:
    """A hop costs 1, plus the `price` of the switch that it enters. `free` is by arc."""
    if tour.source in tour.avoid or tour.most_ms < -_SLACK_MS:
        return None
    start = _State(tour.source, 0, not tour.sensors or tour.source in tour.sensors)
    goal, order = _State(tour.target, len(tour.stops), True), count()
    queue = [(0.0, next(order), start, _Label(0.0, 0, 0.0, frozenset(), ()))]
    settled: defaultdict[_State, list[_Label]] = defaultdict(list)
    while queue:
        _, _, state, label = heappop(queue)
        if state == goal:
            return _itinerary(label.way)
        labels = settled[state]
        if len(labels) < _MAX_LABELS and not any(other.beats(label) for other in labels):
            labels.append(label)
            for step in (
                *_hops(graph, tour, free, price, state, label),
                *_stops(tour, state, label),
            ):
                heappush(queue, (step[1].cost, next(order), *step))
    return None


def _hops(
    graph: Graph,
    tour: Tour,
    free: Sequence[float],
    price: Sequence[float],
    state: _State,
    label: _Label,
) -> Iterator[tuple[_State, _Label]]:
    if tour.max_hops is not None and label.hops >= tour.max_hops:
        return
    rates, leg = tour.rates_mbps, state.done
    hops, most_mbps = label.hops + (tour.max_hops is not None), 2 * sum(rates)
    for head, arc in graph.exits[state.switch]:
        ms = label.ms + tour.delay_ms[arc] if tour.most_ms < math.inf else 0.0
        if head in tour.avoid or ms > tour.most_ms + _SLACK_MS:
            continue
        taken = label.taken
        if free[arc] < most_mbps:
            # A leg may cross a link on its way to the sensor, and again after it.
            half = 2 * leg + state.sensed
            before = sum(rates[earlier // 2] for used, earlier in taken if used == arc)
            if free[arc] - before < rates[leg] - TOLERANCE_MBPS:
                continue
            if free[arc] < sum(rates) + (not state.sensed) * max(rates) and (
                leg < len(tour.stops) or not state.sensed
            ):
                taken = taken | {(arc, half)}
        after = _State(head, leg, state.sensed or head in tour.sensors)
        yield after, _Label(label.cost + 1 + price[head], hops, ms, taken, (*label.way, arc))


def _stops(tour: Tour, state: _State, label: _Label) -> Iterator[tuple[_State, _Label]]:
    for stop in tour.stops[state.done] if state.done < len(tour.stops) else ():
        if stop.switch == state.switch and (mark := (-1, stop.instance)) not in label.taken:
            later = (x.instance for choices in tour.stops[state.done + 1 :] for x in choices)
            taken = label.taken | {mark} if stop.instance in later else label.taken
            after = label._replace(cost=label.cost + stop.cost, taken=taken, way=(*label.way, stop))
            yield state._replace(done=state.done + 1), after


def _itinerary(way: Sequence[int | Stop]) -> Itinerary:
    legs: list[list[int]] = [[]]
    for step in way:
        if isinstance(step, Stop):
            legs.append([])
        else:
            legs[-1].append(step)
    return Itinerary(tuple(map(tuple, legs)), tuple(x for x in way if isinstance(x, Stop)))
