"""Shared trees and the order of moves, against brute force and their promises."""

import math
import random
from itertools import combinations, permutations, product

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers.routing.shared import Graph, Schedule, Trees, fan_out

seeds = st.integers(0, 10**6)


def drawn(seed, most=7):
    draw = random.Random(seed)
    size = draw.randint(3, most)
    links = [(draw.randrange(n), n) for n in range(1, size)]
    links += (tuple(draw.sample(range(size), 2)) for _ in range(draw.randint(1, 5)))
    spreading = {n for n in range(size) if draw.random() < 0.5}
    graph = Graph(size, links)
    return draw, links, graph, Trees(graph, [1] * len(graph.head), spreading), spreading


def arrives(graph, onward):
    """Whether every way from every switch ends at switch 0."""
    ways = nx.DiGraph((n, graph.head[arc]) for n, arcs in onward.items() for arc in arcs)
    return all(onward.values()) and nx.is_directed_acyclic_graph(ways)


@given(seeds)
def test_trees_take_shortest_ways_and_no_failures_make_them_loop(seed):
    _, links, graph, trees, spreading = drawn(seed)
    tree = trees.grow(0, [1.0] * graph.size, {})
    hops = nx.shortest_path_length(nx.Graph(links), 0)
    assert set(tree) == set(range(1, graph.size))
    for switch, (arcs, backup) in tree.items():
        nearer = {arc for head, arc in graph.exits[switch] if hops[head] < hops[switch]}
        assert set(arcs) == nearer if switch in spreading else {arcs[0]} == set(arcs) <= nearer
        assert len(arcs) > 1 or backup is not None or len(nearer) == 1
    # Any of its ways may be the one that a switch has left. Only a U-turn is impossible.
    ways = {n: [*arcs, *[backup] * (backup is not None)] for n, (arcs, backup) in tree.items()}
    arcs = [arc for own in ways.values() for arc in own]
    turns = ((a, b) for a in arcs for b in ways.get(graph.head[a], ()) if b != a ^ 1)
    assert nx.is_directed_acyclic_graph(nx.DiGraph(turns))


def test_two_switches_of_a_triangle_back_each_other_up():
    graph = Graph(3, [(1, 0), (2, 0), (1, 2)])
    assert Trees(graph, [1] * 6, ()).grow(0, [1] * 3, {}) == {1: ((0,), 4), 2: ((2,), 5)}


@given(seeds)
def test_a_repair_delivers_with_as_few_changes_as_brute_force_needs(seed):
    draw, links, graph, _, _ = drawn(seed, most=6)
    tree = Trees(graph, [1] * len(graph.head), ()).grow(0, [1.0] * graph.size, {})
    cut = draw.choice(list(tree.values())).arcs[0] // 2
    left = Graph(graph.size, [(a, a) if n == cut else (a, b) for n, (a, b) in enumerate(links)])
    onward = {n: tuple(x for x in branch.arcs if x // 2 != cut) for n, branch in tree.items()}
    load = [0.0] * graph.size
    changes = Trees(left, [1] * len(left.head), ()).mend(0, onward, [1.0] * graph.size, load)
    cut_off = {n for n in tree if left.hops_to(0)[n] > graph.size}
    assert {n for n, arc in changes.items() if arc is None} == cut_off
    after = {n: (changes[n],) if n in changes else onward[n] for n in tree if n not in cut_off}
    assert arrives(left, after)
    choices = product(*([(arc,) for _, arc in left.exits[n]] for n in after))
    others = (dict(zip(after, arcs, strict=True)) for arcs in choices)
    fewest = min(sum(x[n] != onward[n] for n in x) for x in others if arrives(left, x))
    assert len(changes) - len(cut_off) == sum(load) == fewest


def test_a_repair_spares_a_slow_switch():
    """Switch 1 has lost its link to the root. Either of 2 and 3 could lead it out."""
    graph = Graph(5, [(2, 1), (3, 1), (2, 4), (3, 4), (4, 0)])
    onward = {1: (), 2: (0,), 3: (2,), 4: (8,)}
    for slow, quick in permutations((2, 3)):
        rule_ms = [500 if n == slow else 1 for n in range(5)]
        assert set(Trees(graph, [1] * 10, ()).mend(0, onward, rule_ms, [0] * 5)) == {1, quick}


@given(seeds)
def test_a_multicast_tree_reaches_each_receiver_by_a_shortest_way_and_keeps_its_old_arcs(seed):
    draw, links, graph, _, _ = drawn(seed)
    receivers, ones = draw.sample(range(1, graph.size), 2), [1] * len(graph.head)
    arcs = fan_out(graph, 0, [[n] for n in receivers], ones)
    tree = nx.DiGraph((graph.tail(arc), graph.head[arc]) for arc in arcs)
    assert nx.is_arborescence(tree)
    assert {n for n in tree if not tree.out_degree(n)} <= set(receivers)
    for n in receivers:
        assert nx.shortest_path_length(tree, 0, n) == nx.shortest_path_length(nx.Graph(links), 0, n)
    uneven = [draw.randint(1, 9) for _ in ones]
    assert set(arcs) <= set(fan_out(graph, 0, [[n] for n in range(graph.size)], uneven, arcs))


def schedule_of(moves, capacity):
    schedule = Schedule(lambda x: capacity - sum(goal.get(x, 0) for _, goal, _ in moves.values()))
    for key, move in moves.items():
        schedule.add(key, *move)
    return schedule


def test_the_head_of_the_longest_chain_goes_first():
    """There is room on link x for a or for b, until c leaves it. Only b has others behind it."""
    moves = {
        "a": ({"p": 5}, {"x": 5}, 10),
        "b": ({"q": 5}, {"x": 5}, 10),
        "c": ({"x": 5}, {"r": 5}, 10),
        "d": ({"s": 10}, {"q": 10}, 10),
    }
    schedule = schedule_of(moves, 10)
    assert set(schedule.start_ready()) == {"b", "c"}
    schedule.arrive("b")
    assert schedule.start_ready() == ["d"]
    schedule.arrive("c")
    assert schedule.start_ready() == ["a"]


def test_a_swap_is_stuck_until_one_flow_gives_up_just_enough():
    schedule = schedule_of({"a": ({"x": 6}, {"y": 6}, 1), "b": ({"y": 8}, {"x": 8}, 1)}, 10)
    assert (schedule.start_ready(), schedule.is_stuck) == ([], True)
    shares = {key: (links, share) for key, links, share in schedule.obstacles()}
    assert shares == {"a": ({"x"}, pytest.approx(1 / 3)), "b": ({"y"}, 0.5)}
    schedule.start("b", {"y": 4})
    schedule.arrive("b")
    assert schedule.start_ready() == ["a"]
    schedule.arrive("a")
    assert schedule.start_ready() == ["b"]


def test_a_link_that_stays_overloaded_holds_nothing_up():
    schedule = schedule_of({"a": ({"x": 12}, {"y": 12}, 1), "b": ({"y": 12}, {"x": 12}, 1)}, 10)
    assert (len(schedule.start_ready()), schedule.room_mbps("a", "y")) == (2, math.inf)


@given(seeds)
def test_no_link_is_overloaded_in_whatever_order_moves_end(seed):
    draw, paths = random.Random(seed), list(combinations("vwxyz", 2))
    loads = {n: [dict.fromkeys(draw.choice(paths), n % 4 + 1) for _ in "ab"] for n in range(10)}

    def busiest(state):
        return max(sum(load.get(link, 0) for load in state) for link in "vwxyz")

    capacity = max(map(busiest, zip(*loads.values(), strict=True)))
    schedule = schedule_of({n: (*x, draw.random()) for n, x in loads.items()}, capacity)
    now, running = {n: old for n, (old, _) in loads.items()}, {}
    while schedule:
        running |= {n: loads[n][1] for n in schedule.start_ready()}
        if schedule.is_stuck:
            n, *_ = schedule.obstacles()[0]
            schedule.start(n, running.setdefault(n, {}))
        assert busiest([now[n] | running.get(n, {}) for n in now]) <= capacity
        now[n] = running.pop(n := draw.choice(list(running)))
        schedule.arrive(n)
    assert now == {n: new for n, (_, new) in loads.items()}
