"""The thesis's integer model and its two heuristics. All three maximise the piecewise utility."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import networkx as nx
import numpy as np

from solvers._lp import Model
from solvers._paths import Walk
from solvers._watch import Watch
from solvers.rates._ascent import settle
from solvers.rates._problem import KINKS, SLOPES, Answer, Problem
from solvers.rates._relaxation import Relaxation
from solvers.rates._share import add_utility, share


def best_path(problem: Problem, rng: np.random.Generator, watch: Watch, solver: str) -> Answer:
    """Algorithm 5: each flow takes the path that it fills most in the relaxation."""
    relaxation = _relax(problem, watch)
    relaxation.solve(watch.share(0.9))
    paths = [_widest(problem, relaxation, flow)[0] for flow in range(len(problem.sources))]
    return Answer(paths, share(problem, paths, watch), relaxation.bound)


def iterative(problem: Problem, rng: np.random.Generator, watch: Watch, solver: str) -> Answer:
    """Algorithm 6: fix the best of those paths, and solve the relaxation again."""
    relaxation, count = _relax(problem, watch), len(problem.sources)
    paths: dict[int, Walk] = {}
    fixing = watch.share(0.9)
    while len(paths) < count:
        relaxation.solve(fixing)
        offers = {n: _widest(problem, relaxation, n) for n in range(count) if n not in paths}
        is_late = fixing.expired
        most = -1.0 if is_late else max(merit for _, merit in offers.values())
        best = [flow for flow, (_, merit) in offers.items() if merit >= most - 1e-9]
        for flow in best if is_late else [int(rng.choice(best))]:
            paths[flow] = offers[flow][0]
            if not is_late:
                relaxation.fix(flow, paths[flow])
        watch.report("paths fixed", len(paths), count)
    ordered = [paths[flow] for flow in range(count)]
    return Answer(ordered, share(problem, ordered, watch), relaxation.bound)


def _relax(problem: Problem, watch: Watch) -> Relaxation:
    return Relaxation(
        problem, problem.ceilings, settle(problem, watch.share(0.2)), watch.share(0.3)
    )


def _widest(problem: Problem, relaxation: Relaxation, flow: int) -> tuple[Walk, float]:
    """Over the arcs of all the flow's paths; and the least share of an arc, times the rate."""
    if not (used := relaxation.flows(flow)):
        return next(iter(relaxation.columns[flow])), 0.0
    arcs = problem.arcs
    shares: dict[tuple[int, int], float] = defaultdict(float)
    for path, rate in used.items():
        for pair, capacity in zip(
            pairwise(path), problem.capacity[arcs.along(path)].tolist(), strict=True
        ):
            shares[pair] += rate / capacity
    width = min(shares.values())
    if len(used) > 1:
        path, width = _widest_over(shares, path[0], path[-1])
    return path, width * sum(used.values())


def _widest_over(
    widths: Mapping[tuple[int, int], float], source: int, target: int
) -> tuple[Walk, float]:
    graph, reached = nx.DiGraph(), {source}
    graph.add_node(source)
    for (tail, head), width in sorted(widths.items(), key=lambda entry: -entry[1]):
        graph.add_edge(tail, head)
        if tail in reached and head not in reached:
            reached |= {head, *nx.descendants(graph, head)}
        if target in reached:
            return tuple(nx.shortest_path(graph, source, target)), width
    return (), 0.0


def exact(problem: Problem, rng: np.random.Generator, watch: Watch, solver: str) -> Answer:
    """MilpNum, 4.15 to 4.25, with the condition that it implies: a flow leaves a node by one arc.

    A flow that the solver has given no path in time takes its shortest.
    """
    arcs, model, solving = problem.arcs, Model(), watch.share(0.9)
    paths = problem.shortest(1 / problem.capacity)[1]
    loads: list[list[tuple[int, float]]] = [[] for _ in problem.capacity]
    flows = []
    for n, (source, target) in enumerate(zip(problem.sources, problem.targets, strict=True)):
        if model.full(solving):
            return Answer(paths, share(problem, paths, watch))
        balance: list[list[tuple[int, float]]] = [[] for _ in range(arcs.size)]
        exits: list[list[tuple[int, float]]] = [[] for _ in range(arcs.size)]
        for piece in add_utility(model, problem.weights[n], problem.most[n], KINKS, SLOPES):
            balance[source].append((piece, -1))
            balance[target].append((piece, 1))
        flows.append({pair: model.variable() for pair in arcs.number})
        for ((tail, head), rate), channel in zip(flows[n].items(), arcs.channels, strict=True):
            taken = model.variable(upper=tail != target and head != source, integer=True)
            model.constrain([(rate, 1), (taken, -problem.capacity[channel])], upper=0)
            balance[tail].append((rate, 1))
            balance[head].append((rate, -1))
            exits[tail].append((taken, 1))
            loads[channel].append((rate, 1))
        for net, chosen in zip(balance, exits, strict=True):
            model.constrain(net, 0, 0)
            model.constrain(chosen, upper=1)
    for terms, capacity in zip(loads, problem.capacity.tolist(), strict=True):
        model.constrain(terms, upper=capacity)
    outcome = model.solve(
        solving, solver, on_progress=lambda best, bound: watch.report("utility", -best, -bound)
    )
    if (values := outcome.values) is not None:
        for n, rates in enumerate(flows):
            used = {pair: values[rate] for pair, rate in rates.items() if values[rate] > 1e-7}
            paths[n] = _widest_over(used, paths[n][0], paths[n][-1])[0] or paths[n]
    return Answer(paths, share(problem, paths, watch), -outcome.bound)
