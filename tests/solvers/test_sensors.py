from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netmodel import InputError, Link, Network, Node, load_network
from solvers import Infeasible
from solvers.sensors import METHODS, plan_sensors
from tests.solvers.tools import graph_of, names_of, networks, some_of


@st.composite
def cases(draw):
    network = draw(networks(4, 7, connected=draw(st.booleans()), capacities=(1, 2.5, 3, 7)))
    names = names_of(network)
    targets = draw(some_of(names, 1, 2))
    others = [name for name in names if name not in targets]
    options = {"at_endpoints": draw(st.booleans()), "sites": draw(st.just(names) | some_of(names))}
    if draw(st.booleans()):
        options["sources"] = draw(some_of(others, 1, 2))
    else:
        options["risk"] = {name: draw(st.sampled_from([0, 0.3, 1])) for name in names}
    return network, targets, options


def unseen(network, targets, options, sensors):
    """The least cut to each target, by trying them all."""
    graph, sources = graph_of(network), set(options.get("sources", ()))
    supply = {
        name: risk * graph.degree(name, weight="capacity")
        for name, risk in options.get("risk", {}).items()
        if name not in targets
    }
    graph.remove_nodes_from(sensors)

    def cut(near):
        edges = graph.edges(data="capacity")
        return sum(c for a, b, c in edges if (a in near) != (b in near)) + sum(
            supply.get(n, 0) for n in near
        )

    def least(target):
        free = set(graph) - sources - {target}
        return min(
            cut({target, *more}) for n in range(len(free) + 1) for more in combinations(free, n)
        )

    return max(least(target) if target in graph else 0 for target in targets)


def best_by_count(network, targets, options):
    ends = () if options["at_endpoints"] else (*targets, *options.get("sources", ()))
    sites = [name for name in options["sites"] if name not in ends]
    return sites, [
        min(unseen(network, targets, options, chosen) for chosen in combinations(sites, count))
        for count in range(len(sites) + 1)
    ]


@settings(max_examples=40)
@given(cases(), st.integers(0, 3), st.sampled_from([0, 0.3, 0.5, 0.9, 1]))
def test_every_method_against_brute_force(case, count, quality):
    network, targets, options = case
    sites, best = best_by_count(*case)
    enough = [n for n, mbps in enumerate(best) if mbps <= (1 - quality) * best[0] + 1e-9]
    for method in METHODS:
        plans = [
            (
                plan_sensors(network, targets, count=count, method=method, **options),
                best[: count + 1][-1],
            )
        ]
        assert len(plans[0][0].sensors) <= count
        if enough:
            plan = plan_sensors(network, targets, quality=quality, method=method, **options)
            assert plan.quality >= quality - 1e-6
            plans.append((plan, enough[0]))
        else:
            with pytest.raises(Infeasible, match="the best quality that can be reached"):
                plan_sensors(network, targets, quality=quality, method=method, **options)
        for plan, optimum in plans:
            assert set(plan.sensors) <= set(sites)
            assert plan.uncontrolled_mbps == pytest.approx(unseen(*case, plan.sensors))
            assert plan.bound - 1e-4 <= optimum <= plan.objective + 1e-9
            assert plan.status == "optimal" or method == "iterative"
    curve = plan_sensors(network, targets, count=count, curve=True, **options).curve
    assert [p.uncontrolled_mbps for p in curve] == pytest.approx(
        [best[p.sensors] for p in curve], abs=1e-5
    )


@pytest.mark.parametrize("goal", [{"count": 3}, {"quality": 0.6}])
def test_the_default_agrees_with_the_published_model_beyond_brute_force(goal):
    grid = load_network("grid:6x6")
    links = (Link(x.source, x.target, 100 + 37 * n % 101) for n, x in enumerate(grid.links))
    ours, exact = (
        plan_sensors(
            network,
            ["r2c2", "r3c5", "r5c3"],
            sources=["r1c6", "r6c1", "r6c6", "r4c4"],
            method=m,
            **goal,
        )
        for network in [Network(grid.nodes, tuple(links))]
        for m in ("local-cuts", "exact")
    )
    assert (ours.status, ours.objective) == (exact.status, exact.objective)


def test_a_source_next_to_a_target_limits_the_quality():
    ring = load_network("ring:4")
    with pytest.raises(
        Infeasible, match=r"is 0\.5: 1000 Mbit/s get from s2 to s1 .*--at-endpoints"
    ):
        plan_sensors(ring, ["s1"], sources=["s2"], quality=0.9)
    assert (
        len(plan_sensors(ring, ["s1"], sources=["s2"], quality=1, at_endpoints=True).sensors) == 1
    )


@pytest.mark.parametrize("method", METHODS)
def test_without_time_the_goal_is_still_met(method):
    options = {"sources": ["r1c1", "r9c9"], "method": method, "time_limit_s": 0}
    plan = plan_sensors(load_network("grid:9x9"), ["r5c5", "r2c8"], quality=0.8, **options)
    assert (plan.quality >= 0.8, plan.status) == (True, "feasible")


def test_parallel_links_add_up_and_self_loops_do_not():
    links = (Link("a", "b", 2), Link("b", "a", 3), Link("b", "b", 9))
    assert (
        plan_sensors(Network((Node("a"), Node("b")), links), ["b"], count=0).unprotected_mbps == 5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a count"),
        ({"quality": 90}, "from 0 to 1, not 90"),
        ({"count": -1}, "the count should be 0 or more"),
        ({"count": 1, "sources": ["s1"]}, "both a source and a target: s1"),
        ({"count": 1, "risk": {"s2": 2}}, 'the risk of "s2"'),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        plan_sensors(load_network("ring:4"), ["s1"], **options)
