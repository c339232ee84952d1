"""The game, and a mixed strategy in it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from netmodel import GameRound
from solvers._attacks import Field
from solvers._geometry import Flags, Floats, Ints, totals

TOLERANCE = 1e-6
_CELLS = 2**22

# A placement or an attack: nodes in rising order.
Move = tuple[int, ...]


class Mix(NamedTuple):
    moves: Sequence[Move]
    odds: Sequence[float]


def mix_of(move: Callable[[int], Move], odds: Floats) -> Mix:
    """The moves that are played, the likeliest first."""
    played = [n for n in np.argsort(-odds, kind="stable").tolist() if odds[n] > 1e-10]
    return Mix([move(n) for n in played], (odds[played] / odds[played].sum()).tolist())


class Cover(NamedTuple):
    """A placement should have `least` controllers among the sites that are `near` in each row."""

    near: Flags
    least: int


class Settings(NamedTuple):
    """How a game is solved. The names are those of `plan_robust`."""

    method: str
    pure: bool
    start: str
    repeat: str
    seed: int
    solver: str


@dataclass(frozen=True)
class Game:
    """M and K of the thesis. The payoff is the counted nodes that still reach a controller.

    Where `attacks` or `candidates` are listed, that player has no other moves.
    """

    field: Field
    sites: Move
    controllers: int
    attack_size: int
    attacks: Sequence[Move] = ()
    candidates: Sequence[Move] = ()

    @cached_property
    def hubs(self) -> Move:
        """A placement for when there is no time: the best linked sites of the largest part."""
        if self.candidates:
            return self.candidates[0]
        labels = self.field.labels(())
        worth = totals(labels, self.field.counted.astype(float))[labels]
        links = np.diff(self.field.matrix.indptr)
        ranked = sorted(self.sites, key=lambda site: (-worth[site], -links[site]))
        return tuple(sorted(ranked[: self.controllers]))

    def covers(self, placement: Move, cover: Cover) -> bool:
        held = cover.near[:, np.isin(self.sites, placement)].sum(axis=1)
        return bool((held >= cover.least).all())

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
        firsts, step = (
            np.flatnonzero(np.diff(owners, prepend=-1)),
            1 + _CELLS // len(parts) // self.controllers,
        )
        chunks = (np.array(placements[n : n + step]) for n in range(0, len(placements), step))
        held = (parts[:, chunk].any(axis=2) * worth[:, None] for chunk in chunks)
        return np.vstack([np.add.reduceat(part, firsts).T for part in held])

    def stakes(self, attacks: Mix) -> tuple[Flags, Floats]:
        """The distinct components of a mix, as the sites in each; and what each is worth."""
        parts, worth, owners = self.all_parts(attacks.moves)
        packed = np.ascontiguousarray(np.packbits(parts[:, self.sites], axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        distinct = parts[firsts][:, self.sites]
        return distinct, totals(which.ravel(), worth * np.array(attacks.odds)[owners])


@dataclass
class Bounds:
    """`placements` saves at least `lower` under any attack; `attacks` leaves at most `upper`."""

    placements: Mix
    attacks: Mix
    lower: float = 0.0
    upper: float = math.inf
    rounds: list[GameRound] = field(default_factory=list)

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
