"""Many good replies at once, without a solver."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from solvers._attacks import Attacks, as_rows, every_attack
from solvers._geometry import Floats
from solvers._watch import Watch
from solvers.robust._game import TOLERANCE, Game, Mix, Move, Reply
from solvers.robust._programs import best_attack

_STARTS = 60
_SHORTLIST = 2000
_NEIGHBOURHOODS = 20
# One step of the local search looks at attacks that have this many nodes of the network in all.
_STEP_CELLS = 2**23


class Attacker:
    """Tries every attack if they can be listed. Otherwise searches locally, then by program."""

    def __init__(self, game: Game, watch: Watch, solver: str) -> None:
        self._game = game
        self._watch = watch
        self._solver = solver
        self._rng = np.random.default_rng(0)

    @cached_property
    def everything(self) -> Attacks | None:
        field, size = self._game.field, self._game.attack_size
        if self._game.attacks:
            return Attacks(field, as_rows(self._game.attacks))
        if not field.can_list(size):
            return None
        listed = Attacks(field, every_attack(field.size, size), self._watch)
        return listed if len(listed.nodes) == math.comb(field.size, size) else None

    def prepare(self) -> bool:
        """Make the list now, and say whether there is one."""
        return self.everything is not None

    def topological(self, count: int, watch: Watch) -> list[Move]:
        """The attacks that leave the fewest pairs of nodes connected, whatever the placement."""
        attacks = self.everything or self._search([], Attacks.connected_pairs, watch)[0]
        pairs = attacks.connected_pairs()
        worst = np.argpartition(pairs, min(count, len(pairs)) - 1)[:count]
        return [attacks.move(row) for row in worst[np.argsort(pairs[worst], kind="stable")]]

    def reply(
        self, placements: Mix, below: float, count: int, near: Sequence[Move], watch: Watch
    ) -> Reply:
        """Up to `count` attacks that leave less than `below`, or else the best one."""
        if self.everything:
            left = self.everything.survivors(*placements)
            return Reply(_best(self.everything, left, below, count), float(left.min()))
        # The plainest attack is on the controllers themselves.
        size = self._game.attack_size
        plain = [*dict.fromkeys((*placements.moves[0], *range(size)))][:size]
        starts = [*near[: _NEIGHBOURHOODS - 1], tuple(sorted(plain))]
        around, left = self._search(starts, lambda some: some.survivors(*placements), watch)
        moves = _best(around, left, below, count)
        if left.min() < below - TOLERANCE or not left.min():
            return Reply(moves, 0.0)
        exact = best_attack(self._game, placements, watch, self._solver)
        # A program that was cut short may hold a milder attack than the search found.
        found = [*exact.moves, *moves]
        payoffs = np.array(placements.odds) @ self._game.payoffs(placements.moves, found)
        return Reply([found[n] for n in np.argsort(payoffs.round(9), kind="stable")], exact.bound)

    def _search(
        self, starts: Sequence[Move], score: Callable[[Attacks], Floats], watch: Watch
    ) -> tuple[Attacks, Floats]:
        """Change one node at a time, while the least score falls. Gives the last attacks tried."""
        field, reached = self._game.field, math.inf
        hubs = np.argsort(-np.diff(field.matrix.indptr))[: self._game.attack_size]
        moves = list(starts) or [tuple(sorted(hubs.tolist()))]
        while True:
            rows = as_rows(moves)
            around = Attacks(field, rows if watch.expired else self._neighbours(rows))
            if (scores := score(around)).min() >= reached - TOLERANCE or watch.expired:
                return around, scores
            moves, reached = _best(around, scores, math.inf, _NEIGHBOURHOODS), scores.min()

    def _neighbours(self, attacks: np.ndarray) -> np.ndarray:
        """These, and each with one node changed; or some of those, if they are many."""
        size, width = self._game.field.size, attacks.shape[1]
        total, most = attacks.size * size, _STEP_CELLS // size
        changes = np.arange(total) if total <= most else self._rng.integers(total, size=most)
        which, place, node = np.unravel_index(changes, (len(attacks), width, size))
        rows = attacks[which]
        rows[np.arange(len(rows)), place] = node
        rows.sort(axis=1)
        return np.unique(np.vstack((attacks, rows[np.diff(rows).all(axis=1)])), axis=0)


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
    return [attacks.move(row) for row in good[np.argsort(repeats, kind="stable")[:count]]]


def good_placements(
    game: Game, attacks: Mix, near: Sequence[Move], rng: np.random.Generator, watch: Watch
) -> list[tuple[float, Move]]:
    """Local optima with their payoffs, the best first. Each step moves one controller."""
    if game.candidates:
        expected = game.payoffs(game.candidates, attacks.moves) @ np.array(attacks.odds)
        return sorted(zip(expected.tolist(), game.candidates, strict=True), reverse=True)
    flags, worth = game.stakes(attacks)
    starts = max(1, min(_STARTS, _STEP_CELLS // (game.controllers * sum(flags.shape))) // 2)
    parts, sites = flags.astype(float), np.array(game.sites)
    known = np.searchsorted(sites, rng.permutation(np.array(near))[:starts])
    fresh = rng.random((starts, len(sites))).argsort(axis=1)[:, : game.controllers]
    chosen = np.vstack((known, fresh))
    active = np.arange(len(chosen))
    while len(active) and not watch.expired:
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
