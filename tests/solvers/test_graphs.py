"""The graph algorithms beneath the routing methods, against NetworkX."""

import networkx as nx
from hypothesis import assume, given
from hypothesis import strategies as st

from solvers.routing._backup import detours
from solvers.routing._candidates import candidates, disjoint_paths
from solvers.routing._graph import Graph
from solvers.routing._problem import Options, Problem, Request


@st.composite
def graphs(draw):
    """A connected multigraph in both forms, and two of its switches."""
    size = draw(st.integers(2, 8))
    switch = st.integers(0, size - 1)
    links = [(draw(st.integers(0, n - 1)), n) for n in range(1, size)]
    links += draw(st.lists(st.tuples(switch, switch), max_size=7))
    reference = nx.MultiGraph()
    reference.add_edges_from((a, b, number) for number, (a, b) in enumerate(links))
    source, target = draw(st.lists(switch, min_size=2, max_size=2, unique=True))
    return Graph(size, links), reference, source, target


@given(graphs())
def test_unavoidable_switches(case):
    graph, reference, source, target = case
    paths = map(set, nx.all_simple_paths(reference, source, target))
    assert graph.unavoidable(source, target) == set.intersection(*paths)


@given(graphs(), st.integers(1, 25))
def test_candidates_are_distinct_paths_that_include_the_most_disjoint_ones(case, count):
    graph, reference, source, target = case
    disjoint = disjoint_paths(graph, source, target)
    inner = [switch for path in disjoint for switch in path[1:-1]]
    simple = nx.Graph(reference)
    simple.remove_edges_from(list(nx.selfloop_edges(simple)))
    assert len(inner) == len(set(inner))
    assert len(disjoint) == len(list(nx.node_disjoint_paths(simple, source, target)))

    problem = Problem(graph, (), [], [], [], max_hops=15)
    options = Options(candidates=count)
    found = [
        graph.switches(source, p) for p in candidates(problem, Request(source, target, 1), options)
    ]
    assert len(found) <= count
    assert len(found[0]) - 1 == nx.shortest_path_length(reference, source, target)
    assert all(nx.is_simple_path(reference, path) and path[-1] == target for path in found)
    assert count < 25 or all(path in found for path in disjoint)


@given(graphs(), st.integers(0, 1000))
def test_every_link_that_is_no_bridge_has_a_detour(case, pick):
    graph, reference, source, target = case
    choices = list(nx.all_simple_edge_paths(reference, source, target))
    assume(choices)
    edges = choices[pick % len(choices)]  # any path, not just a short one
    path = tuple(2 * link + (graph.head[2 * link] != head) for _, head, link in edges)
    onward = {}
    for index, (edge, detour) in enumerate(zip(edges, detours(graph, path), strict=True)):
        assert bool(detour) == nx.has_path(
            nx.restricted_view(reference, [], [edge]), source, target
        )
        if not detour:
            continue
        rest = path[path.index(detour[-1]) + 1 :] if detour[-1] in path else ()
        walk = (*path[:index], *detour, *rest)
        assert [*map(graph.tail, walk), target] == graph.switches(source, walk)
        assert edge[2] not in {arc // 2 for arc in walk}
        for before, after in zip((*detour, *rest), (*detour[1:], *rest), strict=False):
            assert onward.setdefault(before, after) == after  # the way in decides the way out
