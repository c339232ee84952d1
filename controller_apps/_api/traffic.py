"""Operations on flows."""

import time
from itertools import islice

from controller_apps._api import shapes
from controller_apps._api.live import Live, Refusal
from controller_apps._core.messages import Port
from controller_apps._engine.trace import Step, trace
from controller_apps._routing.ledger import Flow
from controller_apps._rules.pipeline import FlowKey
from netmodel.shared import FlowSettings


def flows(live: Live, query: shapes.FlowQuery) -> shapes.Flows:
    """List the flows and their paths."""
    keys = _keys(live)
    if query.switch is not None:
        switch = live.switch(query.switch)
        keys = [key for key in keys if switch in (*_ends(live, key), *_path(live, key))]
    page = islice(keys, query.offset, query.offset + query.limit)
    return shapes.Flows(len(keys), [_describe(live, key) for key in page])


def flow(live: Live, source: str, target: str) -> shapes.Flow:
    """Describe one flow."""
    return _describe(live, _existing(live, source, target))


def add_flow(live: Live, body: shapes.NewFlow) -> shapes.Flow:
    """Lay a flow's rules now, and keep them while it is idle."""
    controller, key = live.controller, _key(live, body.source, body.target)
    _need_unplanned(live, key)
    limit = live.settings.limits.flows
    if key not in controller.orders.added and len(controller.orders.added) >= limit:
        raise Refusal(409, f"{limit} flows have been added; see `limits.flows`")
    wishes = dict(body) | {"source": key.source, "target": key.target, "keep": True}
    controller.orders.add_flow(FlowSettings.model_validate(wishes))
    return _describe(live, key)


def remove_flow(live: Live, source: str, target: str) -> None:
    """Delete a flow's rules. If it still sends, it is routed again like any new flow."""
    key = _existing(live, source, target)
    if key not in live.controller.orders.added:
        _need_unplanned(live, key)
    live.controller.orders.remove_flow(key, tell_owner=True)


def follow(live: Live, query: shapes.Pair) -> shapes.Trace:
    """Follow a packet through the rules that the switches have confirmed."""
    controller, key = live.controller, _key(live, query.source, query.target)
    steps, problem = trace(controller, key)
    if steps or key in _keys(live):
        reason = problem and ": ".join(filter(None, (problem, _describe(live, key).reason)))
        return shapes.Trace(*key, "broken" if problem else "delivered", reason, _hops(live, steps))
    source, target = map(controller.hosts.port, key)
    if not (source and target and source.switch in controller.tables):
        return shapes.Trace(*key, "broken", problem, [])
    if controller.enforcer and controller.enforcer.concerns(key):
        return shapes.Trace(*key, "idle", "the plan will steer it", [])
    hops, refusal = controller.flows.routes.preview(Flow(key, source, target, None, False))
    entries = [source, *controller.topology.entries(hops[:-1])]
    way = _hops(live, list(map(Step, entries, hops)))
    return shapes.Trace(*key, "idle" if hops else "broken", refusal, way)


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


def _keys(live: Live) -> list[FlowKey]:
    controller = live.controller
    circuits = controller.enforcer.circuits.all if controller.enforcer else {}
    groups = controller.orders.added, controller.flows.all, controller.flows.foreign, circuits
    return list(dict.fromkeys(key for group in groups for key in group))


def _key(live: Live, source: str, target: str) -> FlowKey:
    key = FlowKey(live.host(source), live.host(target))
    legacy = live.controller.enforcer.legacy.legacy if live.controller.enforcer else ()
    first, second = map(live.controller.hosts.port, key)
    if key.source == key.target or (first == second and key.source not in legacy):
        raise Refusal(400, "source and target are on the same port, so no switch carries them")
    return key


def _existing(live: Live, source: str, target: str) -> FlowKey:
    """By its addresses, a flow that was added can be named although its hosts have gone."""
    keys = _keys(live)
    if (key := FlowKey(source.lower(), target.lower())) in keys:
        return key
    if (key := _key(live, source, target)) in keys:
        return key
    raise Refusal(404, f"there is no flow {key}")


def _need_unplanned(live: Live, key: FlowKey) -> None:
    if live.controller.enforcer and live.controller.enforcer.concerns(key):
        raise Refusal(409, f"the plan steers flow {key}; change the plan instead")


def _ends(live: Live, key: FlowKey) -> list[int | None]:
    return [port.switch if port else None for port in map(live.controller.hosts.port, key)]


def _path(live: Live, key: FlowKey) -> list[int]:
    controller = live.controller
    circuit = controller.enforcer.circuits.all.get(key) if controller.enforcer else None
    if circuit and circuit.entry and circuit.walk is not None:
        onward = (hop.enters.switch for hop in circuit.walk if not hop.function)
        return [circuit.entry.switch, *onward]
    routed = controller.flows.all.get(key) or controller.flows.foreign.get(key)
    return [hop.switch for hop in routed.hops] if routed and not circuit else []


def _describe(live: Live, key: FlowKey) -> shapes.Flow:
    controller, enforcer, path = live.controller, live.controller.enforcer, _path(live, key)
    routed = controller.flows.all.get(key) or controller.flows.foreign.get(key)
    reason, mbps = (routed.refusal, routed.rate_mbps()) if routed else (None, 0.0)
    busy = key in controller.flows.rollout.unconfirmed
    if circuit := enforcer.circuits.all.get(key) if enforcer else None:
        assert enforcer
        reason, mbps = circuit.problem, enforcer.guard.sent_mbps(circuit)
        busy = circuit in enforcer.circuits.unfinished
    ends = [None if switch is None else live.name(switch) for switch in _ends(live, key)]
    given = controller.flows.given.get(key)
    return shapes.Flow(
        source=key.source,
        target=key.target,
        source_switch=ends[0],
        target_switch=ends[1],
        state=("installing" if busy else "installed")
        if path
        else ("refused" if reason else "waiting"),
        reason=reason,
        path=list(map(live.name, path)),
        rate_mbps=round(mbps, 6),
        failover=bool((routed and routed.failover) or (given and given.failover)),
        kept=bool(given and given.keep),
        planned=circuit is not None,
    )


def _hops(live: Live, steps: list[Step]) -> list[shapes.Hop]:
    def number(port: Port | None) -> int | None:
        return port.number if port else None

    return [
        shapes.Hop(live.name(x.enters.switch), x.enters.number, number(x.leaves), *x[2:])
        for x in steps
    ]
