"""Take some chains out and put them back by their cheapest ways, under simulated annealing."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from solvers._geometry import Floats, Ints
from solvers._watch import Watch
from solvers.chains._problem import SLACK, Legs, Problem, Routes
from solvers.chains._walks import Walks

# Effort is counted in ways searched, so that within the time limit a seed gives one answer.
_EFFORT = 15_000
_EFFORT_PER_DEMAND = 900
_RESTART_EFFORT_PER_DEMAND = 300
_HEAT = 0.02
# The search takes utilisation as this norm, which also rewards relief of the next busiest links.
_NORM = 30
_HOP = 1e-7
_REFUSAL = 3.0
_GRACE_S = 0.3


class _Placed(NamedTuple):
    """The share of each channel that a chain takes, and 1 where it passes."""

    legs: Legs
    shares: Floats
    passes: Ints


class Layout:
    """Chains in place, with the utilisation and the users of each channel."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.walks = [Walks(problem, demand) for demand in problem.demands]
        self.placed: list[_Placed | None] = [None] * len(self.walks)
        self.shares = problem.taken
        self.users = np.zeros(len(problem.sliced), dtype=int)

    @property
    def routes(self) -> Routes:
        return [placed.legs if placed else None for placed in self.placed]

    @property
    def utilization(self) -> float:
        return float(self.shares.max(initial=0))

    def values(self) -> tuple[float, float]:
        """The objective with a price on refusals; and the smoother one that the search follows."""
        alpha, top = self.problem.alpha, self.utilization
        rest = self.problem.slice_price * np.count_nonzero(self.users * self.problem.sliced)
        rest += _REFUSAL * sum(placed is None for placed in self.placed)
        norm = top * float(((self.shares / top) ** _NORM).sum()) ** (1 / _NORM) if top > 0 else 0.0
        return alpha * top + rest, alpha * (top + norm) / 2 + rest

    def put(self, n: int, placed: _Placed | None) -> None:
        if old := self.placed[n]:
            self.shares -= old.shares
            self.users -= old.passes
        if placed:
            self.shares += placed.shares
            self.users += placed.passes
        self.placed[n] = placed

    def place(self, n: int, legs: Legs) -> _Placed:
        shares, passes = np.zeros_like(self.shares), np.zeros_like(self.users)
        for row, leg in zip(self.walks[n].shares, legs, strict=True):
            channels = self.problem.arcs.along(leg)
            np.add.at(shares, channels, row[channels])
            passes[channels] = 1
        return _Placed(legs, shares, passes)

    def insert(
        self, n: int, prices: Floats, level: float, steepness: float, limit: float = 1.0
    ) -> None:
        """A channel costs its price if it is unused, and more the nearer it comes to `level`."""
        after = self.shares + self.walks[n].shares
        costs = np.where(self.users, _HOP, prices + _HOP) + self._strain(after, level, steepness)
        costs[after > limit + SLACK] = math.inf
        while legs := self.walks[n].timely(costs):
            placed = self.place(n, legs)
            total = self.shares + placed.shares
            if not len(over := np.flatnonzero((total > limit + SLACK) & (placed.passes > 0))):
                self.put(n, placed)
                return
            # Each leg fits by itself, but several take this channel.
            last = max(i for i, leg in enumerate(legs) if over[0] in self.problem.arcs.along(leg))
            costs[last, over[0]] = math.inf

    def _strain(self, after: Floats, level: float, steepness: float) -> Floats:
        if not steepness:
            return np.zeros_like(after)
        weight = max(self.problem.alpha, 0.02) * level / steepness
        grown = (
            np.minimum(after / level, 30) ** steepness - (np.abs(self.shares) / level) ** steepness
        )
        return np.asarray(weight * np.maximum(grown, 0))


def anneal(problem: Problem, rng: np.random.Generator, watch: Watch, bound: float = 0.0) -> Routes:
    """Ends early if it meets `bound`."""
    layout, count = Layout(problem), len(problem.demands)
    effort = min(_EFFORT, _EFFORT_PER_DEMAND * count, 30 * len(problem.sliced) * count)
    runs = max(1, effort // (_RESTART_EFFORT_PER_DEMAND * count))
    best, least = layout.placed[:], math.inf
    for _ in range(runs):
        for n in range(count):
            layout.put(n, None)
        _rebuild(layout, range(count), problem.prices, 1.0, rng)
        spent, (value, smooth) = 0, layout.values()
        while True:
            if value < least - SLACK:
                best, least = layout.placed[:], value
                watch.report("objective", least % _REFUSAL, bound)
            if (
                (progress := spent * runs / max(1, effort)) >= 1
                or watch.expired
                or least <= bound + SLACK
            ):
                break
            before = _move(layout, rng)
            spent += max(1, len(before))
            new_value, new_smooth = layout.values()
            heat = _HEAT * (1 - progress) ** 2 * (least % _REFUSAL) / math.sqrt(count / 8)
            if new_value < least - SLACK or new_smooth <= smooth + heat * rng.exponential():
                value, smooth = new_value, new_smooth
            else:
                for n, placed in before.items():
                    layout.put(n, placed)
        if watch.expired or least <= bound + SLACK:
            break
    return [placed.legs if placed else None for placed in best]


def _move(layout: Layout, rng: np.random.Generator) -> dict[int, _Placed | None]:
    """Close a slice, relieve the busiest channel, or shuffle. Returns what was there."""
    problem, count, level = layout.problem, len(layout.placed), layout.utilization
    prices = problem.prices * rng.uniform(0.5, 1.5, len(layout.shares))
    open_slices, luck = np.flatnonzero(layout.users * problem.sliced), rng.random()

    def users(channel: int) -> list[int]:
        return [n for n, placed in enumerate(layout.placed) if placed and placed.passes[channel]]

    out: list[int] = []
    if luck < 0.45 and len(open_slices) and problem.alpha < 1:
        odds = 1 / layout.users[open_slices]
        channel = int(rng.choice(open_slices, p=odds / odds.sum()))
        out = users(channel)
        prices[channel] *= 10
        prices *= rng.choice((0.3, 1, 1, 3))
    elif luck < 0.8 and level > 0:
        busiest = int((layout.shares * rng.uniform(0.9, 1, len(prices))).argmax())
        out = rng.permutation(users(busiest))[: rng.integers(1, 5)].tolist()
        prices *= rng.choice((0.1, 0.4, 1))
        level *= rng.uniform(0.85, 1)
    if out and (placed := layout.placed[out[0]]) and placed.passes.any():
        out += rng.permutation(users(int(rng.choice(np.flatnonzero(placed.passes)))))[
            : rng.integers(3)
        ].tolist()
    out += rng.choice(count, rng.integers(not out, 4)).tolist()
    refused = [n for n, placed in enumerate(layout.placed) if placed is None]
    out += rng.permutation(refused)[:2].astype(int).tolist()
    before = {n: layout.placed[n] for n in out}
    for n in before:
        layout.put(n, None)
    _rebuild(layout, before, prices, level * rng.choice((1, 1, 1, 1.15)), rng)
    return before


def _rebuild(
    layout: Layout, out: Iterable[int], prices: Floats, level: float, rng: np.random.Generator
) -> None:
    demands, steepness = layout.problem.demands, float(rng.choice((4, 8, 16)))
    for n in sorted(out, key=lambda n: -demands[n].rates[0] * rng.uniform(0.2, 1)):
        layout.insert(n, prices, max(level, SLACK), steepness)


def tidy(problem: Problem, routes: Routes, watch: Watch) -> Routes:
    """Shorten each way, and embed what was left out, where the objective loses nothing by it."""
    layout = Layout(problem)
    for n, legs in enumerate(routes):
        layout.put(n, layout.place(n, legs) if legs else None)
    prices, grace = problem.prices, watch.anew(watch.seconds_left + _GRACE_S)
    for n, old in enumerate(layout.placed):
        if old and grace.expired:
            continue
        value, top = layout.values()[0], layout.utilization
        layout.put(n, None)
        if old:
            layout.insert(n, np.where(old.passes, 0, prices), 1.0, 0, top if problem.alpha else 1.0)
        else:
            layout.insert(n, prices, max(top, 0.1), 8)
        new = layout.placed[n]
        if old and not (
            new and new.passes.sum() < old.passes.sum() and layout.values()[0] <= value + SLACK
        ):
            layout.put(n, old)
    return layout.routes
