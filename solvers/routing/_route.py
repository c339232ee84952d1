"""Routing in terms of a `Network` and its node names."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from numbers import Integral
from typing import Literal

from netmodel import Flow, InputError, Network, Route
from netmodel.shared import Graph as GraphLike
from netmodel.shared import as_network
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers.routing._bound import relaxed_bound_ms
from solvers.routing._evaluate import ordered_update_ms
from solvers.routing._graph import Graph, Path
from solvers.routing._methods import solve
from solvers.routing._own import OwnMethod
from solvers.routing._problem import (
    DELIVER,
    TOLERANCE_MBPS,
    USELESS,
    USUAL_MAX_HOPS,
    Options,
    Problem,
    Request,
)

# Kept back from the time limit for each flow, to check its path and put it in names.
_CHECK_S = 1e-4


@dataclass(frozen=True)
class Routing:
    """The answer for one batch. `paths` and `refusals` follow the order of the flows.

    `routes` has every flow that now has a path, current ones that were not among the flows too; it
    can be the next batch's `current`. `changes` counts each switch's rule changes.
    """

    paths: tuple[tuple[str, ...] | None, ...]
    refusals: tuple[str | None, ...]
    routes: tuple[Route, ...]
    changes: Mapping[str, int]
    update_ms: float
    ordered_update_ms: float
    compute_ms: float
    _admits_most: bool = field(repr=False)
    _bound: Callable[[], float] = field(repr=False, compare=False)

    @cached_property
    def lower_bound_ms(self) -> float:
        """No routing of the admitted flows installs faster. Computed when first asked for."""
        return self._bound()

    @property
    def status(self) -> Literal["optimal", "feasible"]:
        proven = self._admits_most and self.update_ms <= self.lower_bound_ms
        return "optimal" if proven else "feasible"


def route(
    network: Network | GraphLike,
    flows: Iterable[Flow],
    *,
    method: str | OwnMethod = "balanced",
    rule_ms: float = 250.0,
    max_hops: int = USUAL_MAX_HOPS,
    current: Iterable[Route] = (),
    disruptive: bool = False,
    shared_capacity: bool = False,
    candidates: int = 25,
    time_limit_s: float = math.inf,
    solver: str = DEFAULT_SOLVER,
    seed: int = 0,
    intact: Network | None = None,
) -> Routing:
    """Give each flow one path, within link capacity and its hop limit, for the least update time.

    The update time is the largest `rule_ms` times rule changes of any switch (w and |F| in
    equation 3 of the paper); a node's own `rule_ms` overrides the argument. A flow that cannot be
    routed gets None and a reason, and the others are routed all the same. `max_hops` is the
    limit of the flows that have none of their own.

    The time limit covers candidate paths, the method and the bound. Flows that the method has not
    reached by then get shortest paths, or in a very large batch are refused. If `intact` gives the
    network before links failed, restricted methods keep to what is left of its candidate paths.

    `current` lists the routes that are installed. Each belongs to the first free flow with the same
    ends, or else to a flow of its own that stays. A route whose links all exist is kept, unless
    `disruptive` lets the method move it; a broken one is rerouted.

    docs/routing.md has the methods. Your own is a function of a `Batch`, or `module:function`.

    >>> from netmodel import Flow, load_network
    >>> routing = route(load_network("ring:4"), [Flow("s1", "s3"), Flow("s2", "s1")])
    >>> routing.paths[1], routing.update_ms, routing.status
    (('s2', 's1'), 500.0, 'optimal')
    """
    for name, value, least in (
        ("rule_ms", rule_ms, 0),
        ("max_hops", max_hops, 0),
        ("candidates", candidates, 1),
        ("the time limit", min(time_limit_s, 1e9), 0),
    ):
        if not least <= value < math.inf:
            raise InputError(f"{name} should be {least} or more, not {value}")
    network = as_network(network)
    if intact and [node.id for node in intact.nodes] != [node.id for node in network.nodes]:
        raise InputError("the intact network should have the same nodes, in the same order")
    asked = list(flows)
    limit_s = max(time_limit_s / 2, time_limit_s - len(asked) * _CHECK_S)
    options = Options(seed, candidates, check_solver(solver), limit_s, strict=True)
    options = replace(options, intact=_graph_of(intact) if intact else None)
    everything = _pair_up(network, asked, current)

    names, graph = [node.id for node in network.nodes], _graph_of(network)
    both_ways = (link.capacities_mbps for link in network.links)
    free = [min(pair) if shared_capacity else mbps for pair in both_ways for mbps in pair]
    times = [rule_ms if node.rule_ms is None else node.rule_ms for node in network.nodes]
    problem = Problem(graph, (), times, free, [0] * graph.size, max_hops, shared_capacity, names)
    requests = [_request(network, problem, free, *pair) for pair in everything]

    # A working flow outside the limits stays as it is, since no method could keep it.
    loose = [disruptive and _within_limits(problem, request) for request in requests]
    batch = [n for n, request in enumerate(requests) if request.path is None or loose[n]]
    for n in batch:
        problem.book(free, requests[n].path or (), -requests[n].rate_mbps)
    problem = replace(problem, requests=[requests[n] for n in batch])
    solution, compute_ms = solve(problem, method, options)

    arcs = {n: r.path for n, r in enumerate(requests)} | dict(
        zip(batch, solution.paths, strict=True)
    )
    refusals = dict(zip(batch, solution.refusals, strict=True))
    paths = [
        None if path is None else tuple(names[s] for s in graph.switches(requests[n].source, path))
        for n, path in arcs.items()
    ]
    return Routing(
        paths=tuple(paths[: len(asked)]),
        refusals=tuple(map(refusals.get, range(len(asked)))),
        routes=tuple(Route(p, r.rate_mbps) for p, r in zip(paths, requests, strict=True) if p),
        changes={names[switch]: count for switch, count in sorted(solution.changes.items())},
        update_ms=solution.update_ms,
        ordered_update_ms=ordered_update_ms(problem, solution.paths),
        compute_ms=compute_ms,
        _admits_most=solution.admits_most,
        _bound=partial(relaxed_bound_ms, problem, solution, options.seconds_left / 2),
    )


def _graph_of(network: Network) -> Graph:
    number = network.position
    links = tuple((number(link.source), number(link.target)) for link in network.links)
    return _graph(len(network.nodes), links)


@lru_cache(maxsize=4)
def _graph(size: int, links: tuple[tuple[int, int], ...]) -> Graph:
    """Batches on one topology share its distances and candidate paths, as in a controller."""
    return Graph(size, links)


def _pair_up(
    network: Network, flows: Sequence[Flow], current: Iterable[Route]
) -> list[tuple[Flow, Sequence[str]]]:
    """Every flow with its installed path, if any: those that were asked for, then the others."""
    pairs: list[tuple[Flow, Sequence[str]]] = [(flow, ()) for flow in flows]
    unpaired: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
    for position, flow in enumerate(flows):
        if not 0 <= flow.rate_mbps < math.inf:
            raise InputError(f"flow {position + 1}: its rate should be 0 or more")
        if not (
            flow.max_hops is None or (isinstance(flow.max_hops, Integral) and flow.max_hops >= 0)
        ):
            raise InputError(
                f"flow {position + 1}: its hop limit should be a whole number, 0 or more"
            )
        unpaired[flow.source, flow.target].append(position)
    for installed in current:
        ends = installed.path[0], installed.path[-1]
        if unpaired[ends]:
            position = unpaired[ends].popleft()
            pairs[position] = (flows[position], installed.path)
        elif all(end in network for end in ends):  # otherwise it went with its switch
            pairs.append((Flow(*ends, installed.rate_mbps), installed.path))
    return pairs


def _request(
    network: Network, problem: Problem, free: list[float], flow: Flow, installed: Sequence[str]
) -> Request:
    """Number a flow, and book its installed path if that still exists."""
    source, target = network.position(flow.source), network.position(flow.target)
    if not installed:
        return Request(source, target, flow.rate_mbps, max_hops=flow.max_hops)
    switches = [network.position(name) if name in network else None for name in installed]
    rules = {target: DELIVER}
    for tail, head in pairwise(switches):
        if tail is not None:
            arcs = [] if head is None else problem.graph.arcs(tail, head)
            roomy = (arc for arc in arcs if free[arc] >= flow.rate_mbps - TOLERANCE_MBPS)
            rules[tail] = next(roomy, arcs[0] if arcs else USELESS)
    path: Path | None = None
    if USELESS not in rules.values():
        path = tuple(rules.values())[1:]
        problem.book(free, path, flow.rate_mbps)
    return Request(source, target, flow.rate_mbps, rules, path=path, max_hops=flow.max_hops)


def _within_limits(problem: Problem, request: Request) -> bool:
    unloaded = replace(request, rate_mbps=0.0)
    return problem.allows(unloaded, request.path or (), problem.free_mbps)
