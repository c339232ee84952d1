"""Drawn plans and failures: the planners come to rest, on a plan that fits what is left."""

import json
from dataclasses import replace
from itertools import pairwise, permutations

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_apps._intents.plan import RunningPlan
from netmodel import Part, Survey, Traffic
from netmodel.shared import Settings, link_parts, parse_plan, plan_text
from solvers import replan
from tests.solvers.plan.audit import audit
from tests.solvers.plan.test_properties import goals, planned
from tests.solvers.tools import names_of

PLANNERS = (
    replan.replan_controllers,
    replan.replan_sensors,
    replan.replan_chains,
    replan.replan_rates,
)


@st.composite
def surveys(draw):
    plan = planned(draw(goals()))
    names = names_of(plan.network)
    sdn = plan.switches or names
    instances = [Part("function", (f.name, x)) for f in plan.chains.functions for x in f.at]
    parts = [*link_parts(plan.network), *(Part("switch", (x,)) for x in sdn), *instances]
    graph = nx.Graph((link.source, link.target) for link in plan.network.links)
    ways = {ends: nx.shortest_path(graph, *ends) for ends in permutations(names, 2)}
    traffic = (
        Traffic(*ends, 0.1, paths={tuple(x for x in way if x in sdn): 1})
        for ends, way in ways.items()
    )
    failed = draw(st.frozensets(st.sampled_from(parts), min_size=1, max_size=2))
    return Survey(plan, failed=failed, switches=frozenset(sdn), traffic=tuple(traffic))


def at_rest(survey):
    """Apply what any planner says until none has anything to say."""
    names = [{"dpid": n, "name": x} for n, x in enumerate(names_of(survey.plan.network), 1)]
    for _ in range(4):
        before = survey
        for planner in PLANNERS:
            if change := planner(survey, time_limit_s=5):
                assert replan.rule_changes(survey, change.plan) >= 0
                plan = parse_plan(plan_text(change.plan).encode(), "plan")
                RunningPlan(plan, Settings(switches=names))
                survey = replace(survey, plan=plan)
        if survey is before:
            return survey
    raise AssertionError(f"no rest after {change}")


def works(survey, path):
    dead = {part.names[0] for part in survey.failed if part.kind == "switch"}
    left = {x.names for x in link_parts(survey.plan.network) if x not in survey.failed}
    return dead.isdisjoint(path) and all(tuple(sorted(x)) in left for x in pairwise(path))


@settings(max_examples=settings.default.max_examples // 5)
@given(surveys())
def test_they_come_to_rest_on_a_plan_that_avoids_what_is_down(survey):
    plan = (rest := at_rest(survey)).plan
    if plan.rates != survey.plan.rates:
        assert all(works(survey, path) for path in plan.rates.paths if path)
    for old, new in zip(survey.plan.chains.chains, plan.chains.chains, strict=True):
        if new.path and new != old:
            assert works(survey, new.path)
            assert all(survey.works(Part("function", (x.name, x.node))) for x in new.functions)
    repaired = at_rest(replace(rest, failed=frozenset())).plan
    if not repaired.stale:
        audit(json.loads(plan_text(repaired)))


@settings(max_examples=settings.default.max_examples // 10 + 3)
@given(surveys())
def test_advice_and_robust_give_plans_that_can_be_stored(survey):
    for planner in (replan.advise_upgrade, replan.advise_protection, replan.replan_robust):
        if change := planner(survey, time_limit_s=2):
            plan = parse_plan(plan_text(change.plan).encode(), "plan")
            assert set(plan.switches or survey.switches) >= survey.switches
            assert change.advice or planner is replan.replan_robust
