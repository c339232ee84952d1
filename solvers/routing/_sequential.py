"""The paper's methods that take one flow at a time: shortest path and minimax path."""

import random
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import replace

from solvers.routing._candidates import candidates
from solvers.routing._graph import Path
from solvers.routing._overtime import Overtime
from solvers.routing._problem import Answer, Options, Problem, Request
from solvers.routing._search import fewest_hops

# Given a flow's number and the capacity that is free for it, choose its path.
Chooser = Callable[[int, list[float]], Path | None]


def one_by_one(problem: Problem, options: Options, choose: Chooser) -> list[Path | None]:
    """Working flows choose first, and stay where they are if they choose None.

    Past a strict time limit nothing chooses: new flows get what overtime allows.
    """
    paths, free = problem.start()
    overtime = Overtime(problem)
    for flow in sorted(range(len(paths)), key=lambda flow: paths[flow] is None):
        rate_mbps = problem.requests[flow].rate_mbps
        problem.book(free, paths[flow] or (), -rate_mbps)
        if options.late:
            if paths[flow] is None:
                paths[flow] = overtime.path(problem.requests[flow], free)
        elif (path := choose(flow, free)) is not None:
            paths[flow] = path
        problem.book(free, paths[flow] or (), rate_mbps)
    return paths


def shortest(problem: Problem, options: Options, *, restricted: bool = False) -> Answer:
    """Algorithm 1, or equation 16: the fewest hops among the paths with room.

    Ties are broken at random: fixed ties would pile flows on one switch and flatter other methods.
    """
    rng = random.Random(options.seed)

    def choose(flow: int, free: list[float]) -> Path | None:
        request = problem.requests[flow]
        if restricted:
            path = _best(problem, request, options, free, lambda path: (len(path), rng.random()))
        else:
            path = fewest_hops(problem, request, free, rng)
        no_shorter = (
            path is not None and request.path is not None and len(path) >= len(request.path)
        )
        return None if no_shorter else path

    return Answer(one_by_one(problem, options, choose))


def minimax(problem: Problem, options: Options, *, restricted: bool = False) -> Answer:
    """Equations 11 and 17: the path whose busiest switch is least busy, then the fewest hops.

    The paper weighs a switch by its bare time per rule, which ties on every path when switches are
    alike. We multiply that by its changes so far, plus this one. Working flows never move.
    """
    rng = random.Random(options.seed)
    weights = [
        ms * (queued + 1) for ms, queued in zip(problem.rule_ms, problem.backlog, strict=True)
    ]

    def choose(flow: int, free: list[float]) -> Path | None:
        request = problem.requests[flow]
        if request.path is not None:
            return None

        def rank(path: Path) -> tuple[float, ...]:
            switches = problem.graph.switches(request.source, path)
            return max(weights[switch] for switch in switches), len(path), rng.random()

        if restricted:
            path = _best(problem, request, options, free, rank)
        else:
            path = _lightest(problem, request, free, weights, rng)
        for switch in problem.changes(request, path):
            weights[switch] += problem.rule_ms[switch]
        return path

    return Answer(one_by_one(problem, options, choose))


def _best(
    problem: Problem,
    request: Request,
    options: Options,
    free: list[float],
    rank: Callable[[Path], tuple[float, ...]],
) -> Path | None:
    paths: Iterable[Path] = candidates(problem, request, options)
    return min((p for p in paths if problem.allows(request, p, free)), key=rank, default=None)


def _lightest(
    problem: Problem, request: Request, free: list[float], weights: list[float], rng: random.Random
) -> Path | None:
    """Find the lowest weight such that the switches up to it still hold a path."""
    floor = max(weights[request.source], weights[request.target])
    ceilings = sorted({weight for weight in weights if weight >= floor})
    found: dict[float, Path | None] = {}

    def holds_a_path(ceiling: float) -> bool:
        heavy = request.avoid.union(s for s, weight in enumerate(weights) if weight > ceiling)
        found[ceiling] = fewest_hops(problem, replace(request, avoid=heavy), free, rng)
        return found[ceiling] is not None

    lowest = 0 if holds_a_path(floor) else bisect_left(ceilings, True, 1, key=holds_a_path)
    return found[ceilings[lowest]] if lowest < len(ceilings) else None
