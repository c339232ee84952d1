"""A routing method of your own: each flow takes the links that have the most room.

Try it with `signalbox route ring:8 --random 5 --method examples/apps/widest.py:route`.
"""

from itertools import pairwise

import networkx as nx

from solvers.routing import Batch


def route(batch: Batch) -> list[list[str] | None]:
    graph, paths = batch.graph, []
    for flow, avoid in zip(batch.flows, batch.avoid, strict=True):

        def cost(_, head, link, flow=flow, avoid=avoid):
            is_open = link["free_mbps"] >= flow.rate_mbps and head not in avoid
            return 1 / (1 + link["free_mbps"]) if is_open else None

        try:
            path = nx.shortest_path(graph, flow.source, flow.target, weight=cost)
        except nx.NetworkXNoPath:
            path = None
        if path and flow.max_hops is not None and len(path) > flow.max_hops + 1:
            path = None
        for hop in pairwise(path or ()):
            graph.edges[hop]["free_mbps"] -= flow.rate_mbps
        paths.append(path)
    return paths
