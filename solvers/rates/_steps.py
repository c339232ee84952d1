"""For the piecewise utility: a search among rates in whole quarters of the widest link.

The best rates mostly lie on such steps, and then only the paths have to be fitted together. Flows
may overfill a channel, which gets dearer for as long as they do. That is the negotiated congestion
of McMurchie and Ebeling's PathFinder. While the flows take no more than the best plan, rate is
worth more and more to them.
"""

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from solvers._paths import Walk, trace
from solvers._watch import Watch
from solvers.rates._problem import KINKS, SLOPES, Answer, Problem, is_close
from solvers.rates._share import share

_TURNS = 30_000
_TURNS_PER_CHANNEL = 15  # for each flow
_STEPS = np.array([KINKS[1], 1 / 4, 1 / 2, 3 / 4, 1])
_PATIENCE = 100  # rounds
_OVERLOAD = 0.05
_FORGETTING = 0.99
_HOP = 0.02, 0.04
_WORTH = 0.3, 3.0


def in_steps(
    problem: Problem, start: Answer, bound: float, rng: np.random.Generator, watch: Watch
) -> Answer:
    """No worse than `start`."""
    arcs, capacity, count = problem.arcs, problem.capacity, len(start.paths)
    best, value = start, problem.value(start.rates)
    paths, rates = list(start.paths), np.minimum(_STEPS[1], problem.most)
    channels, load = list(map(arcs.along, paths)), rates @ problem.incidence(paths)
    history, worth, reached = np.zeros(len(capacity)), 1.0, -math.inf

    def offer(flow: int, rate: float) -> tuple[float, float, Walk]:
        costs = np.clip(load + rate - capacity, 0, rate) * (_OVERLOAD + history) + rate * hops
        source, target = int(problem.sources[flow]), int(problem.targets[flow])
        lengths, tree = dijkstra(arcs.weighted(costs), indices=source, return_predecessors=True)
        gain = worth * problem.weights[flow] * problem.utility(np.array(rate)) / SLOPES[-1]
        return float(lengths[target] - gain), rate, trace(tree.tolist(), source, target)

    for done in range(min(_TURNS // count, _TURNS_PER_CHANNEL * len(capacity))):
        least = int(reached > -math.inf or done < _PATIENCE)  # a sliver only where it must be
        for flow in rng.permutation(count).tolist():
            if watch.expired or is_close(value, bound, 1e-7):
                return best
            np.subtract.at(load, channels[flow], rates[flow])
            hops = rng.uniform(*_HOP, len(capacity))
            tried = {rates[flow], min(_STEPS[rng.integers(least, len(_STEPS))], problem.most[flow])}
            _, rates[flow], paths[flow] = min(offer(flow, rate) for rate in tried)
            channels[flow] = arcs.along(paths[flow])
            np.add.at(load, channels[flow], rates[flow])
        over, taken = load > capacity + 1e-9, problem.value(rates)
        if not over.any() and taken > reached + 1e-9:
            reached, shares = taken, share(problem, paths, watch)
            if problem.value(shares) > value + 1e-9:
                best, value = Answer(paths[:], shares), problem.value(shares)
                watch.report("utility", value, bound)
        history = history * _FORGETTING + _OVERLOAD * over
        worth = float(np.clip(worth * (1.01 if taken <= reached + 1e-9 else 0.998), *_WORTH))
    return best
