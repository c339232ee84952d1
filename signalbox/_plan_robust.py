"""`signalbox plan robust`."""

from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Annotated

import typer

from netmodel import Network, Robustness
from netmodel.shared import AS_FOUND, Reading, some
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from signalbox._plan_controllers import say_terms
from solvers.robust import METHODS
from solvers.shared import DEFAULT_TIME_LIMIT_S

_MOST_ROWS = 10


@options.reads_network
def robust(
    spec: options.NetworkSpec,
    attack: Annotated[
        str,
        typer.Option(
            help="How many nodes the attacker removes, or a file with an attack on each line."
        ),
    ],
    controllers: Annotated[
        int | None,
        typer.Option(help="How many to place. Without it, the plan's own placement is attacked."),
    ] = None,
    sites: planning.Sites = None,
    candidates: Annotated[
        Path | None, typer.Option(help="A file with a placement on each line, to choose among.")
    ] = None,
    draw: Annotated[
        bool, typer.Option("--draw", help="Put a draw from the strategy in force, not the max-min.")
    ] = False,
    pick: Annotated[
        str | None,
        typer.Option(
            help="What goes into the plan: the best `pure` placement (default), or a `draw`."
        ),
    ] = None,
    placement: Annotated[
        str | None, typer.Option(help="Take these sites instead, and find their worst attack.")
    ] = None,
    pure: Annotated[bool, typer.Option(help="Find the max-min and the min-max too.")] = True,
    controller_capacity: Annotated[
        float | None, typer.Option(help="Flows that one controller serves, as in `plan upgrade`.")
    ] = None,
    sweep_controllers: Annotated[
        str | None, typer.Option(help="Solve for these numbers of controllers too: 1:15, or 2,4.")
    ] = None,
    sweep_attack: Annotated[
        str | None, typer.Option(help="Solve for these sizes of attack too: 2:6, or 2,4.")
    ] = None,
    start: Annotated[
        str, typer.Option(help="From a `random` attack, or the 100 worst `topological` ones.")
    ] = "random",
    repeat: Annotated[
        str, typer.Option(help="Whose turn column-generation repeats: placements, attacks or both.")
    ] = "none",
    convergence: Annotated[
        bool, typer.Option("--convergence", help="Give the bounds after each round.")
    ] = False,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: options.Seed = 0,
    reading: Reading = AS_FOUND,
    json: options.Json = False,
) -> None:
    """Place controllers so that most switches stay controlled when an attacker removes nodes."""
    planning.run("robust", locals(), _print)


def _print(game: Robustness, _: Network) -> None:
    print_table(
        ("round", "at least", "among known moves", "at most", "placements", "attacks"),
        ((n, *astuple(x)) for n, x in enumerate(game.convergence, start=1)),
    )
    print_table(
        ("controllers", "attack", "max-min", "mixed", "min-max", "seconds", "status"),
        (
            (x.controllers, x.attack, x.max_min, round(x.value, 2), x.min_max, x.seconds, x.status)
            for x in game.sweep
        ),
    )
    _print_mix("controllers at", [(p.sites, p.probability) for p in game.placements])
    _print_mix("attack on", [(a.nodes, a.probability) for a in game.attacks])
    capacity = {kind.name: kind.capacity for kind in game.types}
    print_table(
        ("controller at", "type", "load" if game.types else "flows", "capacity", "switches"),
        (
            (
                c.site,
                c.type,
                round(c.load, 2),
                capacity.get(str(c.type), game.controller_capacity),
                planning.members(game, c.site),
            )
            for c in game.controllers
        ),
    )
    say(
        f"Drawing from this strategy keeps {game.value:.2f} of {len(game.switches)} switches under "
        "control on average, whatever the attack.",
        "bold",
    )
    if game.max_min is not None:
        say(f"Max-min: {', '.join(game.max_min_sites)} keep {game.max_min}, even if that is known.")
        say(f"Min-max: an attack on {', '.join(game.min_max_nodes)} leaves {game.min_max} at most.")
    how = {"draw": "drawn", "pure": "best pure", "plan": "plan's"}.get(game.pick, game.pick)
    worst = game.worst_attack
    say(f"The {how} placement is {', '.join(c.site for c in game.controllers)}.")
    cut_off = f", and cuts off {some(worst.cut_off)}" if worst.cut_off else ""
    say(f"Its worst attack, on {', '.join(worst.nodes)}, leaves {worst.survivors}{cut_off}.")
    planning.say_backups(game)
    say_terms(game)
    bounds = f"the value is {game.value:.4f} to {game.bound:.4f}"
    planning.verdict(game, f"{bounds}; not proven: {', '.join(game.unproven)}")


def _print_mix(title: str, moves: Sequence[tuple[Sequence[str], float]]) -> None:
    rows = [(", ".join(nodes), chance) for nodes, chance in moves]
    if len(rest := rows[_MOST_ROWS:]) > 1:
        rows[_MOST_ROWS:] = [(f"{len(rest)} more (see --json)", sum(c for _, c in rest))]
    print_table(("%", title), ((round(100 * chance, 1), nodes) for nodes, chance in rows))
