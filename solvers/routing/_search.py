"""Find one path for one flow."""

import random
from collections.abc import Sequence
from heapq import heappop, heappush

from solvers.routing._graph import Graph, Path
from solvers.routing._problem import TOLERANCE_MBPS, USUAL_MAX_HOPS, Problem, Request


def fewest_hops(
    problem: Problem, request: Request, free: Sequence[float], rng: random.Random | None = None
) -> Path | None:
    """Breadth-first search over links with room. Finds a path whenever one exists.

    With `rng`, ties are broken at random.
    """
    if request.source in request.avoid:
        return None
    exits = problem.graph.exits
    need = request.rate_mbps - TOLERANCE_MBPS
    entered_by = dict.fromkeys((request.source, *request.avoid), -1)
    frontier = [request.source]
    for _ in range(problem.graph.size if problem.max_hops is None else problem.max_hops):
        if not frontier or request.target in entered_by:
            break
        if rng:
            rng.shuffle(frontier)
        beyond = []
        for switch in frontier:
            for head, arc in exits[switch]:
                if head not in entered_by and free[arc] >= need:
                    entered_by[head] = arc
                    beyond.append(head)
            if request.target in entered_by:
                break
        frontier = beyond
    if request.target not in entered_by or request.target in request.avoid:
        return None
    return _trace(problem.graph, request, entered_by)


def cheapest(
    problem: Problem, request: Request, free: Sequence[float], price: Sequence[float]
) -> tuple[Path | None, int]:
    """A* for the least hops plus `price` of each switch whose rule must change.

    Returns the path and the number of arcs examined. Each switch keeps only its cheapest label,
    so a tight hop limit can hide a path that `fewest_hops` would find.
    """
    if request.source in request.avoid:
        return None, 0
    exits, rules, target = problem.graph.exits, request.rules, request.target
    hops_left = problem.graph.hops_to(target)
    limit = problem.max_hops
    if limit is None:
        limit = min(max(USUAL_MAX_HOPS, hops_left[request.source]), problem.graph.size)
    need = request.rate_mbps - TOLERANCE_MBPS
    best = dict.fromkeys((request.source, *request.avoid), 0.0)
    entered_by: dict[int, int] = {}
    queue = [(0.0, 0, 0.0, 0, request.source)]
    examined = 0
    while queue:
        _, _, cost, hops, switch = heappop(queue)
        if switch == target:
            return _trace(problem.graph, request, entered_by), examined
        if cost > best[switch]:
            continue
        hops += 1
        kept = rules.get(switch)
        examined += len(exits[switch])
        for head, arc in exits[switch]:
            left = hops_left[head]
            if hops + left > limit or free[arc] < need:
                continue
            # A switch without a rule is paid for on entry; one with a rule, on leaving another way.
            total = cost + 1.0 if head in rules else cost + 1.0 + price[head]
            if kept is not None and arc != kept:
                total += price[switch]
            if head not in best or total < best[head]:
                best[head] = total
                entered_by[head] = arc
                heappush(queue, (total + left, left, total, hops, head))
    return None, examined


def _trace(graph: Graph, request: Request, entered_by: dict[int, int]) -> Path:
    arcs = []
    switch = request.target
    while switch != request.source:
        arcs.append(entered_by[switch])
        switch = graph.head[arcs[-1] ^ 1]
    return tuple(reversed(arcs))
