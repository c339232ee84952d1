"""The game, and a mixed strategy in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers._attacks import Field
from solvers._geometry import Flags, Floats, Ints, totals

TOLERANCE = 1e-6

# A placement or an attack: nodes in rising order.
Move = tuple[int, ...]


class Mix(NamedTuple):
    moves: Sequence[Move]
    odds: Sequence[float]


@dataclass(frozen=True)
class Game:
    """M and K of the thesis. The payoff is the counted nodes that still reach a controller."""

    field: Field
    sites: Move
    controllers: int
    attack_size: int

    @cached_property
    def _parts(self) -> dict[Move, Flags]:
        return {}

    def parts(self, attack: Move) -> Flags:
        """A row for each component that an attack leaves."""
        if attack not in self._parts:
            labels = self.field.labels(attack)
            self._parts[attack] = labels == np.arange(labels.max() + 1)[:, None]
        return self._parts[attack]

    def all_parts(self, attacks: Sequence[Move]) -> tuple[Flags, Floats, Ints]:
        """The components of several attacks, the worth of each, and whose it is."""
        each = [self.parts(attack) for attack in attacks]
        parts = np.concatenate(each)
        worth = parts[:, self.field.counted].sum(axis=1, dtype=float)
        return parts, worth, np.repeat(np.arange(len(each)), list(map(len, each)))

    def payoffs(self, placements: Sequence[Move], attacks: Sequence[Move]) -> Floats:
        """A row for each placement, and a column for each attack."""
        parts, worth, owners = self.all_parts(attacks)
        held = parts[:, np.array(placements)].any(axis=2) * worth[:, None]
        return np.add.reduceat(held, np.flatnonzero(np.diff(owners, prepend=-1))).T

    def stakes(self, attacks: Mix) -> tuple[Flags, Floats]:
        """The distinct components of a mix, as the sites in each; and what each is worth."""
        parts, worth, owners = self.all_parts(attacks.moves)
        distinct, which = np.unique(parts[:, self.sites], axis=0, return_inverse=True)
        return distinct, totals(which.ravel(), worth * np.array(attacks.odds)[owners])


@dataclass
class Bounds:
    """`placements` saves at least `lower` under any attack; `attacks` leaves at most `upper`."""

    placements: Mix
    attacks: Mix
    lower: float = 0.0
    upper: float = math.inf

    @property
    def closed(self) -> bool:
        return self.upper - self.lower <= 10 * TOLERANCE

    def raise_lower(self, lower: float, placements: Mix) -> None:
        if lower > self.lower:
            self.lower, self.placements = lower, placements

    def cut_upper(self, upper: float, attacks: Mix) -> None:
        if upper < self.upper:
            self.upper, self.attacks = upper, attacks


class Reply(NamedTuple):
    """Good moves against a mix, the best first. No move at all does better than `bound`."""

    moves: list[Move]
    bound: float
