"""Check and score a solution, apart from the methods that find one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from solvers.routing._graph import UNREACHABLE, Path
from solvers.routing._problem import Problem, Request
from solvers.routing._search import fewest_hops

_SLACK_MBPS = 1e-6


@dataclass(frozen=True)
class Solution:
    paths: Sequence[Path | None]
    refusals: Sequence[str | None]
    changes: Counter[int]
    update_ms: float
    lower_bound_ms: float


def evaluate(problem: Problem, paths: Sequence[Path | None]) -> Solution:
    """Score `paths`. A path that breaks a constraint is a bug, and raises `RuntimeError`."""
    free = list(problem.free_mbps)
    changes: Counter[int] = Counter()
    for request, path in zip(problem.requests, paths, strict=True):
        changes.update(problem.changes(request, path))
        if path is None:
            continue
        for arc in path:
            free[arc] -= request.rate_mbps
        if fault := _fault(problem, request, path, free):
            raise RuntimeError(f"the path {path} for {request} {fault}")
    refusals = [
        _refusal(problem, request, free) if path is None else None
        for request, path in zip(problem.requests, paths, strict=True)
    ]
    bound = lower_bound_ms(problem, paths)
    return Solution(paths, refusals, changes, _update_ms(problem, changes), bound)


def lower_bound_ms(problem: Problem, paths: Sequence[Path | None]) -> float:
    """No routing of the flows that `paths` admits installs faster than this."""
    admitted = (
        forced for forced, path in zip(problem.forced, paths, strict=True) if path is not None
    )
    return _update_ms(problem, Counter(chain.from_iterable(admitted)))


def _update_ms(problem: Problem, changes: Counter[int]) -> float:
    """Equation 3: a switch takes its rules one at a time, and switches work in parallel."""
    times = (problem.rule_ms[s] * (problem.backlog[s] + count) for s, count in changes.items())
    return max(times, default=0.0)


def _fault(problem: Problem, request: Request, path: Path, free: list[float]) -> str | None:
    switches = problem.graph.switches(request.source, path)
    tails = [problem.graph.head[arc ^ 1] for arc in path]
    if [*tails, request.target] != switches:
        return "does not join its ends"
    if len(set(switches)) < len(switches):
        return "visits a switch twice"
    if not request.avoid.isdisjoint(switches):
        return "visits a switch that it must avoid"
    if problem.max_hops is not None and len(path) > problem.max_hops:
        return "exceeds the hop limit"
    if any(free[arc] < -_SLACK_MBPS for arc in path):
        return "overloads a link"
    return None


def _refusal(problem: Problem, request: Request, free: list[float]) -> str:
    distance = problem.graph.hops_to(request.target)[request.source]
    if distance == UNREACHABLE:
        return "its ends are not connected"
    if problem.max_hops is not None and distance > problem.max_hops:
        return f"its shortest path has {distance} hops, and the limit is {problem.max_hops}"
    if request.avoid and fewest_hops(problem, request, [float("inf")] * len(free)) is None:
        return "every path crosses a switch that refuses rules"
    within = "" if problem.max_hops is None else f" within {problem.max_hops} hops"
    return f"no path{within} has {request.rate_mbps:g} Mbit/s free"
