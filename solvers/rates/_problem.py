"""The problem in numbers, and its evaluator. Rates are shares of the widest link's capacity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from solvers._arcs import Arcs
from solvers._geometry import Floats, Ints
from solvers._paths import Walk, trace

# Equation 4.24: where its pieces start, and their slopes.
KINKS = np.array([0, 1 / 36, 1 / 4])
SLOPES = np.array([12, 3, 4 / 3])
_OFFSETS = np.array([0, 1 / 4, 2 / 3])

USUAL_ALPHA = 0.5
_TINY = 1e-30


def utility(rates: Floats, piecewise: bool, alpha: float = USUAL_ALPHA) -> Floats:
    """Equation 4.22. The pieces are those for the usual alpha."""
    if piecewise:
        return np.asarray((rates[..., None] * SLOPES + _OFFSETS).min(axis=-1))
    if alpha == USUAL_ALPHA:
        return np.asarray(2 * np.sqrt(rates))
    rates = np.maximum(rates, _TINY)
    return np.asarray(np.log(rates) if alpha == 1 else rates ** (1 - alpha) / (1 - alpha))


class Answer(NamedTuple):
    paths: Sequence[Walk]
    rates: Floats
    bound: float = math.inf


@dataclass(frozen=True)
class Problem:
    """Each flow has a path. `ceilings` are the most that each wants, and may be infinite."""

    arcs: Arcs
    sources: Ints
    targets: Ints
    weights: Floats
    ceilings: Floats
    piecewise: bool
    alpha: float = USUAL_ALPHA

    @cached_property
    def capacity(self) -> Floats:
        return np.asarray(self.arcs.capacity / self.arcs.capacity.max())

    @cached_property
    def most(self) -> Floats:
        """What each flow could take if it were alone, on its widest path."""
        most = np.zeros(len(self.sources))
        levels = np.unique(self.capacity)
        # Rounding a width up keeps every bound valid.
        levels = levels[np.unique(np.linspace(0, len(levels) - 1, 40).astype(int))]
        for below, level in zip([0.0, *levels], levels, strict=False):
            lengths, _ = self.shortest(np.where(self.capacity > below, 1.0, math.inf), paths=False)
            most[lengths < math.inf] = level
        return np.minimum(most, self.ceilings)

    def shortest(self, lengths: Floats, *, paths: bool = True) -> tuple[Floats, list[Walk]]:
        sources, rows = np.unique(self.sources, return_inverse=True)
        found, trees = dijkstra(
            self.arcs.weighted(lengths), indices=sources, return_predecessors=True
        )
        trees = trees.tolist() if paths else []
        ends = zip(rows.tolist(), self.sources.tolist(), self.targets.tolist(), strict=True)
        return found[rows, self.targets], [trace(trees[row], *pair) for row, *pair in ends if paths]

    def incidence(self, paths: Sequence[Walk]) -> csr_array:
        """A row for each path, and a column for each channel."""
        arcs = self.arcs
        flat = [arcs.number[pair] for path in paths for pair in pairwise(path)]
        starts = np.cumsum([0, *(len(path) - 1 for path in paths)])
        shape = len(paths), len(self.capacity)
        matrix = csr_array((arcs.volumes[flat], arcs.channels[flat], starts), shape)
        matrix.sum_duplicates()
        return matrix

    def utility(self, rates: Floats) -> Floats:
        return utility(rates, self.piecewise, self.alpha)

    def usual_prices(self, users: csr_array) -> Floats:
        """Of each channel, if it were the only limit on its flows. `users` is as `incidence`."""
        return np.asarray((self.weights ** (1 / self.alpha) @ users / self.capacity) ** self.alpha)

    def value(self, rates: Floats) -> float:
        return float(self.weights @ self.utility(rates))

    def allows(self, answer: Answer) -> bool:
        """Equations 4.13 and 4.14."""
        ends = [(path[0], path[-1]) for path in answer.paths]
        return bool(
            ends == list(zip(self.sources, self.targets, strict=True))
            and all(len(set(path)) == len(path) for path in answer.paths)
            and ((answer.rates >= 0) & (answer.rates <= self.ceilings * (1 + 1e-9))).all()
            and (answer.rates @ self.incidence(answer.paths) <= self.capacity * (1 + 1e-9)).all()
        )

    def wanted(self, prices: Floats, most: Floats) -> Floats:
        """The rate that each flow would buy at its price."""
        if self.piecewise:
            pieces = (self.weights[:, None] * SLOPES > prices[:, None]).sum(axis=1)
            return np.asarray(np.minimum(np.append(KINKS, math.inf)[pieces], most))
        return np.asarray(
            np.minimum((self.weights / np.maximum(prices, _TINY)) ** (1 / self.alpha), most)
        )

    def bound(self, prices: Floats, lengths: Floats) -> float:
        """The Lagrangian bound for any `prices` of channels, given each flow's cheapest path."""
        rates = self.wanted(lengths, self.most)
        return self.value(rates) - float(rates @ lengths) + float(prices @ self.capacity)


def is_close(value: float, bound: float, share: float) -> bool:
    """A utility may be below zero."""
    return value >= bound - share * abs(bound)
