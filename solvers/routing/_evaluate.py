"""Check and score an answer, apart from the methods that find one."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from solvers.routing._graph import UNREACHABLE, Path
from solvers.routing._overtime import Overtime
from solvers.routing._problem import Answer, Options, Problem, Request
from solvers.routing._search import fewest_hops

_SLACK_MBPS = 1e-6
_NO_HURRY = Options()
_TOO_LATE = "no path was found within the time limit"


@dataclass(frozen=True)
class Solution:
    """`admits_most` is True where we know that no routing refuses fewer flows."""

    paths: Sequence[Path | None]
    refusals: Sequence[str | None]
    changes: Counter[int]
    update_ms: float
    lower_bound_ms: float
    admits_most: bool


def evaluate(problem: Problem, answer: Answer, options: Options = _NO_HURRY) -> Solution:
    """Score an answer. One that breaks a constraint is a bug, and raises `RuntimeError`."""
    pairs = list(zip(problem.requests, answer.paths, strict=True))
    free = list(problem.free_mbps)
    for request, path in pairs:
        problem.book(free, path or (), request.rate_mbps)
    for request, path in pairs:
        if cause := fault(problem, request, path, free):
            raise RuntimeError(f"the path {path} for {request} {cause}")
    changes = _changes(problem, answer.paths)
    update_ms = _update_ms(problem, changes)
    bound_ms = next_possible_ms(problem, answer.lower_bound_ms)
    if options.with_bound:
        bound_ms = max(bound_ms, forced_bound_ms(problem, answer.paths))
    refusals: list[str | None] = [None] * len(pairs)
    overtime, hopeless = Overtime(problem), True
    for flow, (request, path) in enumerate(pairs):
        if path is None and overtime.allows(options):
            refusals[flow] = _refusal(problem, request, free, options)
            hopeless = hopeless and is_hopeless(problem, request)
        elif path is None:
            refusals[flow], hopeless = _TOO_LATE, False
    return Solution(
        answer.paths,
        refusals,
        changes,
        update_ms,
        update_ms if answer.proven else bound_ms,
        answer.proven or hopeless,
    )


def rank(problem: Problem, paths: Sequence[Path | None]) -> tuple[int, float]:
    """Fewer refusals win, then less time."""
    return paths.count(None), _update_ms(problem, _changes(problem, paths))


def is_hopeless(problem: Problem, request: Request) -> bool:
    """Whether a flow would be refused even if it were alone in its batch."""
    return fewest_hops(problem, request, problem.free_mbps) is None


def forced_bound_ms(problem: Problem, paths: Sequence[Path | None]) -> float:
    """The time of the changes that any routing of the admitted flows must make."""
    forced = (
        request.rules if path is None else switches
        for request, switches, path in zip(problem.requests, problem.forced, paths, strict=True)
    )
    return _update_ms(problem, Counter(chain.from_iterable(forced)))


def next_possible_ms(problem: Problem, time_ms: float) -> float:
    """Round a bound up: an update takes a whole number of some switch's rules."""
    if time_ms <= 0:
        return 0.0
    speeds = filter(None, set(problem.rule_ms))
    return min((ms * math.ceil(time_ms / ms - 1e-7) for ms in speeds), default=0.0)


def ordered_update_ms(problem: Problem, paths: Sequence[Path | None]) -> float:
    """Equation 18: the sum over phases, when working flows are moved without loss.

    New rules come first. A working flow's old rules are then turned one a phase, from its target
    backwards. Deletions come last.
    """
    phases: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for request, path in zip(problem.requests, paths, strict=True):
        switches = [] if path is None else problem.graph.switches(request.source, path)
        changed = set(problem.changes(request, path))
        turns = 0
        for switch in filter(changed.__contains__, reversed(switches)):
            is_turn = request.path is not None and switch in request.rules
            turns += is_turn
            phases[turns if is_turn else 0][switch] += 1
        phases[-1].update(changed.difference(switches))
    return sum(_update_ms(problem, changes) for changes in phases.values())


def _changes(problem: Problem, paths: Sequence[Path | None]) -> Counter[int]:
    return Counter(chain.from_iterable(map(problem.changes, problem.requests, paths)))


def _update_ms(problem: Problem, changes: Counter[int]) -> float:
    """Equation 3: a switch takes its rules one at a time, and switches work in parallel."""
    times = (problem.rule_ms[s] * (problem.backlog[s] + count) for s, count in changes.items())
    return max(times, default=0.0)


def fault(problem: Problem, request: Request, path: Path | None, free: list[float]) -> str | None:
    if path is None:
        return None if request.path is None else "drops a flow that works"
    switches = problem.graph.switches(request.source, path)
    if [*map(problem.graph.tail, path), request.target] != switches:
        return "does not join its ends"
    if len(set(switches)) < len(switches):
        return "visits a switch twice"
    if not request.avoid.isdisjoint(switches):
        return "visits a switch that it must avoid"
    if (most := problem.most_hops(request)) is not None and len(path) > most:
        return "exceeds the hop limit"
    if any(free[arc] < -_SLACK_MBPS for arc in path):
        return "overloads a link"
    return None


def _refusal(problem: Problem, request: Request, free: list[float], options: Options) -> str:
    most = problem.most_hops(request)
    distance = problem.graph.hops_to(request.target)[request.source]
    if distance == UNREACHABLE:
        return "its ends are not connected"
    if most is not None and distance > most:
        return f"its shortest path has {distance} hops, and the limit is {most}"
    if request.avoid and fewest_hops(problem, request, [math.inf] * len(free)) is None:
        return "every path crosses a switch that refuses rules"
    if fewest_hops(problem, request, free) is not None:
        if options.late:
            return _TOO_LATE
        return "none of the paths that this method considers has room for it"
    within = "" if most is None else f" within {most} hops"
    return f"no path{within} has {request.rate_mbps:g} Mbit/s free"
