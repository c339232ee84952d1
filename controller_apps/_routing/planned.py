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

    Of parallel links it takes the plan's lane, or else the one of the greatest `preference`.
    """
    plan, demands = layout.plan, flow.intent.demands
    if plan is None or not demands.planned:
        return None
    legs = list(demands.planned)
    # A source on a legacy switch joins the path at its gateway.
    gateway = plan.nodes.get(flow.source.switch)
    if gateway not in legs[0]:
        return None
    done = legs[0].index(gateway)  # the links of the plan's path before this leg
    legs[0], lanes = legs[0][done:], demands.lanes
    hops: list[Hop] = []
    for leg, function in zip(legs, (*demands.functions, None), strict=True):
        visits = [position for position, node in enumerate(leg) if node in plan.sdn]
        if not visits or any(plan.dpids[leg[n]] not in layout.number for n in visits):
            return None
        for start, end in pairwise(visits):
            own = lanes[done + start : done + end]
            if not (choices := _between(layout, plan, leg[start : end + 1], own)):
                return None
            hops.append(max(choices, key=preference))
        switch, beyond = plan.dpids[leg[visits[-1]]], leg[visits[-1] + 1 :]
        lane = lanes[done + visits[-1]] if lanes and beyond else 0
        done += len(leg) - 1
        if function:
            instances = [
                hop
                for hop in layout.functions
                if (hop.function, hop.leaves.switch) == (function.name, switch) and hop not in hops
            ]
            if not instances:
                return None
            hops.append(instances[0])
    exits = layout.borders(switch, beyond[0], lane) if beyond else [flow.target]
    if not exits or exits[0].switch != switch:
        return None
    return Route(flow.source, tuple(hops), exits[0]).watched_by(demands.sensors)


def _between(
    layout: Layout, plan: RunningPlan, nodes: Sequence[str], lanes: Sequence[int]
) -> list[Hop]:
    """The first and the last node are SDN switches, and any others are legacy ones."""
    first, last = plan.dpids[nodes[0]], plan.dpids[nodes[-1]]
    if len(nodes) == 2:
        links = layout.links(first, last)
        are_all_up = len(links) == len(plan.forwarding.lanes.get((nodes[0], nodes[1]), ()))
        return (links[lanes[0] :][:1] if lanes and are_all_up else None) or links
    hops = (
        Hop(leaves, enters)
        for leaves in layout.borders(first, nodes[1], *lanes[:1])
        for enters in layout.borders(last, nodes[-2], *lanes[-1:])
        if leaves != enters
    )
    return [hop for hop in hops if layout.path(hop)][:1]
