"""A plan's path for a flow, as hops of the live network."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from controller_apps._intents.plan import RunningPlan
from controller_apps._routing.layout import Layout
from controller_apps._routing.ledger import Flow
from controller_apps._routing.route import Route
from controller_apps._view.view import Hop


def planned_route(layout: Layout, flow: Flow, preference: Callable[[Hop], Any]) -> Route | None:
    """None if the plan has no path for the flow, or a part of it is down.

    Of parallel links it takes the one of the greatest `preference`.
    """
    plan, demands = layout.plan, flow.intent.demands
    if plan is None or not demands.planned:
        return None
    legs = list(demands.planned)
    # A source on a legacy switch joins the path at its gateway.
    gateway = plan.nodes.get(flow.source.switch)
    if gateway not in legs[0]:
        return None
    legs[0] = legs[0][legs[0].index(gateway) :]
    hops: list[Hop] = []
    for leg, function in zip(legs, (*demands.functions, None), strict=True):
        visits = [position for position, node in enumerate(leg) if node in plan.sdn]
        if not visits or any(plan.dpids[leg[n]] not in layout.number for n in visits):
            return None
        for start, end in pairwise(visits):
            if not (choices := _between(layout, plan, leg[start : end + 1])):
                return None
            hops.append(max(choices, key=preference))
        switch, beyond = plan.dpids[leg[visits[-1]]], leg[visits[-1] + 1 :]
        if function:
            instances = [
                hop
                for hop in layout.functions
                if (hop.function, hop.leaves.switch) == (function.name, switch) and hop not in hops
            ]
            if not instances:
                return None
            hops.append(instances[0])
    exits = layout.borders(switch, beyond[0]) if beyond else [flow.target]
    if not exits or exits[0].switch != switch:
        return None
    return Route(flow.source, tuple(hops), exits[0]).watched_by(demands.sensors)


def _between(layout: Layout, plan: RunningPlan, nodes: Sequence[str]) -> list[Hop]:
    """The first and the last node are SDN switches, and any others are legacy ones."""
    first, last = plan.dpids[nodes[0]], plan.dpids[nodes[-1]]
    if len(nodes) == 2:
        return layout.links(first, last)
    hops = (
        Hop(leaves, enters)
        for leaves in layout.borders(first, nodes[1])
        for enters in layout.borders(last, nodes[-2])
        if leaves != enters
    )
    return [hop for hop in hops if layout.path(hop)][:1]
