import math
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, minimize

from netmodel import Flow, InputError, Link, Network, Node, load_network
from netmodel._network import with_capacity
from solvers.rates import METHODS, plan_rates
from tests.solvers.tools import graph_of, names_of, networks, some_of


@st.composite
def cases(draw):
    network = draw(networks(3, 4, connected=True))
    flows = [Flow(*draw(some_of(names_of(network), 2, 2))) for _ in range(draw(st.integers(2, 3)))]
    weights = [draw(st.sampled_from([1, 1, 2, 5])) for _ in flows]
    return network, flows, weights, draw(st.booleans())


def constraints(graph, paths, shared):
    key = frozenset if shared else tuple
    arcs = list({key(arc): arc for path in paths for arc in pairwise(path)}.values())
    uses = [[key(arc) in set(map(key, pairwise(path))) for path in paths] for arc in arcs]
    return np.array(uses, dtype=float), np.array([graph.edges[arc]["capacity"] for arc in arcs])


def best_piecewise(uses, capacity, weights, top):
    slopes, widths = [12, 3, 4 / 3], [(0, 1 / 36), (0, 8 / 36), (0, None)]
    found = linprog(
        -np.kron(weights, slopes),
        np.repeat(uses, 3, axis=1),
        capacity / top,
        bounds=widths * len(weights),
    )
    return -found.fun * math.sqrt(top)


def best_true(uses, capacity, weights, _):
    """In the square roots of the rates, the utility is linear."""
    room = {"type": "ineq", "fun": lambda roots: capacity - uses @ roots**2}
    return -minimize(
        lambda roots: -2 * np.dot(weights, roots),
        np.full(len(weights), 0.3),
        constraints=room,
        tol=1e-9,
    ).fun


@settings(max_examples=25)
@given(cases())
def test_every_method_against_brute_force(case):
    network, flows, weights, shared = case
    graph, top = graph_of(network), max(link.capacity_mbps for link in network.links)
    choices = product(*(nx.all_simple_paths(graph, flow.source, flow.target) for flow in flows))
    programs = [constraints(graph, paths, shared) for paths in choices]
    best = {
        piecewise: max(solve(*program, weights, top) for program in programs)
        for piecewise, solve in ((True, best_piecewise), (False, best_true))
    }
    for method, piecewise in [("negotiate", False), *((method, True) for method in METHODS)]:
        plan = plan_rates(
            network,
            flows,
            weights=weights,
            method=method,
            piecewise=piecewise,
            shared_capacity=shared,
        )
        assert [(path[0], path[-1]) for path in plan.paths] == [(f.source, f.target) for f in flows]
        uses, capacity = constraints(graph, plan.paths, shared)
        assert (uses @ plan.rates_mbps <= capacity + 1e-7).all()
        assert plan.utility == pytest.approx(2 * np.dot(weights, np.sqrt(plan.rates_mbps)))
        assert plan.objective == (plan.piecewise_utility if piecewise else plan.utility)
        assert plan.objective - 1e-3 <= best[piecewise] <= plan.bound + 1e-3
        if method == "exact" or plan.status == "optimal":
            assert (plan.status, plan.objective) == (
                "optimal",
                pytest.approx(best[piecewise], abs=1e-3),
            )
        elif method == "negotiate":
            assert plan.objective >= 0.99 * best[piecewise]


@pytest.mark.parametrize("method", ["negotiate", "iterative"])
def test_twenty_demands_across_forty_disjoint_paths(method):
    links = tuple(Link(end, f"m{n}", 1) for n in range(40) for end in "ab")
    network = Network(tuple(map(Node, ["a", "b", *(f"m{n}" for n in range(40))])), links)
    plan = plan_rates(network, [Flow("a", "b")] * 20, method=method, shared_capacity=True)
    assert (plan.utility, plan.piecewise_utility) == pytest.approx((40, 40))


def test_ten_demands_along_each_diagonal():
    network = with_capacity(load_network("grid:8x8"), 1)
    flows = [Flow("r1c1", "r8c8"), Flow("r1c8", "r8c1")] * 10
    plan = plan_rates(network, flows, shared_capacity=True, piecewise=True)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(17))


def test_a_flow_takes_no_more_than_its_demand_if_asked():
    flows = [Flow("s1", "s2", 100), Flow("s1", "s2", 5000), Flow("s2", "s1", 0)]
    plan = plan_rates(load_network("line:2"), flows, up_to_demand=True)
    assert plan.rates_mbps == pytest.approx((100, 900, 0))
    assert plan.full_links == (("s1", "s2"),)


def test_no_flow_goes_the_long_way_for_nothing():
    flows = [Flow("s1", target) for target in ("s2", "s3", "s4")]
    plan = plan_rates(load_network("ring:4"), flows, weights=[1, 1, 1.5])
    assert plan.paths == (("s1", "s2"), ("s1", "s2", "s3"), ("s1", "s4"))


def test_a_narrow_link_beside_wide_ones_is_shared_fairly():
    network = Network(tuple(map(Node, "abc")), (Link("a", "b", 2), Link("b", "c", 1e5)))
    plan = plan_rates(network, [Flow("a", "b"), Flow("a", "b"), Flow("b", "c")])
    assert plan.rates_mbps == pytest.approx((1, 1, 1e5))


@pytest.mark.parametrize("method", METHODS)
def test_without_time_or_without_a_path(method):
    network = Network(tuple(map(Node, "abc")), (Link("a", "b"),))
    plan = plan_rates(
        network, [Flow("a", "c"), Flow("a", "b"), Flow("a", "a")], method=method, time_limit_s=0
    )
    assert (plan.paths, plan.rates_mbps) == ((None, ("a", "b"), None), pytest.approx((0, 1000, 0)))
    assert "a to c, a to a" in plan.notes[0]


def test_bad_input():
    with pytest.raises(InputError, match="no demands"):
        plan_rates(load_network("line:2"))
    with pytest.raises(InputError, match="more than 0"):
        plan_rates(load_network("line:2"), [Flow("s1", "s2")], weights=[0])


def test_a_detour_is_not_shortened_onto_a_full_link():
    links = Link("a", "b", 5), Link("a", "c", 3), Link("c", "b", 2)
    network = Network(tuple(map(Node, "abc")), links)
    plan = plan_rates(network, [Flow("a", "b")] * 2, method="negotiate")
    assert sorted(plan.rates_mbps) == pytest.approx([2, 5], abs=1e-3)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1, 2, 10])
def test_alpha_fair_rates_on_the_classic_line(alpha):
    """One flow over two links, and one on each: the long one gets 1 / (1 + 2 ** (1 / alpha))."""
    flows = [Flow("s1", "s3"), Flow("s1", "s2"), Flow("s2", "s3")]
    plan = plan_rates(load_network("line:3"), flows, alpha=alpha)
    long = 1000 / (1 + 2 ** (1 / alpha))
    assert plan.rates_mbps == pytest.approx([long, 1000 - long, 1000 - long], rel=1e-4)
    rates = np.array(plan.rates_mbps)
    worth = np.log(rates) if alpha == 1 else rates ** (1 - alpha) / (1 - alpha)
    assert plan.utility == plan.objective == pytest.approx(worth.sum())
    assert plan.objective <= plan.bound


@settings(max_examples=6)
@given(cases(), st.sampled_from([1, 3]))
def test_other_alphas_against_brute_force(case, alpha):
    network, flows, weights, shared = case
    graph = graph_of(network)

    def best(uses, capacity):
        """In the logarithms of the rates."""
        room = {"type": "ineq", "fun": lambda x: np.log(capacity / (uses @ np.exp(x)))}

        def loss(x):
            return -np.dot(weights, x if alpha == 1 else np.exp((1 - alpha) * x) / (1 - alpha))

        return -minimize(loss, np.full(len(weights), -1.2), constraints=room, tol=1e-9).fun

    choices = product(*(nx.all_simple_paths(graph, flow.source, flow.target) for flow in flows))
    most = max(best(*constraints(graph, paths, shared)) for paths in choices)
    plan = plan_rates(network, flows, weights=weights, shared_capacity=shared, alpha=alpha)
    assert plan.objective == pytest.approx(most, rel=0.01, abs=0.01)
    assert most <= plan.bound + 1e-3


def test_an_alpha_that_cannot_be_served():
    line, flows = load_network("line:2"), [Flow("s1", "s2")]
    with pytest.raises(InputError, match="alpha should be from"):
        plan_rates(line, flows, alpha=0)
    with pytest.raises(InputError, match="use negotiate"):
        plan_rates(line, flows, alpha=1, method="exact")
