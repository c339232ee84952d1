"""Each change is as good as any, and no larger than it need be."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise, product

import networkx as nx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from netmodel import Chain, Flow, Function, Part, Plan, Services, Survey, Traffic, load_network
from netmodel.shared import link_parts
from solvers.chains import plan_chains
from solvers.rates import plan_rates
from solvers.replan import (
    replan_chains,
    replan_controllers,
    replan_rates,
    replan_sensors,
    rule_changes,
)
from solvers.sensors import plan_sensors
from tests.solvers.tools import graph_of, names_of, networks

FEW = settings(max_examples=settings.default.max_examples // 4)


def unseen_mbps(graph, sources, target, sensors):
    left = nx.DiGraph(graph.subgraph(set(graph) - set(sensors)))
    left.add_edges_from(("origin", x) for x in sources if x in left)
    return nx.maximum_flow_value(left, "origin", target) if "origin" in left else 0


@FEW
@given(networks(5, 7, connected=True), st.integers(1, 2))
def test_the_sites_after_a_sensor_dies_let_the_least_flood_through(network, count):
    target, source, *others = names_of(network)
    sensing = plan_sensors(network, [target], sources=[source], count=count)
    assume(sensing.sensors)
    dead, graph = sensing.sensors[0], graph_of(network)
    graph.remove_node(dead)
    sites = set(others) & nx.node_connected_component(graph, target)
    assume(len(sites) >= len(sensing.sensors))
    survey = Survey(Plan(network, sensors=sensing), failed=frozenset({Part("switch", (dead,))}))
    change = replan_sensors(survey, least_gain=0)
    choices = combinations(sites, len(sensing.sensors))
    least = min(unseen_mbps(graph, [source], target, x) for x in choices)
    assert unseen_mbps(graph, [source], target, change.plan.sensors.sensors) == least
    assert (change.after, change.urgent) == (pytest.approx(least), True)


@FEW
@given(st.lists(st.integers(0, 50), min_size=6, max_size=6))
def test_the_fewest_switches_move_that_leave_no_member_over_four_fifths_full(rates):
    network, sites = load_network("ring:6"), ("s1", "s3", "s5")
    names = names_of(network)
    masters = dict(zip(names, ["s1"] * 4 + ["s3", "s5"], strict=True))
    calm = Survey(Plan(network), members=dict.fromkeys(sites, frozenset(names)), masters=masters)
    plan = replan_controllers(calm, member_capacity=100).plan
    assert plan.placement.mapping == masters
    survey = replace(calm, plan=plan, requests=dict(zip(names, rates, strict=True)))
    change = replan_controllers(survey, member_capacity=100, least_gain=0)

    def cost(choice):
        loads = Counter()
        for site, rate in zip(choice, rates, strict=True):
            loads[site] += rate
        moves = sum(masters[x] != site for x, site in zip(names, choice, strict=True))
        return max(80, *loads.values()), moves

    if sum(rates[:4]) <= 100:
        assert change is None
    else:
        chosen = [change.plan.placement.mapping[x] for x in names]
        assert cost(chosen) == min(map(cost, product(sites, repeat=6)))


@FEW
@given(networks(4, 5, connected=True), st.data())
def test_the_shares_after_a_cut_have_the_most_utility(network, data):
    flows = [Flow("n0", "n1"), Flow("n0", "n2")]
    plan = Plan(network, rates=plan_rates(network, flows))
    cut = data.draw(st.sampled_from([tuple(sorted(x)) for x in pairwise(plan.rates.paths[0])]))
    graph = graph_of(network)
    graph.remove_edge(*cut)
    assume(nx.is_connected(graph))

    def utility(first, second):
        own = [min(graph.edges[x]["capacity"] for x in pairwise(p)) for p in (first, second)]
        both = set(pairwise(first)) & set(pairwise(second))
        room = min((graph.edges[x]["capacity"] for x in both), default=math.inf)
        small = min(*own, room / 2)
        return math.sqrt(small) + math.sqrt(min(max(own), room - small))

    ways = product(*(nx.all_simple_paths(graph, x.source, x.target) for x in flows))
    survey = Survey(plan, failed=frozenset({Part("link", cut)}))
    rates = replan_rates(survey, least_gain=0).plan.rates.rates_mbps
    assert sum(map(math.sqrt, rates)) == pytest.approx(max(utility(*x) for x in ways), rel=0.02)


def test_only_the_chain_that_must_move_does_and_it_keeps_to_its_latency():
    ring = load_network("ring:6")
    ring = replace(ring, links=tuple(replace(x, delay_ms=1) for x in ring.links))
    functions = Function("f", ("s2", "s5")), Function("g", ("s4",))

    def after_a_failure(most_ms):
        chains = Chain("s1", "s2", ("f",), 1, most_ms), Chain("s3", "s4", ("g",), 1)
        plan = Plan(ring, chains=plan_chains(ring, Services(functions, chains)))
        survey = Survey(plan, failed=frozenset({Part("function", ("f", "s2"))}))
        return plan.chains.chains, replan_chains(survey)

    before, change = after_a_failure(5)
    moved, other = change.plan.chains.chains
    assert (moved.functions[0].node, moved.latency_ms, other) == ("s5", 5, before[1])
    assert after_a_failure(4)[1] is None


def test_a_failure_that_no_path_crosses_changes_nothing():
    ring = load_network("ring:5")
    plan = Plan(ring, rates=plan_rates(ring, [Flow("s1", "s2")]))
    assert replan_rates(Survey(plan, failed=frozenset(link_parts(ring)[2:3]))) is None


def test_rule_changes_are_those_of_the_running_flows():
    ring = load_network("ring:4")
    old = Plan(ring, rates=plan_rates(ring, [Flow("s1", "s2")], keep={0: (("s1", "s2"), ())}))
    far = {0: (("s1", "s4", "s3", "s2"), ())}
    new = Plan(ring, rates=plan_rates(ring, [Flow("s1", "s2")], keep=far))
    traffic = Traffic("s1", "s2", 1, paths={("s1", "s2"): 5}), Traffic("s3", "s4", 1)
    assert rule_changes(Survey(old, traffic=traffic), new) == 5 * 3
    assert rule_changes(Survey(old, traffic=traffic), old) == 0
