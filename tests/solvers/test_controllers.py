import math
from itertools import combinations, product
from statistics import fmean, pvariance

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netmodel import ControllerType, InputError, Link, Network, Node, load_network
from solvers import Infeasible
from solvers.controllers import METHODS, plan_controllers
from solvers.upgrade import plan_upgrade
from tests.solvers.tools import controlled, graph_of, names_of, networks, some_of

TYPES = (ControllerType("small", 6, 1, 0.1, 0.9), ControllerType("large", 10, 3, 0.4, 1))


@st.composite
def cases(draw):
    network = draw(networks(3, 5, connected=True))
    names = names_of(network)
    switches = draw(st.just(names) | some_of(names))
    return network, {
        "rates": {name: draw(st.sampled_from([0, 1, 2.5, 3, 4, 6])) for name in switches},
        "switches": switches,
        "sites": draw(st.just(names) | some_of(names, 2)),
    }


class Judge:
    """Equations 1 to 19, written out."""

    def __init__(self, network, rates, switches, sites):
        self.graph, self.rates, self.sites = graph_of(network), rates, sites
        self.ms = dict(nx.all_pairs_dijkstra_path_length(self.graph, weight="ms"))
        self.usual_ms = fmean(2 * self.ms[a][b] for a in switches for b in sites) + 1 / 8

    def figures(self, types, mapping):
        busy = dict.fromkeys(types, 0.1 * (len(types) - 1))
        for switch, site in mapping.items():
            busy[site] += self.rates[switch]
        if any(busy[s] > t.slack * t.capacity or busy[s] >= t.capacity for s, t in types.items()):
            return None
        delays = [2 * self.ms[a][b] + 1 / (types[b].capacity - busy[b]) for a, b in mapping.items()]
        fault = 1
        for site, kind in types.items():
            fragility = math.exp(kind.prior_knowledge) * kind.vulnerabilities * (1 - math.exp(-1))
            fault *= 1 - math.exp(-fragility * self.graph.degree[site] / (len(self.graph) - 1))
        return fmean(delays), pvariance([busy[s] / t.capacity for s, t in types.items()]), fault

    def objective(self, delay, variance, fault):
        return 0.9 * delay / self.usual_ms + 0.05 * variance / 0.25 + 0.05 * fault

    def best(self):
        """The fewest controllers, and their least objective."""
        for count in range(2, len(self.sites) + 1):
            found = [
                self.figures(
                    dict(zip(sites, mix, strict=True)), dict(zip(self.rates, masters, strict=True))
                )
                for sites in combinations(self.sites, count)
                for mix in product(TYPES, repeat=count)
                if len(set(mix)) == 2
                for masters in product(sites, repeat=len(self.rates))
            ]
            if any(found):
                return count, min(self.objective(*figures) for figures in found if figures)
        return None


@settings(max_examples=20)
@given(cases())
def test_every_method_is_sound_and_exact_equals_brute_force(case):
    network, options = case
    judge = Judge(network, **options)
    if (best := judge.best()) is None:
        with pytest.raises(Infeasible):
            plan_controllers(network, types=TYPES, **options)
        return
    options = {**options, "types": TYPES, "generations": 5}
    plans = {m: plan_controllers(network, method=m, **options) for m in METHODS}
    for plan in plans.values():
        types = {c.site: next(t for t in TYPES if t.name == c.type) for c in plan.controllers}
        assert (set(types.values()), set(plan.mapping)) == (set(TYPES), set(options["switches"]))
        assert set(types) <= set(options["sites"])
        figures = judge.figures(types, plan.mapping)
        assert (plan.delay_ms, plan.utilization_variance, plan.fault_rate) == pytest.approx(figures)
        assert plan.objective == pytest.approx(judge.objective(*figures))
    exact, joint = plans["exact"], plans["joint"]
    assert (len(exact.controllers), exact.objective) == pytest.approx(best)
    assert (exact.status, len(joint.controllers)) == ("optimal", best[0])
    assert joint.bound - 1e-9 <= best[1]
    assert joint.objective <= min(plans["sqhcp"].objective, 1.01 * best[1])


def test_exact_does_not_lean_on_the_default(monkeypatch):
    network, options = load_network("sndlib/polska"), {"types": TYPES, "rates": 1.5}
    helped = plan_controllers(network, method="exact", **options)
    monkeypatch.setattr("solvers.controllers._joint._KICKS", 0)
    assert plan_controllers(network, **options).objective > helped.objective
    alone = plan_controllers(network, method="exact", **options)
    assert alone.objective == pytest.approx(helped.objective)


@pytest.fixture(scope="module")
def cost266():
    return plan_controllers(load_network("sndlib/cost266"))


def test_backups_of_another_type_come_first(cost266):
    kind = {controller.site: controller.type for controller in cost266.controllers}
    assert len(set(kind.values())) == 4 < len(kind)
    for switch, site in cost266.mapping.items():
        assert sorted([site, *cost266.backups[switch]]) == sorted(kind)
        same = [kind[backup] == kind[site] for backup in cost266.backups[switch]]
        assert same == sorted(same)


def test_the_worst_failures_of_nodes(cost266):
    graph = graph_of(load_network("sndlib/cost266"))
    sites = [controller.site for controller in cost266.controllers]
    lost = [f.cut_off for f in cost266.failures if f.kind == "node"]
    assert lost == [
        max(37 - size - len(controlled(graph, sites, a)) for a in combinations(graph, size))
        for size in (1, 2)
    ]


@pytest.mark.parametrize(("capacity", "fits", "stranded"), [(7, True, 0), (5, False, 1)])
def test_whether_the_backups_have_the_capacity(capacity, fits, stranded):
    types = [ControllerType(name, capacity) for name in "ab"]
    plan = plan_controllers(load_network("ring:6"), types=types, rates=1, sync_factor=0)
    assert [controller.load for controller in plan.controllers] == [3, 3]
    assert plan.backups_have_capacity == fits
    one, both, *_ = plan.failures
    # A load of 5 would fill a queue of 5, so only one more switch fits.
    assert (one.cut_off, one.without_room, both.cut_off) == (0, 2 * stranded, 6)


@pytest.mark.parametrize(("capacity", "fits"), [(4, False), (8, True)])
def test_upgrades_have_backups_too(capacity, fits):
    network = load_network("ring:4")
    plan = plan_upgrade(network, 18, controller_capacity=capacity)
    sites = {controller.site for controller in plan.controllers}
    assert all({site, *plan.backups[switch]} == sites for switch, site in plan.mapping.items())
    assert (len(sites), plan.backups_have_capacity) == (2, fits)


@pytest.mark.parametrize("method", METHODS)
def test_separate_parts_and_no_time(method):
    network = Network(tuple(map(Node, "abcde")), (Link("a", "b"), Link("c", "d")))
    plan = plan_controllers(network, method=method, time_limit_s=0)
    assert (len(plan.mapping), plan.status) == (5, "feasible")
    assert "3 separate parts" in plan.notes[0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rates": {"s2": 400}}, Infeasible, '"s2" makes 400 requests'),
        ({"rates": 200, "controllers": 2}, Infeasible, "no way for 2 controllers"),
        ({"rates": -1}, InputError, "should be 0 or more"),
        ({"weights": (1, 1)}, InputError, "three numbers"),
        ({"types": []}, InputError, "at least one controller type"),
        ({"controllers": 9}, InputError, "1 to the 5 sites"),
    ],
)
def test_what_cannot_be_planned(options, error, message):
    with pytest.raises(error, match=message):
        plan_controllers(load_network("ring:5"), **options)


def test_the_genetic_search_finds_what_listing_finds():
    network = load_network("sndlib/polska")
    listed = plan_controllers(network, method="sqhcp")
    evolved = plan_controllers(network, method="genetic", generations=20)
    assert evolved.objective == pytest.approx(listed.objective)


def test_the_plain_genetic_search_gains_by_its_generations():
    network = load_network("grid:4x5")
    short, long = (
        plan_controllers(network, method="plain-genetic", generations=n) for n in (1, 15)
    )
    assert long.objective < short.objective


def test_shared_vulnerabilities_raise_the_fault_rate():
    types = ControllerType("a", 99, 4, shared={"b": 1}), ControllerType("b", 99, 2)
    for compromised, knowledge in ((None, (0.5, 0.25)), (["a"], (1, 0.25))):
        plan = plan_controllers(
            load_network("ring:4"), method="sqhcp", types=types, compromised=compromised
        )
        exposed = (
            math.exp(k) * n * (1 - 1 / math.e) for k, n in zip(knowledge, (4, 2), strict=True)
        )
        assert plan.fault_rate == pytest.approx(
            math.prod(1 - math.exp(-x * 2 / 3) for x in exposed)
        )
