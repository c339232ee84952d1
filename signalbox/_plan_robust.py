"""`signalbox plan robust`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from netmodel import Network, Robustness
from netmodel.shared import some
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.robust import METHODS
from solvers.shared import DEFAULT_TIME_LIMIT_S

_MOST_ROWS = 10


def robust(
    spec: options.NetworkSpec,
    attack: Annotated[int, typer.Option(help="How many nodes the attacker removes.")],
    controllers: Annotated[
        int | None,
        typer.Option(help="How many to place. Without it, the plan's own placement is attacked."),
    ] = None,
    sites: planning.Sites = None,
    pick: Annotated[
        str, typer.Option(help="What goes into the plan: a `draw`, or the best `pure` placement.")
    ] = "draw",
    placement: Annotated[
        str | None, typer.Option(help="Take these sites instead, and find their worst attack.")
    ] = None,
    pure: Annotated[bool, typer.Option(help="Find the max-min and the min-max too.")] = True,
    controller_capacity: Annotated[
        float | None, typer.Option(help="Flows that one controller serves, as in `plan upgrade`.")
    ] = None,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: options.Seed = 0,
    encoding: options.Encoding = None,
    json: options.Json = False,
) -> None:
    """Place controllers so that most switches stay controlled when an attacker removes nodes."""
    planning.run("robust", locals(), _print)


def _print(game: Robustness, _: Network) -> None:
    _print_mix("controllers at", [(p.sites, p.probability) for p in game.placements])
    _print_mix("attack on", [(a.nodes, a.probability) for a in game.attacks])
    say(
        f"Drawing from this strategy keeps {game.value:.2f} of {len(game.mapping)} switches under "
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
    bounds = f"the value is {game.value:.4f} to {game.bound:.4f}"
    planning.verdict(game, f"{bounds}; not proven: {', '.join(game.unproven)}")


def _print_mix(title: str, moves: Sequence[tuple[Sequence[str], float]]) -> None:
    rows = [(", ".join(nodes), chance) for nodes, chance in moves]
    if len(rest := rows[_MOST_ROWS:]) > 1:
        rows[_MOST_ROWS:] = [(f"{len(rest)} more (see --json)", sum(c for _, c in rest))]
    print_table(("%", title), ((round(100 * chance, 1), nodes) for nodes, chance in rows))
