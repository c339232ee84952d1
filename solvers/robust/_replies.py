"""Many good replies at once, without a solver."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from solvers._attacks import Attacks, every_attack
from solvers._geometry import Floats
from solvers._watch import Watch
from solvers.robust._game import TOLERANCE, Game, Mix, Move, Reply
from solvers.robust._programs import best_attack

_STARTS = 60
_SHORTLIST = 2000
_NEIGHBOURHOODS = 20


class Attacker:
    """Tries every attack if they can be listed. Otherwise searches locally, then by program."""

    def __init__(self, game: Game, watch: Watch, solver: str) -> None:
        self._game = game
        self._watch = watch
        self._solver = solver

    @cached_property
    def everything(self) -> Attacks | None:
        field, size = self._game.field, self._game.attack_size
        if not field.can_list(size):
            return None
        listed = Attacks(field, every_attack(field.size, size), self._watch)
        return listed if len(listed.nodes) == math.comb(field.size, size) else None

    def reply(
        self, placements: Mix, below: float, count: int, near: Sequence[Move], watch: Watch
    ) -> Reply:
        """Up to `count` attacks that leave less than `below`, or else the best one."""
        if self.everything:
            left = self.everything.survivors(*placements)
            return Reply(_best(self.everything, left, below, count), float(left.min()))
        moves, reached = list(near), math.inf
        while True:
            around = Attacks(self._game.field, self._neighbours(moves[:_NEIGHBOURHOODS]))
            left = around.survivors(*placements)
            moves = _best(around, left, math.inf, max(count, _NEIGHBOURHOODS))
            if left.min() >= reached - TOLERANCE or watch.expired:
                break
            reached = left.min()
        moves = _best(around, left, below, count)
        if left.min() < below - TOLERANCE:
            return Reply(moves, 0.0)
        exact = best_attack(self._game, placements, watch, self._solver)
        return Reply(exact.moves + moves if exact.bound else moves, exact.bound)

    def _neighbours(self, attacks: Sequence[Move]) -> np.ndarray:
        """These, and each with one node changed."""
        rows = {
            tuple(sorted((*attack[:n], node, *attack[n + 1 :])))
            for attack in attacks
            for n in range(len(attack))
            for node in range(self._game.field.size)
            if node == attack[n] or node not in attack
        }
        return np.array(sorted(rows), dtype=np.int16)


def _best(attacks: Attacks, left: Floats, below: float, count: int) -> list[Move]:
    """Equally good attacks mostly differ in a node that does not matter, so few are taken."""
    good = np.flatnonzero(left < below - TOLERANCE)
    if not len(good):
        good = np.array([left.argmin()])
    if len(good) > _SHORTLIST:
        good = good[np.argpartition(left[good], _SHORTLIST)[:_SHORTLIST]]
    good = good[np.random.default_rng(0).permutation(len(good))]
    good = good[np.argsort(left[good], kind="stable")]
    repeats = np.diff(left[good], prepend=-1.0) < TOLERANCE
    return list(
        map(tuple, attacks.nodes[good[np.argsort(repeats, kind="stable")[:count]]].tolist())
    )


def good_placements(
    game: Game, attacks: Mix, near: Sequence[Move], rng: np.random.Generator
) -> list[tuple[float, Move]]:
    """Local optima with their payoffs, the best first. Each step moves one controller."""
    flags, worth = game.stakes(attacks)
    parts, sites = flags.astype(float), np.array(game.sites)
    known = np.searchsorted(sites, rng.permutation(np.array(near))[: _STARTS // 2])
    fresh = rng.random((_STARTS // 2, len(sites))).argsort(axis=1)[:, : game.controllers]
    chosen = np.vstack((known, fresh))
    active = np.arange(len(chosen))
    while len(active):
        inside = parts.T[chosen[active]]  # start, controller, component
        holders = inside.sum(axis=1, keepdims=True)
        alone = inside * ((holders == 1) * worth)
        gains = (alone + (holders == 0) * worth) @ parts - alone.sum(axis=2, keepdims=True)
        gains[np.arange(len(active))[:, None], :, chosen[active]] = -1.0
        flat = gains.reshape(len(active), -1)
        moving = flat.max(axis=1) > TOLERANCE / 10
        active, (controller, site) = (
            active[moving],
            np.divmod(flat.argmax(axis=1)[moving], len(sites)),
        )
        chosen[active, controller] = site
    chosen = np.unique(np.sort(chosen, axis=1), axis=0)
    payoffs = parts.T[chosen].max(axis=1) @ worth
    return sorted(
        zip(payoffs.tolist(), map(tuple, sites[chosen].tolist()), strict=True), reverse=True
    )
