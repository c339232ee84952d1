"""A first layout in which every switch has its controller and its spares within the delay limit."""

import math
from collections.abc import Iterator

import numpy as np

from solvers._geometry import Ints, totals
from solvers._lp import Model
from solvers._watch import Watch
from solvers.controllers._descent import improve
from solvers.controllers._problem import Layout, Problem

_MAX_PAIRS = 50_000


def within_delay(
    problem: Problem, types: Ints, packed: Layout | None, watch: Watch, solver: str
) -> tuple[Layout | None, bool]:
    """With this mix of types, the largest first. Also says whether the question is settled."""
    if _far_apart(problem) > len(types):
        return None, True
    searching = watch.share(0.5)
    for start in (*_guesses(problem, types), *([packed] if packed else [])):
        if problem.allows(start) or problem.allows(start := improve(problem, start, searching)):
            return start, True
    if (~problem.barred).sum() > _MAX_PAIRS or watch.expired:
        return None, False
    return _by_program(problem, types, watch, solver)


def _far_apart(problem: Problem) -> int:
    """The controllers that some switches want, of which no two can share one."""
    taken, count = np.zeros(len(problem.sites), dtype=bool), 0
    for switch in np.argsort(-problem.barred.sum(axis=1), kind="stable"):
        if not ((near := ~problem.barred[switch]) & taken).any():
            taken, count = taken | near, count + int(problem.wanted_near[switch])
    return count


def _guesses(problem: Problem, types: Ints) -> Iterator[Layout]:
    """The upgrade's own controllers, which met the limit; and sites that cover most switches."""
    known = [site for site in problem.site_numbers[list(problem.known_nodes)].tolist() if site >= 0]
    for kept in (known, []) if 0 < len(known) <= len(types) else ([],):
        sites = list(kept)
        lacking = problem.wanted_near - (~problem.barred[:, sites]).sum(axis=1)
        while len(sites) < len(types):
            gains = (~problem.barred[lacking > 0]).sum(axis=0)
            gains[sites] = -1
            sites.append(int(gains.argmax()))
            lacking -= ~problem.barred[:, sites[-1]]
        masters = problem.steered_ms[:, sites].argmin(axis=1)
        for controller, site in enumerate(kept):
            masters[problem.site_numbers[problem.known_masters] == site] = controller
        ranks = np.argsort(np.argsort(-totals(masters, problem.rates, len(sites))))
        yield Layout(np.array(sites), types[ranks], masters)


def _by_program(
    problem: Problem, types: Ints, watch: Watch, solver: str
) -> tuple[Layout | None, bool]:
    model, room = Model(), problem.room(len(types))
    kinds, counts = np.unique(types, return_counts=True)
    placed = [[model.variable(upper=1, integer=True) for _ in kinds] for _ in problem.sites]
    for column, count in zip(zip(*placed, strict=True), counts.tolist(), strict=True):
        model.constrain(((y, 1) for y in column), count, count)
    serves = np.full(problem.barred.shape, -1)
    for switch, near in enumerate(~problem.barred):
        own = [model.variable(upper=1, integer=True) for _ in range(near.sum())]
        serves[switch, near] = own
        model.constrain(((x, 1) for x in own), 1, 1)
        if (wanted := int(problem.wanted_near[switch])) > 1:
            model.constrain(((y, 1) for site in np.flatnonzero(near) for y in placed[site]), wanted)
    for here, column in zip(placed, serves.T, strict=True):
        if watch.expired:
            return None, False
        own, needs = column[column >= 0].tolist(), problem.needs[column >= 0]
        model.constrain(((y, 1) for y in here), upper=1)
        for x in own:
            model.constrain([(x, 1), *((y, -1) for y in here)], upper=0)
        limits = room[kinds], np.full(len(kinds), problem.flow_capacity)
        for need, most in zip(needs.T, limits, strict=True):
            terms = zip([*own, *here], [*need.tolist(), *(-most).tolist()], strict=True)
            model.constrain(terms, upper=0)
    outcome = model.solve(watch, solver)
    if outcome.values is None:
        return None, outcome.bound == math.inf
    chosen = np.array(outcome.values) > 0.5
    sites, which = np.nonzero(chosen[np.array(placed)])
    return Layout(
        sites, kinds[which], (chosen[serves] & (serves >= 0))[:, sites].argmax(axis=1)
    ), True
