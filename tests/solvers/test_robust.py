import csv
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from netmodel import InputError, load_network
from solvers import _attacks
from solvers._geometry import adjacency
from solvers.robust import METHODS, plan_robust
from tests.solvers.tools import controlled, graph_of, names_of, networks, some_of


@st.composite
def games(draw):
    network = draw(networks(most=7))
    names = names_of(network)
    sites = draw(st.just(names) | some_of(names))
    sizes = draw(st.integers(1, min(3, len(sites)))), draw(st.integers(1, min(3, len(names) - 1)))
    return network, *sizes, {"sites": sites, "switches": draw(st.just(names) | some_of(names))}


def brute_force(network, controllers, attack, sites, switches):
    graph = graph_of(network)
    payoffs = np.array(
        [
            [len(controlled(graph, s, a, switches)) for a in combinations(graph, attack)]
            for s in combinations(sites, controllers)
        ]
    )
    # The classic form: with all payoffs positive, the value is 1 over the least total.
    ones = np.ones(payoffs.shape)
    value = 1 / linprog(ones[:, 0], A_ub=-(payoffs + 1).T, b_ub=-ones[0]).fun - 1
    return payoffs.min(axis=1).max(), value, payoffs.max(axis=0).min()


def check_guarantees(game, network, controllers, attack, sites, switches):
    """Each figure must be one that its strategy makes sure of."""
    graph = graph_of(network)

    def saved(placement, nodes):
        return len(controlled(graph, placement, nodes, switches))

    attacks, placements = list(combinations(graph, attack)), list(combinations(sites, controllers))
    for mix in (game.placements, game.attacks):
        assert sum(move.probability for move in mix) == pytest.approx(1)
    for a in attacks:
        assert sum(p.probability * saved(p.sites, a) for p in game.placements) > game.value - 1e-5
        assert saved(game.max_min_sites, a) >= game.max_min
    for p in placements:
        assert sum(a.probability * saved(p, a.nodes) for a in game.attacks) < game.bound + 1e-4
        assert saved(p, game.min_max_nodes) <= game.min_max
    own = [controller.site for controller in game.controllers]
    assert (len(own), set(own) <= set(sites)) == (controllers, True)
    assert saved(own, game.worst_attack.nodes) == game.worst_attack.survivors
    if "worst_attack" not in game.unproven:
        assert game.worst_attack.survivors == min(saved(own, a) for a in attacks)
    assert set(game.mapping) == controlled(graph, own, (), switches)
    assert sorted(game.switches) == sorted(switches)
    for switch, master in game.mapping.items():
        assert {master, *game.backups[switch]} == set(own) & controlled(graph, [switch], ())


@pytest.mark.parametrize("method", [*METHODS, "too many attacks to list"])
@settings(max_examples=25)
@given(games())
def test_all_three_values_equal_brute_force(method, case):
    network, controllers, attack, options = case
    with pytest.MonkeyPatch.context() as patch:
        if method not in METHODS:
            patch.setattr(_attacks, "_MAX_BYTES", 0)
            method = METHODS[0]
        game = plan_robust(network, controllers, attack, method=method, **options)
    assert game.status == "optimal"
    expected = brute_force(network, controllers, attack, **options)
    assert (game.max_min, game.value, game.min_max) == pytest.approx(expected, abs=1e-4)
    check_guarantees(game, network, controllers, attack, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit_s", [0, 0.02, 0.1])
def test_stopped_early_its_bounds_hold(method, limit_s):
    network = load_network("sndlib/polska")
    game = plan_robust(network, 3, 2, method=method, time_limit_s=limit_s)
    check_guarantees(game, network, 3, 2, names_of(network), names_of(network))
    assert limit_s or game.status == "feasible"


@pytest.mark.parametrize(
    ("spec", "size", "value"), [("line:5", 1, 2), ("line:6", 1, 2.5), ("ring:16", 2, 12)]
)
def test_values_that_the_thesis_derives(spec, size, value):
    assert plan_robust(load_network(spec), size, size).value == pytest.approx(value)


def test_a_quick_part_of_the_published_values(data):
    quick = {
        "cost266": ["1,4", "2,3", "3,2", "3,4", "5,4", "8,3", "15,2"],
        "coronet": ["2,2", "6,2"],
    }
    with (data / "game-values.csv").open() as file:
        rows = {
            (r["network"], f"{r['controllers']},{r['attack']}"): r for r in csv.DictReader(file)
        }
    for name, spec in (("cost266", "sndlib/cost266"), ("coronet", data / "coronet/links.csv")):
        for sizes in quick[name]:
            game = plan_robust(load_network(spec), *map(int, sizes.split(",")))
            published = [float(rows[name, sizes][key]) for key in ("max_min", "value", "min_max")]
            assert [game.max_min, round(game.value, 2), game.min_max] == published


def test_a_placement_that_beats_the_published_max_min_of_29():
    network = load_network("sndlib/cost266")
    game, graph = plan_robust(network, 4, 3), graph_of(network)
    worst = min(len(controlled(graph, game.max_min_sites, a)) for a in combinations(graph, 3))
    assert game.max_min == worst == 30


def test_components_beyond_64_nodes_are_counted_right():
    network = load_network("grid:2x35")
    graph, names = graph_of(network), np.array(names_of(network))
    field = _attacks.Field(adjacency(network), np.ones(70, dtype=bool))
    attacks = _attacks.Attacks(field, _attacks.every_attack(70, 2))
    expected = [len(controlled(graph, names[[0, 66]], names[a])) for a in attacks.nodes]
    assert attacks.survivors([(0, 66)], [1.0]).tolist() == expected


def test_what_goes_into_the_plan():
    network = load_network("ring:9")

    def sites(**options):
        game = plan_robust(network, 3, 2, **options)
        return tuple(controller.site for controller in game.controllers), game

    own, game = sites(seed=3, pick="draw")
    assert own in [placement.sites for placement in game.placements]
    assert sites(seed=3, pick="draw")[0] == own
    assert len({sites(seed=seed, pick="draw", pure=False)[0] for seed in range(6)}) > 1
    for options in ({}, {"pick": "pure"}, {"pick": "pure", "pure": False}):
        own, game = sites(**options)
        assert (own, game.worst_attack.survivors) == (game.max_min_sites, game.max_min)
    _, quick = sites(pure=False)
    assert (quick.max_min, quick.worst_attack.survivors) == (None, game.max_min)
    own, game = sites(placement=["s1", "s2", "s3"])
    assert (own, game.worst_attack.nodes) == (("s1", "s2", "s3"), ("s1", "s3"))
    assert (game.worst_attack.survivors, len(game.worst_attack.cut_off)) == (1, 6)


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ((0, 1), {}, "controllers should be 1 to the 4 sites"),
        ((2, 1), {"sites": ["s1"]}, "1 to the 1 sites"),
        ((1, 4), {}, "remove 1 to 3 nodes"),
        ((1, 1), {"sites": ["s11"]}, 'no node "s11"; did you mean "s1"'),
        ((2, 1), {"placement": ["s1"]}, "has 1 sites, not 2"),
        ((1, 1), {"pick": "drow"}, 'did you mean "draw"'),
    ],
)
def test_bad_input(sizes, options, message):
    with pytest.raises(InputError, match=message):
        plan_robust(load_network("ring:4"), *sizes, **options)
