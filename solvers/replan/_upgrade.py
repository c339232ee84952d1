"""Advise which legacy switches to replace next, by the flows that were measured."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from netmodel import Change, Link, Node, Plan, Survey
from netmodel.shared import some
from solvers._watch import Infeasible, Watch
from solvers.plan import add_section
from solvers.protect import plan_protection
from solvers.replan._ground import LEAST_GAIN, gains
from solvers.upgrade import flows_by_degree, flows_by_demand, plan_upgrade

_TIME_LIMIT_S = 10.0
# A flow that sends too little to be measured still counts.
_LEAST_MBPS = 0.001


def advise_upgrade(
    survey: Survey,
    *,
    budget: str | float | None = "50%",
    flows: Mapping[str, float] | str = "demands",
    existing: Iterable[str] = (),
    least_gain: float = LEAST_GAIN,
    time_limit_s: float = _TIME_LIMIT_S,
    **options: Any,
) -> Change | None:
    """The switches that speak OpenFlow cost nothing. Prices and rules are the plan's unless given.

    The score counts each measured demand once at every SDN switch on its shortest path.
    """
    plan, sdn = _as_built(survey)
    if not plan.network.demands or len(sdn) == len(plan.network.nodes):
        return None
    if isinstance(flows, str):
        flows = (flows_by_degree if flows == "degree" else flows_by_demand)(plan.network)
    # The plan's capacity was in other flows than those that are measured.
    terms: dict[str, Any] = {"controller_capacity": max(1.0, sum(flows.values()))}
    if old := plan.upgrade:
        prices = {x.id: old.switch_costs.get(x.id, old.switch_cost) for x in plan.network.nodes}
        terms |= {"switch_cost": prices, "max_delay_ms": old.max_delay_ms, "survive": old.survive}
        terms["never"] = [x for x in old.never if x not in sdn]
    sdn.update(existing)
    terms |= {"flows": flows, "existing": sdn, "time_limit_s": time_limit_s}
    new = plan_upgrade(plan.network, budget, **terms | options)
    before = float(sum(flows.get(x, 0.0) for x in sdn))
    if not gains(new.flows, before, least_gain):
        return None
    reason = "legacy switches carry flows that the controller cannot steer"
    scores = "controlled flows", before, new.flows
    summary = _summary(new.switches, sdn)
    return Change(add_section(plan, "upgrade", new), reason, summary, *scores, advice=True)


def advise_protection(
    survey: Survey,
    *,
    switches: int | None = None,
    least_gain: float = LEAST_GAIN,
    time_limit_s: float = _TIME_LIMIT_S,
    **options: Any,
) -> Change | None:
    """As `plan_protection` chooses, beside the switches that speak OpenFlow already.

    The score is the compromised ratio of the measured demands.
    """
    watch, (plan, sdn) = Watch(time_limit_s), _as_built(survey)
    if not plan.network.demands or len(sdn) == len(plan.network.nodes):
        return None
    solve = partial(plan_protection, plan.network, **options)
    chosen = sdn.union(solve(switches=switches, time_limit_s=watch.seconds_left / 2).switches)
    if chosen == sdn:
        return None
    new = solve(among=chosen, switches=len(chosen), time_limit_s=watch.seconds_left / 2)
    try:
        now = solve(among=sdn, switches=len(sdn), time_limit_s=watch.seconds_left) if sdn else None
    except Infeasible:
        now = None
    before = now.compromised_ratio if now else 1.0
    if not gains(before, new.compromised_ratio, least_gain):
        return None
    reason = "measured flows pass legacy switches before they meet an SDN switch"
    scores = "compromised ratio", before, new.compromised_ratio
    summary = _summary(new.switches, sdn)
    return Change(add_section(plan, "protect", new), reason, summary, *scores, advice=True)


def _as_built(survey: Survey) -> tuple[Plan, set[str]]:
    """With its SDN switches. Advice is for years, so what is down counts as working.

    A legacy segment that the plan does not know stands for one switch.
    """
    plan, network = survey.plan, survey.plan.network
    planned = (node.id for node in network.nodes) if plan.switches is None else plan.switches
    segments = {f"segment between {', '.join(x)}": x for x in survey.segments}
    cables = (Link(name, x, capacity_assumed=True) for name, ends in segments.items() for x in ends)
    nodes, links = (*network.nodes, *map(Node, segments)), (*network.links, *cables)
    demands = (replace(x, rate_mbps=max(x.rate_mbps, _LEAST_MBPS)) for x in survey.demands)
    built = replace(network, nodes=nodes, links=links, demands=tuple(demands), notes=())
    return replace(plan, network=built), {*planned, *survey.switches}


def _summary(switches: Iterable[str], sdn: Collection[str]) -> str:
    return f"replace {some([x for x in switches if x not in sdn])}"
