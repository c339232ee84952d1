import math
import os
import signal
from itertools import pairwise, product

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netmodel import Flow, InputError, Link, Network, Node, load_network
from solvers import Infeasible
from solvers.upgrade import METHODS, flows_by_degree, flows_by_demand, plan_upgrade


def km(a, b):
    """By the angle between two unit vectors, which is not how the product does it."""
    p, q = (
        (math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat))
        for lat, lon in (map(math.radians, (node.lat, node.lon)) for node in (a, b))
    )
    return 2 * 6371 * math.asin(math.dist(p, q) / 2)


@st.composite
def cases(draw, most=5):
    size = draw(st.integers(2, most))
    degrees = st.integers(-20, 20)
    nodes = tuple(Node(f"n{n}", draw(degrees), draw(degrees)) for n in range(size))
    counts = (
        st.sampled_from([0, 1, 2, 2, 3, 3, 4, 5, 7])
        if draw(st.booleans())
        else st.sampled_from([0.5, 1.25, 2.5, 3.75])
    )
    options = {
        "flows": {node.id: draw(counts) for node in nodes},
        "switch_cost": draw(st.sampled_from([0.5, 1, 2, 4])),
        "controller_capacity": draw(st.sampled_from([3, 5, 6, 7.5, 9, 50])),
        "keep": [node.id for node in nodes if draw(st.integers(0, 9)) == 9],
    }
    links = tuple(Link(a.id, b.id) for a, b in pairwise(nodes))
    return (
        Network(nodes, links),
        draw(st.integers(0, int(size * options["switch_cost"]) + 3)),
        options,
    )


def score(network, budget, mapping, flows, switch_cost, controller_capacity, keep):
    """Flows and distance, the better the lower; None if the plan breaks a rule."""
    nodes, sites = {node.id: node for node in network.nodes}, set(mapping.values())
    loads = (sum(flows[s] for s in mapping if mapping[s] == site) for site in sites)
    if (
        switch_cost * len(mapping) + len(sites) > budget
        or max(loads, default=0) > controller_capacity
    ):
        return None
    if not set(keep) <= set(mapping):
        return None
    return -sum(map(flows.get, mapping)), sum(km(nodes[s], nodes[mapping[s]]) for s in mapping)


def brute_force(network, budget, options):
    names = [node.id for node in network.nodes]
    mappings = (
        {name: site for name, site in zip(names, sites, strict=True) if site}
        for sites in product([None, *names], repeat=len(names))
    )
    return min(filter(None, (score(network, budget, m, **options) for m in mappings)), default=None)


@given(cases())
def test_every_method_against_brute_force(case):
    network, budget, options = case
    best = brute_force(network, budget, options)
    for method in METHODS:
        try:
            plan = plan_upgrade(network, budget, method=method, **options)
        except Infeasible:
            assert best is None or method in ("map-first", "weight-first")
            continue
        reached = score(network, budget, plan.mapping, **options)
        assert reached == pytest.approx((-plan.flows, plan.distance_km))
        assert plan.switches == tuple(plan.mapping)
        assert {c.site for c in plan.controllers} == set(plan.mapping.values())
        assert plan.flows <= -best[0] <= plan.bound
        if plan.flows == -best[0]:
            assert plan.distance_bound_km <= best[1] + 1e-3
        if method in ("two-stage", "p", "p-prime"):
            assert plan.status == "optimal"
        if plan.status == "optimal":
            assert reached == pytest.approx(best, abs=1e-3)
        if method == "flow-only":
            assert plan.flows == -best[0]


@settings(max_examples=settings().max_examples // 4)
@given(cases(most=14))
def test_the_default_agrees_with_the_published_model_beyond_brute_force(case):
    network, budget, options = case
    ours, published = (
        plan_upgrade(network, budget, method=method, **options | {"keep": ()})
        for method in ("two-stage", "P'")
    )
    assert ours.status == "optimal"
    assert (ours.flows, ours.distance_km) == pytest.approx(
        (published.flows, published.distance_km), abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "flows"),
    [
        ("AttMpls", 76),
        ("Cernet", 87),
        pytest.param("Colt", 271, marks=pytest.mark.thorough),
        ("Cogentco", 309),
    ],
)
def test_known_values(data, name, flows):
    plan = plan_upgrade(load_network(data / f"topology-zoo/{name}.gml"), "50%", time_limit_s=600)
    assert (plan.flows, plan.bound, plan.status) == (flows, flows, "optimal")
    if name == "AttMpls":
        assert (len(plan.controllers), round(plan.distance_km, 1)) == (2, 7432.0)


def test_the_papers_example_buys_three_switches_and_two_controllers():
    flows = dict(zip("123456", (2, 3, 2, 5, 3, 3), strict=True))
    network = nx.path_graph(flows)
    plan = plan_upgrade(network, 11, switch_cost=3, controller_capacity=6, flows=flows)
    assert (plan.flows, plan.switches, len(plan.controllers)) == (11, ("4", "5", "6"), 2)


def test_weight_first_gives_each_switch_a_controller_as_published():
    plan = plan_upgrade(load_network("sndlib/cost266"), "50%", method="weight-first")
    assert len(plan.controllers) == 14
    assert len(plan.switches) == 15  # the last one is all that the budget still buys


def test_every_zoo_network_gets_a_plan(data):
    for file in sorted((data / "topology-zoo").glob("*.gml")):
        plan = plan_upgrade(load_network(file), "50%", time_limit_s=0)
        assert 0 < plan.flows <= plan.bound, file.name
        assert math.isfinite(plan.distance_km)


def test_flows_count_parallel_links_or_demands():
    links = (Link("a", "b"), Link("b", "a"), Link("b", "c"), Link("c", "c"))
    network = Network(
        tuple(map(Node, "abcd")), links, (Flow("a", "c"), Flow("b", "a"), Flow("a", "d"))
    )
    assert flows_by_degree(network) == {"a": 2, "b": 3, "c": 1, "d": 0}
    assert flows_by_demand(network) == {"a": 2, "b": 2, "c": 1, "d": 0}


@pytest.mark.parametrize(("west", "east"), [(10, 13), (178.5, -178.5)])
def test_a_node_without_coordinates_takes_its_neighbours_mean(west, east):
    nodes = (Node("a", 0, west), Node("b"), Node("c"), Node("d", 0, east))
    network = Network(nodes, (Link("a", "b"), Link("b", "c"), Link("c", "d")))
    plan = plan_upgrade(network, 9)
    assert plan.switches == ("b", "c")
    assert plan.distance_km == pytest.approx(111.195, abs=0.001)  # one degree
    assert plan.notes == ("nodes without coordinates (2) take their neighbours' mean: b, c",)


def test_without_coordinates_distance_follows_the_links():
    links = (Link("a", "b", delay_ms=1), Link("b", "c", delay_ms=2))
    assert plan_upgrade(Network(tuple(map(Node, "abc")), links), 13).distance_km == 600
    assert plan_upgrade(load_network("line:3"), 13).distance_km == 2


def test_a_sweep_solves_each_budget():
    network = load_network("sndlib/polska")
    plan = plan_upgrade(network, "50%", sweep=["50%", 4, "25%"])
    assert [point.budget for point in plan.sweep] == [4, 12, 24]
    for point in plan.sweep:
        alone = plan_upgrade(network, point.budget)
        assert (point.flows, point.distance_km) == (alone.flows, alone.distance_km)


@pytest.mark.parametrize("method", METHODS)
def test_without_time_there_is_still_a_plan(method):
    plan = plan_upgrade(load_network("sndlib/germany50"), "50%", method=method, time_limit_s=0)
    assert 0 < plan.flows <= plan.bound
    assert plan.status == "feasible"


@pytest.mark.parametrize("method", ["two-stage", "p"])
def test_ctrl_c_returns_the_best_plan_so_far(method):
    heard = []

    def listen(progress):
        if not heard:
            os.kill(os.getpid(), signal.SIGINT)
        heard.append(progress)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        network = load_network("grid:9x9")
        plan = plan_upgrade(network, "60%", method=method, progress=listen, sweep=["10%"])
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (plan.status, plan.sweep) == ("feasible", ())
    assert plan.flows > 0


def test_another_solver_through_pulp(other_solver):
    network = load_network("sndlib/polska")
    ours, theirs = (
        plan_upgrade(network, "50%", method="p-prime", solver=s) for s in ("HiGHS", other_solver)
    )
    assert (ours.flows, ours.distance_km) == pytest.approx((theirs.flows, theirs.distance_km))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": "half"}, "a budget should be a share such as 50%"),
        ({"budget": -1}, "a budget should be"),
        ({"method": "mapfirst"}, 'did you mean "map-first"'),
        ({"switch_cost": 0}, "the switch cost should be"),
        ({"controller_capacity": math.nan}, "the controller capacity should be"),
        ({"flows": {"s9": 1}}, 'no node "s9"'),
        ({"flows": {"s1": -1}}, 'the flows of "s1" should be 0 or more'),
        ({"time_limit_s": -1}, "the time limit should be 0 or more"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        plan_upgrade(load_network("ring:3"), **{"budget": 10} | arguments)
