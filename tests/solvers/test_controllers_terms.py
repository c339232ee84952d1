"""Placements within what a plan's upgrade has fixed, against brute force."""

import math
import random
from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import pytest

from netmodel import ControllerType, Link, Network, Node, Plan, load_network
from solvers.controllers import METHODS, plan_controllers
from solvers.upgrade import plan_upgrade
from tests.solvers.test_controllers import TYPES, Judge
from tests.solvers.tools import controlled, graph_of, names_of

UPGRADE = plan_upgrade(load_network("ring:6"), 26)


def random_network(rng, size, connected=True):
    names = [f"n{n}" for n in range(size)]
    pairs = set(rng.sample(list(combinations(names, 2)), 2 if connected else size - 2))
    pairs |= {(rng.choice(names[:n]), names[n]) for n in range(1, size) if connected}
    links = (Link(a, b, delay_ms=rng.choice([1, 2, 5])) for a, b in sorted(pairs))
    return Network(tuple(map(Node, names)), tuple(links))


def plan_with(network, affordable, **terms):
    """Every node is a switch, and they cost 24 in all."""
    names = tuple(names_of(network))
    terms = {"switch_flows": dict.fromkeys(names, 1), **terms}
    blank = {"controllers": (), "mapping": {}, "backups": {}, "cost": 24}
    return Plan(network, replace(UPGRADE, switches=names, budget=24 + affordable, **blank, **terms))


@pytest.mark.parametrize("seed", range(6))
def test_every_method_keeps_the_terms_and_exact_equals_brute_force(seed):
    rng = random.Random(seed)
    network = random_network(rng, 5)
    names = names_of(network)
    rates, flows = ({name: rng.choice([1, 2, 3]) for name in names} for _ in "ab")
    limit_ms, capacity, survive = rng.choice([3, 5, 8]), rng.choice([4, 6, 20]), seed % 2
    terms = {"max_delay_ms": limit_ms, "controller_capacity": capacity, "switch_flows": flows}
    plan = plan_with(network, 4, never=("n0",), survive=survive, **terms)
    judge = Judge(network, rates, names, names[1:])

    def keeps(sites, mapping):
        near = {a: {b for b in sites if judge.ms[a][b] <= limit_ms} for a in names}
        wanted = {a: sum(judge.ms[a][b] <= limit_ms for b in names[1:]) for a in names}
        return all(
            mapping[a] in near[a] and len(near[a]) >= min(survive + 1, wanted[a]) for a in names
        ) and all(sum(flows[a] for a in names if mapping[a] == b) <= capacity for b in sites)

    def objectives(count):
        for sites in combinations(names[1:], count):
            for masters in product(sites, repeat=5):
                if keeps(sites, mapping := dict(zip(names, masters, strict=True))):
                    for mix in (m for m in product(TYPES, repeat=count) if len(set(m)) == 2):
                        if figures := judge.figures(dict(zip(sites, mix, strict=True)), mapping):
                            yield count, judge.objective(*figures)

    least = max(2, math.ceil(sum(flows.values()) / capacity) + 1 if survive else 0)
    best = next(filter(None, (min(objectives(n), default=0) for n in range(min(least, 4), 5))), 0)
    for method in (m for m in METHODS if m != "joint"):  # exact runs it
        options = {"method": method, "types": TYPES, "rates": rates, "generations": 3}
        placed = plan_controllers(network, plan=plan, **options)
        sites = [controller.site for controller in placed.controllers]
        assert "n0" not in sites
        assert placed.cost == 24 + len(sites) <= placed.budget == 28
        is_noted = any(word in " ".join(placed.notes) for word in ("farther", "overl", "too few"))
        assert keeps(sites, placed.mapping) if best else is_noted
        if best and method == "exact":
            assert (len(sites), placed.objective) == pytest.approx(best)


def test_a_type_gives_way_before_the_budget_does():
    network = load_network("ring:6")
    placed = plan_controllers(network, method="sqhcp", rates=90, plan=plan_with(network, 2))
    assert ([c.type for c in placed.controllers], placed.cost) == (["ONOS", "ONOS"], 26)


def test_a_load_beyond_the_budget_is_carried_and_its_cost_said():
    network = load_network("ring:6")
    placed = plan_controllers(network, method="sqhcp", rates=110, plan=plan_with(network, 2))
    assert (len(placed.mapping), placed.cost) == (6, 27)
    assert "with 3 controllers the plan costs 27, which passes its budget of 26" in placed.notes


def test_enough_controllers_to_survive():
    network, one = load_network("ring:6"), [ControllerType("a", 1000)]
    plan = plan_with(network, 5, survive=2)
    assert len(plan_controllers(network, method="sqhcp", types=one, plan=plan).controllers) == 3
    named = plan_controllers(network, method="sqhcp", types=one, controllers=2, plan=plan)
    assert "should survive 2 controller failures, but 6 switches have too few" in named.notes[-1]


@pytest.mark.parametrize("seed", range(10))
def test_in_separate_parts_controllers_are_in_reach_and_the_failures_right(seed):
    rng = random.Random(seed)
    network = random_network(rng, 8, connected=False)
    graph, names, count = graph_of(network), names_of(network), [None, 2, 3][seed % 3]
    allowed = rng.sample(names, 6)
    options = {"method": METHODS[seed % len(METHODS)], "generations": 3, "rates": 1}
    placed = plan_controllers(network, sites=allowed, controllers=count, **options)
    sites = {controller.site for controller in placed.controllers}
    sizes = sorted(len(part) for part in nx.connected_components(graph) if part & set(allowed))
    assert len(placed.mapping) == sum(sizes[-(count or 8) :])
    assert sorted(placed.switches) == names
    for switch, master in placed.mapping.items():
        assert {master, *placed.backups[switch]} == sites & controlled(graph, [switch], ())

    def cut_off(living, dead):
        return len(set(placed.mapping) - set(dead) - controlled(graph, living, dead))

    worst = {(f.kind, len(f.failed)): f for f in placed.failures}
    for size in (1, 2):
        nodes, controllers = worst["node", size], worst["controller", size]
        most = max(cut_off(sites, dead) for dead in combinations(names, size))
        assert nodes.cut_off == cut_off(sites, nodes.failed) == most
        most = max(cut_off(sites - set(dead), ()) for dead in combinations(sites, size))
        assert controllers.cut_off == most
