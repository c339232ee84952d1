"""Routing in terms of a `Network` and its node names."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from netmodel import Flow, InputError, Network
from solvers.routing._graph import Graph
from solvers.routing._methods import solve
from solvers.routing._problem import USUAL_MAX_HOPS, Problem, Request


@dataclass(frozen=True)
class Routing:
    """The answer for one batch. `paths` and `refusals` follow the order of the flows."""

    paths: tuple[tuple[str, ...] | None, ...]
    refusals: tuple[str | None, ...]
    changes: Mapping[str, int]
    update_ms: float
    lower_bound_ms: float
    compute_ms: float


def route(
    network: Network,
    flows: Iterable[Flow],
    *,
    method: str = "balanced",
    rule_ms: float = 250.0,
    max_hops: int = USUAL_MAX_HOPS,
    seed: int = 0,
) -> Routing:
    """Give each flow one path, within link capacity and `max_hops`, for the least update time.

    The update time is the largest `rule_ms` times rule changes of any switch (w and |F| in
    equation 3 of the paper); a node's own `rule_ms` overrides the argument. A flow that cannot be
    routed gets None and a reason, and the others are routed all the same. `lower_bound_ms` holds
    for any routing of the flows that were admitted.

    >>> from netmodel import Flow, load_network
    >>> routing = route(load_network("ring:4"), [Flow("s1", "s3"), Flow("s1", "s2")])
    >>> routing.paths, routing.update_ms
    ((('s1', 's4', 's3'), ('s1', 's2')), 500.0)
    """
    if not 0 <= rule_ms < math.inf:
        raise InputError(f"rule_ms should be a time of zero or more, not {rule_ms}")
    if max_hops < 0:
        raise InputError(f"max_hops should be zero or more, not {max_hops}")
    started = time.perf_counter()
    number = network.position
    graph = Graph(len(network.nodes), ((number(x.source), number(x.target)) for x in network.links))
    requests = [Request(number(f.source), number(f.target), f.rate_mbps) for f in flows]
    problem = Problem(
        graph,
        requests,
        rule_ms=[rule_ms if node.rule_ms is None else node.rule_ms for node in network.nodes],
        free_mbps=[link.capacity_mbps for link in network.links for _ in range(2)],
        backlog=[0] * graph.size,
        max_hops=max_hops,
    )
    solution = solve(problem, method, seed)
    names = [node.id for node in network.nodes]
    return Routing(
        paths=tuple(
            None if path is None else tuple(names[s] for s in graph.switches(request.source, path))
            for request, path in zip(requests, solution.paths, strict=True)
        ),
        refusals=tuple(solution.refusals),
        changes={names[switch]: count for switch, count in sorted(solution.changes.items())},
        update_ms=solution.update_ms,
        lower_bound_ms=solution.lower_bound_ms,
        compute_ms=(time.perf_counter() - started) * 1000,
    )
