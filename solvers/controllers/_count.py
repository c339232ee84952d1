"""The fewest controllers that can carry the requests."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from solvers._geometry import Floats, Ints
from solvers._lp import Model
from solvers._watch import Watch
from solvers.controllers._problem import Layout, Problem


class Fewest(NamedTuple):
    """A feasible layout. `proven` says that none has fewer controllers."""

    layout: Layout
    proven: bool


def fewest(problem: Problem, counts: range, watch: Watch, solver: str) -> Fewest | None:
    """Algorithm 1 only compares totals. A switch cannot be split, so we also pack the switches.

    All controllers cost the same, so the best answer to its knapsack is the roomiest mix.
    """
    proven = True
    for count in counts:
        types = problem.roomiest(count)
        room = problem.room(count)[types]
        if room.min() < 0 or room.sum() < problem.rates.sum() or room.max() < problem.rates.max():
            continue
        masters, settled = _pack_greedily(problem.rates, room), True
        if masters is None:
            masters, settled = _pack_exactly(problem.rates, room, watch.share(0.3), solver)
        if masters is not None and problem.allows(layout := centred(problem, types, masters)):
            return Fewest(layout, proven)
        proven &= settled and masters is None
    return None


def centred(problem: Problem, types: Ints, masters: Ints) -> Layout:
    """Give each group of switches the site nearest to it, no two the same."""
    totals = (masters == np.arange(len(types))[:, None]) @ problem.round_trips_ms
    return Layout(linear_sum_assignment(totals)[1], types, masters)


def _pack_greedily(rates: Floats, room: Floats) -> Ints | None:
    """The heaviest first, each to the emptiest controller or, failing that, to the fullest."""
    for sign in (-1, 1):
        left, masters = room.copy(), np.zeros(len(rates), dtype=int)
        for switch in np.argsort(-rates, kind="stable"):
            masters[switch] = np.where(left >= rates[switch], sign * left, np.inf).argmin()
            left[masters[switch]] -= rates[switch]
        if left.min() >= 0:
            return masters
    return None


def _pack_exactly(
    rates: Floats, room: Floats, watch: Watch, solver: str
) -> tuple[Ints | None, bool]:
    """Also says whether the question is settled."""
    if (rates % 1 == 0).all() and (grain := np.gcd.reduce(rates.astype(np.int64))):
        room = room // grain * grain
        if room.sum() < rates.sum():
            return None, True
    values, which, sizes = np.unique(rates, return_inverse=True, return_counts=True)
    model = Model()
    counts = [[model.variable(upper=size, integer=True) for _ in room] for size in sizes.tolist()]
    for row, size in zip(counts, sizes.tolist(), strict=True):
        model.constrain(((count, 1) for count in row), size, size)
    for column, most in zip(zip(*counts, strict=True), room.tolist(), strict=True):
        model.constrain(zip(column, values.tolist(), strict=True), upper=most)
    outcome = model.solve(watch, solver)
    if outcome.values is None:
        return None, outcome.bound == math.inf
    masters = np.zeros(len(rates), dtype=int)
    for kind, taken in enumerate(np.rint(outcome.values).astype(int).reshape(len(values), -1)):
        masters[which == kind] = np.repeat(np.arange(len(room)), taken)
    return masters, True
