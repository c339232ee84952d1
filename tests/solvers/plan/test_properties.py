"""Drawn networks and goals: the plan holds, and a controller runs it as it is written."""

import json
from dataclasses import replace
from itertools import combinations, pairwise

import networkx as nx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from controller_apps._intents.plan import RunningPlan
from netmodel import Chain, Flow, Function, Goals, Link, Network, Node, Plan, Services
from netmodel.shared import Settings, parse_plan, plan_text
from solvers import Infeasible
from solvers.plan import evaluate, plan_all, whatif
from tests.controller_apps.fake_network import FakeNetwork
from tests.solvers.plan.audit import audit
from tests.solvers.tools import controlled, some_of

MBPS = st.sampled_from([2, 3, 5, 10])


@st.composite
def goals(draw):
    names = [f"s{n}" for n in range(1, draw(st.integers(4, 6)) + 1)]
    pairs = [(draw(st.sampled_from(names[:n])), names[n]) for n in range(1, len(names))]
    pairs += draw(st.lists(st.sampled_from(list(combinations(names, 2))), min_size=2, max_size=4))
    back = st.none() | MBPS
    links = (Link(a, b, draw(MBPS), 1, reverse_mbps=draw(back)) for a, b in pairs)
    ends, planners = some_of(names, 2, 2), {}
    if (switches := draw(st.sampled_from(["upgrade", "protect", "both", "all"]))) != "all":
        planners["upgrade"] = {"budget": draw(st.sampled_from([5, 10, 14]))}
        planners["protect"] = {"switches": 1 if switches == "both" else draw(st.integers(1, 2))}
        planners.pop({"upgrade": "protect", "protect": "upgrade"}.get(switches), None)
    planners[draw(st.sampled_from(["controllers", "robust"]))] = {}
    if "robust" in planners:
        planners["robust"] = {"controllers": 1, "attack": 1}
    if draw(st.booleans()):
        planners["sensors"] = {"targets": draw(some_of(names, 1, 2)), "count": 1}
    functions = [
        Function(x, tuple(draw(some_of(names, 3))), draw(st.sampled_from([0.5, 1, 2])))
        for x in "fg"
    ]
    chains = [
        Chain(*draw(ends), tuple(draw(some_of("fg", 0))), draw(st.sampled_from([0.5, 1, 2])))
        for _ in range(draw(st.integers(1, 3)))
    ]
    planners["chains"] = {"services": Services(tuple(functions), tuple(chains))}
    planners["rates"] = {"flows": [Flow(*draw(ends)) for _ in range(draw(st.integers(1, 4)))]}
    limit = {"time_limit_s": draw(st.sampled_from([0, 0.1]))}  # a hasty plan must hold too
    network = Network(tuple(map(Node, names)), tuple(links))
    return Goals(network, {name: own | limit for name, own in planners.items()})


def planned(wanted):
    try:
        return plan_all(wanted)
    except Infeasible as error:
        assume(not str(error).startswith("rates: no flow has a path"))
        raise


@settings(max_examples=settings.default.max_examples // 2 + 10)
@given(goals())
def test_no_link_is_overbooked_no_budget_passed_and_the_controller_takes_the_plan(wanted):
    text = plan_text(planned(wanted))
    audit(json.loads(text))
    plan = parse_plan(text.encode(), "plan")
    assert [x for x in evaluate(plan).findings if "is refused" not in x.text] == []
    names = [{"dpid": n, "name": node.id} for n, node in enumerate(plan.network.nodes, 1)]
    RunningPlan(plan, Settings(switches=names))


def ports_of(network, number):
    """As `FakeNetwork` numbers them."""
    last = dict.fromkeys(number, 1)
    for link in network.links:
        for end, mbps in zip((link.source, link.target), link.capacities_mbps, strict=True):
            last[end] += 1
            yield {"dpid": number[end], "port": last[end], "capacity_mbps": mbps}


@settings(max_examples=settings.default.max_examples // 5 + 3)
@given(goals())
def test_packets_take_the_planned_paths_and_every_flow_has_its_booking(wanted):
    plan = planned(wanted)
    number = {node.id: int(node.id[1:]) for node in plan.network.nodes}
    legacy = {number[x] for x in number if plan.switches and x not in plan.switches}
    net = FakeNetwork(
        [(number[x.source], number[x.target]) for x in plan.network.links],
        plan=plan,
        legacy=legacy,
        functions=[(f.name, number[x]) for f in plan.chains.functions for x in f.at],
        links=list(ports_of(plan.network, number)),
    )
    paths = [*(chain.path for chain in plan.chains.chains), *plan.rates.paths]
    paths = {(number[x[0]], number[x[-1]]): [number[y] for y in x] for x in paths if x}
    net.start_flows(*paths, wait_s=3)
    for ends, path in paths.items():
        taken = net.path(*ends)
        assert [taken[0], *(b for a, b in pairwise(taken) if a != b)] == path
    assert all(flow.route.booked for flow in net.controller.flows.all.values())


@settings(max_examples=settings.default.max_examples // 5 + 5)
@given(goals())
def test_every_single_failure_against_networkx(wanted):
    plan = planned(wanted)
    network, failures = plan.network, whatif(plan, every=True).failures
    assert len(failures) == len(network.nodes) + len(network.links)
    assert [x.harm for x in failures] == sorted((x.harm for x in failures), reverse=True)
    sdn = set(plan.switches or (node.id for node in network.nodes))
    sites = [controller.site for controller in plan.placement.controllers]
    for failure in failures:
        graph = nx.MultiGraph((link.source, link.target) for link in network.links)
        graph.remove_nodes_from(failure.nodes)
        graph.remove_edges_from(failure.links)
        largest = set(graph) - set(failure.cut_off)
        parts = list(nx.connected_components(graph))
        assert largest in parts
        assert len(largest) == max(map(len, parts))
        assert set(failure.uncontrolled) == (sdn & set(graph)) - controlled(graph, sites, ())
        for chain in (chain for chain in plan.chains.chains if chain.path):
            is_joined = any({chain.source, chain.target} <= part for part in parts)
            assert is_joined or chain.name in failure.broken_chains
        if not failure.flows_hit:
            assert (failure.update_ms, failure.broken_chains, failure.overloaded_links) == (
                0,
                (),
                (),
            )


def test_the_audit_can_fail():
    network = Network((Node("a"), Node("b")), (Link("a", "b", 5),))
    rates = plan_all(Goals(network, {"rates": {"flows": [Flow("a", "b")]}})).rates
    audit(json.loads(plan_text(Plan(network, rates=rates))))
    with pytest.raises(AssertionError, match="overbooked"):
        audit(json.loads(plan_text(Plan(network, rates=replace(rates, rates_mbps=(5.1,))))))
