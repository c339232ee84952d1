"""The mixed strategies. Both methods grow a small game until neither player has a better move."""

from collections.abc import Iterable, Sequence

import numpy as np

from netmodel import GameRound
from solvers._geometry import Floats
from solvers._matrix_game import MatrixGame
from solvers._watch import Watch
from solvers.robust._game import TOLERANCE, Bounds, Game, Mix, Move, Settings, mix_of
from solvers.robust._programs import best_attack, best_placement
from solvers.robust._replies import Attacker, good_placements

_NEW_MOVES = 30
_IDLE_ROUNDS = 4
_PROVE_EVERY = 25
_TOPOLOGICAL = 100


class _Table:
    """The game among the moves that are known."""

    def __init__(self, game: Game, attacks: list[Move], rng: np.random.Generator) -> None:
        self.placements = [_draw(game.candidates, game.sites, game.controllers, rng)]
        nodes = range(game.field.size)
        self.attacks = attacks or [_draw(game.attacks, nodes, game.attack_size, rng)]
        self._game = game
        self._most = float(game.field.counted.sum())
        self._usual = max(0.0, self._most - game.attack_size)
        self._matrix = MatrixGame(self._payoffs(self.placements, self.attacks))
        self._last_played: dict[tuple[int, Move], int] = {}
        self._round = 0

    def first_bounds(self) -> Bounds:
        return Bounds(Mix([self._game.hubs], [1.0]), Mix(self.attacks[:1], [1.0]), 0.0, self._most)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.placements), len(self.attacks)

    def solve(self) -> tuple[float, Mix, Mix]:
        value, *odds = self._matrix.solve()
        mixes = (
            mix_of(self.placements.__getitem__, odds[0]),
            mix_of(self.attacks.__getitem__, odds[1]),
        )
        self._round += 1
        for player, mix in enumerate(mixes):
            self._last_played.update(((player, move), self._round) for move in mix.moves)
        return value + self._usual, *mixes

    def add(self, placements: Iterable[Move] = (), attacks: Iterable[Move] = ()) -> bool:
        """Say whether any move is new."""
        if rows := self._new(0, self.placements, placements):
            self._matrix.add_rows(self._payoffs(rows, self.attacks))
            self.placements += rows
        if columns := self._new(1, self.attacks, attacks):
            self._matrix.add_columns(self._payoffs(self.placements, columns))
            self.attacks += columns
        return bool(rows or columns)

    def forget(self, idle_rounds: int) -> None:
        keep = [
            np.array(
                [self._last_played.get((player, m), 0) >= self._round - idle_rounds for m in moves]
            )
            for player, moves in enumerate((self.placements, self.attacks))
        ]
        self._matrix.keep(*keep)
        self.placements = [
            move for move, kept in zip(self.placements, keep[0], strict=True) if kept
        ]
        self.attacks = [move for move, kept in zip(self.attacks, keep[1], strict=True) if kept]

    def _new(self, player: int, known: list[Move], moves: Iterable[Move]) -> list[Move]:
        present = set(known)
        new = [move for move in dict.fromkeys(moves) if move not in present]
        self._last_played.update(((player, move), self._round) for move in new)
        return new

    def _payoffs(self, placements: Sequence[Move], attacks: Sequence[Move]) -> Floats:
        """Less the most common payoff, which leaves the matrix sparse."""
        return self._game.payoffs(placements, attacks) - self._usual


def _draw(
    listed: Sequence[Move], nodes: Sequence[int], count: int, rng: np.random.Generator
) -> Move:
    if listed:
        return listed[int(rng.integers(len(listed)))]
    return tuple(sorted(rng.choice(nodes, count, replace=False).tolist()))


def _first_attacks(attacker: Attacker, settings: Settings, watch: Watch) -> list[Move]:
    """Case 1 of section 2.5.1, or for its case 2 none."""
    is_topological = settings.start == "topological"
    return attacker.topological(_TOPOLOGICAL, watch.share(0.3)) if is_topological else []


def _close_round(bounds: Bounds, value: float, shape: tuple[int, int], watch: Watch) -> None:
    figures = round(bounds.lower, 6), round(value, 6), round(bounds.upper, 6)
    bounds.rounds.append(GameRound(*figures, *shape))
    watch.report("value", bounds.lower, bounds.upper)


def column_generation(game: Game, attacker: Attacker, settings: Settings, watch: Watch) -> Bounds:
    """Algorithm 1: a round adds the best reply of each player.

    A player that repeats its turn goes on until it has no better move (section 2.4.1).
    """
    rng, solver = np.random.default_rng(settings.seed), settings.solver
    table = _Table(game, _first_attacks(attacker, settings, watch), rng)
    bounds, going = table.first_bounds(), True

    def place() -> bool:
        value, _, attacks = table.solve()
        reply = best_placement(game, attacks, watch, solver)
        bounds.cut_upper(reply.bound, attacks)
        return reply.bound > value + TOLERANCE and table.add(placements=reply.moves)

    def strike() -> bool:
        value, placements, _ = table.solve()
        if game.attacks:
            reply = attacker.reply(placements, value, 1, (), watch)
        else:
            reply = best_attack(game, placements, watch, solver)
        bounds.raise_lower(reply.bound, placements)
        return reply.bound < value - TOLERANCE and table.add(attacks=reply.moves)

    while going and not (bounds.closed or watch.expired):
        value, shape, going = table.solve()[0], table.shape, False
        for player, turn in (("placements", place), ("attacks", strike)):
            while turn():
                going = True
                if settings.repeat not in (player, "both") or watch.expired:
                    break
        _close_round(bounds, value, shape, watch)
    return bounds


def double_oracle(game: Game, attacker: Attacker, settings: Settings, watch: Watch) -> Bounds:
    """A round adds many good moves of each player, and forgets those long unplayed.

    Placements come from local search. The program only confirms that there is no better one.
    """
    rng, solver = np.random.default_rng(settings.seed), settings.solver
    table = _Table(game, _first_attacks(attacker, settings, watch), rng)
    bounds, searching, rounds = table.first_bounds(), watch.share(0.9), 0
    while not bounds.closed:
        rounds += 1
        value, placements, attacks = table.solve()
        strikes = attacker.reply(placements, value, _NEW_MOVES, attacks.moves, searching)
        bounds.raise_lower(strikes.bound, placements)
        found = good_placements(game, attacks, placements.moves, rng, searching)
        better = [move for payoff, move in found[:_NEW_MOVES] if payoff > value + TOLERANCE]
        is_last = searching.expired
        settled = strikes.bound >= value - TOLERANCE
        if (settled and not better) or is_last or rounds % _PROVE_EVERY == 0:
            reply = best_placement(game, attacks, watch, solver)
            bounds.cut_upper(reply.bound, attacks)
            better += reply.moves
        if is_last and not attacker.everything:
            bounds.raise_lower(best_attack(game, placements, watch, solver).bound, placements)
        _close_round(bounds, value, table.shape, watch)
        # Forgetting could lead in circles, so it grows rarer.
        table.forget(_IDLE_ROUNDS + rounds // 20)
        if is_last or not table.add(better, strikes.moves):
            break
    return bounds
