"""Move sensors when a site dies, or when links or risks let a flood round them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx

from netmodel import Change, Sensing, Survey
from netmodel.shared import some
from solvers._watch import Infeasible, Watch
from solvers.plan import add_section
from solvers.replan._ground import LEAST_GAIN, TIME_LIMIT_S, Ground, failures, gains
from solvers.sensors import plan_sensors


def replan_sensors(
    survey: Survey,
    *,
    targets: Iterable[str] | None = None,
    count: int | None = None,
    quality: float | None = None,
    sources: Iterable[str] | None = None,
    risk: Mapping[str, float] | None = None,
    sites: Iterable[str] | None = None,
    at_endpoints: bool = False,
    least_gain: float = LEAST_GAIN,
    time_limit_s: float = TIME_LIMIT_S,
    **options: Any,
) -> Change | None:
    """What is not given is as in the plan; without one, a sensor guards the busiest receiver.

    Nodes that have flooded count as sources. The score is the greatest flood that goes unseen.

    >>> from netmodel import Part, Plan, Survey, load_network
    >>> from solvers.sensors import plan_sensors
    >>> line = load_network("line:4")
    >>> plan = Plan(line, sensors=plan_sensors(line, ["s1"], count=1))
    >>> replan_sensors(Survey(plan)) is None
    True
    >>> replan_sensors(Survey(plan), targets=["s4"]).summary
    'sensors at s3 instead of s2'
    """
    watch, ground, old = Watch(time_limit_s), Ground(survey), survey.plan.sensors
    guarded = list(targets or (old.targets if old else _busiest_receiver(survey)))
    threat = _threat(survey, guarded, sources, risk)
    ends = {*guarded, *threat.get("sources", ())}
    placed = old.sensors if old else ()
    near = _by_distance(ground, guarded)
    able = [x for x in near if x in ground.forwarding.sdn]
    allowed = able if sites is None else [x for x in able if x in set(sites)]
    was_at_ends = old and {*old.targets, *old.sources}.intersection(placed)
    if not (at_endpoints or was_at_ends):
        allowed = [x for x in allowed if x not in ends] or allowed
    if not allowed:
        return None
    solve = partial(plan_sensors, ground.network, guarded, at_endpoints=True, plan=ground.plan)

    def score(nodes: Collection[str]) -> Sensing:
        found = solve(count=len(nodes), sites=nodes, time_limit_s=watch.seconds_left, **threat)
        return replace(found, sensors=tuple(sorted(nodes, key=ground.network.position)))

    kept = [x for x in placed if x in able]
    now, has_lost = score(kept), len(kept) < len(placed)
    is_new = old is None or set(old.targets) != set(guarded)
    if quality is not None and not (is_new or has_lost) and now.quality >= quality:
        return None
    search = partial(solve, sites=allowed, **threat, **options)
    best = None
    if quality is not None:
        try:
            best = search(quality=quality, time_limit_s=watch.seconds_left / 2)
        except Infeasible:
            count = None
    count = len(best.sensors) if best else count
    count = (len(placed) or 1) if count is None else count
    best = best or search(count=count, time_limit_s=watch.seconds_left / 2)
    # Flows are routed through a sensor, so one is of use even where no flood would meet it.
    spare = (x for x in (*kept, *allowed) if x in allowed)
    chosen = list(dict.fromkeys((*best.sensors, *spare)))[:count]
    most_mbps = best.uncontrolled_mbps * (1 + least_gain * (quality is None))
    new = score(_with_old_sites(chosen, set(kept) & set(allowed), most_mbps, score, watch))
    misfits = is_new or has_lost or len(kept) > count or not set(kept) <= set(allowed)
    if not (misfits or gains(now.uncontrolled_mbps, new.uncontrolled_mbps, least_gain)):
        return None
    if old and not is_new and new.sensors == placed:
        return None
    section = replace(
        new,
        method=best.method,
        status=best.status if new.uncontrolled_mbps <= best.uncontrolled_mbps else "feasible",
        objective=new.uncontrolled_mbps if quality is None else count,
        bound=best.bound,
        notes=(),
    )
    return Change(
        add_section(survey.plan, "sensors", section),
        _reason(survey, section, [x for x in placed if x not in kept], allowed),
        _summary(placed, new.sensors),
        "unseen flood in Mbit/s",
        now.uncontrolled_mbps,
        new.uncontrolled_mbps,
        urgent=old is None or has_lost,
    )


def _busiest_receiver(survey: Survey) -> list[str]:
    received: dict[str, float] = {}
    for demand in survey.demands:
        received[demand.target] = received.get(demand.target, 0.0) + demand.rate_mbps
    return sorted(received, key=lambda node: -received[node])[:1]


def _threat(
    survey: Survey,
    targets: Collection[str],
    sources: Iterable[str] | None,
    risk: Mapping[str, float] | None,
) -> dict[str, Any]:
    """The planner's `sources` or `risk`. Without either, every node is one."""
    if sources is None and risk is None and (old := survey.plan.sensors):
        others = {node.id for node in survey.plan.network.nodes}.difference(old.targets)
        was_everyone = set(old.risk.values()) <= {1.0} and len(old.risk) >= len(others)
        sources, risk = old.sources or None, None if old.sources or was_everyone else old.risk
    if sources is not None:
        return {"sources": sorted(survey.flooding.union(sources).difference(targets))}
    return {} if risk is None else {"risk": {**risk, **dict.fromkeys(survey.flooding, 1.0)}}


def _by_distance(ground: Ground, targets: Collection[str]) -> list[str]:
    """The nodes that can reach a target, the nearest first."""
    graph = nx.Graph(x[:2] for x in ground.forwarding.open)
    layers = nx.bfs_layers(graph, [x for x in targets if x in graph])
    return [node for layer in layers for node in sorted(layer)]


def _with_old_sites(
    chosen: Sequence[str],
    old: set[str],
    most_mbps: float,
    score: Callable[[Collection[str]], Sensing],
    watch: Watch,
) -> set[str]:
    """Put back each old sensor that does nearly as well as a new one."""
    sites = set(chosen)
    for back in sorted(old - sites):
        swaps = (sites - {x} | {back} for x in sorted(sites - old) if not watch.expired)
        sites = next((x for x in swaps if score(x).uncontrolled_mbps <= most_mbps), sites)
    return sites


def _reason(survey: Survey, new: Sensing, lost: Sequence[str], allowed: Collection[str]) -> str:
    if (old := survey.plan.sensors) is None:
        return f"no sensor guards {some(new.targets)}"
    if lost:
        cause = failures(survey, "switch", "link")
        return f"the sensor at {some(lost)} is out of reach" + f": {cause}" * bool(cause)
    if set(old.targets) != set(new.targets):
        return "the targets have changed"
    if barred := [x for x in old.sensors if x not in allowed]:
        return f"no sensor may stand at {some(barred)}"
    if len(old.sensors) != len(new.sensors):
        return "another number of sensors is wanted"
    if (old.sources, old.risk) != (new.sources, new.risk) and (old.sources or new.sources):
        return "the sources of floods have changed"
    if any(old.risk.get(x, 0.0) != new.risk.get(x, 0.0) for x in (*old.risk, *new.risk)):
        return "the risks have changed"
    return "other sites suit the links that there are now"


def _summary(old: Sequence[str], new: Sequence[str]) -> str:
    come, gone = [x for x in new if x not in old], [x for x in old if x not in new]
    if not come:
        return f"no sensor at {some(gone)}" if gone else "the same sensors"
    return f"sensors at {some(come)}" + f" instead of {some(gone)}" * bool(gone)
