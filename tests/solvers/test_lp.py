"""What solvers report, and how they are kept to their limits."""

import math
import os
import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from solvers._lp import Model, apart
from solvers._lp.apart import run_apart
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


def market_split():
    """Points are easy to find, and the best is far too hard to prove."""
    model, draw = Model(), random.Random(1)
    items = [model.variable(upper=1, integer=True) for _ in range(60)]
    for _ in range(7):
        weights = [draw.randrange(100) for _ in items]
        half = sum(weights) // 2
        terms = [*zip(items, weights, strict=True), (model.variable(cost=1), 1)]
        model.constrain(terms, half, half)
    return model


def test_a_point_found_by_the_time_limit_is_kept_but_not_called_optimal(other_solver):
    outcome = market_split().solve(Watch(2), other_solver)
    assert outcome.values is not None
    assert (outcome.bound, outcome.optimal) == (-math.inf, False)


@pytest.fixture
def always_apart(monkeypatch):
    monkeypatch.setattr("solvers._lp.model._APART_SIZE", 0)


def cover(seed, integer):
    model, draw = Model(), random.Random(seed)
    items = [model.variable(cost=draw.uniform(1, 9), upper=1, integer=integer) for _ in range(12)]
    for _ in range(9):
        model.constrain([(x, draw.uniform(1, 3)) for x in draw.sample(items, 4)], lower=3)
    return model


def history(seed, integer):
    """Solve, add a column, fix a variable and make it infeasible, solving again each time."""
    model = cover(seed, integer)
    outcomes = [model.solve(ones=range(12) if integer else ())]
    model.column({0: 1, 1: 2}, cost=0.5)
    outcomes.append(model.solve())
    model.constrain([(1, 1), (1, 1)], upper=1)
    outcomes.append(model.solve())
    model.fix(0, 1)
    outcomes.append(model.solve())
    model.fix(1, 1)
    outcomes.append(model.solve())
    return [x for o in outcomes for x in (o.bound, o.optimal, *(o.values or ()), *o.duals)]


@pytest.mark.parametrize("integer", [False, True])
def test_a_process_apart_gives_the_same_answers_also_to_threads(integer, request):
    here = [history(seed, integer) for seed in range(2)]
    request.getfixturevalue("always_apart")
    with ThreadPoolExecutor(2) as pool:
        there = list(pool.map(history, range(2), [integer] * 2))
    assert there == [pytest.approx(figures, abs=1e-6) for figures in here]


def test_two_threads_solve_at_once():
    both, met = threading.Barrier(2), set()

    def solve(number):
        def meet(*_):
            if number not in met:
                met.add(number)
                both.wait(60)
                watch._deadline = 0

        watch = Watch()
        return market_split().solve(watch, on_progress=meet).optimal

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, range(2))) == [False, False]
    assert not both.broken


def test_another_solver_runs_apart_too(other_solver, always_apart):
    model = cover(0, integer=True)
    assert model.solve(solver=other_solver).bound == pytest.approx(model.solve().bound)


def test_ctrl_c_stops_highs_and_keeps_its_best_point_and_bound(always_apart):
    def interrupt(best, bound):
        if math.isfinite(best + bound) and not watch.interrupted:
            os.kill(os.getpid(), signal.SIGINT)

    watch, before = Watch(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with watch.stopping_on_ctrl_c():
            outcome = market_split().solve(watch, on_progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, before)
    assert not outcome.optimal
    assert 0 <= outcome.bound <= sum(outcome.values[60:])


def test_work_that_never_ends_is_stopped_and_leaves_no_process():
    def work(send):
        send("pid", os.getpid())
        threading.Event().wait()

    def receive(_, pid):
        pids.append(pid)
        watch._deadline = 0

    watch, pids = Watch(), []
    run_apart(work, receive, watch, 0)
    with pytest.raises(ProcessLookupError):
        os.kill(pids[0], 0)


def test_work_that_takes_too_much_memory_is_stopped(monkeypatch):
    def work(send):
        send("point", 1)
        hoard = b"x" * (40 << 20)
        threading.Event().wait()
        send("point", len(hoard))

    monkeypatch.setattr(apart, "MAX_MB", 0)
    monkeypatch.setattr(apart, "_LEAST_MB", 20)
    points = []
    run_apart(work, lambda _, point: points.append(point), Watch(), 0)
    assert points == [1]


def test_an_error_in_the_work_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        run_apart(lambda send: 1 / 0, print, Watch(), 0)


def test_without_fork_the_work_runs_here(always_apart, monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert cover(0, integer=True).solve().optimal


def test_a_model_too_large_for_memory_or_time_finds_nothing(monkeypatch):
    nothing = (None, -math.inf)
    monkeypatch.setattr("solvers._lp.model._SECONDS_PER_UNIT", 10)
    model = cover(0, integer=False)
    assert ((outcome := model.solve(Watch(60))).values, outcome.bound) == nothing
    assert not model.full(Watch())
    assert model.solve().optimal
    monkeypatch.setattr("solvers._lp.model.MAX_SIZE", 30)
    assert ((outcome := cover(0, integer=False).solve()).values, outcome.bound) == nothing


def test_a_model_left_half_built_is_never_solved():
    model = cover(0, integer=False)
    assert model.full(Watch(0))
    assert model.full(Watch())
    assert model.solve().values is None
