"""Given lists of moves, sweeps, the variants of Algorithm 1, and what a plan has fixed."""

import random
from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from netmodel import ControllerType, InputError, Plan, load_network
from solvers._attacks import Field
from solvers._geometry import adjacency
from solvers._watch import Watch
from solvers.controllers import plan_controllers
from solvers.robust import METHODS, plan_robust
from solvers.robust._game import Game
from solvers.robust._replies import Attacker
from tests.solvers.test_controllers_terms import plan_with, random_network
from tests.solvers.tools import controlled, graph_of, names_of


def values(graph, placements, attacks):
    payoffs = np.array([[len(controlled(graph, s, a)) for a in attacks] for s in placements])
    ones = np.ones(payoffs.shape)
    value = 1 / linprog(ones[:, 0], A_ub=-(payoffs + 1).T, b_ub=-ones[0]).fun - 1
    return payoffs.min(axis=1).max(), value, payoffs.max(axis=0).min()


@pytest.mark.parametrize("seed", range(9))
def test_listed_moves_equal_brute_force(seed):
    rng = random.Random(seed)
    network = random_network(rng, 7, connected=seed % 4 > 0)
    graph, names = graph_of(network), names_of(network)
    attacks = [rng.sample(names, rng.randint(1, 4)) for _ in range(5)] if seed % 3 else None
    candidates = [rng.sample(names, 3) for _ in range(5)] if seed % 3 != 1 else None
    every = candidates or list(combinations(names, 3)), attacks or list(combinations(names, 2))
    for method in METHODS:
        game = plan_robust(network, 3, attacks or 2, method=method, candidates=candidates)
        assert (game.max_min, game.value, game.min_max) == pytest.approx(
            values(graph, *every), abs=1e-4
        )
        assert (game.status, game.worst_attack.survivors) == ("optimal", game.max_min)
        assert {c.site for c in game.controllers} in map(set, every[0])
        assert set(game.worst_attack.nodes) in map(set, every[1])


def test_a_sweep_equals_brute_force():
    network = random_network(random.Random(1), 6)
    graph = graph_of(network)
    sweep = plan_robust(network, 1, 1, sweep_controllers=[1, 2, 3], sweep_attack=[1, 2]).sweep
    assert [(x.controllers, x.attack) for x in sweep] == list(product((1, 2, 3), (1, 2)))
    for x in sweep:
        moves = (list(combinations(graph, size)) for size in (x.controllers, x.attack))
        assert (x.max_min, x.value, x.min_max) == pytest.approx(values(graph, *moves), abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"start": "topological"}, *({"repeat": x} for x in ("placements", "attacks", "both"))],
)
def test_the_variants_of_algorithm_1_close_in_on_the_value(options):
    options = {"method": "column-generation", "convergence": True, **options}
    game = plan_robust(load_network("line:6"), 1, 1, **options)
    assert game.value == pytest.approx(2.5)
    assert all(x.lower - 1e-5 <= 2.5 <= x.upper + 1e-5 for x in game.convergence)
    assert game.convergence[0].attacks == (6 if "start" in options else 1)


def test_topological_attacks_leave_the_fewest_pairs():
    network = random_network(random.Random(2), 9)
    graph = nx.convert_node_labels_to_integers(graph_of(network))
    game = Game(Field(adjacency(network), np.ones(9, dtype=bool)), tuple(range(9)), 1, 2)

    def pairs(attack):
        parts = nx.connected_components(graph.subgraph(set(graph) - set(attack)))
        return sum(len(part) * (len(part) - 1) for part in parts)

    found = Attacker(game, Watch(), "HiGHS").topological(10, Watch())
    assert list(map(pairs, found)) == sorted(map(pairs, combinations(graph, 2)))[:10]


@pytest.mark.parametrize("seed", range(8))
def test_the_surest_placement_within_the_delay_limit_is_in_force(seed):
    network = random_network(random.Random(seed), 8)
    graph, names = graph_of(network), names_of(network)
    ms = dict(nx.all_pairs_dijkstra_path_length(graph, weight="ms"))
    game = plan_robust(network, 3, 1, plan=plan_with(network, 3, max_delay_ms=4, never=("n0",)))
    every = list(combinations(names[1:], 3))
    hopeful = [a for a in names if min(ms[a][b] for b in names[1:]) <= 4]
    near = [p for p in every if all(min(ms[a][b] for b in p) <= 4 for a in hopeful)]
    surest = max(min(len(controlled(graph, p, [a])) for a in names) for p in near or every)
    assert tuple(c.site for c in game.controllers) in (near or every)
    assert game.worst_attack.survivors == surest
    assert any("farther" in note for note in game.notes) == (not near or hopeful != names)


def test_switches_are_packed_where_the_nearest_first_would_overload():
    network = load_network("line:5")
    flows = {"s1": 3, "s2": 2, "s3": 2, "s4": 2, "s5": 3}
    plan = plan_with(network, 2, switch_flows=flows, controller_capacity=6)
    game = plan_robust(network, 2, 1, placement=["s1", "s5"], plan=plan)
    assert [c.load for c in game.controllers] == [6, 6]


@pytest.mark.parametrize(("count", "mix"), [(1, "B"), (2, "Ba"), (3, "BBa"), (5, "BBBaa")])
def test_the_mix_of_types_is_kept_as_far_as_the_count_allows(count, mix):
    network, types = load_network("ring:6"), (ControllerType("a", 5), ControllerType("B", 13))
    earlier = plan_controllers(network, method="sqhcp", types=types, rates=4)
    game = plan_robust(network, count, 1, plan=Plan(network, controllers=earlier))
    assert "".join(sorted(c.type for c in game.controllers)) == mix
    assert (game.types, sum(c.load for c in game.controllers)) == (types, 24)
    is_full = any(c.load > {"a": 5, "B": 13}[c.type] for c in game.controllers)
    assert is_full == any("more requests" in note for note in game.notes) == (count < 3)


def test_a_site_that_is_ruled_out_is_used_only_if_named_as_the_placement():
    network = load_network("line:3")
    plan = plan_with(network, 2, never=("s1",))
    assert [c.site for c in plan_robust(network, 2, 1, plan=plan).controllers] == ["s2", "s3"]
    given = plan_robust(network, 2, 1, placement=["s1", "s3"], plan=plan)
    assert "controllers stand on sites that the plan's upgrade rules out: s1" in given.notes


def test_flows_that_an_old_plan_does_not_explain_are_noted():
    network = load_network("ring:4")
    plan = plan_with(network, 2, switch_flows={})
    placed = plan_robust(network, 2, 1)
    odd = tuple(replace(c, load=c.load + 1) for c in placed.controllers)
    upgrade = replace(plan.upgrade, controllers=odd, mapping=placed.mapping)
    notes = plan_robust(network, 2, 1, plan=Plan(network, upgrade)).notes
    assert any("does not say how many flows" in note for note in notes)


@pytest.mark.parametrize(
    ("attack", "options", "message"),
    [
        ([], {}, "at least one attack"),
        ([["s1"]], {"sweep_attack": [1]}, "no size to sweep"),
        (1, {"sweep_controllers": [99]}, "1 to the 40 sites, not 99"),
        (1, {"candidates": [["s1", "s2"], ["s3"]]}, "s3 has 1 sites, not 2"),
        (4, {"method": "compact"}, "use double-oracle"),
        (1, {"repeat": "both"}, "only the method column-generation"),
    ],
)
def test_bad_input(attack, options, message):
    with pytest.raises(InputError, match=message):
        plan_robust(load_network("ring:40"), 2, attack, **options)
