"""Plain rules: one for each switch, so that a reroute touches only those whose output changes."""

from collections.abc import Sequence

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
        path[place] = path[place]._replace(backup=first.number)
        entries = [hop.enters for hop in detour.hops]
        spares.update(_rules(flow, entries, [*ports, route.exit], by_port=True))
    return Program(path, {place: rule for place, rule in spares.items() if place not in path})


def _rules(
    flow: Selector, entries: Sequence[Port], exits: Sequence[Port], by_port: bool, idle_s: int = 0
) -> dict[Place, Rule]:
    if by_port:
        places = [plain_place(flow, enters, by_port) for enters in entries]
    else:
        slot = plain_slot(flow)
        places = [Place(enters.switch, slot) for enters in entries]
    rules = {x: Rule(x.slot, port.number) for x, port in zip(places, exits, strict=True)}
    if idle_s:
        rules[places[0]] = Rule(places[0].slot, exits[0].number, idle_s=idle_s)
    return rules
