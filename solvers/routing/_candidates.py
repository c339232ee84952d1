"""Candidate paths with little overlap, for the restricted methods (section V-A of the paper).

Model 12 asks for n paths of which as few as possible share a switch. A maximum flow with room for
one path on each switch solves it: its disjoint paths, each taken equally often. Repeats offer no
choice, so we fill the list up with other paths, each avoiding the switches used most so far.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
from scipy.sparse import block_array, eye_array
from scipy.sparse.csgraph import maximum_flow

from solvers.routing._graph import Graph, Path
from solvers.routing._problem import Options, Problem, Request
from solvers.routing._search import cheapest, fewest_hops

_TIME_SHARE = 0.6


def candidates(problem: Problem, request: Request, options: Options) -> list[Path]:
    """At most `options.candidates` paths, a shortest one first. They depend on the topology alone.

    Once their share of a strict time limit is spent, a new pair gets only a shortest path.
    """
    if options.intact:
        return _surviving(problem, request, options, options.intact)
    count, most_hops = options.candidates, problem.most_hops(request)
    key = (request.source, request.target, count, most_hops)
    if key in problem.graph.candidates:
        return problem.graph.candidates[key]
    found: dict[Path, None] = {}
    bare = Request(request.source, request.target, 0.0, max_hops=most_hops)
    for path in _compute(problem, bare, count):
        found[path] = None
        if len(found) == count:
            break
        if out_of_time(options):
            return list(found)
    problem.graph.candidates[key] = list(found)
    return problem.graph.candidates[key]


def out_of_time(options: Options) -> bool:
    """Whether candidates have had their share of a strict limit."""
    return options.strict and options.seconds_left < options.time_limit_s * (1 - _TIME_SHARE)


def _surviving(problem: Problem, request: Request, options: Options, intact: Graph) -> list[Path]:
    """The candidates of the intact topology that no failure has cut."""
    before = candidates(replace(problem, graph=intact), request, replace(options, intact=None))
    ways = (_parallels(problem.graph, intact.switches(request.source, path)) for path in before)
    return list(dict.fromkeys(chain.from_iterable(ways)))[: options.candidates]


def _parallels(graph: Graph, switches: list[int]) -> Iterator[Path]:
    """Paths along these switches, if they are joined. Each of parallel links gets its turn."""
    choices = [graph.arcs(tail, head) for tail, head in pairwise(switches)]
    for turn in range(max(map(len, choices), default=1) if all(choices) else 0):
        yield tuple(arcs[turn % len(arcs)] for arcs in choices)


def _compute(problem: Problem, request: Request, count: int) -> Iterator[Path]:
    """A path may come more than once."""
    graph, unlimited = problem.graph, [math.inf] * len(problem.graph.head)
    uses = [0.0] * graph.size

    def use(switches: list[int]) -> Iterator[Path]:
        for switch in switches[1:-1]:
            uses[switch] += 1
        return _parallels(graph, switches)

    if (first := fewest_hops(problem, request, unlimited)) is not None:
        yield from use(graph.switches(request.source, first))
    if not first:
        return
    for switches in disjoint_paths(graph, request.source, request.target):
        if len(switches) - 1 <= problem.hop_limit(request):
            yield from use(switches)
    for _ in range(2 * count):
        if path := cheapest(problem, request, unlimited, uses)[0]:
            yield from use(graph.switches(request.source, path))


def disjoint_paths(graph: Graph, source: int, target: int) -> list[list[int]]:
    """As many paths as can be that share no switch but their ends, the shortest first."""
    # Switch s is entered at vertex s and left at vertex s + size, with room for one path between.
    size = graph.size
    split = block_array([[None, eye_array(size)], [graph.matrix, None]], format="csr")
    flow = maximum_flow(split.astype(np.int32), source + size, target).flow.tocoo()
    used = (flow.data > 0) & (flow.row >= size)
    hops = list(zip((flow.row[used] - size).tolist(), flow.col[used].tolist(), strict=True))
    onward = dict(hops)
    paths = [[source, head] for tail, head in hops if tail == source]
    for path in paths:
        while path[-1] != target:
            path.append(onward[path[-1]])
    return sorted(paths, key=len)
