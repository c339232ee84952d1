"""Best replies as integer programs: 2.15 and 2.16 of the thesis.

Only the choice of nodes has to be whole; the other variables then come out whole by themselves.
"""

import math
from collections.abc import Sequence

import numpy as np

from solvers._lp import Model, Outcome
from solvers._watch import Watch
from solvers.robust._game import Game, Mix, Move, Reply


def best_placement(game: Game, attacks: Mix, watch: Watch, solver: str) -> Reply:
    if game.candidates:
        payoffs = game.payoffs(game.candidates, attacks.moves) @ np.array(attacks.odds)
        return Reply([game.candidates[payoffs.argmax()]], float(payoffs.max()))
    if watch.expired:
        return Reply([], math.inf)
    model = Model()
    chosen = choose(model, len(game.sites), game.controllers)
    parts, worth = game.stakes(attacks)
    for part, stake in zip(parts, worth.tolist(), strict=True):
        held = model.variable(cost=-stake, upper=1)
        model.constrain([(held, 1), *((chosen[n], -1) for n in np.flatnonzero(part))], upper=0)
    outcome = model.solve(watch, solver)
    return Reply(moves_in(outcome, game.sites), -outcome.bound)


def best_attack(game: Game, placements: Mix, watch: Watch, solver: str) -> Reply:
    model = Model()
    attacked = choose(model, game.field.size, game.attack_size)
    for placement, chance in zip(*placements, strict=True):
        if watch.expired:
            return Reply([], 0.0)
        _survivors(model, game, attacked, placement, chance)
    outcome = model.solve(watch, solver)
    return Reply(moves_in(outcome, range(game.field.size)), max(0.0, outcome.bound))


def attack_on_all(game: Game, placements: Sequence[Move], watch: Watch, solver: str) -> Reply:
    """The attack under which the best of these placements saves least."""
    model = Model()
    attacked = choose(model, game.field.size, game.attack_size)
    most = model.variable(cost=1, integer=True)
    for placement in placements:
        if watch.expired:
            return Reply([], 0.0)
        saved = _survivors(model, game, attacked, placement, 0.0)
        model.constrain([(most, -1), *((z, 1) for z in saved)], upper=0)
    outcome = model.solve(watch, solver)
    return Reply(moves_in(outcome, range(game.field.size)), max(0.0, outcome.bound))


def choose(model: Model, among: int, count: int) -> list[int]:
    """These must be a model's first variables."""
    chosen = [model.variable(upper=1, integer=True) for _ in range(among)]
    model.constrain(((x, 1) for x in chosen), count, count)
    return chosen


def moves_in(outcome: Outcome, nodes: Sequence[int]) -> list[Move]:
    if outcome.values is None:
        return []
    return [tuple(node for node, x in zip(nodes, outcome.values, strict=False) if x > 0.5)]


def _survivors(
    model: Model, game: Game, attacked: list[int], placement: Move, chance: float
) -> list[int]:
    """Survival spreads from the controllers to every neighbour that is not attacked."""
    counted = game.field.counted.tolist()
    survives = [model.variable(cost=chance * worth, upper=1) for worth in counted]
    for site in placement:
        model.constrain([(survives[site], 1), (attacked[site], 1)], lower=1)
    for node, neighbours in game.field.sweep:
        for other in neighbours:
            terms = [(survives[node], 1), (survives[other], -1), (attacked[node], 1)]
            model.constrain(terms, lower=0)
    return [z for z, worth in zip(survives, counted, strict=True) if worth]
