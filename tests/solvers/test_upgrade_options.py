"""What operators bring to an upgrade, against a brute force written apart from the planner."""

import math
import random
from collections import Counter
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import networkx as nx
import pytest
from hypothesis import settings

from netmodel import InputError, Link, Network, Node, load_network
from solvers import Infeasible
from solvers.upgrade import METHODS, plan_upgrade
from solvers.upgrade._room import Room
from tests.solvers.test_upgrade import km

OPTIONS = ("existing", "never", "costs", "delay", "survive", "lambda", "parts")
HEURISTICS = ("map-first", "weight-first")
# The `deep` profile draws thirty times as many.
ROUNDS = max(1, settings().max_examples // 100)


@dataclass
class Case:
    network: Network
    budget: float
    options: dict
    kept: frozenset = frozenset()
    placed: frozenset = frozenset()

    def __post_init__(self):
        graph = nx.Graph((x.source, x.target, {"ms": x.delay_ms}) for x in self.network.links)
        graph.add_nodes_from(node.id for node in self.network.nodes)
        self.delay = dict(nx.all_pairs_dijkstra_path_length(graph, weight="ms"))
        self.km = {(a.id, b.id): km(a, b) for a in self.network.nodes for b in self.network.nodes}
        self.flows, self.survive = self.options["flows"], self.options.get("survive", 0)
        self.existing = set(self.options.get("existing", ()))
        self.nodes = [n for n in self.flows if n not in self.options.get("never", ())]
        self.weight = self.options.get("distance_weight", 0)

    def price(self, switch):
        cost = self.options["switch_cost"]
        cost = cost.get(switch, 4) if isinstance(cost, dict) else cost
        return 0 if switch in self.existing else cost

    def reaches(self, switch, site):
        limit = self.options.get("max_delay_ms", math.inf)
        return site in self.delay[switch] and self.delay[switch][site] <= limit

    def has_room(self, lines, sites):
        for count in range(self.survive + 1):
            for failed in combinations(sites, count):
                loads = Counter()
                for switch, line in lines.items():
                    loads[next(x for x in line if x not in failed)] += self.flows[switch]
                if max(loads.values(), default=0) > self.options["controller_capacity"]:
                    return False
        return True

    def score(self, lines):
        """The lower the better."""
        flows = sum(map(self.flows.get, lines))
        distance = sum(self.km[switch, line[0]] for switch, line in lines.items())
        return (self.weight * distance - flows, 0) if self.weight else (-flows, distance)

    def check(self, plan, sites):
        """Every promise of a plan or of one of its stages."""
        lines = {s: (plan.mapping[s], *plan.backups.get(s, ())) for s in plan.switches}
        assert self.existing | self.kept <= set(lines) <= set(self.nodes)
        assert self.placed <= set(sites) <= set(self.nodes)
        assert plan.cost == pytest.approx(sum(map(self.price, lines)) + len(sites))
        assert plan.cost <= self.budget + 1e-6
        for switch, line in lines.items():
            assert len(set(line)) == len(line) > self.survive
            assert all(site in sites and self.reaches(switch, site) for site in line)
        assert self.has_room(lines, sites)
        assert plan.flows == sum(map(self.flows.get, lines))
        assert plan.distance_km == pytest.approx(sum(self.km[x] for x in plan.mapping.items()))
        return self.score(lines)

    def best(self, *, cheapest=False):
        """Try every set of sites and of switches, and every line for each switch."""
        best = None
        for sites in subsets(self.nodes, self.placed):
            for switches in subsets(self.nodes, self.existing | self.kept):
                if (cost := sum(map(self.price, switches)) + len(sites)) <= self.budget + 1e-9:
                    best = self._lines({}, switches, sites, best, (cost,) * cheapest)
        return best

    def _lines(self, lines, switches, sites, best, cost):
        first, second = self.score({s: lines.get(s, (s,)) for s in switches})
        hope = (first, *cost, second)
        if (best and hope >= best) or not self.has_room(lines, sites):
            return best
        if len(lines) == len(switches):
            return hope
        switch = switches[len(lines)]
        in_reach = [site for site in sites if self.reaches(switch, site)]
        for line in permutations(in_reach, self.survive + 1):
            best = self._lines({**lines, switch: line}, switches, sites, best, cost)
        return best


def subsets(names, required):
    every = (x for size in range(len(names), -1, -1) for x in combinations(names, size))
    return [x for x in every if required <= set(x)]


def draw(seed, chosen, size=None):
    rng = random.Random(f"{seed}{chosen}")
    size = size or rng.choice([4, 5] if "survive" in chosen else [5, 6] if seed > 2 else [5])
    nodes = tuple(Node(f"n{n}", rng.uniform(-9, 9), rng.uniform(-9, 9)) for n in range(size))
    names = [node.id for node in nodes]
    ends = [(names[n], rng.choice(names[:n])) for n in range(1, size)] + [rng.sample(names, 2)]
    ends = ends[:-1] if set(ends[-1]) in map(set, ends[:-1]) else ends
    ends = rng.sample(ends, size - rng.choice([2, 3])) if "parts" in chosen else ends
    links = tuple(Link(a, b, delay_ms=rng.randint(1, 4)) for a, b in ends)
    counts = rng.choice([[0, 1, 2, 2, 3, 3, 4, 5], [1, 2, 3], [0.5, 1.25, 2.5, 3.75]])
    shuffled = rng.sample(names, size)
    extras = {
        "existing": {"existing": shuffled[: rng.randint(1, 2)]},
        "never": {"never": shuffled[2 : rng.randint(3, 4)]},
        "costs": {"switch_cost": {n: rng.choice([0, 0.5, 1, 2, 3, 5.5]) for n in names[1:]}},
        "delay": {"max_delay_ms": rng.randint(2, 6)},
        "survive": {"survive": rng.choice([1, 1, 2]) if size != 5 else 1},
        "lambda": {"distance_weight": rng.choice([1e-5, 0.001, 0.003, 0.01])},
    }
    options = {
        "flows": {name: rng.choice(counts) for name in names},
        "switch_cost": rng.choice([0.5, 1, 2, 4]),
        "controller_capacity": rng.choice([4, 5, 6, 7.5, 9, 50]),
    }
    for option in chosen:
        options |= extras.get(option, {})
    case = Case(Network(nodes, links), 0, options)
    whole = sum(map(case.price, case.nodes))
    return replace(
        case, budget=round(rng.uniform(0.3, 1) * whole) + 1 + rng.randint(0, 2) + case.survive
    )


def refuses(method, options):
    if options.get("survive"):
        return method != "two-stage"
    return method == "flow-only" and "distance_weight" in options


def compare(case, methods=METHODS):
    best = case.best()
    for method in methods:
        if refuses(method, case.options):
            with pytest.raises(InputError, match=f"^{method} .*; use "):
                plan_upgrade(case.network, case.budget, method=method, **case.options)
            continue
        try:
            plan = plan_upgrade(case.network, case.budget, method=method, **case.options)
        except Infeasible:
            assert best is None or method in HEURISTICS
            continue
        reached = case.check(plan, [controller.site for controller in plan.controllers])
        assert plan.objective == pytest.approx(-reached[0])
        assert plan.objective - 1e-6 <= -best[0] <= plan.bound + 1e-6
        if not case.weight and reached[0] == best[0]:
            assert plan.distance_bound_km <= best[1] + 1e-3
        if method in ("two-stage", "p", "p-prime"):
            assert plan.status == "optimal"
        if plan.status == "optimal":
            assert reached == pytest.approx(best, abs=1e-3)
        if method == "flow-only":
            assert reached[0] == best[0]
        delays = (case.delay[switch][site] for switch, site in plan.mapping.items())
        assert plan.worst_delay_ms == max(delays, default=0)


@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_with_every_method(option):
    for seed in range(2 * ROUNDS):
        compare(draw(seed, (option,)))


@pytest.mark.parametrize("count", [2, 3, 5, 7])
def test_options_together(count):
    groups = list(combinations(OPTIONS, count))
    for seed in range(ROUNDS):
        for number, chosen in enumerate(groups):
            published = METHODS[1 + (seed + number) % (len(METHODS) - 1)]
            compare(draw(seed, chosen), ("two-stage", published)[: 1 + (count != 3 or seed > 0)])


@pytest.mark.parametrize("option", ["", *OPTIONS, "existing never costs delay survive"])
def test_each_year_keeps_the_last_and_is_the_best_after_it(option):
    for seed in range(2 * ROUNDS):
        whole = draw(seed, tuple(option.split()), size=4 if "survive" in option else 5)
        years = [whole.budget * 0.6, whole.budget * 0.2, whole.budget * 0.3]
        for method in ("two-stage", METHODS[1 + (seed + len(option)) % (len(METHODS) - 1)]):
            if not refuses(method, whole.options):
                compare_years(whole, years, method)


def compare_years(case, years, method):
    try:
        plan = plan_upgrade(case.network, None, stages=years, method=method, **case.options)
    except Infeasible as error:
        assert str(error).startswith(("in year 1, ", "switches to keep"))
        assert method in HEURISTICS or replace(case, budget=years[0]).best() is None
        return
    for year, stage in enumerate(plan.stages, 1):
        case = replace(case, budget=sum(years[:year]))
        first, second = case.check(stage, stage.controllers)
        if method in ("two-stage", "p", "p-prime"):
            saves = method == "two-stage" and year < len(years) and not case.weight
            reached = (first, stage.cost, second) if saves else (first, second)
            assert reached == pytest.approx(case.best(cheapest=saves), abs=1e-3)
            assert stage.status == "optimal"
        case = replace(case, kept=frozenset(stage.switches), placed=frozenset(stage.controllers))
    assert (plan.switches, plan.mapping, plan.cost) == (stage.switches, stage.mapping, stage.cost)
    case.check(plan, [controller.site for controller in plan.controllers])


@pytest.mark.parametrize("survive", [0, 1, 2, 3])
def test_the_greedy_plans_of_larger_networks_keep_every_promise(survive):
    for seed in range(2 * ROUNDS):
        case = draw(seed, ("never", "costs", "delay", "lambda")[: 2 + seed % 3], size=25)
        options = {"survive": survive, "controller_capacity": 15, "max_delay_ms": 14}
        case = Case(case.network, min(case.budget, 30), case.options | options)
        plan = plan_upgrade(case.network, case.budget, time_limit_s=0, **case.options)
        case.check(plan, [controller.site for controller in plan.controllers])
        assert 0 < plan.objective <= plan.bound


def test_the_search_for_the_worst_failure_agrees_with_trying_all():
    rng = random.Random(0)
    for _ in range(40):
        survive, flows = rng.randint(1, 3), [rng.randint(1, 5) for _ in range(12)]
        lines = {switch: rng.sample(range(6), survive + 1) for switch in range(12)}
        worst = max(
            sum(flows[s] for s in lines if next(x for x in lines[s] if x not in failed) == site)
            for failed in combinations(range(6), survive)
            for site in range(6)
        )
        for capacity in (worst - 1, worst):
            room = Room(flows, capacity, survive)
            for switch, line in lines.items():
                room.add(switch, *line)
            assert room.suffices == (capacity == worst)


@pytest.mark.parametrize("name", ["Ntt", "Padi"])
@pytest.mark.parametrize("method", ["two-stage", *HEURISTICS])
def test_no_switch_gets_a_controller_that_it_cannot_reach(data, name, method):
    network = load_network(data / f"topology-zoo/{name}.gml")
    graph = nx.Graph((x.source, x.target) for x in network.links)
    plan = plan_upgrade(network, "30%", method=method, time_limit_s=0.3)
    assert plan.switches
    for switch, master in plan.mapping.items():
        assert {master, *plan.backups[switch]} <= nx.node_connected_component(graph, switch)


def test_a_network_too_large_for_a_published_model_says_so_and_lists_nearby_backups():
    plan = plan_upgrade(load_network("grid:23x23"), "60%", method="p")
    assert "so this is weight-first's plan" in plan.notes[-1]
    assert plan.backups_have_capacity
    for switch, backups in plan.backups.items():
        assert 0 < len(backups) < 20
        assert plan.mapping[switch] not in backups


def test_a_share_is_of_all_nodes_whichever_exist_or_are_ruled_out():
    ring = load_network("ring:6")
    plan = plan_upgrade(ring, "50%", existing=["s1", "s2"], never=["s4"])
    assert (plan.budget, len(plan.switches), plan.cost - len(plan.controllers)) == (12, 4, 8)
    assert plan_upgrade(ring, "50%", switch_cost={"s1": 10, "s2": 0}).budget == 13


def test_an_early_year_saves_for_later_switches():
    plan = plan_upgrade(load_network("ring:8"), 21, stages=2)
    assert [(len(s.switches), len(s.controllers)) for s in plan.stages] == [(2, 1), (5, 1)]


def test_the_distance_and_delay_between_controllers():
    links = (Link("a", "b", delay_ms=1), Link("b", "c", delay_ms=2), Link("d", "e", delay_ms=9))
    plan = plan_upgrade(Network(tuple(map(Node, "abcde")), links), 25)
    assert len(plan.controllers) == 5
    assert (plan.between_controllers_km, plan.between_controllers_ms) == (200 * (6 + 9), 9)


def test_map_first_is_optimal_where_each_controller_takes_one_switch():
    """Proposition 3."""
    case = draw(0, ())
    options = {"flows": dict(zip(case.flows, [5, 6, 7, 8, 9, 6], strict=False))}
    case = Case(case.network, 15, options | {"switch_cost": 4, "controller_capacity": 9})
    plan = plan_upgrade(case.network, 15, method="map-first", **case.options)
    assert (-plan.flows, plan.distance_km) == case.best()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"existing": ["s1"], "never": ["s1"]}, InputError, "existing switches cannot also be"),
        ({"never": ["s9"]}, InputError, 'no node "s9"'),
        ({"switch_cost": {"s1": -1}}, InputError, 'the cost of "s1" should be 0 or more'),
        ({"max_delay_ms": math.nan}, InputError, "the delay limit should be 0 or more"),
        ({"survive": -1}, InputError, "failures to survive should be 0 or more"),
        ({"survive": 1.5}, InputError, "failures to survive should be whole"),
        ({"distance_weight": -1}, InputError, "lambda should be 0 to 1000"),
        ({"stages": 0}, InputError, "1 to 50 stages, not 0"),
        ({"stages": [5, 6]}, InputError, "the stages add up to 11, but the budget is 10"),
        ({"budget": None}, InputError, "give a budget"),
        ({"existing": ["s1"], "survive": 3}, Infeasible, "fewer than 4 sites .* in reach: s1"),
        ({"existing": ["s1"], "controller_capacity": 1}, Infeasible, "more flows than .*: s1"),
        ({"existing": ["s1"], "stages": [0, 10]}, Infeasible, "in year 1, there is no plan"),
    ],
)
def test_what_cannot_be_done_gets_one_message(arguments, error, message):
    with pytest.raises(error, match=message):
        plan_upgrade(load_network("ring:3"), **{"budget": 10} | arguments)
