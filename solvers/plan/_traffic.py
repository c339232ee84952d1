"""The flows that a failure can hit, on the channels that they take while nothing has failed."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import networkx as nx

from netmodel import Flow, Function, random_flows
from solvers._forwarding import Channel, Forwarding
from solvers._ledger import (
    Booking,
    Ledger,
    chain_booking,
    chain_for,
    in_use_bookings,
    rate_bookings,
)
from solvers.plan._evaluate import alike_chains

_SAMPLE = 100


class Carried(NamedTuple):
    """A flow of the `chains` that it names is dropped where it has no room. Others go on.

    `volumes` are by channel. `hosts` has the node that the plan chose for each function.
    """

    source: str
    target: str
    mbps: float
    channels: Sequence[Channel] = ()
    volumes: Sequence[float] = ()
    chains: tuple[str, ...] = ()
    functions: tuple[Function, ...] = ()
    hosts: tuple[str | None, ...] = ()
    most_ms: float = math.inf


class Traffic(NamedTuple):
    """`fixed` is the capacity that was in use before the plan, and that nobody reroutes."""

    flows: list[Carried]
    fixed: Ledger
    note: str
    is_planned: bool


def traffic_of(forwarding: Forwarding, flows: Sequence[Flow] | None) -> Traffic:
    """The plan's chains and rates, and `flows`. Without either, the demands or random pairs."""
    plan, network = forwarding.plan, forwarding.network
    loads = list(in_use_bookings(plan.chains.in_use if plan.chains else ()))
    carried = list(_planned(Ledger(forwarding).book_all(loads)))
    is_planned, words = bool(carried), ["the plan's chains and rates"] * bool(carried)
    if flows is not None:
        words.append(f"the {len(flows)} that were given")
    elif carried:
        flows = ()
    elif flows := network.demands:
        words.append(f"the network's {len(flows)} demands")
    else:
        count = min(_SAMPLE, len(network.nodes) * (len(network.nodes) - 1))
        flows = [Flow(x.source, x.target, 0.0) for x in random_flows(network, count)]
        words.append(f"those between {count} random pairs of nodes, since the plan names none")
    carried += _unplanned(forwarding, flows)
    note = f"the flows are {', and '.join(words)}"
    return Traffic(carried, Ledger(forwarding).book_all(loads), note, is_planned)


def _planned(ledger: Ledger) -> Iterator[Carried]:
    """Flows that look alike have one set of rules, and a rate that follows a chain has none."""
    plan = ledger.forwarding.plan
    rates: dict[object, Booking] = {}
    for booking, match in rate_bookings(plan):
        ends = booking.path[0], booking.path[-1]
        if chain_for(plan, *ends, match):
            continue
        if first := rates.get(key := (*ends, match or None)):
            rates[key] = first._replace(mbps=first.mbps + booking.mbps)
        else:
            rates[key] = booking
    for chains in alike_chains(plan).values():
        if plan.chains and (chain := chains[0]).path:
            known = {function.name: function for function in plan.chains.functions}
            functions = tuple(known[step.name] for step in chain.functions)
            limits = (x.max_latency_ms for x in chains if x.max_latency_ms is not None)
            mbps = sum(x.rate_mbps for x in chains)
            booking = chain_booking(plan.chains, chain)._replace(mbps=mbps)
            yield _carried(ledger, booking)._replace(
                chains=tuple(x.name for x in chains),
                functions=functions,
                hosts=tuple(step.node for step in chain.functions),
                most_ms=min(limits, default=math.inf) - sum(x.delay_ms for x in functions),
            )
    yield from (_carried(ledger, booking) for booking in rates.values())


def _unplanned(forwarding: Forwarding, flows: Sequence[Flow]) -> Iterator[Carried]:
    """On the paths of `protect`, or else by the fewest hops from their gateways."""
    protect, ledger = forwarding.plan.protect, Ledger(forwarding)
    position = forwarding.network.position
    protected = {(x[0], x[-1]): x for x in (protect.paths if protect else ()) if x}
    graph = nx.DiGraph(list(forwarding.lanes))
    graph.add_nodes_from(forwarding.nodes)
    paths_from = cache(lambda node: nx.single_source_shortest_path(graph, node))
    for flow in flows:
        source, target = (forwarding.nodes[position(x)] for x in (flow.source, flow.target))
        approach = forwarding.approach(source)
        if source == target or not approach or target not in paths_from(approach[-1]):
            continue
        if not (path := protected.get((source, target))) or forwarding.fault(path):
            stops = sorted(forwarding.sensors_for(source, target)) or [approach[-1]]
            ways = (paths_from(approach[-1])[x] + paths_from(x)[target][1:] for x in stops)
            path = (*approach[:-1], *min(ways, key=len))
        yield _carried(ledger, Booking(path, flow.rate_mbps, [1.0] * (len(path) - 1)))


def _carried(ledger: Ledger, booking: Booking) -> Carried:
    path = booking.path
    return Carried(path[0], path[-1], booking.mbps, ledger.book(booking), booking.volumes)
