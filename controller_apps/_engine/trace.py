"""Follow a flow through the rules that the switches have confirmed."""

from typing import NamedTuple

from controller_apps._core.messages import Port, Rule
from controller_apps._engine.controller import Controller
from controller_apps._logic.plan.circuits import slot
from controller_apps._rules.pipeline import FlowKey, Place, flow_slot, is_of_flow, routed_flow


class Step(NamedTuple):
    """`through` is what lies between this switch and the next, if that is more than a cable."""

    enters: Port
    leaves: Port | None
    backup: int | None = None
    through: str | None = None


class Trace(NamedTuple):
    """Without a `problem` the flow arrives. Without `steps` it has no first rule."""

    steps: list[Step]
    problem: str | None


def trace(controller: Controller, key: FlowKey) -> Trace:
    enters, addresses = controller.hosts.port(key.source), key
    circuit = controller.enforcer.circuits.all.get(key) if controller.enforcer else None
    if circuit and circuit.entry and (match := circuit.entry.slot.match).in_port:
        enters = Port(circuit.entry.switch, match.in_port)
        addresses = FlowKey(key.source, match.eth_dst or key.target)
    steps: list[Step] = []
    seen = set()
    while enters and (enters, addresses) not in seen:
        seen.add((enters, addresses))
        switch = controller.name(enters.switch)
        if enters.switch not in controller.tables:
            return Trace(steps, f"{switch} is not connected")
        if (rule := _rule(controller, enters, addresses)) is None:
            return Trace(steps, f"{switch} has no rule for it")
        if (leaves := _exit(controller, enters.switch, rule)) is None:
            return Trace([*steps, Step(enters, None)], f"{switch} drops it")
        if rule.sends:
            addresses = FlowKey(rule.sends[-1].source, rule.sends[-1].target)
        after, through = _far_side(controller, leaves, addresses)
        steps.append(Step(enters, leaves, rule.backup, through))
        if after is None:
            arrives = through or leaves == controller.hosts.port(key.target)
            problem = f"{controller.name(leaves)} leads nowhere"
            return Trace(steps, None if arrives and addresses.target == key.target else problem)
        enters = after
    return Trace(steps, "it runs in a loop" if steps else "its source is not known")


def users(controller: Controller, what: int | Port) -> list[FlowKey]:
    """The flows that cross a link, or pass through a switch on their way to another."""
    ends = {what, controller.topology.beyond(what)} if isinstance(what, Port) else set()
    owners = controller.enforcer.circuits.owners if controller.enforcer else {}
    keys = set()
    for switch in {what} if isinstance(what, int) else {end.switch for end in ends if end}:
        for rule in controller.tables.rules(switch) if switch in controller.tables else ():
            circuit = owners.get(Place(switch, rule.slot))
            if is_of_flow(rule.slot) and (
                key := circuit.key if circuit else routed_flow(rule.slot)
            ):
                keys.add(key)

    def uses(steps: list[Step]) -> bool:
        if isinstance(what, Port):
            return any(step.leaves and step.leaves in ends for step in steps)
        return any(step.enters.switch == what for step in steps[1:-1])

    return sorted(key for key in keys if uses(trace(controller, key).steps))


def _rule(controller: Controller, enters: Port, addresses: FlowKey) -> Rule | None:
    slots = slot(enters, *addresses), flow_slot(addresses, enters.number), flow_slot(addresses)
    return next(filter(None, (controller.tables.held(enters.switch, x) for x in slots)), None)


def _exit(controller: Controller, switch: int, rule: Rule) -> Port | None:
    if rule.sends:
        return Port(switch, rule.sends[-1].port)
    return controller.topology.way_out(switch, rule)


def _far_side(
    controller: Controller, leaves: Port, addresses: FlowKey
) -> tuple[Port | None, str | None]:
    topology, enforcer = controller.topology, controller.enforcer
    if topology.is_usable(leaves):
        return topology.beyond(leaves), None
    if enforcer is None:
        return None, None
    for hop in enforcer.functions:
        if hop.leaves == leaves:
            return hop.enters, hop.function
    segments = enforcer.segments
    if leaves not in segments.legacy:
        return None, None
    ports = (port for port in segments.legacy if segments.macs[port] == addresses.target)
    return next(ports, None), "legacy switches"
