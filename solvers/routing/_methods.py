"""The routing methods, by name."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from netmodel import InputError
from netmodel.shared import load_function, unknown
from solvers.routing._balanced import balanced
from solvers.routing._candidates import candidates, out_of_time
from solvers.routing._evaluate import Solution, evaluate
from solvers.routing._optimise import exact, rounding
from solvers.routing._own import OwnMethod, run_own
from solvers.routing._problem import Answer, Options, Problem
from solvers.routing._sequential import minimax, shortest


class Method(NamedTuple):
    """A `quick` method takes a few searches for each flow, and may run on an event loop."""

    run: Callable[[Problem, Options], Answer]
    quick: bool = False
    restricted: bool = False


_TABLE: dict[str, Method] = {
    "balanced": Method(balanced, quick=True),
    "shortest": Method(shortest, quick=True),
    "minimax": Method(minimax, quick=True),
    "rounding": Method(rounding),
    "exact": Method(exact),
    "restricted-shortest": Method(partial(shortest, restricted=True), restricted=True),
    "restricted-minimax": Method(partial(minimax, restricted=True), restricted=True),
    "restricted-rounding": Method(partial(rounding, restricted=True), restricted=True),
    "restricted-exact": Method(partial(exact, restricted=True), restricted=True),
}
METHODS = tuple(_TABLE)


def method_called(name: str | OwnMethod) -> Method:
    """One of ours, or the user's own: a function, or its name as `module:function`."""
    if not isinstance(name, str):
        return Method(partial(run_own, name, getattr(name, "__name__", repr(name))))
    if ":" in name:
        return Method(partial(run_own, load_function(name), name))
    if name not in _TABLE:
        raise InputError(unknown("method", name, _TABLE))
    return _TABLE[name]


def solve(problem: Problem, name: str | OwnMethod, options: Options) -> tuple[Solution, float]:
    """Return the checked solution, and the method's time in ms.

    As in the paper, that time leaves out candidate paths, which can be computed in advance.
    """
    method = method_called(name)
    for request in problem.requests if method.restricted else ():
        if out_of_time(options):
            break
        candidates(problem, request, options)
    started = time.perf_counter()
    answer = method.run(problem, options)
    compute_ms = (time.perf_counter() - started) * 1000
    return evaluate(problem, answer, options), compute_ms
