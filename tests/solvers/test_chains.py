from collections import Counter
from itertools import pairwise, product

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netmodel import Chain, Function, InputError, Link, Network, Node, Services, load_network
from solvers.chains import METHODS, plan_chains
from tests.solvers.tools import graph_of, names_of, networks, some_of


@st.composite
def cases(draw):
    network = draw(networks(3, 4, connected=True, capacities=(2, 3, 5, 9)))
    names, node = names_of(network), st.sampled_from(names_of(network))
    functions = tuple(
        Function(name, tuple(draw(some_of(names, 1, 2))), draw(st.sampled_from([0.5, 1, 2])), delay)
        for name, delay in (("f", 0), ("g", 1))
    )
    chains = tuple(
        Chain(
            draw(node),
            draw(node),
            tuple(draw(st.lists(st.sampled_from("fg"), max_size=most))),
            draw(st.sampled_from([1, 2, 2.5])),
            draw(st.sampled_from([None, None, 4, 9])),
        )
        for most in (2, 1, 0)
    )
    slices = tuple((x.source, x.target) for x in network.links if draw(st.booleans()))
    return (
        network,
        Services(functions, chains, slices=slices),
        draw(st.sampled_from([0, 0.3, 0.8, 1])),
        draw(st.booleans()),
    )


class Judge:
    def __init__(self, network, services, alpha, shared):
        self.graph, self.services, self.alpha = graph_of(network), services, alpha
        self.functions = {function.name: function for function in services.functions}
        self.key = (lambda arc: tuple(sorted(arc))) if shared else tuple
        self.slices = {self.key(arc) for a, b in services.slices for arc in ((a, b), (b, a))}

    def load(self, chain, legs):
        """None if the legs take too long."""
        load, rate = Counter(), chain.rate_mbps
        ms = sum(self.functions[name].delay_ms for name in chain.functions)
        for leg, name in zip(legs, (*chain.functions, None), strict=True):
            for arc in pairwise(leg):
                load[self.key(arc)] += rate
                ms += self.graph.edges[arc]["ms"]
            rate *= self.functions[name].compression if name else 1
        return load if chain.max_latency_ms is None or ms <= chain.max_latency_ms else None

    def score(self, loads):
        total = sum((load for load in loads if load), Counter())
        top = max(
            (mbps / self.graph.edges[arc]["capacity"] for arc, mbps in total.items()), default=0
        )
        share = len(self.slices & set(total)) / max(1, len(self.slices))
        return (
            (loads.count(None), self.alpha * top + (1 - self.alpha) * share) if top <= 1 else (9, 9)
        )

    def paths(self, source, target):
        # Before 3.3, NetworkX finds no path from a node to itself.
        return [[source]] if source == target else nx.all_simple_paths(self.graph, source, target)

    def best(self):
        def ways(chain):
            found = {None: None}
            for hosts in product(*(self.functions[name].at for name in chain.functions)):
                ends = pairwise((chain.source, *hosts, chain.target))
                for legs in product(*(self.paths(*pair) for pair in ends)):
                    if (load := self.load(chain, legs)) is not None:
                        found[frozenset(load.items())] = load
            return found.values()

        return min(map(self.score, product(*map(ways, self.services.chains))))

    def check(self, plan):
        loads = []
        for chain, result in zip(self.services.chains, plan.chains, strict=True):
            assert (result.path is None) == bool(result.reason)
            if result.path is None:
                loads.append(None)
                continue
            assert (result.path[0], result.path[-1]) == (chain.source, chain.target)
            assert tuple(step.name for step in result.functions) == chain.functions
            assert all(
                result.path[s.position] == s.node in self.functions[s.name].at
                for s in result.functions
            )
            stops = [0, *(step.position for step in result.functions), len(result.path) - 1]
            assert stops == sorted(stops)
            loads.append(self.load(chain, [result.path[a : b + 1] for a, b in pairwise(stops)]))
            assert loads[-1] is not None
        assert plan.objective == pytest.approx(self.score(loads)[1])
        return self.score(loads)


@settings(max_examples=30)
@given(cases())
def test_every_method_against_brute_force(case):
    network, services, alpha, shared = case
    judge = Judge(*case)
    best = judge.best()
    for method in METHODS:
        plan = plan_chains(
            network, services, alpha=alpha, method=method, batch=1, shared_capacity=shared
        )
        score = judge.check(plan)
        if method != "greedy" or plan.status == "optimal":
            assert (plan.status, score) == ("optimal", pytest.approx(best, abs=1e-5))


def test_the_proof_finds_what_the_search_missed(monkeypatch):
    network, chains = load_network("ring:6"), (Chain("s1", "s2", (), 400),) * 2
    monkeypatch.setattr("solvers.chains._search.anneal", lambda *_: [((0, 5, 4, 3, 2, 1),)] * 2)
    plan = plan_chains(network, Services((), chains), alpha=0.9)
    assert (plan.status, plan.utilization, len(plan.slices)) == ("optimal", 0.4, 6)


def test_the_trade_between_utilisation_and_slices():
    services = Services((), (Chain("s1", "s3", (), 500),) * 2)
    first, *_, last = plan_chains(load_network("ring:4"), services, curve=True).curve
    assert (first.alpha, first.utilization, first.slice_share) == (0, 1, 2 / 8)
    assert (last.alpha, last.utilization, last.slice_share) == (1, 0.5, 4 / 8)


def test_by_default_the_slices_are_the_links_inside_a_domain():
    domains = {"west": ("s1", "s2"), "east": ("s3", "s4")}
    plan = plan_chains(load_network("line:5"), Services((), (Chain("s2", "s5"),), domains))
    assert (plan.slices, plan.slice_count) == ((("s3", "s4"),), 4)
    assert plan.chains[0].domains == ("west", "east")


@pytest.mark.parametrize("method", METHODS)
def test_each_refusal_has_its_reason_and_the_rest_are_embedded(method):
    network = Network(tuple(map(Node, "abc")), (Link("a", "b", 10, 3),))
    functions = (Function("nowhere", ()), Function("inflate", ("a",), 4, 1))
    chains = (
        Chain("a", "b", ("nowhere",)),
        Chain("a", "c"),
        Chain("a", "b", ("inflate",), 3),
        Chain("a", "b", ("inflate",), 1, 3.5),
        Chain("b", "a", (), 7),
        Chain("b", "a", (), 6),
        Chain("a", "b"),
    )
    plan = plan_chains(network, Services(functions, chains), method=method)
    assert [chain.reason for chain in plan.chains] == [
        'no node hosts "nowhere"',
        "no path joins its ends and its functions",
        "no path through its functions has the capacity for 3 Mbit/s",
        "its quickest path takes 4 ms, and the limit is 3.5",
        "the other chains leave it no room",
        None,
        None,
    ]


@pytest.mark.parametrize("method", METHODS)
def test_without_time_chains_are_still_embedded(method):
    services = Services((Function("f", ("r3c3",)),), (Chain("r1c1", "r5c5", ("f",)),) * 5)
    plan = plan_chains(load_network("grid:5x5"), services, method=method, time_limit_s=0)
    assert (all(chain.path for chain in plan.chains), plan.status) == (True, "feasible")


def test_bad_input():
    with pytest.raises(InputError, match="alpha should be from 0 to 1"):
        plan_chains(load_network("line:3"), Services((), ()), alpha=50)
    with pytest.raises(InputError, match="s1 - s3 is not a link"):
        plan_chains(load_network("line:3"), Services((), (), slices=(("s1", "s3"),)))
