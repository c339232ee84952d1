import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise, product

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netmodel import Flow, InputError, Link, Network, Node, Route, load_network, random_flows
from solvers.routing import METHODS, _optimise, route
from solvers.routing._evaluate import evaluate
from solvers.routing._graph import Graph
from solvers.routing._problem import Answer, Problem, Request
from solvers.routing._route import _graph, _graph_of


class Case:
    """A batch, and a reading of the problem that shares no code with the solver."""

    def __init__(self, network, flows, installed=None, max_hops=15, disruptive=False, shared=False):
        self.network, self.flows = network, flows
        self.installed = installed or [None] * len(flows)
        self.max_hops, self.disruptive, self.shared = max_hops, disruptive, shared
        self.graph = nx.Graph((link.source, link.target) for link in network.links)
        self.graph.add_nodes_from(node.id for node in network.nodes)

    def __repr__(self):
        return repr(vars(self))

    def route(self, method, **options):
        return route(
            self.network,
            self.flows,
            method=method,
            max_hops=self.max_hops,
            current=[Route(path) for path in self.installed if path],
            disruptive=self.disruptive,
            shared_capacity=self.shared,
            **options,
        )

    def choices(self, flow, old):
        limit = self.max_hops if flow.max_hops is None else flow.max_hops
        paths = nx.all_simple_paths(self.graph, flow.source, flow.target, limit)
        if flow.source == flow.target:  # Before 3.3, NetworkX finds no such path.
            paths = [[flow.source]]
        if old and nx.is_path(self.graph, old):
            return list(map(tuple, paths)) if self.disruptive else [old]
        return [*map(tuple, paths), None]

    def changes(self, paths):
        def rules(path):
            return dict(pairwise([*path, "host"])) if path else {}

        tables = zip(map(rules, self.installed), map(rules, paths), strict=True)
        return Counter(s for old, new in tables for s in old | new if old.get(s) != new.get(s))

    def score(self, paths):
        """Refusals and update time, both infinite if a link is overloaded."""
        load = Counter()
        for flow, path in zip(self.flows, paths, strict=True):
            load.update(dict.fromkeys(pairwise(path or ()), flow.rate_mbps))
        for link in self.network.links:
            ways = load[link.source, link.target], load[link.target, link.source]
            there, back = link.capacity_mbps, link.reverse_mbps or link.capacity_mbps
            if ways[0] > there or ways[1] > back or (self.shared and sum(ways) > min(there, back)):
                return math.inf, math.inf
        changes = self.changes(paths)
        times = ((node.rule_ms or 250) * changes[node.id] for node in self.network.nodes)
        return list(paths).count(None), max(times)

    def brute_force(self, like=None):
        """The best score, or the best that refuses just the flows that `like` does."""
        choices = list(map(self.choices, self.flows, self.installed))
        if like:
            pairs = zip(choices, like, strict=True)
            choices = [[p for p in own if bool(p) == bool(path)] for own, path in pairs]
        return min(map(self.score, product(*choices)))


@st.composite
def cases(draw):
    """Some flows were routed earlier, and links may have failed since."""
    names = "abcdef"[: draw(st.integers(2, 6))]
    name = st.sampled_from(names)
    nodes = tuple(Node(n, rule_ms=draw(st.sampled_from([None, None, 50, 625]))) for n in names)
    pairs = draw(
        st.sets(st.frozensets(name, min_size=2, max_size=2), min_size=len(names) - 1, max_size=9)
    )
    links = tuple(
        Link(*ends, draw(st.integers(1, 3)), reverse_mbps=draw(st.none() | st.integers(1, 3)))
        for ends in sorted(map(sorted, pairs))
    )
    own_limit = st.none() | st.integers(0, 4)
    flows = st.lists(st.builds(Flow, name, name, st.integers(0, 2), max_hops=own_limit), max_size=3)
    old, new = draw(flows)[:2], draw(flows)
    max_hops, shared = draw(st.integers(1, 5)), draw(st.booleans())
    earlier = Case(Network(nodes, links), old, None, max_hops, shared=shared).route("minimax").paths
    old = [flow for flow, path in zip(old, earlier, strict=True) if path]
    installed = [*filter(None, earlier), *[None] * len(new)]
    failed = draw(st.sets(st.sampled_from(links), max_size=2))
    network = Network(nodes, tuple(link for link in links if link not in failed))
    return Case(network, old + new, installed, max_hops, draw(st.booleans()), shared)


@pytest.mark.parametrize("method", METHODS)
@given(cases())
def test_answers_are_feasible_and_the_optimum_lies_between_bound_and_answer(method, case):
    routing = case.route(method)
    for n, (path, refusal) in enumerate(zip(routing.paths, routing.refusals, strict=True)):
        assert path in case.choices(case.flows[n], case.installed[n])
        assert (path is None) == (refusal is not None)
    assert routing.changes == case.changes(routing.paths)
    assert routing.update_ms == case.score(routing.paths)[1] <= routing.ordered_update_ms
    assert routing.lower_bound_ms <= case.brute_force(like=routing.paths)[1] <= routing.update_ms
    if routing.status == "optimal":
        assert case.score(routing.paths) == case.brute_force()


@pytest.mark.parametrize("method", ["exact", "restricted-exact"])
@given(cases())
def test_exact_equals_brute_force(method, case):
    # From a start that refuses all it may, so that the answer is the integer program's own.
    def poor_start(problem, *_, **__):
        return Answer([request.path for request in problem.requests])

    with pytest.MonkeyPatch.context() as patch:
        _graph.cache_clear()
        patch.setattr(_optimise, "balanced", poor_start)
        patch.setattr(_optimise, "minimax", poor_start)
        patch.setattr(_optimise, "persist", lambda problem, options, paths: paths)
        patch.setattr("solvers.routing._candidates._compute", every_path)
        unaided = case.route(method)
    assert case.score(unaided.paths) == case.brute_force()
    if method == "exact":
        routing = case.route(method)
        assert (case.score(routing.paths), routing.status) == (case.brute_force(), "optimal")


def every_path(problem, request, _):
    if request.source == request.target:
        return [()]
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(problem.graph.size))
    graph.add_edges_from(
        (problem.graph.tail(a), head, a) for a, head in enumerate(problem.graph.head)
    )
    paths = nx.all_simple_edge_paths(graph, request.source, request.target, request.max_hops)
    return [tuple(arc for _, _, arc in path) for path in paths]


@pytest.fixture(autouse=True)
def fresh_candidates():
    _graph.cache_clear()


@given(cases())
def test_balanced_refuses_no_more_flows_than_shortest(case):
    assert case.route("balanced").paths.count(None) <= case.route("shortest").paths.count(None)


@given(cases())
def test_minimax_gives_a_lone_flow_its_best_path(case):
    lone = Case(case.network, case.flows[:1], None, case.max_hops)
    assert lone.score(lone.route("minimax").paths) == lone.brute_force()


def test_balanced_nearly_always_finds_the_optimum_of_a_small_grid():
    network = load_network("grid:3x3")
    batches = [Case(network, random_flows(network, 4, seed=s), max_hops=5) for s in range(30)]
    assert sum(c.score(c.route("balanced").paths) == c.brute_force() for c in batches) >= 29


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
    [
        ({"method": "shortets"}, 'did you mean "shortest"'),
        ({"rule_ms": -1}, "rule_ms should be"),
        ({"solver": "abacus"}, 'no installed solver "abacus"'),
    ],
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
        evaluate(problem, Answer([path]))


@pytest.mark.parametrize("method", [m for m in METHODS if "shortest" not in m])
def test_a_slow_switch_is_avoided(method):
    ring = load_network("ring:5")
    network = replace(ring, nodes=(ring.nodes[0], Node("s2", rule_ms=2500), *ring.nodes[2:]))
    routing = route(network, [Flow("s1", "s3")], method=method)
    assert (routing.paths, routing.update_ms) == ((("s1", "s5", "s4", "s3"),), 250)


def test_with_fast_switches_balanced_takes_shortest_paths_and_spreads_them():
    network = load_network("sndlib/germany50")
    flows = random_flows(network, 40)
    ours, baseline = (
        route(network, flows, method=x, rule_ms=0.1) for x in ("balanced", "shortest")
    )
    assert list(map(len, ours.paths)) == list(map(len, baseline.paths))
    assert ours.update_ms < baseline.update_ms


@pytest.mark.parametrize("method", ["balanced", "exact", "restricted-exact"])
def test_only_a_disruptive_run_moves_a_flow_to_admit_another(method):
    links = (Link("a", "b", 2), Link("a", "c", 1), Link("c", "b", 1), Link("d", "a", 2))
    network, flows = Network(tuple(map(Node, "abcd")), links), [Flow("d", "b", 2)]
    current = [Route(("a", "b"))]
    assert route(network, flows, method=method, current=current).paths == (None,)
    moved = route(network, flows, method=method, current=current, disruptive=True)
    assert [r.path for r in moved.routes] == [("d", "a", "b"), ("a", "c", "b")]
    # At once, a changes two rules. In order: the new rules, then a is turned.
    assert (moved.changes, moved.update_ms) == ({"a": 2, "b": 1, "c": 1, "d": 1}, 500)
    assert moved.ordered_update_ms == 250 + 250


def test_a_route_through_a_switch_that_is_gone():
    current = [Route(("s1", "gone", "s3")), Route(("gone", "s3"))]
    routing = route(load_network("line:3"), [], current=current)
    assert (routing.routes, routing.changes) == ((Route(("s1", "s2", "s3")),), {"s1": 1, "s2": 1})


def test_the_bound_is_the_relaxations_and_not_just_the_endpoints():
    network = load_network("sndlib/cost266")
    flows = random_flows(network, 40, seed=1)
    busiest_end = max(Counter(end for f in flows for end in (f.source, f.target)).values())
    by_columns, by_links = (route(network, flows, method=m) for m in ("shortest", "rounding"))
    assert by_columns.lower_bound_ms == by_links._bound.args[1].lower_bound_ms > 250 * busiest_end


@pytest.mark.parametrize("method", ["rounding", "exact"])
def test_out_of_time_there_is_still_an_answer(method):
    network = load_network("sndlib/germany50")
    routing = route(network, random_flows(network, 200), method=method, time_limit_s=0, rule_ms=1)
    assert None not in routing.paths
    assert routing.status == "feasible"


@pytest.mark.parametrize("method", METHODS)
def test_a_flows_own_hop_limit_may_be_below_or_above_the_batchs(method):
    ring = load_network("ring:6")
    ring = replace(ring, links=tuple(replace(link, capacity_mbps=1) for link in ring.links))
    flows = [Flow("s1", "s2", max_hops=hops) for hops in (1, 5, 0)]
    routing = route(ring, [*flows, Flow("s1", "s4")], method=method, max_hops=2)
    assert [path and len(path) - 1 for path in routing.paths] == [1, 5, None, None]
    assert [why[-14:] for why in routing.refusals[2:]] == ["the limit is 0", "the limit is 2"]


@pytest.mark.parametrize("hops", [-1, 2.5, "3"])
def test_a_hop_limit_that_is_no_count(hops):
    with pytest.raises(InputError, match="flow 1: its hop limit should be a whole number"):
        route(load_network("ring:3"), [Flow("s1", "s2", max_hops=hops)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_a_shared_link_has_the_lower_of_its_two_capacities(method, ends):
    network = Network((Node("a"), Node("b")), (Link(*ends, 5, reverse_mbps=2),))
    flows = [Flow("a", "b"), Flow("b", "a")] * 3
    assert route(network, flows, method=method).paths.count(None) == 1
    assert route(network, flows, method=method, shared_capacity=True).paths.count(None) == 4


@pytest.mark.parametrize("method", METHODS)
def test_out_of_time_a_method_spends_only_its_overtime_and_says_so(method, monkeypatch):
    network = load_network("grid:3x3")
    monkeypatch.setattr("solvers.routing._overtime._SPARE_ARCS", 5 * (100 + 24))
    current = [Route(("r1c1", "r2c1", "r2c2", "r1c2"))]
    flows = [Flow("r1c1", "r1c2"), *random_flows(network, 20)]
    routing = route(network, flows, method=method, time_limit_s=0, current=current, disruptive=True)
    assert routing.paths[0] == current[0].path
    assert Counter(routing.refusals) == {None: 6, "no path was found within the time limit": 15}
    assert routing.status == "feasible"
    assert not _graph_of(network).candidates


@pytest.mark.parametrize("method", [m for m in METHODS if m.endswith(("rounding", "exact"))])
def test_a_program_too_large_to_solve_still_leaves_an_answer(method, monkeypatch):
    monkeypatch.setattr("solvers._lp.model.MAX_SIZE", 50)
    network = load_network("grid:4x4")
    routing = route(network, random_flows(network, 20), method=method)
    assert None not in routing.paths
    assert 0 < routing.lower_bound_ms <= routing.update_ms


@pytest.mark.parametrize("method", [m for m in METHODS if m.startswith("restricted")])
def test_candidates_from_before_a_failure_are_not_replaced(method):
    ring, flows = load_network("ring:5"), [Flow("s1", "s2")]
    cut = replace(ring, links=ring.links[1:])
    around = (("s1", "s5", "s4", "s3", "s2"),)
    assert route(cut, flows, method=method, candidates=1).paths == around
    assert route(cut, flows, method=method, candidates=1, intact=ring).paths == (None,)
    assert route(cut, flows, method=method, candidates=2, intact=ring).paths == around


def test_another_solver_through_pulp(other_solver):
    network = load_network("grid:3x3")
    network = replace(network, links=tuple(replace(x, capacity_mbps=1) for x in network.links))
    case = Case(network, [Flow("r1c1", "r3c3")] * 3 + [Flow("r3c1", "r1c3")], max_hops=4)
    routing = case.route("exact", solver=other_solver.lower())
    assert (case.score(routing.paths), routing.status) == (case.brute_force(), "optimal")
