"""Map switches again when a member is overloaded, dies, joins or is cut off from some."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from netmodel import Change, ControllerType, Placed, Plan, Survey
from netmodel.shared import some
from solvers._geometry import delays_ms
from solvers._watch import Watch
from solvers.controllers import plan_controllers
from solvers.controllers._remap import Member, Remapping
from solvers.plan import add_section
from solvers.replan._ground import LEAST_GAIN, TIME_LIMIT_S, Ground, counted, failures, gains
from solvers.robust import plan_robust

# In thousands of packet-ins a second, which is what one controller takes on one core.
_OURS = ControllerType("Signalbox", 1.5)
_LOAD = "load of the busiest controller"
_DELAY = "mean delay in ms"
# Switches move until members are at most this full, so that noise does not move them again.
_COMFORTABLE = 0.8
# A new member evens out loads above this; below it only delay counts.
_LIGHT = 0.25


def replan_controllers(
    survey: Survey,
    *,
    types: Sequence[ControllerType] | None = None,
    member_capacity: float | None = None,
    rates: float | Mapping[str, float] | None = None,
    sync_factor: float | None = None,
    least_gain: float = LEAST_GAIN,
    time_limit_s: float = TIME_LIMIT_S,
    **options: Any,
) -> Change | None:
    """Members stay where they are, so only the mapping changes, and by the fewest switches.

    A member takes `member_capacity` packet-ins a second, or else what its type does. `rates` stand
    in for the measured ones. Without a cluster or a placement, `plan_controllers` makes one.
    """
    watch, plan, placed = Watch(time_limit_s), survey.plan, survey.plan.placement
    network, earlier = plan.network, plan.controllers
    switches = [x.id for x in network.nodes] if plan.switches is None else list(plan.switches)
    if rates is None:
        rates = {x: survey.requests.get(x, 0.0) / 1000 for x in switches}
    requests = rates if isinstance(rates, Mapping) else dict.fromkeys(switches, rates)
    if sync_factor is None and (types or member_capacity or not earlier):
        sync_factor = 0.0
    kinds = list(types or getattr(placed, "types", ()) or [_OURS])
    if member_capacity:
        kinds = [replace(x, capacity=member_capacity / 1000, slack=1.0) for x in kinds]
    if not (members := _members(survey, kinds, switches)):
        given = {} if sync_factor is None else {"sync_factor": sync_factor}
        given |= {"time_limit_s": time_limit_s, **options}
        return _first_placement(survey, types=kinds, rates=requests, **given)
    weights = {key: options[key] for key in ("weights", "probes") if key in options}
    remapping = Remapping(plan, members, kinds, requests, sync_factor, **weights)
    sites = {member.name: member.site for member in members}
    planned = {x.site: x.member or x.site for x in placed.controllers} if placed else {}
    wanted = {x: planned[site] for x, site in placed.mapping.items()} if placed else {}
    reach = {member.name: member.reach for member in members}
    astray = [x for x in switches if x not in reach.get(wanted.get(x, ""), ())]
    fallen = {x: survey.masters.get(x) or _backup(placed, x, planned, reach) for x in astray}
    now = {x: sites[name] for x, name in (wanted | fallen).items() if name in sites}
    before, dead = remapping.load(now), [x for x in planned.values() if x not in sites]
    everything = frozenset().union(*reach.values())
    new_ones = [x for x in sites if x not in planned.values() and reach[x] == everything]
    if not (astray or dead or new_ones or before > 1):
        return None
    level = min(_COMFORTABLE, max(_LIGHT, 1.2 * remapping.mean_load)) if new_ones else _COMFORTABLE
    free = [sites[x] for x in new_ones] if placed else []
    mapping = remapping.solve(now, level, free, watch.share(0.7))
    scores = _LOAD, before, remapping.load(mapping)
    if placed is None:
        reason = "no plan gives the switches their masters"
    elif dead:
        reason = failures(survey, "member") or f"the controller at {some(dead)} is out of reach"
    elif astray:
        reason = f"{some(astray)} cannot reach the planned master"
    elif before > 1 and gains(*scores[1:], least_gain):
        reason = f"member {remapping.busiest(now).name} is overloaded"
    elif new_ones:
        reason = f"member {some(new_ones)} has joined"
        if not (before > _LIGHT and gains(*scores[1:], least_gain)):
            scores = _DELAY, remapping.delay_ms(now), remapping.delay_ms(mapping)
            if not gains(*scores[1:], least_gain):
                return None
    else:
        return None
    moved = [x for x in switches if x in mapping and mapping[x] != now.get(x)]
    kept = f"a mapping without {some(dead)}" if dead else "the masters that the switches have now"
    return Change(
        add_section(plan, "controllers", remapping.section(mapping, watch)),
        reason,
        f"another master for {some(moved)}" if moved else kept,
        *scores,
        urgent=placed is None or bool(dead),
    )


def replan_robust(
    survey: Survey,
    *,
    attack: int | Sequence[Sequence[str]] | None = None,
    controllers: int | None = None,
    sites: Iterable[str] | None = None,
    least_gain: float = LEAST_GAIN,
    time_limit_s: float = TIME_LIMIT_S,
    **options: Any,
) -> Change | None:
    """Choose the sites that keep the most switches through the worst `attack` on what is left.

    In a cluster the sites are by default those of its members, and any other makes it advice.
    """
    watch, ground, placed = Watch(time_limit_s), Ground(survey), survey.plan.placement
    if attack is None:
        attack = len(survey.plan.robust.worst_attack.nodes) if survey.plan.robust else 1
    living = [node.id for node in ground.network.nodes if node.id not in ground.dead]
    manned = [x for x in living if x in survey.members or not survey.members]
    candidates = [x for x in living if x in set(sites)] if sites is not None else manned or living
    planned = [x.site for x in placed.controllers] if placed else []
    kept = [x for x in planned if x in manned]
    if not (count := min(len(candidates), controllers or len(planned) or len(survey.members) or 2)):
        return None
    switches = [x for x in living if x in ground.forwarding.sdn]
    solve = partial(plan_robust, ground.network, attack=attack, switches=switches, plan=ground.plan)
    before = 0
    if kept:
        now = solve(len(kept), placement=kept, pure=False, time_limit_s=watch.seconds_left / 3)
        before = now.worst_attack.survivors
    new = solve(count, sites=candidates, time_limit_s=watch.seconds_left, **options)
    chosen, after = [x.site for x in new.controllers], new.worst_attack.survivors
    is_urgent = not planned or len(kept) < len(planned)
    if set(chosen) == set(planned) or not (is_urgent or gains(after, before, least_gain)):
        return None
    cause = failures(survey, "member", "switch", "link") or "other sites withstand an attack better"
    return Change(
        add_section(survey.plan, "robust", new),
        cause if planned else "no plan places the controllers",
        f"controllers at {some(chosen)}",
        "switches that survive the worst attack",
        before,
        after,
        urgent=is_urgent,
        advice=not set(chosen) <= set(manned),
    )


def _members(
    survey: Survey, kinds: Sequence[ControllerType], switches: Sequence[str]
) -> list[Member]:
    """A lone controller stands in for each planned one whose node lives.

    A switch that no member reaches is down, and keeps its place in the mapping.
    """
    plan, reach = survey.plan, dict(survey.members)
    known = {x.member or x.site: x for x in plan.placement.controllers} if plan.placement else {}
    if not reach:
        ground = Ground(survey)
        living = (name for name, x in known.items() if x.site not in ground.dead)
        joined = ground.are_joined
        reach = {k: frozenset(x for x in switches if joined(known[k].site, x)) for k in living}
    down = frozenset(switches).difference(*reach.values())
    sites = {name: known[name].site if name in known else name for name in reach}
    free = (node for node in _most_central(plan) if node not in sites.values())
    numbers = {kind.name: number for number, kind in enumerate(kinds)}
    members = []
    for name in sorted(reach):
        if site := sites[name] if sites[name] in plan.network else next(free, None):
            kind = numbers.get(str(known[name].type), 0) if name in known else 0
            members.append(Member(name, site, kind, reach[name].intersection(switches) | down))
    return members


def _most_central(plan: Plan) -> Iterable[str]:
    """Sites for members that are not named after a node."""
    between_ms = delays_ms(plan.network)[0]
    order = np.lexsort((np.nan_to_num(between_ms, posinf=0).sum(1), np.isinf(between_ms).sum(1)))
    return (plan.network.nodes[n].id for n in order)


def _backup(
    placed: Placed | None,
    switch: str,
    names: Mapping[str, str],
    reach: Mapping[str, frozenset[str]],
) -> str:
    line = (names[site] for site in (placed.backups.get(switch, ()) if placed else ()))
    return next((name for name in line if switch in reach.get(name, ())), "")


def _first_placement(survey: Survey, **options: Any) -> Change | None:
    ground = Ground(survey)
    living = [node.id for node in ground.network.nodes if node.id not in ground.dead]
    if not (switches := [x for x in living if x in ground.forwarding.sdn]):
        return None
    options = {"sites": living, **options}
    new = plan_controllers(ground.network, switches=switches, plan=ground.plan, **options)
    sites = [controller.site for controller in new.controllers]
    return Change(
        add_section(survey.plan, "controllers", new),
        failures(survey, "switch") or "no plan places the controllers",
        f"{counted(len(sites), 'controller')} at {some(sites)}",
        "switches without a planned controller",
        len(switches),
        len(new.unmapped),
        urgent=True,
    )
