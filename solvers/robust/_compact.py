"""`compact`: the linear programs 2.12 and 2.13, over the whole payoff matrix."""

import math
from itertools import combinations

import numpy as np

from netmodel import GameRound, InputError
from solvers._geometry import Floats
from solvers._matrix_game import MatrixGame
from solvers._watch import Watch
from solvers.robust._game import Bounds, Game, Mix, Settings, mix_of
from solvers.robust._replies import Attacker

_MAX_PAYOFFS = 2_000_000


def check_fits(game: Game) -> None:
    rows = len(game.candidates) or math.comb(len(game.sites), game.controllers)
    columns = len(game.attacks) or math.comb(game.field.size, game.attack_size)
    if rows * columns > _MAX_PAYOFFS:
        raise InputError(
            f"compact needs the payoff of each placement of {game.controllers} under each attack, "
            f"and they are more than its limit of {_MAX_PAYOFFS:,}; use double-oracle"
        )


def compact(game: Game, attacker: Attacker, settings: Settings, watch: Watch) -> Bounds:
    most, listed = float(game.field.counted.sum()), attacker.everything
    if not listed:
        attack = game.attacks[0] if game.attacks else tuple(range(game.attack_size))
        return Bounds(Mix([game.hubs], [1.0]), Mix([attack], [1.0]), 0.0, most)
    placements, rows, filling = [], [], watch.share(0.5)
    for placement in game.candidates or combinations(game.sites, game.controllers):
        placements.append(placement)
        rows.append(listed.survivors([placement], [1.0]))
        if is_cut_short := filling.expired:
            break
    payoffs = np.array(rows)
    # Less the most common payoff, the matrix is sparse.
    found = MatrixGame(payoffs - np.median(payoffs)).solve_within(watch.seconds_left)
    odds = found or (_only(payoffs.min(axis=1).argmax()), _only(payoffs.max(axis=0).argmin()))
    ours = mix_of(placements.__getitem__, odds[0])
    theirs = mix_of(listed.move, odds[1])
    lower = float(listed.survivors(*ours).min())
    reached = float((payoffs[:, : len(odds[1])] @ odds[1]).max() / odds[1].sum())
    bounds = Bounds(ours, theirs, lower, most if is_cut_short else reached)
    bounds.rounds.append(GameRound(lower, lower, bounds.upper, *payoffs.shape))
    return bounds


def _only(move: np.intp) -> Floats:
    return np.append(np.zeros(move), 1.0)
