import math
import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise, permutations, product

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netmodel import Flow, InputError, Link, Network, Node, load_network, random_flows
from solvers import Infeasible
from solvers.protect import METHODS, plan_protection
from solvers.protect._lanes import fit


def graph_of(network):
    graph = nx.Graph((link.source, link.target) for link in network.links)
    graph.add_nodes_from(node.id for node in network.nodes)
    return graph


def exposure(significance, switches, path):
    first = next((n for n, node in enumerate(path) if node in switches), None)
    return math.inf if first is None else sum(significance[node] for node in path[:first])


def fits(network, paths, node_mbps=math.inf):
    loads = Counter()
    for demand, path in zip(network.demands, paths, strict=True):
        for part in (*pairwise(path), *path):
            loads[part] += demand.rate_mbps
    return all(
        loads[arc] <= link.capacity_mbps
        for link in network.links
        for arc in permutations((link.source, link.target))
    ) and all(loads[node.id] <= node_mbps for node in network.nodes)


def switch_sets(network, count):
    names = [node.id for node in network.nodes]
    return [
        set(c) for n in ([count] if count else range(1, len(names))) for c in combinations(names, n)
    ]


@st.composite
def networks(draw, capacities=(1000,), most_flows=6):
    """Trees, some with an odd ring: every shortest path is then the only one."""
    ring = draw(st.sampled_from([1, 3, 5]))
    pairs = [(n, (n + 1) % ring) for n in range(ring) if ring > 1]
    size = draw(st.integers(max(ring, 2), 6))
    pairs += [(draw(st.integers(0, n - 1)), n) for n in range(ring, size)]
    links = tuple(Link(f"n{a}", f"n{b}", draw(st.sampled_from(capacities))) for a, b in pairs)
    ends = st.sampled_from(list(permutations([f"n{n}" for n in range(size)], 2)))
    chosen = draw(st.lists(ends, min_size=1, max_size=most_flows))
    demands = tuple(Flow(*pair, draw(st.integers(1, 4))) for pair in chosen)
    return Network(tuple(Node(f"n{n}") for n in range(size)), links, demands)


class Reference:
    def __init__(self, network, weight):
        self.network, self.graph = network, graph_of(network)
        shortest = [nx.shortest_path(self.graph, d.source, d.target) for d in network.demands]
        self.significance = Counter()
        for demand, path in zip(network.demands, shortest, strict=True):
            self.significance.update(dict.fromkeys(path, demand.rate_mbps))
        self.unprotected = sum(self.significance[node] for path in shortest for node in path)
        self.price = weight * len(network.nodes) / self.unprotected

    def value(self, switches, paths):
        return self.price * sum(exposure(self.significance, switches, p) for p in paths) + len(
            switches
        )

    def candidates(self, demand):
        """No pair here has more than five simple paths."""
        way = lambda a, b: nx.shortest_path(self.graph, a, b)  # noqa: E731
        detours = (way(demand.source, x) + way(x, demand.target)[1:] for x in self.graph)
        return set(
            map(tuple, (*nx.all_simple_paths(self.graph, demand.source, demand.target), *detours))
        )

    def any_way(self, demand):
        """Only the part up to the first switch matters."""
        others = set(self.graph) - {demand.source}
        return [[demand.source], *nx.all_simple_paths(self.graph, demand.source, others)]

    def best(self, count, ways):
        choices = [ways(demand) for demand in self.network.demands]
        return min(
            self.value(
                x, [min(own, key=lambda p: exposure(self.significance, x, p)) for own in choices]
            )
            for x in switch_sets(self.network, count)
        )

    def check(self, plan):
        for demand, path in zip(self.network.demands, plan.paths, strict=True):
            assert (path[0], path[-1]) == (demand.source, demand.target)
            assert nx.is_path(self.graph, path)
        assert plan.objective == pytest.approx(self.value(set(plan.switches), plan.paths))
        exposed = sum(exposure(self.significance, plan.switches, path) for path in plan.paths)
        assert plan.compromised_ratio == pytest.approx(exposed / self.unprotected)
        assert plan.bound <= plan.objective


@given(networks(), st.sampled_from([0, 0.3, 1, 5]), st.sampled_from([None, None, 1, 2]))
def test_every_method_against_brute_force(network, weight, count):
    reference = Reference(network, weight)
    plans = {m: plan_protection(network, method=m, weight=weight, switches=count) for m in METHODS}
    best = reference.best(count, reference.any_way)
    for plan in plans.values():
        reference.check(plan)
        assert plan.objective >= best - 1e-6
        assert len(plan.switches) == (count or len(plan.switches))
    assert plans["earliest"].objective == pytest.approx(best)
    assert plans["exact"].objective == pytest.approx(best)
    assert plans["earliest"].status == plans["exact"].status == "optimal"


@given(
    networks(capacities=(3, 4, 6), most_flows=3),
    st.sampled_from([None, 7]),
    st.sampled_from([None, 1]),
)
def test_capacities_against_brute_force(network, node_mbps, count):
    reference = Reference(network, 1)
    candidates = list(map(reference.candidates, network.demands))
    values = (
        reference.value(switches, paths)
        for paths in product(*candidates)
        if fits(network, paths, node_mbps or math.inf)
        for switches in switch_sets(network, count)
    )
    best = min(values, default=math.inf)
    for method in METHODS:
        try:
            plan = plan_protection(
                network, method=method, switches=count, node_capacity_mbps=node_mbps
            )
        except Infeasible:
            assert best == math.inf or method in ("anterior", "significance")
            continue
        reference.check(plan)
        assert fits(network, plan.paths, node_mbps or math.inf)
        if method in ("earliest", "exact"):
            # Our candidates are these and the safest detours, so only those can do better.
            assert plan.objective <= best + 1e-6
            assert plan.status == "optimal"
            if all(p in own for p, own in zip(plan.paths, candidates, strict=True)):
                assert plan.objective == pytest.approx(best)


@pytest.mark.parametrize("name", ["sndlib/abilene", "sndlib/geant"])
def test_backbones_with_their_demands(name):
    network = load_network(name)
    ours, *others = (plan_protection(network, method=method) for method in METHODS)
    assert ours.status == "optimal"
    assert all(ours.objective <= other.objective + 1e-9 for other in others)
    assert all(set(path) & set(ours.switches) for path in ours.paths)


def test_the_published_methods_on_a_line():
    """With all pairs, the significances are 8, 14, 16, 14 and 8, and r without a switch is 776."""
    network = load_network("line:5")
    plan = plan_protection(network, method="significance", switches=1)
    assert plan.switches == ("s3",)
    assert plan.compromised_ratio == pytest.approx(4 * (22 + 14 + 14 + 22) / 776)
    assert plan.paths[0] == ("s1", "s2", "s3", "s2")
    # Each node starts four paths, so s3 leads at first; s2 and s4 are then second on five each.
    assert plan_protection(network, method="anterior", switches=2).switches == ("s2", "s3")


def test_users_give_their_own_significance_and_candidates():
    graph = nx.path_graph("abc")
    assert plan_protection(graph, switches=1, significance={"c": 5}).switches == ("c",)
    assert plan_protection(graph, among=["a"]).switches == ("a",)
    with pytest.raises(Infeasible, match="only 1 switches may be chosen, not 2"):
        plan_protection(graph, among=["a"], switches=2)


@pytest.mark.parametrize("method", METHODS)
def test_each_separate_part_gets_a_switch(method):
    links = (Link("a", "b"), Link("c", "d"), Link("d", "e"))
    demands = (Flow("a", "b"), Flow("a", "c"), Flow("e", "c", 9), Flow("f", "f"))
    network = Network(tuple(map(Node, "abcdef")), links, demands)
    plan = plan_protection(network, method=method, weight=0)
    assert [path is None for path in plan.paths] == [False, True, False, True]
    assert all(set(path) & set(plan.switches) for path in plan.paths if path)
    assert plan.notes == ("demands within one node or between separate parts (2) get no path",)
    with pytest.raises(Infeasible, match="2 separate parts with flows"):
        plan_protection(network, method=method, switches=1)


def test_every_small_zoo_network_gets_a_plan(data):
    for file in sorted((data / "topology-zoo").glob("*.gml")):
        if len((network := load_network(file)).nodes) <= 45:
            plan = plan_protection(network, time_limit_s=0)
            assert all(set(path) & set(plan.switches) for path in plan.paths), file.name


def test_too_little_capacity_names_the_link():
    network = Network((Node("a"), Node("b")), (Link("a", "b", 6),))
    both_ways = replace(network, demands=(Flow("a", "b", 5), Flow("b", "a", 2)))
    assert plan_protection(both_ways).status == "optimal"
    with pytest.raises(Infeasible, match='link from "a" to "b", with 7 Mbit/s of demand for 6'):
        plan_protection(both_ways, shared_capacity=True)


def test_the_curve_has_the_optimum_for_each_count():
    network = load_network("sndlib/abilene")
    curve = plan_protection(network, curve=True).curve
    assert [point.switches for point in curve] == list(range(1, 13))
    for point in curve:
        alone = plan_protection(network, switches=point.switches)
        assert (point.compromised_ratio, point.status) == (
            pytest.approx(alone.compromised_ratio),
            "optimal",
        )
    assert curve[-1].compromised_ratio == 0


@pytest.mark.parametrize("method", METHODS)
def test_without_time_there_is_still_a_plan(method):
    plan = plan_protection(load_network("sndlib/geant"), method=method, time_limit_s=0)
    assert plan.status == "feasible"
    assert all(set(path) & set(plan.switches) for path in plan.paths)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"switches": 4}, "should be 1 to 3, not 4"),
        ({"weight": -1}, "the weight should be 0 or more"),
        ({"method": "anterio"}, 'did you mean "anterior"'),
        ({"significance": {"s1": math.inf}}, 'the significance of "s1"'),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        plan_protection(load_network("ring:3"), **arguments)


def fits_one_link_each(network, paths, shared):
    """Try every way to give each flow one link at each hop."""
    hops = [
        (d.rate_mbps, *x) for d, p in zip(network.demands, paths, strict=True) for x in pairwise(p)
    ]

    def ways(tail, head):
        for n, link in enumerate(network.links):
            there, back = link.capacity_mbps, link.reverse_mbps or link.capacity_mbps
            if {link.source, link.target} == {tail, head}:
                own = there if tail == link.source else back
                yield (n, min(there, back)) if shared else (n, tail, own)

    for choice in product(*(ways(tail, head) for _, tail, head in hops)):
        loads = Counter()
        for way, (rate, *_) in zip(choice, hops, strict=True):
            loads[way] += rate
        if all(load <= way[-1] for way, load in loads.items()):
            return True
    return False


@pytest.mark.parametrize("seed", range(24))
def test_parallel_and_uneven_links_against_brute_force(seed):
    draw, shared = random.Random(seed), seed % 3 == 0
    pairs = [draw.sample(pair, 2) for pair in ["ab", "ab", "bc", "ca", draw.choice(["ab", "bc"])]]
    links = (Link(*x, draw.randint(2, 5), reverse_mbps=draw.choice([None, 1, 6])) for x in pairs)
    demands = (Flow(*draw.choice(["ab", "ab", "ba", "cb"]), draw.randint(2, 4)) for _ in range(3))
    network = Network(tuple(map(Node, "abc")), tuple(links), tuple(demands))
    reference = Reference(network, 1)
    values = (
        reference.value(switches, paths)
        for paths in product(*map(reference.candidates, network.demands))
        if fits_one_link_each(network, paths, shared)
        for switches in switch_sets(network, None)
    )
    best = min(values, default=math.inf)
    for method in METHODS:
        try:
            plan = plan_protection(network, method=method, shared_capacity=shared)
        except Infeasible:
            assert best == math.inf or method in ("anterior", "significance")
            continue
        assert fits_one_link_each(network, plan.paths, shared)
        if method in ("earliest", "exact"):
            assert plan.objective <= best + 1e-6
            assert plan.status == "optimal"


def test_packing_against_brute_force():
    draw = random.Random(0)
    for _ in range(150):
        rates, lanes = (
            draw.choices(range(1, 6), k=5),
            draw.choices(range(3, 9), k=draw.randint(2, 3)),
        )
        assert fit(rates, lanes) == any(
            all(
                sum(rate for rate, at in zip(rates, choice, strict=True) if at == lane) <= mbps
                for lane, mbps in enumerate(lanes)
            )
            for choice in product(range(len(lanes)), repeat=5)
        )


@pytest.mark.parametrize("method", METHODS)
def test_a_flow_takes_one_of_two_parallel_links(method):
    def plan(*rates):
        links, flows = (Link("a", "b", 1000),) * 2, tuple(Flow("a", "b", x) for x in rates)
        return plan_protection(Network((Node("a"), Node("b")), links, flows), method=method)

    assert plan(500, 500, 400, 300, 300).paths == (("a", "b"),) * 5
    for rates in ([1500], [600] * 3):
        with pytest.raises(Infeasible, match="parallel links of 1000 and 1000, of which a flow"):
            plan(*rates)


def test_each_direction_has_its_own_capacity_and_a_shared_link_the_lower():
    def plan(flow, **options):
        network = Network((Node("a"), Node("b")), (Link("b", "a", 9, reverse_mbps=2),), (flow,))
        return plan_protection(network, **options)

    assert plan(Flow("b", "a", 9)).status == "optimal"
    for flow, shared in ((Flow("a", "b", 3), False), (Flow("b", "a", 3), True)):
        with pytest.raises(Infeasible, match=r"3 Mbit/s of demand for 2$"):
            plan(flow, shared_capacity=shared)


def test_the_satisfaction_ratio_of_the_baseline_as_published():
    """On a line of five, s3 misses the four flows within either end."""
    line, options = load_network("line:5"), {"method": "significance", "switches": 1}
    plan = plan_protection(line, reroute=False, curve=True, **options)
    assert (plan.satisfaction_ratio, plan.paths.count(None), plan.stretch) == (0.8, 4, 1)
    assert plan.compromised_ratio == pytest.approx((3 * (22 + 14) * 2 + 4 * 22) / 776)
    assert [point.satisfaction_ratio for point in plan.curve] == [0.8, 0.9, 1, 1, 1]
    assert plan_protection(line, **options).satisfaction_ratio == 1
    with pytest.raises(InputError, match="only the method significance"):
        plan_protection(line, reroute=False)


def published_anterior(network, count, recompute):
    """Algorithms 1 and 2 on a tree, where a flow that misses the switches must make a detour."""
    graph, switches, tally = graph_of(network), [], Counter()
    first = paths = [nx.shortest_path(graph, d.source, d.target) for d in network.demands]
    for step in range(count):
        values = Counter()
        for demand, path in zip(network.demands, paths if recompute else first, strict=True):
            values.update(dict.fromkeys(path, demand.rate_mbps))
        for path in (path for path in first if step < len(path) - 1):
            tally[path[step]] += values[path[step]] / values.total()
        free = (node.id for node in network.nodes if node.id not in switches)
        switches.append(max(free, key=lambda node: round(tally[node], 12)))
        paths = [
            path
            if set(path) & set(switches)
            else nx.shortest_path(graph, path[0], switches[0])[:-1]
            + nx.shortest_path(graph, switches[0], path[-1])
            for path in paths
        ]
    return set(switches)


def test_anterior_computes_significance_again_unless_it_was_given():
    line, differ = load_network("line:8"), 0
    for seed in range(20):
        draw = random.Random(seed)
        flows = (replace(x, rate_mbps=draw.uniform(1, 9)) for x in random_flows(line, 9, seed=seed))
        network = replace(line, demands=tuple(flows))
        again = plan_protection(network, method="anterior", switches=3)
        fixed = plan_protection(
            network, method="anterior", switches=3, significance=again.significance
        )
        assert set(again.switches) == published_anterior(network, 3, recompute=True)
        assert set(fixed.switches) == published_anterior(network, 3, recompute=False)
        differ += again.switches != fixed.switches
    assert differ


def test_a_series_against_brute_force():
    ring = load_network("ring:5")
    series = {f"t{n}": random_flows(ring, 4, seed=n) for n in range(3)}
    plan = plan_protection(ring, series=series)
    references = [Reference(replace(ring, demands=flows), 1) for flows in series.values()]
    assert plan.significance == pytest.approx(
        {x.id: sum(r.significance[x.id] for r in references) / 3 for x in ring.nodes}
    )
    assert [point.name for point in plan.series] == list(series)
    for point, reference in zip(plan.series, references, strict=True):
        assert (point.status, point.satisfaction_ratio) == ("optimal", 1)
        objective = 5 * point.compromised_ratio + len(point.switches)
        assert objective == pytest.approx(reference.best(None, reference.any_way))
        least = sum(
            min(exposure(reference.significance, plan.switches, p) for p in reference.any_way(flow))
            for flow in reference.network.demands
        )
        assert point.kept_ratio == pytest.approx(least / reference.unprotected)


def test_a_matrix_that_is_empty_too_heavy_or_too_late_spoils_nothing():
    network = Network((Node("a"), Node("b")), (Link("a", "b", 5),))
    series = {"night": [], "day": [Flow("a", "b", 5)], "peak": [Flow("a", "b", 6)]}
    plan = plan_protection(network, series=series)
    assert [(p.name, p.status, p.kept_ratio) for p in plan.series] == [
        ("day", "optimal", 0),
        ("peak", "infeasible", None),
    ]
    assert "no flow to protect (1)" in plan.notes[-1]
    late = plan_protection(network, series=series, time_limit_s=0)
    assert late.notes[-1] == "time ran out after 0 of the 3 matrices of the series"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [None, 4])
def test_without_time_or_overtime_each_part_still_gets_a_switch(method, count, monkeypatch):
    monkeypatch.setattr("solvers.protect._problem._SPARE_FLOWS", 0)
    graph = nx.disjoint_union(nx.path_graph(6), nx.path_graph(2))
    plan = plan_protection(graph, method=method, switches=count, time_limit_s=0)
    assert all(set(path) & set(plan.switches) for path in plan.paths)
    assert len(plan.switches) == (count or len(plan.switches))


def test_a_program_too_large_to_solve_leaves_exact_the_baselines_plan(monkeypatch):
    monkeypatch.setattr("solvers._lp.model.MAX_SIZE", 100)
    exact, baseline = (
        plan_protection(load_network("grid:3x3"), method=x) for x in ("exact", "significance")
    )
    assert (exact.objective, exact.status) == (baseline.objective, "feasible")


def test_a_detour_beyond_a_demands_hop_limit_is_noted():
    network = replace(load_network("line:3"), demands=(Flow("s1", "s2", max_hops=1),))
    assert "max_hops (1)" in plan_protection(network, among=["s3"]).notes[-1]
