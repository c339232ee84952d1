"""What is true of a flow now, by the rules that the switches have confirmed."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

from controller_apps._core.addresses import is_group
from controller_apps._core.messages import BRANCHES, Place, Port
from controller_apps._core.selector import Selector
from controller_apps._engine.controller import Controller
from controller_apps._intents.orders import Drain
from controller_apps._rules.compiler import entry_place, is_plain
from controller_apps._rules.multicast import read_fan
from controller_apps._rules.reader import Trail
from controller_apps._rules.shared import is_shared
from controller_apps._rules.slots import in_port, plain_place

Status = Literal["installing", "installed", "failed"]


class Step(NamedTuple):
    """`through` is what lies between this switch and the next, if that is more than a cable."""

    enters: Port
    leaves: Port | None
    backup: int | None = None
    through: str | None = None


class Trace(NamedTuple):
    """Without a `problem` the flow arrives. Without `steps` it has no entry."""

    steps: list[Step]
    problem: str | None
    shared: bool = False


def trace(controller: Controller, flow: Selector) -> Trace:
    """A step names its backup only if the rules behind that lead to the target."""
    if (enters := flow.via or controller.hosts.port(flow.source)) is None:
        return Trace([], "its source is not known")
    trail = _trail(controller, flow, enters)
    shared = any(is_shared(step.place.slot) for step in trail.steps)
    return _follow(controller, flow, enters, trail)._replace(shared=shared)


def _follow(controller: Controller, flow: Selector, enters: Port, trail: Trail) -> Trace:
    view, reader, name = controller.view, controller.writer.reader, controller.name
    steps: list[Step] = []
    for step in trail.steps:
        enters = in_port(step.place) if step.place.slot.match.in_port else enters
        group = step.rule.failover
        backup = (
            group.backup if group and reader.has_backup(step, flow.headers, flow.target) else None
        )
        steps.append(Step(enters, step.leaves, backup, view.between(step.leaves)))
        if step.hop is None:
            break
        # Only the leader knows which functions and segments work.
        if not view.works(step.hop) and (controller.context.leads or not steps[-1].through):
            return Trace(steps, f"{name(step.leaves)} leads nowhere")
        enters = step.hop.enters
    if trail.loops:
        return Trace(steps, "it runs in a loop")
    if (end := trail.ends) is None:
        last = trail.steps[-1]
        arrives = steps[-1].through or last.leaves == controller.hosts.port(flow.target)
        problem = f"{name(last.leaves)} leads nowhere"
        return Trace(steps, None if arrives and last.target == flow.target else problem)
    if end.switch not in controller.tables:
        return Trace(steps, f"{name(end.switch)} is not connected")
    if controller.tables.held(end):
        return Trace([*steps, Step(enters, None)], f"{name(end.switch)} drops it")
    return Trace(steps, f"{name(end.switch)} has no rule for it")


def unprotected(controller: Controller, found: Trace) -> list[Port]:
    """The ports towards other switches whose failure would stop the flow."""
    functions, last = controller.view.functions, found.steps[-1:]
    links = (x for x in found.steps if x.through or x not in last or found.problem)
    return [x.leaves for x in links if x.leaves and x.leaves not in functions and not x.backup]


def status(controller: Controller, selector: Selector) -> tuple[Status, str | None]:
    """With the reason for a failure, or with what an installed flow has to do without."""
    flows = controller.flows
    if flow := flows.all.get(selector):
        installed, reason = flows.is_installed(flow), flows.trouble(flow)
    elif flow := flows.foreign.get(selector):
        installed, reason = flow.route is not None and not flow.installing, flow.refusal
    else:
        reason = _obstacle(controller, selector)
        return "failed" if reason else "installing", reason
    if flow.route is None and reason:
        return "failed", reason
    return "installed" if installed else "installing", reason


def _obstacle(controller: Controller, flow: Selector) -> str | None:
    """For one that was added and has not started. If its name fits no hosts, it has their MACs."""
    hosts, ends = controller.hosts, (flow.source, flow.target)
    for mac in (x for x in ends if not (hosts.port(x) or hosts.called(x))):
        return f"host {mac} has not been seen"
    names_vlan = controller.context.vlans.is_on and flow.headers and flow.headers.vlan is not None
    if names_vlan or not all(map(hosts.port, ends)):
        return "its hosts share no VLAN that it fits, and the gateway knows no way between them"
    return None


def statuses(controller: Controller, flows: Iterable[Selector]) -> Counter[Status]:
    return Counter(status(controller, flow)[0] for flow in flows)


def users(controller: Controller, what: Drain) -> list[Selector]:
    """The flows that cross a link, or pass through a switch on their way to another."""
    ends = {what, controller.topology.beyond(what)} if isinstance(what, Port) else set()
    switches = {what} if isinstance(what, int) else {end.switch for end in ends if end}
    flows, tables = controller.flows, controller.tables
    suspects = {
        flow
        for switch in switches
        for rule in (tables.rules(switch) if switch in tables else ())
        for flow in controller.writer.installer.owners(Place(switch, rule.slot))
        if not is_group(flow.target)
    }
    suspects.update(x for x, flow in flows.foreign.items() if not is_plain(flow))

    def uses(steps: list[Step]) -> bool:
        if isinstance(what, Port):
            return any(step.leaves and step.leaves in ends for step in steps)
        passed = [step.enters.switch for step in steps]
        return what in passed and what not in (passed[0], passed[-1])

    return [flow for flow in suspects if uses(trace(controller, flow).steps)]


def trees_using(controller: Controller, what: Drain) -> int:
    """As `users`, how many shared trees and multicast streams do."""
    topology, tables = controller.topology, controller.tables
    if isinstance(what, Port):
        ports = [what, *filter(None, [topology.beyond(what)])]
    else:
        ports = [link.far_end(x) for x, link in topology.cables.items() if x.switch == what]
    trees = {
        rule.slot.priority
        for switch, number in ports
        for rule in (tables.rules(switch) if switch in tables else ())
        if rule.slot.table == BRANCHES and number in (rule.output, *rule.spread)
    }
    trees.discard(None if isinstance(what, Port) else controller.sharing.forest.tree(what))

    def is_used(entry: Place) -> bool:
        rules = {
            x: rule
            for x in controller.writer.reader.labelled_places(entry)
            if (rule := tables.held(x))
        }
        leaving = {hop.leaves for hop in read_fan(controller.view, entry, rules)[0].hops}
        passes = isinstance(what, Port) or any(port.switch == what for port in leaving)
        return passes and not leaving.isdisjoint(ports)

    return len(trees) + sum(map(is_used, controller.writer.strays.streams))


def _trail(controller: Controller, flow: Selector, enters: Port) -> Trail:
    entries = [entry_place(controller.view, flow, enters, book=False)]
    if flow.headers is None:
        entries += (plain_place(flow, enters, by_port) for by_port in (True, False))
    last = entries[-1]
    if controller.intents.is_ordinary(flow):
        entries.append(controller.writer.reader.shared_place(enters, flow.target))
    entry = next(filter(controller.tables.held, entries), last)
    return controller.writer.reader.trail(entry)
