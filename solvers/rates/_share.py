"""The best rates on given paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from solvers._geometry import Floats
from solvers._lp import Model
from solvers._paths import Walk
from solvers.rates._problem import KINKS, SLOPES, Problem


class Shares(NamedTuple):
    rates: Floats
    prices: Floats


def share(problem: Problem, paths: Sequence[Walk], rounds: int = 20_000) -> Shares:
    """Feasible whatever the `rounds`, which only the true utility needs."""
    matrix = problem.incidence(paths)
    rates, prices = (
        _by_program(problem, matrix) if problem.piecewise else _by_prices(problem, matrix, rounds)
    )
    return Shares(_fitted(problem, matrix, rates), prices)


def add_utility(
    model: Model, weight: float, most: float, kinks: Floats, slopes: Floats
) -> list[int]:
    """A variable for each piece of a flow's utility. Their sum is its rate."""
    widths = np.diff(np.minimum(np.append(kinks, math.inf), most))
    pieces = zip(slopes.tolist(), widths.tolist(), strict=True)
    return [model.variable(cost=-weight * slope, upper=width) for slope, width in pieces if width]


def _by_program(problem: Problem, matrix: csr_array) -> Shares:
    model, users = Model(), matrix.T.tocsr()
    flows = zip(problem.weights.tolist(), problem.most.tolist(), strict=True)
    pieces = [add_utility(model, weight, most, KINKS, SLOPES) for weight, most in flows]
    used = np.flatnonzero(np.diff(users.indptr))
    for channel in used.tolist():
        own = users.indices[users.indptr[channel] : users.indptr[channel + 1]].tolist()
        model.constrain(((t, 1) for n in own for t in pieces[n]), upper=problem.capacity[channel])
    outcome, prices = model.solve(), np.zeros(len(problem.capacity))
    values = np.array(outcome.values)
    prices[used] = np.abs(outcome.duals)
    return Shares(np.array([values[own].sum() for own in pieces]), prices)


def _by_prices(problem: Problem, matrix: csr_array, rounds: int) -> Shares:
    """A channel's price rises while it is overfull, and falls while it is not full."""
    users, capacity = matrix.T.tocsr(), problem.capacity
    prices = np.sqrt(users @ problem.weights**2 / capacity)
    for done in range(rounds):
        rates = problem.wanted(matrix @ prices, problem.ceilings)
        fill = users @ rates / capacity
        if done % 20 == 0:
            error = prices @ (np.abs(fill - 1) * capacity)
            if error <= 1e-11 * (problem.weights @ np.sqrt(rates)) and fill.max() < 1 + 1e-9:
                break
        prices = np.maximum(prices * np.maximum(fill, 0.01) ** 0.8, 1e-30)
    return Shares(rates, prices)


def _fitted(problem: Problem, matrix: csr_array, rates: Floats) -> Floats:
    """Scale each flow by its fullest channel."""
    rates = np.clip(rates, 0, problem.ceilings)
    fill = rates @ matrix / problem.capacity
    fullest = np.maximum.reduceat(fill[matrix.indices], matrix.indptr[:-1])
    return np.asarray(np.minimum(rates / np.maximum(fullest, 1e-300), problem.ceilings))
