"""Operations on flows."""

import time
from ipaddress import ip_network
from itertools import islice

from controller_apps._api import shapes
from controller_apps._api.live import Live, Refusal
from controller_apps._core.headers import Headers
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._engine.trace import Step, Trace, status, trace, unprotected
from controller_apps._intents.matches import to_headers, to_match
from controller_apps._intents.orders import FlowName
from controller_apps._routing.ledger import Flow
from controller_apps._routing.route import Route
from netmodel import Match
from netmodel.shared import FlowSettings, MatchKeys


def flows(live: Live, query: shapes.FlowQuery) -> shapes.Flows:
    """List the flows and their paths."""
    found = list(selectors(live))
    if query.switch is not None:
        switch = live.switch(query.switch)
        found = [x for x in found if switch in (*_ends(live, x), *_path(live, x))]
    if query.status is not None:
        found = [x for x in found if status(live.controller, x)[0] == query.status]
    page = islice(found, query.offset, query.offset + query.limit)
    return shapes.Flows(len(found), [_describe(live, selector) for selector in page])


def flow(live: Live, source: str, target: str, query: MatchKeys) -> shapes.Flow:
    """Describe one flow."""
    return _describe(live, _existing(live, source, target, query.as_match())[1][0])


def add_flow(live: Live, body: shapes.NewFlow) -> shapes.Flow:
    """Lay a flow's rules now, and keep them while it is idle."""
    controller, pair = live.controller, _pair(live, body.source, body.target)
    name, limit = FlowName(pair.source, pair.target, body.match), live.settings.limits.flows
    if name not in controller.orders.added and len(controller.orders.added) >= limit:
        raise Refusal(409, f"{limit} flows have been added; see `limits.flows`")
    if body.match and controller.context.has_older_peers:
        raise Refusal(409, "a member of the cluster is too old for a `match`; upgrade it first")
    wishes = dict(body) | {"source": pair.source, "target": pair.target, "keep": True}
    controller.orders.add_flow(FlowSettings.model_validate(wishes))
    return _describe(live, name.selectors[0])


def remove_flow(live: Live, source: str, target: str, query: MatchKeys) -> None:
    """Delete a flow's rules. If it still sends, it is routed again like any new flow."""
    controller = live.controller
    name, found = _existing(live, source, target, query.as_match())
    if name not in controller.orders.added and controller.intents.intent(found[0]).planned:
        raise Refusal(409, f"the plan steers flow {found[0]}; change the plan instead")
    controller.orders.remove_flow(name)
    for selector in found:
        controller.end_flow(selector, tell_owner=True)


def withdraw_flow(live: Live, source: str, target: str, query: MatchKeys) -> None:
    """As `remove_flow`, but only one that was added."""
    name, _ = _existing(live, source, target, query.as_match())
    if name not in live.controller.orders.added:
        raise Refusal(404, f"flow {name.pair} has not been submitted")
    live.controller.orders.remove_flow(name)


def follow(live: Live, query: shapes.Packet) -> shapes.Trace:
    """Follow a packet through the rules that the switches have confirmed."""
    controller, pair = live.controller, _pair(live, query.source, query.target)
    packet = _packet(live, pair, query.as_match())
    selector = controller.intents.classify(pair.source, pair.target, packet)
    found, exists = trace(controller, selector), selector in selectors(live)
    state, reason = status(controller, selector) if exists else (None, None)
    steps, outcome = found.steps, "broken" if found.problem else "delivered"
    if steps or exists:
        reason = ": ".join(filter(None, (found.problem, reason))) or None
    else:
        steps, outcome, reason = _preview(live, selector, found.problem)
    return shapes.Trace(
        source=pair.source,
        target=pair.target,
        state=outcome,  # type: ignore[arg-type]
        reason=reason,
        hops=[_hop(live, step) for step in steps],
        match=_match(selector),
        status=state,
        failover=_has_failover(live, found),
        unprotected=_unprotected(live, selector, found),
        shared=found.shared,
    )


def updates(live: Live) -> shapes.Updates:
    """List the latest updates with their predicted and measured times, oldest first."""
    epoch = time.time() - live.controller.context.now
    return shapes.Updates(
        [
            shapes.Update(
                time=round(epoch + x.started, 3),
                kind=x.verb,
                flows=len(x.flows),
                rule_changes=x.changes.total(),
                predicted_ms=round(x.predicted_ms, 1),
                measured_ms=None if x.measured_ms is None else round(x.measured_ms, 1),
            )
            for x in live.controller.flows.updates.recent
        ]
    )


def selectors(live: Live) -> dict[Selector, None]:
    """Of every flow that runs, or that was added."""
    controller = live.controller
    added = (selector for name in controller.orders.added for selector in name.selectors)
    return dict.fromkeys((*added, *controller.flows.all, *controller.flows.foreign))


def port_name(live: Live, port: Port) -> str:
    return f"{live.name(port.switch)}:{port.number}"


def _pair(live: Live, source: str, target: str) -> Selector:
    pair = Selector(live.host(source), live.host(target))
    if pair.source == pair.target or not live.controller.flows.ends(pair):
        raise Refusal(400, "source and target are on the same port, so no switch carries them")
    return pair


def _existing(
    live: Live, source: str, target: str, match: Match | None
) -> tuple[FlowName, list[Selector]]:
    """By its addresses, a flow that was added can be named although its hosts have gone."""
    known, name = selectors(live), FlowName(source.lower(), target.lower(), match)
    if known.keys().isdisjoint(name.selectors):
        name = FlowName(*_pair(live, source, target)[:2], match)
    if found := [selector for selector in name.selectors if selector in known]:
        return name, found
    raise Refusal(404, f"there is no flow {name.pair}" + f" ({match})" * bool(match))


def _packet(live: Live, pair: Selector, match: Match | None) -> Headers:
    """An IP packet of these hosts, unless it is told other addresses."""
    headers = to_headers(match)[0]
    version = headers.version or 4

    def own(mac: str) -> object:
        prefixes = map(ip_network, reversed(live.controller.hosts.addresses(mac)))
        return next((prefix for prefix in prefixes if prefix.version == version), None)

    source, target = headers.source_ip or own(pair.source), headers.target_ip or own(pair.target)
    return headers._replace(version=version, source_ip=source, target_ip=target)  # type: ignore[arg-type]


def _preview(
    live: Live, selector: Selector, problem: str | None
) -> tuple[list[Step], str, str | None]:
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


def _flow(live: Live, selector: Selector) -> Flow | None:
    flows = live.controller.flows
    return flows.all.get(selector) or flows.foreign.get(selector)


def _route(live: Live, selector: Selector) -> Route | None:
    return found.route if (found := _flow(live, selector)) else None


def _ends(live: Live, flow: Selector) -> list[int | None]:
    source, target = map(live.controller.hosts.port, (flow.source, flow.target))
    return [port.switch if port else None for port in (flow.via or source, target)]


def _path(live: Live, selector: Selector) -> list[int]:
    return route.switches if (route := _route(live, selector)) else []


def _match(selector: Selector) -> Match | None:
    return (selector.headers and to_match(selector.headers)) or None


def _has_failover(live: Live, found: Trace) -> bool:
    return any(step.backup for step in found.steps) and not unprotected(live.controller, found)


def _unprotected(live: Live, selector: Selector, found: Trace) -> list[str]:
    wanted = live.controller.intents.intent(selector).failover
    ports = dict.fromkeys(unprotected(live.controller, found) if wanted else ())
    return [port_name(live, port) for port in ports]


def _describe(live: Live, selector: Selector) -> shapes.Flow:
    controller, running, route = live.controller, _flow(live, selector), _route(live, selector)
    intent, (state, reason) = controller.intents.intent(selector), status(controller, selector)
    found = trace(controller, selector) if intent.failover else Trace([], None)
    ends = [None if switch is None else live.name(switch) for switch in _ends(live, selector)]
    unrouted = "refused" if running and running.refusal else "waiting"
    return shapes.Flow(
        source=selector.source,
        target=selector.target,
        source_switch=ends[0],
        target_switch=ends[1],
        state=state if route else unrouted,  # type: ignore[arg-type]
        reason=reason,
        path=list(map(live.name, _path(live, selector))),
        rate_mbps=round(running.rate_mbps, 6) if running else 0.0,
        failover=_has_failover(live, found),
        kept=intent.kept,
        planned=intent.planned,
        status=state,
        match=_match(selector),
        ip_version=selector.headers.version if selector.headers else None,
        functions=route.functions if route else [],
        booked_mbps=running.reservation.mbps if running and running.reservation else 0.0,
        failover_wanted=intent.failover,
        unprotected=_unprotected(live, selector, found),
        via=selector.via and port_name(live, selector.via),
    )


def _hop(live: Live, step: Step) -> shapes.Hop:
    leaves = step.leaves.number if step.leaves else None
    return shapes.Hop(live.name(step.enters.switch), step.enters.number, leaves, *step[2:])
