"""Run a user's own routing method, and refuse an answer that is wrong."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from netmodel import Flow, InputError
from netmodel.shared import where
from solvers.routing._evaluate import fault
from solvers.routing._graph import Path
from solvers.routing._problem import TOLERANCE_MBPS, Answer, Options, Problem, Request


@dataclass(frozen=True)
class Batch:
    """What a method is asked. It returns, for each of `flows`, a list of nodes or None to refuse.

    Each node of `graph` has its `rule_ms`, and a `backlog` of changes that wait there. Each edge
    has the `free_mbps` that other flows leave; of parallel links, the most that one has. A flow
    with a path in `current` works now: it may be moved, but not refused. `avoid` has the nodes
    that each flow must not visit.
    """

    graph: nx.DiGraph
    flows: tuple[Flow, ...]
    current: tuple[tuple[str, ...] | None, ...]
    avoid: tuple[frozenset[str], ...]
    shared_capacity: bool
    seed: int
    time_limit_s: float


OwnMethod = Callable[[Batch], Iterable[Sequence[str] | None]]


def run_own(function: OwnMethod, name: str, problem: Problem, options: Options) -> Answer:
    """Raises `InputError` with the reason if the function fails, or its answer breaks a limit."""
    names = problem.names or list(map(str, range(problem.graph.size)))
    batch = _batch(problem, names, options)
    try:
        given = function(batch)
        ways = list(given) if isinstance(given, Iterable) else None
    except Exception as error:
        raise InputError(f"method {name} failed {where(error)}") from None
    if ways is None or len(ways) != len(batch.flows):
        got = type(given).__name__ if ways is None else len(ways)
        wanted = f"a path or None for each of {len(batch.flows)} flows"
        raise InputError(f"method {name} should return {wanted}, not {got}")
    numbers, free, paths = {x: n for n, x in enumerate(names)}, list(problem.free_mbps), []
    for position, (flow, request, way) in enumerate(zip(batch.flows, problem.requests, ways)):  # noqa: B905
        path = None if way is None else _arcs(problem, request, way, numbers, free)
        if not isinstance(path, str):
            problem.book(free, path or (), request.rate_mbps)
        if cause := path if isinstance(path, str) else fault(problem, request, path, free):
            shown = " > ".join(map(str, way)) if isinstance(way, list | tuple) else repr(way)
            raise InputError(
                f"method {name} is refused: for flow {position + 1}, from {flow.source} to "
                f"{flow.target}, its answer {shown} {cause}"
            )
        assert not isinstance(path, str)
        paths.append(path)
    return Answer(paths)


def _batch(problem: Problem, names: Sequence[str], options: Options) -> Batch:
    graph, requests = nx.DiGraph(), problem.requests
    for switch, name in enumerate(names):
        graph.add_node(name, rule_ms=problem.rule_ms[switch], backlog=problem.backlog[switch])
    for tail, exits in enumerate(problem.graph.exits):
        for head, arc in sorted(exits, key=lambda x: problem.free_mbps[x[1]]):
            graph.add_edge(names[tail], names[head], free_mbps=problem.free_mbps[arc])

    def way(x: Request) -> tuple[str, ...] | None:
        switches = () if x.path is None else problem.graph.switches(x.source, x.path)
        return tuple(names[switch] for switch in switches) or None

    flows = (
        Flow(names[x.source], names[x.target], x.rate_mbps, max_hops=problem.most_hops(x))
        for x in requests
    )
    avoid = tuple(frozenset(names[switch] for switch in x.avoid) for x in requests)
    limits = problem.shared_capacity, options.seed, options.seconds_left
    return Batch(graph, tuple(flows), tuple(map(way, requests)), avoid, *limits)


def _arcs(
    problem: Problem, request: Request, way: object, numbers: dict[str, int], free: list[float]
) -> Path | str:
    """Or what is wrong with it. Of parallel links a flow keeps its own, or takes the freest."""
    if not isinstance(way, list | tuple) or not way:
        return "is no list of nodes"
    for node in (node for node in way if not isinstance(node, str) or node not in numbers):
        return f"names {node!r}, which is no node"
    if (numbers[way[0]], numbers[way[-1]]) != (request.source, request.target):
        return "does not join its ends"
    path = []
    for tail, head in pairwise(way):
        if not (arcs := problem.graph.arcs(numbers[tail], numbers[head])):
            return f"needs a link from {tail} to {head}, and there is none"
        own = request.rules.get(numbers[tail])
        keeps = own in arcs and free[own] >= request.rate_mbps - TOLERANCE_MBPS
        path.append(own if keeps and own is not None else max(arcs, key=free.__getitem__))
        if free[path[-1]] < request.rate_mbps - TOLERANCE_MBPS:
            room = f"{max(0.0, free[path[-1]]):g} Mbit/s"
            return f"overloads the link from {tail} to {head}, which has {room} left"
    return tuple(path)
