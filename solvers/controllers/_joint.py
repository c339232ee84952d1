"""`joint`: improve the partition, the sites and the types together, by iterated local search."""

import math

import numpy as np

from solvers._geometry import Ints
from solvers._watch import Watch
from solvers.controllers._descent import improve
from solvers.controllers._problem import Answer, Layout, Problem
from solvers.controllers._published import sqhcp

# Effort is counted, not timed, so that within the time limit a seed always gives the same answer.
_KICKS = 250
_KICKS_PER_SWITCH = 12
_FRESH_STARTS = 12
_TOLL_ROUNDS = 25
# A kick's result is built on even if it is worse by up to this share, which falls to nothing.
_TOLERANCE = 0.02


def joint(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """Starts from `sqhcp`'s answer for the same seed, and so with time is never worse."""
    best = min(start, sqhcp(problem, start, rng, watch.share(0.3)).layout, key=problem.objective)
    current = best
    best_value = value = problem.objective(best)
    kicks = min(_KICKS, _KICKS_PER_SWITCH * len(problem.rates))
    for kick in range(kicks):
        if watch.expired:
            break
        if not kick:
            layout = best
        elif kick <= _FRESH_STARTS:
            sites = _scattered(problem, start, rng)
            layout = _serve(problem, sites, rng.permutation(start.types))
        else:
            layout = _kick(problem, current, rng)
        layout = improve(problem, layout, watch)
        tolerance = _TOLERANCE * (1 - kick / kicks) * (kick > _FRESH_STARTS)
        if (reached := problem.objective(layout)) < max(value, best_value * (1 + tolerance)):
            current, value = layout, reached
        if reached < best_value:
            best, best_value = layout, reached
        watch.report("objective", best_value, -math.inf)
    return Answer(best)


def _scattered(problem: Problem, start: Layout, rng: np.random.Generator) -> Ints:
    """Random sites, as many in each part as `start` has."""
    sites, parts = start.sites.copy(), problem.site_parts
    for part in np.unique(parts[sites]):
        own = parts[start.sites] == part
        sites[own] = rng.choice(np.flatnonzero(parts == part), own.sum(), replace=False)
    return sites


def _kick(problem: Problem, layout: Layout, rng: np.random.Generator) -> Layout:
    """Move a controller near or far, exchange two types, or both."""
    sites, types = layout.sites.copy(), layout.types.copy()
    # A part's only controller has to stay in it, and on a part's only site it has nowhere to go.
    parts = problem.site_parts
    one = rng.choice(
        np.flatnonzero((sizes := np.bincount(parts)[parts[sites]]) >= min(2, sizes.max()))
    )
    luck, free = rng.random(), np.setdiff1d(np.arange(len(problem.sites)), sites)
    if (parts[sites] == parts[sites[one]]).sum() == 1:
        free = free[parts[free] == parts[sites[one]]]
    if luck < 0.7 and len(free):
        away = problem.between_ms[problem.sites[sites[one]], problem.sites[free]]
        nearby = free[np.argsort(away)[: 2 + len(free) // len(sites)]]
        sites[one] = rng.choice(nearby if luck < 0.3 else free)
    if luck > 0.55:
        other = rng.choice(np.flatnonzero(types == rng.choice(np.unique(types))))
        types[other], types[one] = types[one], types[other]
    return _serve(problem, sites, types, rounds=int(rng.integers(1, 3)))


def _serve(problem: Problem, sites: Ints, types: Ints, rounds: int = 4) -> Layout:
    """Each switch takes the cheapest controller, whose toll rises while it is overloaded."""
    room = np.maximum(problem.room(len(sites))[types], 1e-9)
    for done in range(rounds):
        trips = problem.steered_ms[:, sites]
        tolls, step = np.zeros(len(sites)), problem.round_trips_ms.mean() / np.sqrt(len(sites))
        for turn in range(_TOLL_ROUNDS):
            masters = (trips + tolls).argmin(axis=1)
            excess = np.bincount(masters, problem.rates, len(sites)) / room - 1
            tolls = np.maximum(0.0, tolls + step / (1 + turn) ** 0.5 * np.clip(excess, -1, 1) / 2)
        if done < rounds - 1:
            sites = problem.centred(types, masters).sites
    return Layout(sites, types, masters)
