"""Backup paths that need no packet marking.

All of a flow's detours follow one tree towards its target. The tree uses no link of the path in
the path's own direction, except bridges. So the link on which a packet arrives tells a switch
whether it is on a detour, and a detour never meets the link that it avoids.

Such a tree exists for every link that is no bridge: each cut that the path crosses forwards has
another link, or one that the path crosses backwards and a detour may take in reverse.
"""

from collections.abc import Container
from heapq import heappop, heappush

from solvers.routing._graph import Graph, Path


def detours(graph: Graph, path: Path, avoid: Container[int] = ()) -> list[Path]:
    """For each arc of `path`, the way on from its tail if its link fails; empty if there is none.

    A detour may first run back along the path. It ends at the target, or with the arc on which it
    rejoins the path. It passes through no switch in `avoid`.
    """
    if not path:
        return []
    position = {arc: index for index, arc in enumerate(path)}
    onward = _tree(graph, graph.head[path[-1]], position, avoid)
    found = []
    for index, arc in enumerate(path):
        switch, detour = graph.tail(arc), []
        while switch in onward:
            detour.append(onward[switch])
            if detour[-1] in position:
                break
            switch = graph.head[detour[-1]]
        rejoins_too_early = detour and position.get(detour[-1], len(path)) <= index
        found.append(() if rejoins_too_early else tuple(detour))
    return found


def _tree(
    graph: Graph, target: int, taken: Container[int], avoid: Container[int]
) -> dict[int, int]:
    """Each switch's first arc towards `target`: the fewest `taken` arcs, then the fewest hops."""
    onward: dict[int, int] = {}
    queue = [(0, 0, target, -1)]
    while queue:
        reused, hops, switch, arc = heappop(queue)
        if switch in onward:
            continue
        onward[switch] = arc
        if switch == target or switch not in avoid:
            for neighbour, outward in graph.exits[switch]:
                if neighbour not in onward:
                    inward = outward ^ 1
                    heappush(queue, (reused + (inward in taken), hops + 1, neighbour, inward))
    del onward[target]
    return onward
