"""The game in terms of a `Network` and its node names."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netmodel import (
    Controller,
    InputError,
    MixedAttack,
    MixedPlacement,
    Network,
    Placed,
    Plan,
    Robustness,
    WorstAttack,
)
from netmodel.shared import Graph, as_network
from solvers._attacks import Field
from solvers._backups import Domains
from solvers._geometry import adjacency, check_size, delays_ms, flags
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Listener, Watch, check_at_least
from solvers.controllers.shared import terms_of
from solvers.robust import _solve
from solvers.robust._arguments import Groups, check_settings, game_of, move_of, sweep_sizes
from solvers.robust._assign import Assigner, typing_of
from solvers.robust._game import TOLERANCE, Cover, Game, Mix, Move, Settings
from solvers.robust._pure import max_min
from solvers.robust._replies import Attacker

METHODS = tuple(_solve.METHODS)

# The max-min that is not asked for, and the mapping, each get this long at most or at least.
_BRIEF_S = 2.0
_GRACE_S = 0.2


def plan_robust(
    network: Network | Graph,
    controllers: int | None,
    attack: int | Groups,
    *,
    method: str = "double-oracle",
    sites: Iterable[str] | None = None,
    switches: Iterable[str] | None = None,
    pick: str | None = None,
    placement: Iterable[str] | None = None,
    pure: bool = True,
    controller_capacity: float | None = None,
    candidates: Groups | None = None,
    sweep_controllers: Sequence[int] = (),
    sweep_attack: Sequence[int] = (),
    start: str = "random",
    repeat: str = "none",
    convergence: bool = False,
    seed: int = 0,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Robustness:
    """Solve the game of M `controllers` on `sites` against an `attack` that removes K nodes.

    `attack` may also list the attacks to expect, and `candidates` the placements to choose from.
    The payoff is the `switches`, by default all nodes, that still reach a controller. The result
    has both optimal mixed strategies and, with `pure`, the max-min and the min-max. Its own
    placement, for which it gives the worst attack, is the max-min's; or `placement`; or with
    `pick="draw"` a draw from the strategy. At the time limit, or on Ctrl-C, every value is still
    one that its strategy makes sure of. docs/placement.md has the methods.

    A `plan` gives the switches, the budget and the rules of its upgrade, and its controllers'
    types and rates. Without `controllers`, its own placement is attacked.

    >>> from netmodel import load_network
    >>> game = plan_robust(load_network("line:5"), 1, 1)
    >>> game.max_min, round(game.value, 6), game.min_max
    (0, 2.0, 2)
    """
    watch = Watch(time_limit_s, progress)
    network = as_network(network)
    settings = Settings(method, pure or pick == "pure", start, repeat, seed, check_solver(solver))
    check_settings(settings, pick)
    check_size(network)
    names = [node.id for node in network.nodes]
    between_ms, notes = delays_ms(network)
    terms = terms_of(network, plan, notes)
    if controller_capacity is not None:
        check_at_least("the controller capacity", controller_capacity, TOLERANCE)
        terms = replace(terms, capacity=controller_capacity)
    own = None
    if controllers is None and placement is None and candidates is None:
        if not (own := plan.placement if plan else None) or not own.controllers:
            raise InputError("give --controllers, --placement, or a --plan that has controllers")
        placement = [controller.site for controller in own.controllers]
        if isinstance(own, Robustness) and own.controller_capacity and not controller_capacity:
            terms = replace(terms, capacity=own.controller_capacity)
    given = None if placement is None else move_of(network, placement)
    counted = flags(network, plan.switches if plan and switches is None else switches)
    field, allowed = Field(adjacency(network), counted), terms.sites(sites, notes)
    game = game_of(network, field, allowed, controllers, attack, given, candidates)
    counts, sizes = sweep_sizes(game, settings, sweep_controllers, sweep_attack)
    earlier = plan.controllers if plan else None
    typing = typing_of(own or earlier, earlier, np.array(names)[counted].tolist(), notes)
    assigner = Assigner(terms, typing, between_ms, counted)

    def named(move: Iterable[int]) -> tuple[str, ...]:
        return tuple(names[node] for node in move)

    with watch.stopping_on_ctrl_c():
        main = watch.share(0.5 if counts else 1)
        attacker = Attacker(game, main.share(0.5), settings.solver)
        needs_more = not given and pick != "draw" and (terms.max_delay_ms < math.inf or not pure)
        solution = _solve.solve(game, attacker, settings, main.share(0.6 if needs_more else 0.85))
        mixed, surest, strongest = solution
        if not given and pick == "draw":
            moves, odds = mixed.placements
            chosen = moves[np.random.default_rng(seed).choice(len(moves), p=odds)]
        else:
            chosen = given or _surest(game, attacker, solution, assigner, main, settings, notes)
        near = [*mixed.attacks.moves]
        reply = attacker.reply(Mix([chosen], [1.0]), -math.inf, 1, near, main.share(0.7))
        mapping = watch.anew(min(_BRIEF_S, max(_GRACE_S, main.seconds_left)))
        domains = (
            assigner.as_planned(own) if own else assigner.assign(chosen, mapping, settings.solver)
        )
        del attacker  # its list may be large, and the sweep makes others
        points = _solve.sweep(game, counts, sizes, settings, watch)

    reached = field.reached(chosen, reply.moves[0])
    cut_off = np.setdiff1d(np.flatnonzero(counted & ~reached), reply.moves[0])
    worst = WorstAttack(named(reply.moves[0]), int(counted[reached].sum()), named(cut_off))
    proofs = {**solution.proofs, "worst_attack": reply.bound > worst.survivors - 1 + TOLERANCE}
    notes += assigner.breaches(domains)
    if not game.attacks and game.controllers <= game.attack_size:
        notes.append(
            f"an attacker who knows the sites removes every controller; it takes "
            f"{game.attack_size + 1} to prevent that"
        )
    if len(points) < (asked := len(counts) * len(sizes)):
        notes.append(f"time allowed {len(points)} of the sweep's {asked} games")
    value = round(mixed.lower, 6)
    return Robustness(
        method=method,
        status="optimal" if all(proofs.values()) else "feasible",
        objective=value,
        bound=value if mixed.closed else mixed.upper,
        **{**terms.fields(domains, counted), **_controllers(domains, names, own)},
        value=value,
        max_min=surest.value if surest else None,
        min_max=strongest.value if strongest else None,
        max_min_sites=named(surest.move if surest else ()),
        min_max_nodes=named(strongest.move if strongest else ()),
        unproven=tuple(name for name, proven in proofs.items() if not proven),
        placements=tuple(
            MixedPlacement(named(m), p) for m, p in zip(*mixed.placements, strict=True)
        ),
        attacks=tuple(MixedAttack(named(m), p) for m, p in zip(*mixed.attacks, strict=True)),
        pick="plan" if own else "given" if given else pick or "pure",
        worst_attack=worst,
        types=typing.types if typing else (),
        rates=typing.rates if typing else {},
        controller_capacity=terms.capacity if terms.capacity < math.inf else None,
        sweep=tuple(points),
        convergence=tuple(mixed.rounds) if convergence else (),
        notes=tuple(notes),
        seconds=round(watch.seconds, 3),
    )


def _surest(
    game: Game,
    attacker: Attacker,
    solution: _solve.Solution,
    assigner: Assigner,
    watch: Watch,
    settings: Settings,
    notes: list[str],
) -> Move:
    """The max-min placement; or the best of those that keep to the plan's delay limit."""
    mixed, solver, limit_ms = solution.mixed, settings.solver, assigner.terms.max_delay_ms
    brief_s = min(watch.seconds_left / 2, max(_BRIEF_S, watch.seconds))
    best = solution.surest or max_min(game, attacker, mixed, watch.anew(brief_s), solver)
    if not (solution.surest or best.proven):
        notes.append("the placement is the surest that a short search found")
    if limit_ms == math.inf:
        return best.move
    delays_ms = assigner.delays_ms[game.field.counted][:, game.sites]
    near = delays_ms <= limit_ms + TOLERANCE
    near = near[near.any(axis=1)]
    # The backups that the plan counts on should be near too; failing that, at least the master.
    for least in dict.fromkeys((assigner.terms.survive + 1, 1)):
        if game.covers(best.move, cover := Cover(near, least)):
            break
        within = max_min(game, attacker, mixed, watch.share(0.5), solver, cover)
        if game.covers(within.move, cover):
            if within.value < best.value:
                notes.append(
                    f"the max-min placement, which keeps {best.value}, passes the plan's "
                    f"{limit_ms:g} ms; the one in force stays within them, and keeps {within.value}"
                )
            return within.move
    return best.move


def _controllers(domains: Domains, names: Sequence[str], own: Placed | None) -> dict[str, Any]:
    """The plan's `own` placement is shown as it stands."""
    if own:
        keys = "controllers", "mapping", "backups", "backups_have_capacity"
        return {key: getattr(own, key) for key in keys}
    loads = domains.loads.items()
    return {"controllers": tuple(Controller(names[s], x, domains.types.get(s)) for s, x in loads)}
