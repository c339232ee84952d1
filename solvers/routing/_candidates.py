"""Candidate paths with little overlap, for the restricted methods (section V-A of the paper).

Model 12 asks for n paths of which as few as possible share a switch. A maximum flow with room for
one path on each switch solves it: its disjoint paths, each taken equally often. Repeats offer no
choice, so we fill the list up with other paths, each avoiding the switches used most so far.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.sparse import block_array, eye_array
from scipy.sparse.csgraph import maximum_flow

from solvers.routing._graph import Graph, Path
from solvers.routing._problem import Problem, Request
from solvers.routing._search import cheapest, fewest_hops


def candidates(problem: Problem, request: Request, count: int) -> list[Path]:
    """At most `count` paths, a shortest one first. They depend on the topology alone."""
    key = (request.source, request.target, count, problem.max_hops)
    if key not in problem.graph.candidates:
        bare = Request(request.source, request.target, 0.0)
        problem.graph.candidates[key] = _compute(problem, bare, count)
    return problem.graph.candidates[key]


def _compute(problem: Problem, request: Request, count: int) -> list[Path]:
    graph, unlimited = problem.graph, [math.inf] * len(problem.graph.head)
    first = fewest_hops(problem, request, unlimited)
    if not first:
        return [] if first is None else [first]
    found: dict[Path, None] = {}
    uses = [0.0] * graph.size

    def add(switches: list[int]) -> None:
        choices = [graph.arcs(tail, head) for tail, head in pairwise(switches)]
        for turn in range(max(map(len, choices))):  # each of parallel links gets its turn
            found[tuple(arcs[turn % len(arcs)] for arcs in choices)] = None
        for switch in switches[1:-1]:
            uses[switch] += 1

    add(graph.switches(request.source, first))
    for switches in disjoint_paths(graph, request.source, request.target):
        if len(switches) - 1 <= problem.hop_limit(request):
            add(switches)
    for _ in range(2 * count):
        if len(found) >= count:
            break
        if path := cheapest(problem, request, unlimited, uses)[0]:
            add(graph.switches(request.source, path))
    return list(found)[:count]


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
