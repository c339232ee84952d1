"""Plain rules: one for each switch, so that a reroute touches only those whose output changes."""

from collections.abc import Sequence
from dataclasses import replace

from controller_apps._core.messages import Place, Port, Rule
from controller_apps._core.selector import Selector
from controller_apps._routing.route import Route
from controller_apps._rules.program import Program
from controller_apps._rules.slots import plain_place, plain_slot


def plain_program(flow: Selector, route: Route, by_port: bool, idle_s: int) -> Program:
    """Detours need no tag: a switch tells by the incoming port that a packet is on one."""
    entries = [route.entry, *(hop.enters for hop in route.hops)]
    path = _rules(flow, entries, route.ports, by_port, idle_s)
    places, spares = list(path), {}
    for detour in (detour for detour in route.detours if detour.hops):
        first, *ports = detour.ports
        place = places[detour.start]
        path[place] = replace(path[place], backup=first.number)
        entries = [hop.enters for hop in detour.hops]
        spares.update(_rules(flow, entries, [*ports, route.exit], by_port=True))
    return Program(path, {place: rule for place, rule in spares.items() if place not in path})


def _rules(
    flow: Selector, entries: Sequence[Port], exits: Sequence[Port], by_port: bool, idle_s: int = 0
) -> dict[Place, Rule]:
    slot = plain_slot(flow)
    places = (plain_place(flow, x, by_port) if by_port else Place(x.switch, slot) for x in entries)
    return {
        place: Rule(place.slot, output=port.number, idle_s=0 if position else idle_s)
        for position, (place, port) in enumerate(zip(places, exits, strict=True))
    }
