"""The fewest controllers that can carry the requests."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers._geometry import Floats, Ints, totals
from solvers._lp import Model
from solvers._watch import Watch
from solvers.controllers._near import within_delay
from solvers.controllers._problem import Layout, Problem

_GATHERINGS = 10


class Fewest(NamedTuple):
    """A feasible layout. `proven` says that none has fewer controllers."""

    layout: Layout
    proven: bool


def fewest(problem: Problem, counts: range, watch: Watch, solver: str) -> Fewest | None:
    """Algorithm 1 only compares totals. A switch cannot be split, so we also pack the switches.

    All controllers cost the same, so the best answer to its knapsack is the roomiest mix.
    """
    proven, before = True, counts.start - 1
    for count in _hurried(counts, watch):
        proven, before = proven and count == before + 1, count
        types = problem.roomiest(count)
        room = problem.limits(types)
        if (
            room.min() < 0
            or count < len(problem.sites_in_part)
            or (room.sum(axis=0) < problem.needs.sum(axis=0) - 1e-9).any()
            or (room.max(axis=0) < problem.needs.max(axis=0)).any()
        ):
            continue
        masters, settled = _pack_greedily(problem, room), True
        if masters is None:
            masters, settled = _pack_exactly(problem, room, watch.share(0.3), solver)
        layout = None if masters is None else problem.centred(types, masters)
        is_open = not problem.allows(layout) if layout else not settled
        if is_open and (problem.max_delay_ms < math.inf or problem.spares):
            layout, settled = within_delay(problem, types, layout, watch.share(0.3), solver)
        if layout and problem.allows(layout):
            return Fewest(_gathered(problem, layout, watch), proven)
        proven &= settled and layout is None
    return None


def _gathered(problem: Problem, packed: Layout, watch: Watch) -> Layout:
    """Packing ignores where switches are. So in turn they go to near sites, and sites to them.

    The switch with most to lose is first to take its nearest controller with room.
    """
    needs, room = problem.needs, problem.limits(packed.types)
    best = layout = packed
    for turn in range(_GATHERINGS):
        if turn > 1 and watch.expired:
            break
        trips, left, masters = (
            problem.steered_ms[:, layout.sites],
            room.copy(),
            layout.masters.copy(),
        )
        for switch in np.argsort(-np.ptp(np.sort(trips, axis=1)[:, :2], axis=1), kind="stable"):
            fits = (left >= needs[switch]).all(axis=1)
            masters[switch] = np.where(fits, trips[switch], np.inf).argmin()
            left[masters[switch]] -= needs[switch]
        layout = problem.centred(packed.types, masters)
        best = min(best, layout, key=problem.objective)
    return best


def _hurried(counts: range, watch: Watch) -> Iterator[int]:
    """Once time is up, in growing steps."""
    count, step = counts.start, 1.0
    while count < counts.stop - 1:
        yield count
        step *= 1.2 if watch.expired else 1
        count += int(step)
    yield from counts[-1:]


def _pack_greedily(problem: Problem, room: Floats) -> Ints | None:
    """The heaviest first, each to the emptiest controller or, failing that, to the fullest."""
    needs, homes = problem.needs, _share_out(problem, room)
    scale = 1 / np.maximum(room.sum(axis=0), 1e-9)
    for sign in (-1, 1):
        left, masters = room.copy(), np.zeros(len(needs), dtype=int)
        for switch in np.argsort(-needs @ scale, kind="stable"):
            fits = (left >= needs[switch]).all(axis=1) & (homes == problem.parts[switch])
            if not fits.any():
                break
            masters[switch] = np.where(fits, sign * left @ scale, np.inf).argmin()
            left[masters[switch]] -= needs[switch]
        else:
            return masters
    return None


def _share_out(problem: Problem, room: Floats) -> Ints:
    """The part of each controller. The largest first, each goes where most is still needed."""
    left = np.column_stack([totals(problem.parts, need) for need in problem.needs.T])
    taken, homes = np.zeros(len(left), dtype=int), np.full(len(room), -1)
    for controller in range(len(room)):
        must_spread = (taken == 0).sum() >= len(room) - controller
        wanting = taken == 0 if must_spread else taken < problem.sites_in_part
        if wanting.any():
            urgency = (left / np.maximum(room[controller], 1e-9)).max(axis=1)
            homes[controller] = part = np.where(wanting, urgency, -np.inf).argmax()
            left[part] -= room[controller]
            taken[part] += 1
    return homes


def _pack_exactly(
    problem: Problem, room: Floats, watch: Watch, solver: str
) -> tuple[Ints | None, bool]:
    """Also says whether the question is settled."""
    room = room.copy()
    for need, most in zip(problem.needs.T, room.T, strict=True):
        if (need % 1 == 0).all() and (grain := np.gcd.reduce(need.astype(np.int64))):
            most[:] = most // grain * grain
            if most.sum() < need.sum():
                return None, True
    alike, which, sizes = np.unique(
        np.column_stack((problem.needs, problem.parts)),
        axis=0,
        return_inverse=True,
        return_counts=True,
    )
    model, counts = Model(), []
    for size in sizes.tolist():
        if watch.expired:
            return None, False
        counts.append([model.variable(upper=size, integer=True) for _ in room])
        model.constrain(((count, 1) for count in counts[-1]), size, size)
    for column, limits in zip(zip(*counts, strict=True), room.tolist(), strict=True):
        for values, limit in zip(alike.T.tolist(), limits, strict=False):
            if any(values):
                model.constrain(zip(column, values, strict=True), upper=limit)
    if len(problem.sites_in_part) > 1:
        homes = [
            [model.variable(upper=1, integer=True) for _ in room] for _ in problem.sites_in_part
        ]
        for row, sites in zip(homes, problem.sites_in_part.tolist(), strict=True):
            model.constrain(((home, 1) for home in row), upper=sites)
        for column in zip(*homes, strict=True):
            model.constrain(((home, 1) for home in column), upper=1)
        for row, size, part in zip(counts, sizes.tolist(), alike[:, -1], strict=True):
            for count, home in zip(row, homes[int(part)], strict=True):
                model.constrain([(count, 1), (home, -size)], upper=0)
    outcome = model.solve(watch, solver)
    if outcome.values is None:
        return None, outcome.bound == math.inf
    masters = np.zeros(len(problem.rates), dtype=int)
    for kind, taken in enumerate(np.rint(outcome.values).astype(int)[np.array(counts)]):
        masters[which.ravel() == kind] = np.repeat(np.arange(len(room)), taken)
    return masters, True
