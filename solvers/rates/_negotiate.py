"""`negotiate`: flows take turns to buy the path and the rate that suit them best.

A channel has a price, which follows its load from round to round, and a surcharge that grows with
the load at once: an augmented Lagrangian. While the surcharge is small the flows roam, and as it
grows they settle. Each season repeats that from the best paths so far.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from solvers._geometry import Floats
from solvers._paths import trace
from solvers._watch import Watch
from solvers.rates._ascent import settle
from solvers.rates._problem import KINKS, USUAL_ALPHA, Answer, Problem, is_close
from solvers.rates._relaxation import Relaxation
from solvers.rates._share import share
from solvers.rates._shorten import shorten
from solvers.rates._steps import in_steps

# Effort is counted in turns, so that within the time limit a seed gives one answer.
_TURNS = 42_000
_TURNS_PER_FLOW = 720
_MAX_TO_RELAX = 20_000  # flows times channels
_MAX_ALPHA_TO_RELAX = 2.0  # beyond it, the slopes span more than a solver can tell apart
_ROUNDS = 60
_STIFFNESS = (0.08, 0.8)
_PRICE_STEP = 0.5
_NOISE = 0.3
_HOP = 0.02
_FACTORS = np.geomspace(0.25, 4, 25)


class _Market:
    def __init__(self, problem: Problem, start: Answer, prices: Floats) -> None:
        self.paths, self.rates, self.prices = list(start.paths), start.rates.copy(), prices.copy()
        self._problem = problem
        self._channels = [problem.arcs.along(path) for path in self.paths]
        matrix = problem.incidence(self.paths)
        self._load = self.rates @ matrix
        # A channel's price if it were the only limit on the flows of a usual channel.
        crowd = problem.weights ** (1 / problem.alpha) @ matrix
        self._usual = (crowd[crowd > 0].mean() / problem.capacity) ** problem.alpha

    def round(self, stiffness: float, rng: np.random.Generator, watch: Watch) -> None:
        problem = self._problem
        slope = 2 * problem.alpha * stiffness * self._usual / problem.capacity
        for flow in rng.permutation(len(self.paths)).tolist():
            if watch.expired:
                break
            np.subtract.at(self._load, self._channels[flow], self.rates[flow])
            self._turn(flow, self.prices + slope * (self._load - problem.capacity), slope, rng)
            np.add.at(self._load, self._channels[flow], self.rates[flow])
        self.prices = np.maximum(
            0, self.prices + _PRICE_STEP * slope * (self._load - problem.capacity)
        )

    def _turn(self, flow: int, first: Floats, slope: Floats, rng: np.random.Generator) -> None:
        """`first` is the price of a channel's first unit, or less than 0 while some are free."""
        problem = self._problem
        most, source = problem.most[flow], int(problem.sources[flow])
        rate = max(self.rates[flow], 1e-3 * most / len(self.paths))
        probe = min(most, rate * math.exp(_NOISE * rng.standard_normal()))
        hop = _HOP * probe * self._usual * rng.uniform(0.2, 1, len(slope))
        costs = np.where(problem.capacity < probe / 2, 1e3 * hop, hop) + _cost(first, slope, probe)
        tree = dijkstra(problem.arcs.weighted(costs), indices=source, return_predecessors=True)[1]
        found = trace(tree.tolist(), source, int(problem.targets[flow]))
        offers = [(self.paths[flow], self._channels[flow])]
        if found != self.paths[flow]:
            offers.append((found, problem.arcs.along(found)))
        rates, best = np.append(rate * _FACTORS, KINKS[1:] if problem.piecewise else ()), -math.inf
        for path, channels in offers:
            tried = np.minimum(rates, min(most, problem.capacity[channels].min()))
            paid = _cost(first[channels], slope[channels], tried[:, None]).sum(axis=1)
            gains = problem.weights[flow] * problem.utility(tried) - paid - hop[channels].sum()
            if gains.max() > best:
                best, self.rates[flow] = gains.max(), tried[gains.argmax()]
                self.paths[flow], self._channels[flow] = path, channels


def _cost(first: Floats, slope: Floats, rate: Floats | float) -> Floats:
    return np.asarray(
        (np.maximum(0, first + slope * rate) ** 2 - np.maximum(0, first) ** 2) / (2 * slope)
    )


def negotiate(problem: Problem, rng: np.random.Generator, watch: Watch, solver: str) -> Answer:
    count, settled = len(problem.sources), settle(problem, watch.share(0.2))
    prices, bound, paths = settled.prices, settled.bound, settled.recent[-1]
    if count * len(problem.capacity) <= _MAX_TO_RELAX and problem.alpha <= _MAX_ALPHA_TO_RELAX:
        relaxation = Relaxation(problem, problem.most, settled, watch)
        relaxation.solve(watch.share(0.1))
        bound = relaxation.bound
    rates = share(problem, paths, watch, 200)
    best = Answer(paths, rates)
    if problem.piecewise:
        best = in_steps(problem, best, bound, rng, watch.share(0.7))
    value = problem.value(best.rates)
    rounds = max(_ROUNDS, min(_TURNS // count, _TURNS_PER_FLOW, 12 * len(problem.capacity)))
    # Straight pieces push flows apart harder, which often helps the true utility too.
    straight = replace(problem, piecewise=problem.alpha == USUAL_ALPHA)
    seen, whole, watch = {hash(tuple(paths))}, watch, watch.share(0.9)
    for done in range(rounds // _ROUNDS * _ROUNDS):
        if watch.expired or is_close(value, bound, 1e-7):
            break
        if not (step := done % _ROUNDS):
            tastes = straight if done // _ROUNDS % 2 else problem
            market, low = _Market(tastes, best, prices), _STIFFNESS[0] * rng.uniform(0.3, 3)
        market.round(low * (_STIFFNESS[1] / low) ** (step / (_ROUNDS - 1)), rng, watch)
        if (key := hash(tuple(market.paths))) not in seen and (step > _ROUNDS // 3 or done == step):
            seen.add(key)
            rates = share(problem, market.paths, watch, 60)
            if (reached := problem.value(rates)) > value:
                best, value, prices = Answer(market.paths[:], rates), reached, market.prices
        watch.report("utility", value, bound)
    rates = share(problem, best.paths, whole.share(0.5))
    paths = shorten(problem, best.paths, rates, whole.share(0.7))
    if paths != list(best.paths):
        rates = max(share(problem, paths, whole), rates, key=problem.value)
    return Answer(paths, rates, bound)
