"""`signalbox plan sensors`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from netmodel import Network, Sensing
from netmodel.shared import AS_FOUND, Reading
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.sensors import METHODS
from solvers.shared import DEFAULT_TIME_LIMIT_S


@options.reads_network
def sensors(
    spec: options.NetworkSpec,
    targets: Annotated[str, typer.Option(help="The nodes to protect: a,b.")],
    sources: Annotated[
        str | None, typer.Option(help="Where floods start. Default: anywhere.")
    ] = None,
    risk: Annotated[
        Path | None,
        typer.Option(help="CSV of node,risk: the share of its links that a node floods."),
    ] = None,
    count: Annotated[int | None, typer.Option(help="Place at most this many sensors.")] = None,
    quality: Annotated[
        str | None, typer.Option(help="Or the fewest that see this share of a flood: 0.9, or 90%.")
    ] = None,
    sites: Annotated[str | None, typer.Option(help="The nodes that may hold a sensor.")] = None,
    at_endpoints: Annotated[
        bool, typer.Option("--at-endpoints", help="Allow sensors on sources and targets.")
    ] = False,
    curve: Annotated[bool, typer.Option("--curve", help="Solve for other counts too.")] = False,
    capacity_mbps: options.Capacity = None,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: options.Seed = 0,
    reading: Reading = AS_FOUND,
    json: options.Json = False,
) -> None:
    """Place sensors so that little of a flood can reach its target unseen."""
    planning.run("sensors", locals(), partial(_print, with_curve=curve))


def _print(plan: Sensing, _: Network, with_curve: bool) -> None:
    print_table(("target", "unseen Mbit/s"), ((t, round(x, 3)) for t, x in plan.by_target.items()))
    print_table(
        ("sensors", "unseen Mbit/s", "status"),
        ((p.sensors, p.uncontrolled_mbps, p.status) for p in plan.curve if with_curve),
    )
    say(f"Sensors ({len(plan.sensors)}): {', '.join(plan.sensors) or 'none'}.")
    say(
        f"At most {plan.uncontrolled_mbps:.6g} Mbit/s reach a target unseen, of "
        f"{plan.unprotected_mbps:.6g} without them: a quality of {plan.quality:.1%}.",
        "bold",
    )
    planning.verdict(plan, f"objective {plan.objective:.6g}, bound {plan.bound:.6g}")
