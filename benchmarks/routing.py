"""`balanced` against the published methods and the LP bound: `python -m benchmarks.routing`."""

from collections.abc import Callable, Sequence
from statistics import fmean

from benchmarks.common import Targets, as1239, options, saving_percent
from netmodel import Flow, Network, load_network, random_flows
from netmodel._network import with_capacity
from signalbox._output import print_table, say
from solvers.routing import METHODS, Routing, route, simulate
from solvers.routing._evaluate import next_possible_ms
from solvers.routing._graph import Graph
from solvers.routing._problem import Options, Problem, Request
from solvers.routing._programs import solve_program
from solvers.routing._route import _graph

_QUICK = ("shortest", "minimax", "balanced")
_Batches = Sequence[Sequence[Flow]]
_Results = dict[str, list[Routing]]


def _lp_rules(network: Network, flows: Sequence[Flow]) -> tuple[float, float]:
    """The relaxation of model 10, in rules at the busiest switch: as it is, and rounded up."""
    number, size = network.position, len(network.nodes)
    problem = Problem(
        Graph(size, ((number(link.source), number(link.target)) for link in network.links)),
        [Request(number(flow.source), number(flow.target), flow.rate_mbps) for flow in flows],
        rule_ms=[1.0] * size,
        free_mbps=[link.capacity_mbps for link in network.links for _ in range(2)],
        backlog=[0] * size,
        max_hops=15,
    )
    bound = solve_program(problem, Options(), restricted=False, integer=False).bound_ms([])
    return bound, next_possible_ms(problem, bound)


def _total_ms(results: Sequence[Routing]) -> float:
    return fmean(r.compute_ms + r.update_ms for r in results)


def _hops(results: Sequence[Routing]) -> float:
    return fmean(len(path) - 1 for r in results for path in r.paths if path)


def _refused(results: Sequence[Routing]) -> int:
    return sum(r.paths.count(None) for r in results)


def _compare(
    title: str,
    network: Network,
    batches: _Batches,
    methods: Sequence[str],
    rule_ms: float,
    before: Callable[[], None] = lambda: None,
) -> _Results:
    """The methods take turns at each batch, so that the machine's moods hit them alike."""
    results: _Results = {method: [] for method in methods}
    _graph.cache_clear()
    for seed, flows in enumerate(batches):
        for method in methods:
            before()
            results[method].append(route(network, flows, method=method, rule_ms=rule_ms, seed=seed))
    say(f"{title}, {rule_ms:g} ms a rule", "bold")
    print_table(
        ("method", "rules", "compute ms", "total ms", "saved %", "hops", "refused"),
        (
            (
                method,
                round(fmean(r.update_ms for r in found) / rule_ms, 2),
                round(fmean(r.compute_ms for r in found), 1),
                round(_total_ms(found), 1),
                round(_saved(results, method), 1),
                round(_hops(found), 2),
                _refused(found),
            )
            for method, found in results.items()
        ),
    )
    return results


def _saved(results: _Results, method: str = "balanced") -> float:
    return saving_percent(_total_ms(results[method]), _total_ms(results["shortest"]))


def _above_bound(network: Network, batches: _Batches, results: _Results) -> tuple[float, float]:
    bounds = [_lp_rules(network, flows) for flows in batches]
    plain, whole = fmean(bound[0] for bound in bounds), fmean(bound[1] for bound in bounds)
    say(f"LP bound: {plain:.2f} rules, or {whole:.2f} with each batch's rounded up")
    rules = fmean(r.update_ms for r in results["balanced"]) / 250
    return 100 * (rules / plain - 1), 100 * (rules / whole - 1)


def _failures(network: Network, runs: int, arrivals: int) -> list[float]:
    """The saving at each share of failed links."""
    totals: dict[tuple[str, float], list[float]] = {}
    for s in simulate(
        network, methods=_QUICK, experiments=["failures"], runs=runs, arrivals=arrivals
    ):
        totals.setdefault((s.method, s.step), []).append(s.total_ms)
    means = [[fmean(totals[method, percent]) for method in _QUICK] for percent in range(1, 11)]
    means.append([fmean(column) for column in zip(*means, strict=True)])
    savings = [saving_percent(row[-1], row[0]) for row in means]
    say(f"AS1239, 200 flows in place, {arrivals} arriving as the links fail: total ms", "bold")
    labels = [*map(str, range(1, 11)), "mean"]
    rows = zip(labels, means, savings, strict=True)
    print_table(
        ("failed %", *_QUICK, "saved %"),
        ((label, *map(round, row), round(saved, 1)) for label, row, saved in rows),
    )
    return savings


def main() -> None:
    seeds = options(__doc__, seeds=30).seeds
    network, targets = as1239(), Targets()
    batches = [random_flows(network, 40, seed=seed) for seed in range(seeds)]
    slow = _compare("AS1239", network, batches, METHODS, 250)
    targets.at_most("above the LP bound, %", _above_bound(network, batches, slow)[0], 10)
    targets.at_least("saved at 250 ms a rule, %", _saved(slow), 55)
    targets.at_most(
        "longer paths, %", -saving_percent(*map(_hops, (slow["balanced"], slow["shortest"]))), 20
    )
    targets.at_most("flows refused", _refused(slow["balanced"]), _refused(slow["shortest"]))
    targets.at_least(
        "saved at 15 ms a rule, %", _saved(_compare("AS1239", network, batches, _QUICK, 15)), 50
    )
    _compare(
        "AS1239, nothing kept between batches", network, batches, _QUICK, 15, _graph.cache_clear
    )
    _compare("AS1239", network, batches, _QUICK, 0.1)

    *each, mean = _failures(network, seeds, arrivals=40)
    targets.at_least("saved after failures, %", mean, 45)
    targets.at_least("saved at the worst share of failures, %", min(each), 45)
    _failures(network, seeds, arrivals=0)

    tree = with_capacity(load_network("fattree:8"), 25)
    edge = Network(tuple(node for node in tree.nodes if node.id.startswith("edge")), ())
    batches = [random_flows(edge, 40, seed=seed) for seed in range(seeds)]
    results = _compare("8-ary fat tree, between edge switches", tree, batches, _QUICK, 250)
    targets.at_most(
        "above the LP bound on the fat tree, %", _above_bound(tree, batches, results)[0], 2
    )
    targets.finish()


if __name__ == "__main__":
    main()
