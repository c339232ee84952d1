"""The pure values: what a player can make sure of if the other sees its move."""

import math
from typing import NamedTuple

import numpy as np

from solvers._lp import Model
from solvers._watch import Watch
from solvers.robust._game import TOLERANCE, Bounds, Cover, Game, Mix, Move, Reply
from solvers.robust._programs import attack_on_all, choose, moves_in
from solvers.robust._replies import Attacker

_CUTS_PER_ROUND = 60
_FIRST_TRIES = 5
# So many listed attacks are weighed even when time is up.
_QUICK = 10**6


class Pure(NamedTuple):
    """`move` makes sure of `value`. `proven` says that no move makes sure of more."""

    move: Move
    value: int
    proven: bool


def max_min(
    game: Game,
    attacker: Attacker,
    mixed: Bounds,
    watch: Watch,
    solver: str,
    cover: Cover | None = None,
) -> Pure:
    """Ask for a placement that beats the best so far under all attacks seen, until there is none.

    With `cover`, only placements that meet it count, if any is found.
    """
    cover = cover or Cover(np.zeros((0, len(game.sites)), dtype=bool), 0)
    untried = [move for move in _first_tries(game, mixed) if game.covers(move, cover)]
    best = Pure(game.hubs, -1, False)
    # Without a list, an attack on the controllers themselves may leave nothing.
    is_hopeless = not game.attacks and game.controllers <= game.attack_size
    most = 0 if is_hopeless else math.floor(mixed.upper + TOLERANCE)
    seen: dict[Move, None] = {}
    cuts: dict[Move, tuple[int, int]] = {}
    # Where time leaves the bounds equal, the worst attack that was found decides.
    best_rank = (-1, -1.0)
    while best.value < most:
        if not untried:
            if game.candidates:
                return best._replace(value=max(0, best.value), proven=True)
            model = Model()
            chosen = choose(model, len(game.sites), game.controllers)
            for row in cover.near:
                model.constrain(((chosen[n], 1) for n in np.flatnonzero(row)), lower=cover.least)
            _demand(model, game, chosen, list(seen), cuts, best.value + 1)
            outcome = model.solve(watch, solver)
            if not (untried := moves_in(outcome, game.sites)):
                return best._replace(value=max(0, best.value), proven=outcome.bound == math.inf)
        placement, near = untried.pop(0), mixed.attacks.moves
        if is_hopeless:
            return Pure(placement, 0, True)
        below = max(0, best.value) + 1
        reply = attacker.reply(
            Mix([placement], [1]), below, _CUTS_PER_ROUND, near, watch.share(0.5)
        )
        value = math.ceil(reply.bound - TOLERANCE)
        if (rank := (value, game.payoffs([placement], reply.moves[:1])[0, 0])) > best_rank:
            best, best_rank = Pure(placement, value, False), rank
        watch.report("max_min", best.value, most)
        if watch.expired:
            break
        if game.attacks:
            seen.update(dict.fromkeys(reply.moves))
        elif not game.candidates:
            cuts.update(_cut(game, placement, attack) for attack in reply.moves)
    return best._replace(proven=best.value >= most)


def _first_tries(game: Game, mixed: Bounds) -> list[Move]:
    """All candidates; or the strategy's likeliest placements, those that reach most first."""
    if game.candidates:
        return list(dict.fromkeys((*mixed.placements.moves, *game.candidates)))
    moves = list(dict.fromkeys((*mixed.placements.moves[:_FIRST_TRIES], game.hubs)))
    reach = game.payoffs(moves, [()])[:, 0]
    return [moves[n] for n in np.argsort(-reach, kind="stable")]


def _demand(
    model: Model,
    game: Game,
    chosen: list[int],
    attacks: list[Move],
    cuts: dict[Move, tuple[int, int]],
    value: int,
) -> None:
    """That the placement saves `value` under these attacks, and under those behind the cuts.

    An attack that fences off a region with b nodes has K - b left for the controllers in it. So
    unless the rest is worth enough, the region needs more than K - b controllers: that is a cut.
    """
    at = dict(zip(game.sites, chosen, strict=True))
    for region, (spare, rest) in cuts.items():
        model.constrain(((at[n], 1) for n in region if n in at), spare + min(1, value - rest))
    for attack in attacks:
        parts, worth = game.stakes(Mix([attack], [1.0]))
        held = [model.variable(upper=1) for _ in parts]
        for z, part in zip(held, parts, strict=True):
            model.constrain([(z, 1), *((chosen[n], -1) for n in np.flatnonzero(part))], upper=0)
        model.constrain(zip(held, worth.tolist(), strict=True), lower=value)


def _cut(game: Game, placement: Move, attack: Move) -> tuple[Move, tuple[int, int]]:
    """The region, the attacker's spare nodes, and the worth of the rest."""
    parts = game.parts(attack)
    rest = parts[parts[:, placement].any(axis=1)].any(axis=0)
    fence = (game.field.matrix @ rest > 0) & ~rest
    region = tuple(np.flatnonzero(~rest & ~fence).tolist())
    return region, (game.attack_size - int(fence.sum()), int(game.field.counted[rest].sum()))


def min_max(game: Game, attacker: Attacker, mixed: Bounds, watch: Watch, solver: str) -> Pure:
    listed = attacker.everything
    if listed and not game.candidates and (len(listed.nodes) < _QUICK or not watch.expired):
        left = listed.best_replies(game.sites, game.controllers)
        return Pure(listed.move(int(left.argmin())), round(left.min()), True)
    replies = {
        attack: _best_reply(game, attack) for attack in mixed.attacks.moves[:_CUTS_PER_ROUND]
    }
    most = np.zeros(len(listed.nodes) if listed else 0)
    placements: list[Move] = []
    least = mixed.lower
    while True:
        attack = min(replies, key=lambda attack: replies[attack][0])
        value = replies[attack][0]
        watch.report("min_max", value, math.ceil(least - TOLERANCE))
        if value < least + 1 - TOLERANCE or watch.expired:
            return Pure(attack, value, value < least + 1 - TOLERANCE)
        placements.append(replies[next(reversed(replies))][1])
        if listed:
            most = np.maximum(most, listed.survivors(placements[-1:], [1.0]))
            reply = Reply([listed.move(int(most.argmin()))], float(most.min()))
        else:
            reply = attack_on_all(game, placements, watch, solver)
        least = max(least, reply.bound)
        for move in reply.moves:
            replies.pop(move, None)
            replies[move] = _best_reply(game, move)


def _best_reply(game: Game, attack: Move) -> tuple[int, Move]:
    """A controller in each of the components that are worth most; or the best candidate."""
    if game.candidates:
        payoffs = game.payoffs(game.candidates, [attack])[:, 0]
        return round(payoffs.max()), game.candidates[int(payoffs.argmax())]
    parts, worth = game.stakes(Mix([attack], [1.0]))
    held = [n for n in np.argsort(-worth).tolist() if parts[n].any()][: game.controllers]
    sites = dict.fromkeys([*(game.sites[int(parts[n].argmax())] for n in held), *game.sites])
    return round(worth[held].sum()), tuple(sorted(list(sites)[: game.controllers]))
