"""Follow a packet through the access rules, the gateway and the rules of its flow."""

from collections.abc import Iterator

from controller_apps._api import names, shapes, site, traffic
from controller_apps._api.live import Live
from controller_apps._api.packet import Packet, packet_of
from controller_apps._core.addresses import bare, vlan_of
from controller_apps._core.headers import Headers
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._engine.trace import Step, Trace, status, trace
from controller_apps._routing.ledger import Flow

_Outcome = tuple[list[Step], shapes.TraceState, str | None]


def follow(live: Live, query: shapes.Packet) -> shapes.Trace:
    """Follow a packet through the access rules, and the rules that switches have confirmed."""
    controller, packet = live.controller, packet_of(live, query)
    source, target, headers, routed, _ = packet
    enters = controller.hosts.port(source)
    assert enters is not None
    position = controller.intents.access.decide(enters, headers._replace(dscp=headers.dscp or 0))
    position = None if enters.switch in controller.hits.closed else position
    found, state, flow = Trace([], None), None, None
    if end := _end(live, packet, enters, position):
        steps, (outcome, reason) = [Step(enters, None)], end
    else:
        flow = controller.intents.classify(source, target or "", headers, routed=routed)
        found, exists = trace(controller, flow), flow in names.selectors(live)
        state, trouble = status(controller, flow) if exists else (None, None)
        steps, outcome, reason = _outcome(live, flow, found, trouble, exists=exists)
    return shapes.Trace(
        source=bare(source),
        target=bare(target) if target else query.target,
        state=outcome,
        reason="; ".join(filter(None, (reason, *_doubts(live, headers, position)))) or None,
        hops=[_hop(live, step) for step in steps],
        match=flow and traffic.match_of(flow),
        status=state,
        failover=traffic.has_failover(live, found),
        unprotected=traffic.unprotected_ports(live, flow, found) if flow else [],
        shared=found.shared,
        vlan=vlan_of(source),
        target_vlan=vlan_of(target or ""),
        routed=routed,
        rule=None if position is None else site.access_rule(live, position),
    )


def _end(
    live: Live, packet: Packet, enters: Port, position: int | None
) -> tuple[shapes.TraceState, str | None] | None:
    """What becomes of a packet that gets no further than its first switch."""
    rules = live.controller.intents.access.rules
    if enters.switch in live.controller.hits.closed:
        return "denied", live.closure([enters.switch])
    if position is not None and rules[position].action == "deny":
        return "denied", f"{rules[position].describe(position)} drops it"
    return packet.end


def _doubts(live: Live, headers: Headers, position: int | None) -> Iterator[str]:
    """An earlier rule may turn on an address that its host has not shown us."""
    parts = live.controller.intents.access.parts
    earlier = [x.headers for x in parts if position is None or x.position < position]
    for key in (key for key in ("source_ip", "target_ip") if getattr(headers, key) is None):
        if any(getattr(x, key) and x.within(headers) for x in earlier):
            yield f"its `{key}` is not known, and an access rule may turn on it, so give that too"


def _outcome(
    live: Live, flow: Selector, found: Trace, trouble: str | None, *, exists: bool
) -> _Outcome:
    if not (found.steps or exists):
        return _preview(live, flow, found.problem)
    reason = ": ".join(filter(None, (found.problem, trouble))) or None
    return found.steps, "broken" if found.problem else "delivered", reason


def _preview(live: Live, selector: Selector, problem: str | None) -> _Outcome:
    """The way that a flow's first packet would be given."""
    controller = live.controller
    ends, intent = controller.flows.ends(selector), controller.intents.intent(selector)
    if ends is None or ends[0].switch not in controller.tables:
        return [], "broken", problem
    if intent.planned and not controller.context.leads:
        return [], "idle", "the plan will steer it"
    flow = Flow(selector, *ends, intent)
    if (route := controller.flows.router.preview(flow)) is None:
        return [], "broken", flow.refusal
    entries = [route.entry, *(hop.enters for hop in route.hops)]
    return (
        [
            Step(enters, leaves, through=controller.view.between(leaves))
            for enters, leaves in zip(entries, route.ports, strict=True)
        ],
        "idle",
        None,
    )


def _hop(live: Live, step: Step) -> shapes.Hop:
    leaves = step.leaves.number if step.leaves else None
    return shapes.Hop(live.name(step.enters.switch), step.enters.number, leaves, *step[2:])
