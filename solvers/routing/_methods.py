"""The routing methods, by name."""

from collections.abc import Callable

from netmodel import InputError
from netmodel._errors import unknown
from solvers.routing._balanced import balanced
from solvers.routing._evaluate import Solution, evaluate
from solvers.routing._graph import Path
from solvers.routing._problem import Problem
from solvers.routing._shortest import shortest

METHODS: dict[str, Callable[[Problem, int], list[Path | None]]] = {
    "balanced": balanced,
    "shortest": shortest,
}


def solve(problem: Problem, method: str, seed: int = 0) -> Solution:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    return evaluate(problem, METHODS[method](problem, seed))
