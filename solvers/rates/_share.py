"""The best rates on given paths."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from solvers._geometry import Floats
from solvers._lp import Model
from solvers._paths import Walk
from solvers._watch import Watch
from solvers.rates._problem import KINKS, SLOPES, Problem

_GRACE_S = 0.2
_LEAST_ROUNDS = 40


def share(problem: Problem, paths: Sequence[Walk], watch: Watch, rounds: int = 20_000) -> Floats:
    """Feasible whatever the `rounds`, which only the true utility needs, and the time."""
    matrix, grace = problem.incidence(paths), watch.anew(watch.seconds_left + _GRACE_S, quiet=True)
    rates = _by_program(problem, matrix, grace) if problem.piecewise else None
    if rates is None:
        rates = _by_prices(replace(problem, piecewise=False), matrix, rounds, grace)
    return _fitted(problem, matrix, rates)


def add_utility(
    model: Model, weight: float, most: float, kinks: Floats, slopes: Floats
) -> list[int]:
    """A variable for each piece of a flow's utility. Their sum is its rate."""
    widths = np.diff(np.minimum(np.append(kinks, math.inf), most))
    pieces = zip(slopes.tolist(), widths.tolist(), strict=True)
    return [model.variable(cost=-weight * slope, upper=width) for slope, width in pieces if width]


def _by_program(problem: Problem, matrix: csr_array, watch: Watch) -> Floats | None:
    model, users, pieces = Model(), matrix.T.tocsr(), []
    for weight, most in zip(problem.weights.tolist(), problem.most.tolist(), strict=True):
        pieces.append(add_utility(model, weight, most, KINKS, SLOPES))
    for channel in np.flatnonzero(np.diff(users.indptr)).tolist():
        if model.full(watch):
            return None
        row = slice(users.indptr[channel], users.indptr[channel + 1])
        own = zip(users.indices[row].tolist(), users.data[row].tolist(), strict=True)
        terms = ((piece, volume) for n, volume in own for piece in pieces[n])
        model.constrain(terms, upper=problem.capacity[channel])
    if not (outcome := model.solve(watch)).optimal:
        return None
    values = np.array(outcome.values)
    return np.array([values[own].sum() for own in pieces])


def _by_prices(problem: Problem, matrix: csr_array, rounds: int, watch: Watch) -> Floats:
    """A channel's price rises while it is overfull, and falls while it is not full."""
    users, capacity, prices = matrix.T.tocsr(), problem.capacity, problem.usual_prices(matrix)
    for done in range(rounds):
        rates = problem.wanted(matrix @ prices, problem.ceilings)
        fill = users @ rates / capacity
        if done % 20 == 0:
            error = prices @ (np.abs(fill - 1) * capacity)
            worth = problem.weights @ rates ** (1 - problem.alpha)
            if error <= 1e-11 * worth and fill.max() < 1 + 1e-9:
                break
            if done >= _LEAST_ROUNDS and watch.expired:
                break
        prices = np.maximum(prices * np.maximum(fill, 0.01) ** (1.6 * problem.alpha), 1e-30)
    return rates


def _fitted(problem: Problem, matrix: csr_array, rates: Floats) -> Floats:
    """Scale each flow by its fullest channel."""
    rates = np.clip(rates, 0, problem.ceilings)
    fill = rates @ matrix / problem.capacity
    fullest = np.maximum.reduceat(fill[matrix.indices], matrix.indptr[:-1])
    return np.asarray(np.minimum(rates / np.maximum(fullest, 1e-300), problem.ceilings))
