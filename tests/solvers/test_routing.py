from collections import Counter
from itertools import pairwise, product

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netmodel import Flow, InputError, Link, Network, Node, load_network, random_flows
from solvers.routing import route
from solvers.routing._evaluate import evaluate
from solvers.routing._graph import Graph
from solvers.routing._methods import METHODS
from solvers.routing._problem import Problem, Request


@st.composite
def cases(draw):
    names = "abcdef"[: draw(st.integers(2, 6))]
    name = st.sampled_from(names)
    nodes = tuple(Node(n, rule_ms=draw(st.sampled_from([None, None, 50, 600]))) for n in names)
    pairs = draw(st.sets(st.frozensets(name, min_size=2, max_size=2), max_size=9))
    links = tuple(Link(*ends, draw(st.integers(1, 4))) for ends in sorted(map(sorted, pairs)))
    flows = draw(st.lists(st.builds(Flow, name, name, st.integers(0, 2)), max_size=4))
    return Network(nodes, links), flows, draw(st.integers(1, 5))


def update_ms(network, flows, paths):
    """The time that `paths` take to install, or None if they overload a link."""
    load = Counter()
    for flow, path in zip(flows, paths, strict=True):
        load.update(dict.fromkeys(pairwise(path), flow.rate_mbps))
    for link in network.links:
        if max(load[link.source, link.target], load[link.target, link.source]) > link.capacity_mbps:
            return None
    rules = Counter(node for path in paths for node in path)
    return max((node.rule_ms or 250) * rules[node.id] for node in network.nodes)


def simple_paths(network, flow, max_hops):
    graph = nx.Graph((link.source, link.target) for link in network.links)
    graph.add_nodes_from(node.id for node in network.nodes)
    return [tuple(p) for p in nx.all_simple_paths(graph, flow.source, flow.target, max_hops)]


def brute_force(network, flows, max_hops):
    choices = product(*(simple_paths(network, flow, max_hops) for flow in flows))
    times = (update_ms(network, flows, paths) for paths in choices)
    return min(time for time in times if time is not None)


@pytest.mark.parametrize("method", METHODS)
@given(cases())
def test_answers_are_feasible_and_the_optimum_lies_between_bound_and_answer(method, case):
    network, flows, max_hops = case
    routing = route(network, flows, method=method, max_hops=max_hops)
    admitted = [flow for flow, path in zip(flows, routing.paths, strict=True) if path]
    paths = list(filter(None, routing.paths))
    for flow, path, refusal in zip(flows, routing.paths, routing.refusals, strict=True):
        options = simple_paths(network, flow, max_hops)
        assert (path is None) == (refusal is not None)
        assert path is None or path in options
    assert routing.update_ms == update_ms(network, admitted, paths)
    assert routing.lower_bound_ms <= brute_force(network, admitted, max_hops) <= routing.update_ms


@given(cases())
def test_balanced_refuses_no_more_flows_than_shortest(case):
    network, flows, max_hops = case
    ours, baseline = (
        route(network, flows, method=m, max_hops=max_hops) for m in ("balanced", "shortest")
    )
    assert ours.paths.count(None) <= baseline.paths.count(None)


def test_balanced_nearly_always_finds_the_optimum_of_a_small_grid():
    network = load_network("grid:3x3")
    batches = [random_flows(network, 4, seed=seed) for seed in range(30)]
    optimal = [
        route(network, f, max_hops=5).update_ms == brute_force(network, f, 5) for f in batches
    ]
    assert sum(optimal) >= 29


def test_balanced_is_far_quicker_to_install_than_shortest_on_a_backbone():
    network = load_network("sndlib/germany50")
    batches = [random_flows(network, 40, seed=seed) for seed in range(5)]
    ours, baseline = (
        sum(route(network, flows, method=method).update_ms for flows in batches)
        for method in ("balanced", "shortest")
    )
    assert ours < 0.65 * baseline


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_fixes_the_answer(method):
    network = load_network("grid:4x4")
    flows = random_flows(network, 12)
    first, second = (route(network, flows, method=method, seed=5) for _ in range(2))
    assert first.paths == second.paths


def test_each_refusal_has_its_reason_and_the_rest_are_routed():
    network = Network(
        tuple(map(Node, "abcde")), (Link("a", "b", 5), Link("b", "c"), Link("c", "d"))
    )
    flows = [
        Flow("a", "e"),
        Flow("a", "d"),
        Flow("a", "b", 6),
        Flow("a", "c", 5),
        Flow("b", "a", 5),
    ]
    assert route(network, flows, max_hops=2).refusals == (
        "its ends are not connected",
        "its shortest path has 3 hops, and the limit is 2",
        "no path within 2 hops has 6 Mbit/s free",
        None,
        None,
    )


@pytest.mark.parametrize("method", METHODS)
def test_parallel_links_add_up_and_rates_that_fit_exactly_fit(method):
    network = Network((Node("a"), Node("b")), (Link("a", "b", 0.3), Link("b", "a", 0.3)))
    assert route(network, [Flow("a", "b", 0.1)] * 7, method=method).paths.count(None) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "shortets"}, 'did you mean "shortest"'), ({"rule_ms": -1}, "rule_ms should be")],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        route(load_network("ring:3"), [], **options)


@pytest.mark.parametrize(
    ("path", "fault"),
    [((0,), "join its ends"), ((0, 1, 0, 2), "twice"), ((5,), "overloads"), ((0, 2), "hop limit")],
)
def test_the_evaluator_rejects_a_wrong_path(path, fault):
    triangle = Graph(3, [(0, 1), (1, 2), (2, 0)])
    problem = Problem(triangle, [Request(0, 2, 2)], [1] * 3, [9, 9, 9, 9, 9, 1], [0] * 3, 1)
    with pytest.raises(RuntimeError, match=fault):
        evaluate(problem, [path])
