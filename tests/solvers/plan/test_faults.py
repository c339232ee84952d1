"""Promises that one planner alone made, and that the network could not keep."""

from dataclasses import replace
from itertools import combinations, permutations

import networkx as nx
import pytest

from netmodel import (
    Chain,
    Flow,
    Function,
    Goals,
    InputError,
    Link,
    Match,
    Network,
    Node,
    Plan,
    Services,
    load_network,
)
from netmodel.shared import with_capacity
from solvers.chains import plan_chains
from solvers.plan import add_section, evaluate, plan_all
from solvers.rates import METHODS, plan_rates
from solvers.routing import route
from solvers.sensors import plan_sensors
from solvers.shared import Forwarding

LINE = load_network("line:3")
TWINS = Network((Node("a"), Node("b")), (Link("a", "b"), Link("b", "a")))
UDP = Match(protocol="udp")


def only(*switches):
    """The goal that upgrades just these."""
    return {"budget": 4 * len(switches) + 1, "flows": dict.fromkeys(switches, 1)}


def services(*chains, at=("s2",), compression=1):
    return Services((Function("f", at, compression),), chains)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ends", [("s1", "s3"), ("s1", "s2")])
def test_a_rate_gets_what_the_chains_leave(method, ends):
    chains = {"services": services(Chain("s1", "s3", ("f",), 900))}
    rates = {"flows": [Flow(*ends)], "method": method}
    plan = plan_all(Goals(LINE, {"chains": chains, "rates": rates}))
    assert plan.rates.rates_mbps == pytest.approx([100])
    assert evaluate(plan).holds


def test_a_rate_follows_the_chain_that_takes_its_packets_and_grows_with_it():
    chains = {"services": services(Chain("s1", "s2", ("f",), 100), at=("s3",), compression=4)}
    rates = {"flows": [Flow("s1", "s2", match=UDP)] * 2}
    plan = plan_all(Goals(LINE, {"chains": chains, "rates": rates}))
    assert plan.rates.paths == (("s1", "s2", "s3", "s2"),) * 2
    assert plan.rates.rates_mbps == pytest.approx([75, 75])
    assert evaluate(plan).utilization == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_rates_in_a_hybrid_network_pass_the_sdn_switch(method):
    rates = {"flows": [Flow("s2", "s3"), Flow("s3", "s2")], "method": method}
    plan = plan_all(Goals(with_capacity(LINE, 5), {"upgrade": only("s1"), "rates": rates}))
    assert plan.rates.paths == (("s2", "s1", "s2", "s3"), ("s3", "s2", "s1", "s2"))
    assert sum(plan.rates.rates_mbps) == pytest.approx(5)
    if method == "negotiate":
        assert plan.rates.rates_mbps == pytest.approx([2.5, 2.5])


def test_a_link_that_a_flow_crosses_both_ways_counts_twice_where_capacity_is_shared():
    rates = {"flows": [Flow("s2", "s3")], "shared_capacity": True}
    plan = plan_all(Goals(LINE, {"upgrade": only("s1"), "rates": rates}))
    assert plan.rates.rates_mbps == pytest.approx([500])


def test_chains_and_rates_to_a_target_pass_its_sensor():
    goals = {
        "sensors": {"targets": ["s2"], "sources": ["s4"], "count": 1, "sites": ["s3"]},
        "chains": {"services": services(Chain("s1", "s2", match=UDP))},
        "rates": {"flows": [Flow("s1", "s2"), Flow("s2", "s1")]},
    }
    plan = plan_all(Goals(load_network("line:4"), goals))
    assert plan.chains.chains[0].path == plan.rates.paths[0] == ("s1", "s2", "s3", "s2")
    assert plan.rates.paths[1] == ("s2", "s1")


@pytest.mark.parametrize("method", ["negotiate", "exact"])
def test_a_flow_takes_one_of_parallel_links(method):
    assert plan_rates(TWINS, [Flow("a", "b")], method=method).rates_mbps == pytest.approx([1000])
    three = plan_rates(TWINS, [Flow("a", "b")] * 3, method=method)
    by_lane = [0, 0]
    for (lane,), mbps in zip(three.lanes, three.rates_mbps, strict=True):
        by_lane[lane] += mbps
    assert by_lane == pytest.approx([1000, 1000])
    assert method == "exact" or sorted(three.rates_mbps) == pytest.approx([500, 500, 1000])


@pytest.mark.parametrize("method", ["anneal", "exact", "greedy"])
def test_a_chain_takes_one_of_parallel_links(method):
    chains = [Chain("a", "b", rate_mbps=mbps) for mbps in (1500, 600, 600, 600)]
    found = plan_chains(TWINS, Services((), tuple(chains)), method=method).chains
    assert found[0].path is None
    assert sorted(chain.lanes for chain in found if chain.path) == [(0,), (1,)]


def test_each_direction_has_its_own_capacity():
    graph = nx.DiGraph([("a", "b", {"capacity": 200}), ("b", "a", {"capacity": 100})])
    network, both = load_network(graph), [Flow("a", "b", 150), Flow("b", "a", 150)]
    floods = [plan_sensors(network, [x.target], count=0).unprotected_mbps for x in both]
    assert floods == [200, 100]
    assert plan_rates(network, both).rates_mbps == pytest.approx([200, 100])
    assert route(network, both).paths == (("a", "b"), None)


def test_a_flood_keeps_to_the_spanning_tree():
    network = load_network("grid:2x3")
    sensors = {"targets": ["r1c2"], "sources": ["r2c3"], "count": 0}
    plan = plan_all(Goals(network, {"upgrade": only("r1c1"), "sensors": sensors}))
    graph = nx.Graph([(x.source, x.target, {"capacity": 1000}) for x in network.links])
    graph.remove_edges_from(blocked := evaluate(plan).blocked_links)
    assert len(blocked) == 1
    assert plan.sensors.unprotected_mbps == nx.maximum_flow_value(graph, "r2c3", "r1c2")


def test_packets_that_switches_cannot_tell_apart_share_one_path():
    ring, flows = load_network("ring:4"), [Flow("s1", "s3")] * 2
    assert plan_rates(ring, flows).rates_mbps == pytest.approx([1000, 1000])
    rates = plan_rates(ring, flows, weights=[1, 2], plan=Plan(ring))
    assert (len(set(rates.paths)), rates.rates_mbps) == (1, pytest.approx([200, 800]))
    chains = [Chain("s1", "s3", rate_mbps=400)] * 3 + [Chain("s1", "s3", ("f",), name="other")]
    found = plan_chains(ring, services(*chains), alpha=1, plan=Plan(ring)).chains
    assert found[0].path == found[1].path is not None
    assert "must share the path" in found[2].reason
    assert "sends the same packets through other functions" in found[3].reason


@pytest.mark.parametrize("method", ["anneal", "exact", "greedy"])
def test_capacity_in_use_steers_chains_and_binds_rates(method):
    ring, chain = load_network("ring:3"), Chain("s1", "s2", rate_mbps=300)
    chains = {"services": services(chain), "in_use": [Flow("s1", "s2", 800)], "method": method}
    plan = plan_all(Goals(ring, {"chains": chains, "rates": {"flows": [Flow("s1", "s3")]}}))
    assert (plan.chains.chains[0].path, plan.chains.utilization) == (("s1", "s3", "s2"), 0.8)
    assert plan.rates.rates_mbps == pytest.approx([700])
    for load, message in ((Flow("s1", "s2", 1001), "more than"), (Flow("s1", "s1"), "no link")):
        with pytest.raises(InputError, match=message):
            plan_chains(ring, services(chain), in_use=[load])


def hops(plan):
    """Between all pairs, by the gateways and the links that are not blocked."""
    forwarding = Forwarding(plan)
    lengths = dict(nx.all_pairs_shortest_path_length(nx.Graph(list(forwarding.lanes))))
    ways = ((forwarding.approach(a), b) for a, b in permutations(forwarding.nodes, 2))
    return [len(approach) - 1 + lengths[approach[-1]][target] for approach, target in ways]


def test_the_chosen_tree_keeps_paths_short():
    plan = plan_all(Goals(load_network("sndlib/cost266"), {"protect": {"switches": 3}}))
    assert evaluate(plan).holds
    chosen, left = hops(plan), hops(replace(plan, spanning_tree=None))
    assert sum(chosen) < 0.85 * sum(left)
    assert max(chosen) < max(left)


def test_no_tree_with_the_same_gateways_is_shorter():
    plan = plan_all(Goals(load_network("grid:3x3"), {"upgrade": only("r1c1", "r3c2")}))
    tree, sums = plan.spanning_tree, []
    for spare in combinations(tree.port_costs, len(evaluate(plan).blocked_links)):
        costs = tuple(replace(x, cost=99 if x in spare else 1) for x in tree.port_costs)
        sums.append(sum(hops(replace(plan, spanning_tree=replace(tree, port_costs=costs)))))
    assert sum(hops(plan)) == min(sums) < max(sums)


def test_a_change_marks_only_the_sections_that_built_on_it():
    goals = {
        "upgrade": only("s1", "s2"),
        "sensors": {"targets": ["s4"], "count": 1},
        "chains": {"services": services(Chain("s1", "s3", ("f",), 10))},
        "rates": {"flows": [Flow("s2", "s4")]},
    }
    plan = plan_all(wanted := Goals(load_network("ring:4"), goals))

    def stale(**changes):
        return plan_all(replace(wanted, planners=changes), plan).stale

    assert stale(upgrade=only("s1", "s2")) == ()
    assert stale(upgrade=only("s1")) == ("sensors", "chains", "rates")
    assert stale(sensors={"targets": ["s4"], "count": 0}) == ("rates",)
    assert stale(chains={"services": services(Chain("s1", "s3", ("f",), 20))}) == ("rates",)
    assert stale(upgrade=only("s1"), rates=goals["rates"]) == ("sensors", "chains")
    marked = replace(plan, stale=("chains", "rates"))
    assert add_section(marked, "rates", plan.rates).stale == ("chains",)


def test_the_evaluator_finds_what_planners_apart_promise():
    chains = plan_chains(LINE, services(Chain("s1", "s3", ("f",), 900)))
    rates = plan_rates(LINE, [Flow("s2", "s3")])
    [finding] = evaluate(plan := Plan(LINE, chains=chains, rates=rates)).findings
    assert "from s2 to s3 is overbooked, with 1900 Mbit/s on 1000" in str(finding)
    hybrid = replace(plan, upgrade=plan_all(Goals(LINE, {"upgrade": only("s1")})).upgrade)
    texts = [(x.severity, x.text) for x in evaluate(hybrid).findings]
    assert (
        "refused",
        'the functions of "chain 1" need SDN switches, not s2; plan them again',
    ) in texts
    assert any("does not begin with s2 > s1" in text for _, text in texts)
    stale = evaluate(replace(hybrid, stale=("chains",))).findings
    assert "refused" not in {finding.severity for finding in stale}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 20}, "cost 26, and the budget is 20"),
        ({"never": ("s1", "s2", "s3", "s4", "s5")}, "these sites were ruled out"),
        ({"survive": 2}, "would not survive 2 failed controllers"),
        ({"max_delay_ms": 0.5}, "over 0.5 ms from their controller"),
        ({"controller_capacity": 3}, "flows, and room for 3"),
    ],
)
def test_the_evaluator_holds_the_placement_in_force_to_the_upgrade(change, message):
    goals = {"upgrade": {"budget": 26}, "controllers": {"time_limit_s": 0}}
    plan = plan_all(Goals(load_network("ring:6"), goals))
    assert (evaluate(plan).holds, evaluate(plan).cost) == (True, 26)
    findings = evaluate(replace(plan, upgrade=replace(plan.upgrade, **change))).findings
    assert (findings[0].section, message in findings[0].text) == ("controllers", True)


def test_a_function_that_comes_twice_runs_at_two_hosts():
    chain = Chain("s1", "s3", ("f", "f"))
    apart = plan_chains(LINE, services(chain))
    assert "twice" in evaluate(Plan(LINE, chains=apart)).findings[0].text
    [refused] = plan_chains(LINE, services(chain), plan=Plan(LINE)).chains
    assert refused.reason == 'too few nodes host "f"'
    [found] = plan_chains(LINE, services(chain, at=("s2", "s3")), plan=Plan(LINE)).chains
    assert [step.node for step in found.functions] == ["s2", "s3"]
