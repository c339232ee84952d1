"""From the arguments of `plan_robust` to a game, with a message for each that is unsound."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from netmodel import InputError, Network
from netmodel.shared import unknown
from solvers._attacks import Field
from solvers._geometry import Flags
from solvers._watch import check_at_least
from solvers.robust._compact import check_fits
from solvers.robust._game import Game, Move, Settings
from solvers.robust._solve import METHODS

PICKS = ("draw", "pure")
STARTS = ("random", "topological")
REPEATS = ("none", "placements", "attacks", "both")

Groups = Iterable[Iterable[str]]


def check_settings(settings: Settings, pick: str | None) -> None:
    for kind, name, known in (
        ("method", settings.method, METHODS),
        ("pick", "pure" if pick is None else pick, PICKS),
        ("start", settings.start, STARTS),
        ("repeat", settings.repeat, REPEATS),
    ):
        if name not in known:
            raise InputError(unknown(kind, name, known))
    check_at_least("the seed", settings.seed)
    if settings.repeat != "none" and settings.method != "column-generation":
        raise InputError("only the method column-generation can repeat a player's turn")


def move_of(network: Network, names: Iterable[str]) -> Move:
    return tuple(sorted({network.position(str(name)) for name in names}))


def _moves(network: Network, groups: Groups, what: str) -> tuple[Move, ...]:
    listed = [[group] if isinstance(group, str) else group for group in groups]
    moves = tuple(dict.fromkeys(move_of(network, group) for group in listed))
    if not (moves and all(moves)):
        raise InputError(f"list at least one {what}, and at least one node in each")
    return moves


def game_of(
    network: Network,
    field: Field,
    allowed: Flags,
    controllers: int | None,
    attack: int | Groups,
    given: Move | None,
    candidates: Groups | None,
) -> Game:
    attacks = _moves(network, attack, "attack") if isinstance(attack, Iterable) else ()
    size = max(map(len, attacks)) if isinstance(attack, Iterable) else attack
    listed = () if candidates is None else _moves(network, candidates, "candidate")
    if controllers is None:
        controllers = len(listed[0] if given is None else given)
    for move in listed:
        if len(move) != controllers:
            sites = ", ".join(network.nodes[node].id for node in move)
            raise InputError(f"the candidate {sites} has {len(move)} sites, not {controllers}")
    if listed and not (listed := tuple(move for move in listed if allowed[list(move)].all())):
        raise InputError("each candidate has a site that may not hold a controller")
    if given is not None and len(given) != controllers:
        raise InputError(f"the placement has {len(given)} sites, not {controllers}")
    sites_allowed = tuple(np.flatnonzero(allowed).tolist())
    return Game(field, sites_allowed, controllers, size, attacks, listed)


def sweep_sizes(
    game: Game, settings: Settings, controllers: Sequence[int], attacks: Sequence[int]
) -> tuple[list[int], list[int]]:
    """Check the game and those of the sweep, and give the sweep's sizes."""
    if attacks and game.attacks:
        raise InputError("a list of attacks has no size to sweep")
    if controllers and game.candidates:
        raise InputError("a list of candidates has no number of controllers to sweep")
    counts = sorted(set(controllers or [game.controllers])) if controllers or attacks else []
    sizes = sorted(set(attacks or [game.attack_size])) if counts else []
    for count in (game.controllers, *counts):
        if not 1 <= count <= len(game.sites):
            raise InputError(f"controllers should be 1 to the {len(game.sites)} sites, not {count}")
    for size in (game.attack_size, *sizes):
        if not 1 <= size < game.field.size:
            raise InputError(
                f"the attack should remove 1 to {game.field.size - 1} nodes, not {size}"
            )
    if settings.method == "compact":
        for count, size in ((game.controllers, game.attack_size), *product(counts, sizes)):
            check_fits(replace(game, controllers=count, attack_size=size))
    return counts, sizes
