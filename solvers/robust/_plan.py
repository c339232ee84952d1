"""The game in terms of a `Network` and its node names."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from netmodel import (
    Controller,
    InputError,
    MixedAttack,
    MixedPlacement,
    Network,
    Plan,
    Robustness,
    WorstAttack,
)
from netmodel.shared import Graph, as_network, unknown
from solvers._attacks import Field
from solvers._backups import Domains
from solvers._geometry import adjacency, check_size, delays_ms, flags
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Listener, Watch, check_at_least
from solvers.robust._game import TOLERANCE, Game, Mix, Move
from solvers.robust._mixed import column_generation, double_oracle
from solvers.robust._pure import max_min, min_max
from solvers.robust._replies import Attacker
from solvers.upgrade import flows_by_degree

_TABLE = {"double-oracle": double_oracle, "column-generation": column_generation}
METHODS = tuple(_TABLE)
PICKS = ("draw", "pure")


def plan_robust(
    network: Network | Graph,
    controllers: int | None,
    attack: int,
    *,
    method: str = "double-oracle",
    sites: Iterable[str] | None = None,
    switches: Iterable[str] | None = None,
    pick: str = "draw",
    placement: Iterable[str] | None = None,
    pure: bool = True,
    controller_capacity: float | None = None,
    seed: int = 0,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Robustness:
    """Solve the game of M `controllers` on `sites` against an `attack` that removes K nodes.

    The payoff is the `switches`, by default all nodes, that still reach a controller. The result
    has both optimal mixed strategies and, with `pure`, the max-min and the min-max. Its own
    placement, for which it gives the worst attack, is `placement`, or by `pick` a draw from the
    strategy or the best pure one. At the time limit, or on Ctrl-C, every value is still one that
    its strategy makes sure of. docs/planning.md has the methods.

    >>> from netmodel import load_network
    >>> game = plan_robust(load_network("line:5"), 1, 1)
    >>> game.max_min, round(game.value, 6), game.min_max
    (0, 2.0, 2)
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    for kind, name, known in (("method", method, METHODS), ("pick", pick, PICKS)):
        if name not in known:
            raise InputError(unknown(kind, name, known))
    check_size(network)
    check_at_least("the seed", seed)
    names = [node.id for node in network.nodes]
    switches = plan.switches if plan and switches is None else switches
    if plan and plan.upgrade and controller_capacity is None:
        controller_capacity = plan.upgrade.controller_capacity
    if is_own := controllers is None and placement is None:
        if not (plan and plan.placement and plan.placement.controllers):
            raise InputError("give --controllers, --placement, or a --plan that has controllers")
        placement = [controller.site for controller in plan.placement.controllers]
    placement = None if placement is None else list(placement)
    controllers = len(placement or ()) if controllers is None else controllers
    allowed = tuple(np.flatnonzero(flags(network, sites)).tolist())
    given = None if placement is None else tuple(np.flatnonzero(flags(network, placement)).tolist())
    if not 1 <= controllers <= len(allowed):
        raise InputError(f"controllers should be 1 to the {len(allowed)} sites, not {controllers}")
    if not 1 <= attack < len(names):
        raise InputError(f"the attack should remove 1 to {len(names) - 1} nodes, not {attack}")
    if given is not None and len(given) != controllers:
        raise InputError(f"the placement has {len(given)} sites, not {controllers}")
    if controller_capacity is not None:
        check_at_least("the controller capacity", controller_capacity, TOLERANCE)
    game = Game(Field(adjacency(network), flags(network, switches)), allowed, controllers, attack)
    attacker, rng = Attacker(game, watch, solver), np.random.default_rng(seed)

    with watch.stopping_on_ctrl_c():
        mixed = _TABLE[method](game, attacker, rng, watch.share(0.8 if pure else 1), solver)
        surest = strongest = None
        if pure or pick == "pure":
            strongest = min_max(game, attacker, mixed, watch.share(0.4), solver)
            surest = max_min(game, attacker, mixed, watch.share(0.8), solver)
        moves, odds = mixed.placements
        drawn = moves[np.random.default_rng(seed).choice(len(moves), p=odds)]
        chosen = given or (surest.move if surest and pick == "pure" else drawn)
        reply = attacker.reply(Mix([chosen], [1.0]), -math.inf, 1, mixed.attacks.moves, watch)

    def named(move: Iterable[int]) -> tuple[str, ...]:
        return tuple(names[node] for node in move)

    reached, counted = game.field.reached(chosen, reply.moves[0]), game.field.counted
    cut_off = np.setdiff1d(np.flatnonzero(counted & ~reached), reply.moves[0])
    worst = WorstAttack(named(reply.moves[0]), int(counted[reached].sum()), named(cut_off))
    proofs = {
        "value": mixed.closed,
        "max_min": not surest or surest.proven,
        "min_max": not strongest or strongest.proven,
        "worst_attack": reply.bound > worst.survivors - 1 + TOLERANCE,
    }
    domains, notes = _domains(
        network, chosen, np.flatnonzero(counted).tolist(), controller_capacity
    )
    value = round(mixed.lower, 6)
    return Robustness(
        method=method,
        status="optimal" if all(proofs.values()) else "feasible",
        objective=value,
        bound=value if mixed.closed else mixed.upper,
        seconds=round(watch.seconds, 3),
        controllers=tuple(Controller(names[site], load) for site, load in domains.loads.items()),
        **domains.named(names),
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
        pick="plan" if is_own else "given" if given else pick,
        worst_attack=worst,
        notes=tuple(notes),
    )


def _domains(
    network: Network, sites: Move, switches: Sequence[int], capacity: float | None
) -> tuple[Domains, list[str]]:
    """The heaviest first, each switch takes the nearest controller with room, else the nearest."""
    delays, notes = delays_ms(network)
    load = np.array(list(flows_by_degree(network).values()), dtype=float)
    room = dict.fromkeys(sites, capacity or math.inf)
    spare, masters = dict(room), {}
    for switch in sorted(switches, key=lambda switch: (switch not in room, -load[switch])):
        ranks = [(spare[site] < load[switch], delays[switch, site], site) for site in sites]
        masters[switch] = min(ranks)[2]
        spare[masters[switch]] -= load[switch]
    if capacity is None:
        notes.append("controllers have no capacity limit here")
    elif min(spare.values()) < 0:
        notes.append(f"{len(sites)} controllers for {capacity:g} flows each are overloaded")
    return Domains(masters, room, load, delays, {}), notes
