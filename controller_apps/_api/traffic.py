"""Operations on flows."""

import time
from ipaddress import ip_network
from itertools import islice

from controller_apps._api import names, shapes
from controller_apps._api.live import Live, Refusal
from controller_apps._api.packet import apart
from controller_apps._core.addresses import bare, vlan_of
from controller_apps._core.headers import Headers
from controller_apps._core.selector import Selector
from controller_apps._engine.trace import Trace, status, trace, unprotected
from controller_apps._intents.matches import to_headers, to_match
from controller_apps._routing.ledger import Flow
from controller_apps._routing.route import Route
from netmodel import Match
from netmodel.shared import FlowSettings, MatchKeys


def flows(live: Live, query: shapes.FlowQuery) -> shapes.Flows:
    """List the flows and their paths."""
    found = list(names.selectors(live))
    if query.switch is not None:
        switch = live.switch(query.switch)
        found = [x for x in found if switch in (*_ends(live, x), *_path(live, x))]
    if query.status is not None:
        found = [x for x in found if status(live.controller, x)[0] == query.status]
    page = islice(found, query.offset, query.offset + query.limit)
    return shapes.Flows(len(found), [_describe(live, selector) for selector in page])


def flow(live: Live, source: str, target: str, query: MatchKeys) -> shapes.Flow:
    """Describe one flow."""
    return _describe(live, names.existing(live, source, target, query.as_match())[1][0])


def add_flow(live: Live, body: shapes.NewFlow) -> shapes.Flow:
    """Lay a flow's rules now, and keep them while it is idle."""
    controller, pair = live.controller, names.pair(live, body.source, body.target, body.match)
    name, limit = names.flow_name(live, pair, body.match), live.settings.limits.flows
    if vlan_of(pair.source) != vlan_of(pair.target):
        _check_routed(live, pair, name.match)
    if name not in controller.orders.added and len(controller.orders.added) >= limit:
        raise Refusal(409, f"{limit} flows have been added; see `limits.flows`")
    if name.match and controller.context.has_older_peers:
        raise Refusal(409, "a member of the cluster is too old for a `match`; upgrade it first")
    wishes = dict(body) | name._asdict() | {"keep": True}
    controller.orders.add_flow(FlowSettings.model_validate(wishes))
    found = names.flows_of(live, name)
    return _describe(live, next((x for x in found if x.pair == pair), found[0]))


def remove_flow(live: Live, source: str, target: str, query: MatchKeys) -> None:
    """Delete a flow's rules. If it still sends, it is routed again like any new flow."""
    controller = live.controller
    name, found = names.existing(live, source, target, query.as_match())
    if name not in controller.orders.added and controller.intents.intent(found[0]).planned:
        raise Refusal(409, f"the plan steers flow {found[0]}; change the plan instead")
    controller.orders.remove_flow(name)
    for selector in found:
        controller.end_flow(selector, tell_owner=True)


def withdraw_flow(live: Live, source: str, target: str, query: MatchKeys) -> None:
    """As `remove_flow`, but only one that was added."""
    name, _ = names.existing(live, source, target, query.as_match())
    if name not in live.controller.orders.added:
        raise Refusal(404, f"flow {name.pair} has not been submitted")
    live.controller.orders.remove_flow(name)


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


def _check_routed(live: Live, pair: Selector, match: Match | None) -> None:
    """A flow that is added between two VLANs goes to the addresses that its target has claimed."""
    intents, parts = live.controller.intents, to_headers(match)
    for address in map(ip_network, live.controller.hosts.addresses(pair.target)):
        headers = Headers(address.version, target_ip=address)
        way = intents.way(pair.source, headers)
        if way and intents.owner(way) == pair.target and any(map(headers.within, parts)):
            return
    reasons = [apart(live, *pair[:2], Headers(version)) for version in (4, 6)]
    unknown = f"{pair.target} has claimed no address that the gateway routes this flow to"
    raise Refusal(400, (all(reasons) and reasons[0]) or unknown)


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


def match_of(selector: Selector) -> Match | None:
    return (selector.headers and to_match(selector.headers)) or None


def has_failover(live: Live, found: Trace) -> bool:
    return any(step.backup for step in found.steps) and not unprotected(live.controller, found)


def unprotected_ports(live: Live, selector: Selector, found: Trace) -> list[str]:
    wanted = live.controller.intents.intent(selector).failover
    ports = dict.fromkeys(unprotected(live.controller, found) if wanted else ())
    return [live.port_name(port) for port in ports]


def _describe(live: Live, selector: Selector) -> shapes.Flow:
    controller, running, route = live.controller, _flow(live, selector), _route(live, selector)
    intent, (state, reason) = controller.intents.intent(selector), status(controller, selector)
    found = trace(controller, selector) if intent.failover else Trace([], None)
    ends = [None if switch is None else live.name(switch) for switch in _ends(live, selector)]
    unrouted = "refused" if running and running.refusal else "waiting"
    return shapes.Flow(
        source=bare(selector.source),
        target=bare(selector.target),
        source_switch=ends[0],
        target_switch=ends[1],
        state=state if route else unrouted,  # type: ignore[arg-type]
        reason=reason,
        path=list(map(live.name, _path(live, selector))),
        rate_mbps=round(running.rate_mbps, 6) if running else 0.0,
        failover=has_failover(live, found),
        kept=intent.kept,
        planned=intent.planned,
        status=state,
        match=match_of(selector),
        ip_version=selector.headers.version if selector.headers else None,
        functions=route.functions if route else [],
        booked_mbps=running.reservation.mbps if running and running.reservation else 0.0,
        failover_wanted=intent.failover,
        unprotected=unprotected_ports(live, selector, found),
        via=selector.via and live.port_name(selector.via),
        vlan=vlan_of(selector.source),
        target_vlan=vlan_of(selector.target),
        routed=selector.routed,
    )
