"""Find one path for one flow."""

import math
import random
from collections.abc import Sequence
from heapq import heappop, heappush

from solvers.routing._graph import Graph, Path
from solvers.routing._problem import TOLERANCE_MBPS, Problem, Request

# Beyond this many switches at one distance, one of them is nearly always cheap.
_NARROW = 4
# What the search expects a hop to cost, with its price. More than 1 gives up the guarantee of the
# cheapest path for a much smaller search.
_GREED = 1.5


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
    most = problem.most_hops(request)
    for _ in range(problem.graph.size if most is None else most):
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
    """Weighted A* for few hops plus a low `price` of each switch whose rule must change.

    Returns the path and the number of arcs examined. Each switch keeps only its cheapest label,
    so a tight hop limit can hide a path that `fewest_hops` would find.
    """
    if request.source in request.avoid:
        return None, 0
    exits, rules, target = problem.graph.exits, request.rules, request.target
    hops_left = problem.graph.hops_to(target)
    limit, inward = problem.hop_limit(request), problem.graph.exits_but_to_leaves
    if hops_left[request.source] > limit:
        return None, 0
    need = request.rate_mbps - TOLERANCE_MBPS
    best = dict.fromkeys((request.source, *request.avoid), 0.0)
    entered_by: dict[int, int] = {}
    tolls = _tolls(problem.graph, request, price)
    ahead = [_GREED * n + tolls[min(n, len(tolls) - 1)] for n in range(limit + 1)]
    # Most arcs lead no nearer to the target and are never needed. So a switch is first expanded
    # along those that do, and queued again, at the cost of one hop more, for the rest.
    queue = [(0.0, 0, 0.0, 0, request.source, True)]
    examined = 0
    while queue:
        _, here, cost, hops, switch, nearer = heappop(queue)
        if switch == target:
            return _trace(problem.graph, request, entered_by), examined
        if nearer:
            if cost > best[switch]:
                continue
            best[switch] = -1.0  # settled
            here = hops_left[switch]
            heappush(queue, (cost + 1 + ahead[here], here, cost, hops, switch, False))
            low, high = 0, here
        else:
            low, high = here, limit - hops
        kept = rules.get(switch)
        examined += len(exits[switch])
        for head, arc in exits[switch] if here == 1 else inward[switch]:
            left = hops_left[head]
            if low <= left < high and free[arc] >= need:
                # A switch without a rule is paid for on entry; one with a rule, on turning off it.
                total = cost + 1.0 if head in rules else cost + 1.0 + price[head]
                if kept is not None and arc != kept:
                    total += price[switch]
                if head not in best or total < best[head]:
                    best[head] = total
                    entered_by[head] = arc
                    heappush(queue, (total + ahead[left], left, total, hops + 1, head, True))
    return None, examined


def descend(
    problem: Problem, request: Request, free: Sequence[float], load: Sequence[int]
) -> Path | None:
    """A shortest path, one step at a time, or None at a dead end.

    It keeps to the flow's rules where it can, and else takes the switch with the least `load`.
    """
    exits, avoid, rules = problem.graph.exits, request.avoid, request.rules
    hops_left, need = problem.graph.hops_to(request.target), request.rate_mbps - TOLERANCE_MBPS
    switch, arcs = request.source, []
    if switch in avoid or hops_left[switch] > problem.hop_limit(request):
        return None
    for left in range(hops_left[switch] - 1, -1, -1):
        least, best, kept = math.inf, None, rules.get(switch)
        for head, arc in exits[switch]:
            if hops_left[head] == left and free[arc] >= need and head not in avoid:
                cost = load[head] if head not in rules else -2 if arc == kept else -1
                if cost < least:
                    least, best, switch = cost, arc, head
        if best is None:
            return None
        arcs.append(best)
    return tuple(arcs)


def _tolls(graph: Graph, request: Request, price: Sequence[float]) -> list[float]:
    """By distance from the target, the least that a path from there has yet to pay.

    A path passes one switch at each smaller distance. Without this, a search for a target that busy
    switches surround would cover the whole network before it accepted one of them.
    """
    hops_left = graph.hops_to(request.target)
    tolls, ring = [0.0, 0.0], {request.target}
    while len(tolls) <= hops_left[request.source] and len(ring) <= _NARROW:
        distance = len(tolls) - 1
        ring = {head for s in ring for head, _ in graph.exits[s] if hops_left[head] == distance}
        free_pass = not ring.isdisjoint(request.rules)
        tolls.append(tolls[-1] + (0.0 if free_pass else min(map(price.__getitem__, ring))))
    return tolls


def _trace(graph: Graph, request: Request, entered_by: dict[int, int]) -> Path:
    arcs = []
    switch = request.target
    while switch != request.source:
        arcs.append(entered_by[switch])
        switch = graph.tail(arcs[-1])
    return tuple(reversed(arcs))
