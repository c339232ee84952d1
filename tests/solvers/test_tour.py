"""The search for a way through functions and a sensor, against trying every walk."""

import math
from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from solvers.routing.shared import Graph, Stop, Tour, cheapest_tour


@st.composite
def cases(draw):
    size = draw(st.integers(2, 5))
    node = st.integers(0, size - 1)
    links = [(draw(st.integers(0, n - 1)), n) for n in range(1, size)]
    links += [x for x in draw(st.lists(st.tuples(node, node), max_size=2)) if x[0] != x[1]]

    def each(values, count):
        return draw(st.lists(st.sampled_from(values), min_size=count, max_size=count))

    instances = [Stop(draw(node), n, draw(st.sampled_from([0, 2]))) for n in range(3)]
    choices = st.lists(st.sampled_from(instances), min_size=1, max_size=2, unique=True)
    stops = draw(st.lists(choices, max_size=2))
    tour = Tour(
        draw(node),
        draw(node),
        stops,
        each([1, 2], len(stops) + 1),
        sensors=draw(st.sets(node, max_size=2)),
        max_hops=draw(st.integers(2, 6)),
        most_ms=draw(st.sampled_from([math.inf, 6, 12])),
        delay_ms=each([1, 5], 2 * len(links)),
    )
    return Graph(size, links), tour, each([1, 2, 3, 99], 2 * len(links)), each([0, 0, 3], size)


def walks(graph, tour, at, way=()):
    """Each is a sequence of arcs and stops."""
    done = sum(isinstance(step, Stop) for step in way)
    if at == tour.target and done == len(tour.stops):
        yield way
    for stop in tour.stops[done] if done < len(tour.stops) else ():
        if stop.switch == at and stop not in way:
            yield from walks(graph, tour, at, (*way, stop))
    if len(way) - done < tour.max_hops:
        for head, arc in graph.exits[at]:
            yield from walks(graph, tour, head, (*way, arc))


def cost(graph, tour, free, price, way):
    load, leg, total, ms, seen = Counter(), 0, 0, 0, {tour.source}
    for step in way:
        if isinstance(step, Stop):
            leg, total = leg + 1, total + step.cost
        else:
            load[step] += tour.rates_mbps[leg]
            total, ms = total + 1 + price[graph.head[step]], ms + tour.delay_ms[step]
            seen.add(graph.head[step])
    fits = ms <= tour.most_ms and all(mbps <= free[arc] for arc, mbps in load.items())
    return total if fits and (not tour.sensors or seen & tour.sensors) else math.inf


@given(cases())
def test_it_finds_the_cheapest_way_within_every_limit(case):
    graph, tour, *_ = case
    costs = {way: cost(*case, way) for way in walks(graph, tour, tour.source)}
    best = min(costs.values(), default=math.inf)
    if (found := cheapest_tour(*case)) is None:
        assert best == math.inf
        return
    way = found.legs[0]
    for stop, leg in zip(found.stops, found.legs[1:], strict=True):
        way += (stop, *leg)
    assert costs[way] == best < math.inf
