"""Prices for the channels at which flows that may split just about fit. They give a bound."""

import math
from typing import NamedTuple

import numpy as np

from solvers._geometry import Floats
from solvers._paths import Walk
from solvers._watch import Watch
from solvers.rates._problem import Problem

_ROUNDS = 400
_KEPT_ROUNDS = 12


class Prices(NamedTuple):
    """`recent` has each flow's cheapest path in each of the last rounds."""

    prices: Floats
    bound: float
    recent: list[list[Walk]]


def settle(problem: Problem, watch: Watch) -> Prices:
    """All flows buy their cheapest path; a channel's price follows its recent load, by a factor."""
    capacity = problem.capacity
    fill = np.ones(len(capacity))
    prices = fill * problem.weights.mean() / (capacity * len(capacity)) ** problem.alpha * 2
    best, recent = Prices(prices, math.inf, []), list[list[Walk]]()
    for done in range(_ROUNDS):
        lengths, paths = problem.shortest(prices)
        recent = [*recent[1 - _KEPT_ROUNDS :], paths]
        if (bound := problem.bound(prices, lengths)) < best.bound:
            best = Prices(prices, bound, [])
        if watch.expired:
            break
        load = problem.wanted(lengths, problem.most) @ problem.incidence(paths)
        fill = (fill + load / capacity) / 2
        step = 0.6 * problem.alpha * 0.03 ** (done / _ROUNDS)
        prices = np.maximum(prices * np.exp(step * np.clip(fill - 1, -1, 3)), 1e-9)
    return best._replace(recent=recent)
