"""The pure values: what a player can make sure of if the other sees its move."""

import math
from typing import NamedTuple

import numpy as np

from solvers._lp import Model
from solvers._watch import Watch
from solvers.robust._game import TOLERANCE, Bounds, Game, Mix, Move
from solvers.robust._programs import attack_on_all, choose, moves_in
from solvers.robust._replies import Attacker

_CUTS_PER_ROUND = 60
_FIRST_TRIES = 5


class Pure(NamedTuple):
    """`move` makes sure of `value`. `proven` says that no move makes sure of more."""

    move: Move
    value: int
    proven: bool


def max_min(game: Game, attacker: Attacker, mixed: Bounds, watch: Watch, solver: str) -> Pure:
    """Ask for a placement that beats the best so far and passes all cuts, until there is none.

    An attack that fences off a region with b nodes has K - b left for the controllers in it. So
    unless the rest is worth enough, the region needs more than K - b controllers: that is a cut.
    """
    untried = list(mixed.placements.moves[:_FIRST_TRIES])
    best = Pure(untried[0], 0, game.controllers <= game.attack_size)
    cuts: dict[Move, tuple[int, int]] = {}
    while not best.proven and untried:
        placement = untried.pop(0)
        near = mixed.attacks.moves
        reply = attacker.reply(Mix([placement], [1]), best.value + 1, _CUTS_PER_ROUND, near, watch)
        if (value := math.ceil(reply.bound - TOLERANCE)) > best.value:
            best = Pure(placement, value, False)
        cuts.update(_cut(game, placement, attack) for attack in reply.moves)
        watch.report("max_min", best.value, math.floor(mixed.upper + TOLERANCE))
        if best.value + 1 > mixed.upper + TOLERANCE:
            return best._replace(proven=True)
        if watch.expired:
            break
        if not untried:
            model = Model()
            chosen = dict(
                zip(game.sites, choose(model, len(game.sites), game.controllers), strict=True)
            )
            for region, (spare, rest) in cuts.items():
                terms = ((chosen[node], 1) for node in region if node in chosen)
                model.constrain(terms, spare + min(1, best.value + 1 - rest))
            outcome = model.solve(watch, solver)
            best, untried = (
                best._replace(proven=outcome.bound == math.inf),
                moves_in(outcome, game.sites),
            )
    return best


def _cut(game: Game, placement: Move, attack: Move) -> tuple[Move, tuple[int, int]]:
    """The region, the attacker's spare nodes, and the worth of the rest."""
    parts = game.parts(attack)
    rest = parts[parts[:, placement].any(axis=1)].any(axis=0)
    fence = (game.field.matrix @ rest > 0) & ~rest
    region = tuple(np.flatnonzero(~rest & ~fence).tolist())
    return region, (game.attack_size - int(fence.sum()), int(game.field.counted[rest].sum()))


def min_max(game: Game, attacker: Attacker, mixed: Bounds, watch: Watch, solver: str) -> Pure:
    if listed := attacker.everything:
        left = listed.best_replies(game.sites, game.controllers)
        return Pure(tuple(listed.nodes[left.argmin()].tolist()), round(left.min()), True)
    replies = {attack: _best_reply(game, attack) for attack in mixed.attacks.moves}
    placements: list[Move] = []
    least = mixed.lower
    while True:
        attack = min(replies, key=lambda attack: replies[attack][0])
        value = replies[attack][0]
        watch.report("min_max", value, math.ceil(least - TOLERANCE))
        if value < least + 1 - TOLERANCE or watch.expired:
            return Pure(attack, value, value < least + 1 - TOLERANCE)
        placements.append(replies[next(reversed(replies))][1])
        reply = attack_on_all(game, placements, watch, solver)
        least = max(least, reply.bound)
        for move in reply.moves:
            replies.pop(move, None)
            replies[move] = _best_reply(game, move)


def _best_reply(game: Game, attack: Move) -> tuple[int, Move]:
    """A controller in each of the components that are worth most."""
    parts, worth = game.stakes(Mix([attack], [1.0]))
    held = [n for n in np.argsort(-worth).tolist() if parts[n].any()][: game.controllers]
    sites = dict.fromkeys([*(game.sites[int(parts[n].argmax())] for n in held), *game.sites])
    return round(worth[held].sum()), tuple(sorted(list(sites)[: game.controllers]))
