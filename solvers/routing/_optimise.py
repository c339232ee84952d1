"""The methods that solve a program: randomised rounding, and the exact models."""

import random
from dataclasses import replace

from solvers.routing._balanced import balanced, persist, shorten
from solvers.routing._bound import relaxed_bound_ms
from solvers.routing._candidates import candidates
from solvers.routing._evaluate import evaluate, rank
from solvers.routing._graph import Path
from solvers.routing._problem import Answer, Options, Problem
from solvers.routing._programs import solve_program
from solvers.routing._search import fewest_hops
from solvers.routing._sequential import minimax, one_by_one

_HOP_COST = 1e-4
# Of the time limit: the bound's share, and the point at which the program takes over.
_BOUND_SHARE = 0.3
_PERSIST_UNTIL = 0.6


def rounding(problem: Problem, options: Options, *, restricted: bool = False) -> Answer:
    """Algorithm 2: draw each flow's path with the probabilities of the relaxed program.

    Where the drawn path has no room the paper drops the flow; we give it the shortest that has.
    The same goes for every flow if time runs out before the program has a solution.
    """
    shares = solve_program(
        problem, options, restricted=restricted, integer=False, hop_cost=_HOP_COST
    )
    rng = random.Random(options.seed)

    def choose(flow: int, free: list[float]) -> Path | None:
        request = problem.requests[flow]
        if shares.by_flow and (own := shares.by_flow[flow]):
            [path] = rng.choices(list(own), list(own.values()))
            if problem.allows(request, path, free):
                return path
        if request.path is not None:
            return None
        if not restricted:
            return fewest_hops(problem, request, free, rng)
        others = candidates(problem, request, options)
        return min((p for p in others if problem.allows(request, p, free)), key=len, default=None)

    paths = one_by_one(problem, options, choose)
    return Answer(paths, shares.bound_ms(paths) if _covers(problem, paths, restricted) else 0.0)


def exact(problem: Problem, options: Options, *, restricted: bool = False) -> Answer:
    """Admit the most flows, then take the least time. At the deadline, the best found so far."""
    start = minimax(problem, options, restricted=True) if restricted else balanced(problem, options)
    if options.late:
        return start
    solution, relaxed_ms = evaluate(problem, start, options), 0.0
    if solution.admits_most:
        relaxed_ms = relaxed_bound_ms(problem, solution, options.seconds_left * _BOUND_SHARE)
        if relaxed_ms >= solution.update_ms:
            return Answer(start.paths, proven=True)
    paths = start.paths
    if not restricted:
        brief = replace(options, time_limit_s=options.time_limit_s * _PERSIST_UNTIL)
        paths = min(paths, persist(problem, brief, paths), key=lambda x: rank(problem, x))
        if solution.admits_most and rank(problem, paths)[1] <= relaxed_ms:
            return Answer(paths, proven=True)
    shares = solve_program(problem, options, restricted=restricted, integer=True)
    if shares.by_flow is not None:
        found = [max(own, key=own.__getitem__, default=None) for own in shares.by_flow]
        if _fits(problem, found) and rank(problem, found) < rank(problem, paths):
            paths = found if restricted else shorten(problem, options, found)
    if not _covers(problem, paths, restricted):
        return Answer(paths, relaxed_ms)
    bound_ms = shares.bound_ms(paths)
    proven = shares.optimal and rank(problem, paths)[1] <= bound_ms * 1.0001
    return Answer(paths, max(bound_ms, relaxed_ms), proven)


def _covers(problem: Problem, paths: list[Path | None], restricted: bool) -> bool:
    """Whether the program's bound holds for these paths and their like, not only for candidates."""
    pairs = zip(problem.requests, paths, strict=True)
    return not restricted and all(len(p or ()) <= problem.hop_limit(r) for r, p in pairs)


def _fits(problem: Problem, paths: list[Path | None]) -> bool:
    """A solver may overfill a link by its own tolerance."""
    free = list(problem.free_mbps)
    for request, path in zip(problem.requests, paths, strict=True):
        if path is not None and not problem.allows(request, path, free):
            return False
        problem.book(free, path or (), request.rate_mbps)
    return True
