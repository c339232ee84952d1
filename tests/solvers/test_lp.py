"""What a solver behind PuLP reports. PuLP 3 and PuLP 4 pass that on in different ways."""

import math
import random

import pytest

from solvers._lp import Model
from solvers._watch import Watch


def test_an_optimum_is_its_own_bound(other_solver):
    model = Model()
    x, y = model.variable(cost=2, integer=True), model.variable(cost=3, upper=1)
    model.constrain([(x, 1), (y, 1)], lower=2.5)
    outcome = model.solve(solver=other_solver)
    assert outcome.optimal
    assert (*outcome.values, outcome.bound) == pytest.approx((2, 0.5, 5.5))


def test_an_infeasible_program_has_no_values_and_an_infinite_bound(other_solver):
    model = Model()
    model.constrain([(model.variable(cost=1, upper=1), 1)], lower=2)
    outcome = model.solve(solver=other_solver)
    assert (outcome.values, outcome.bound, outcome.optimal) == (None, math.inf, False)


def test_a_point_found_by_the_time_limit_is_kept_but_not_called_optimal(other_solver):
    # A market split problem: points are easy to find, and the best is far too hard to prove.
    model, draw = Model(), random.Random(1)
    items = [model.variable(upper=1, integer=True) for _ in range(60)]
    for _ in range(7):
        weights = [draw.randrange(100) for _ in items]
        half = sum(weights) // 2
        terms = [*zip(items, weights, strict=True), (model.variable(cost=1), 1)]
        model.constrain(terms, half, half)
    outcome = model.solve(Watch(2), other_solver)
    assert outcome.values is not None
    assert (outcome.bound, outcome.optimal) == (-math.inf, False)
