"""`signalbox plan protect`."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from netmodel import Network, Protection
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.protect import METHODS
from solvers.shared import DEFAULT_TIME_LIMIT_S


def protect(
    spec: options.NetworkSpec,
    weight: Annotated[
        float | None, typer.Option(help="More buys earlier interception with switches. Default: 1.")
    ] = None,
    switches: Annotated[int | None, typer.Option(help="Use exactly this many instead.")] = None,
    demands: options.Demands = None,
    significance: Annotated[
        Path | None, typer.Option(help="CSV of node,value. Default: the traffic through each node.")
    ] = None,
    curve: Annotated[
        bool, typer.Option("--curve", help="Solve for other numbers of switches too.")
    ] = False,
    capacity_mbps: options.Capacity = None,
    node_capacity_mbps: Annotated[
        float | None, typer.Option(help="The most traffic through any one node.")
    ] = None,
    shared_capacity: options.Shared = False,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: planning.Seed = 0,
    encoding: options.Encoding = None,
    json: options.Json = False,
) -> None:
    """Choose few SDN switches such that every flow meets one early."""
    planning.run("protect", locals(), partial(_print, with_curve=curve))


def _print(plan: Protection, _: Network, with_curve: bool) -> None:
    intercepted = Counter(filter(None, plan.first_switches))
    print_table(
        ("switch", "significance", "flows intercepted"),
        ((name, round(plan.significance[name], 2), intercepted[name]) for name in plan.switches),
    )
    print_table(
        ("switches", "compromised %", "status"),
        (
            (p.switches, round(100 * p.compromised_ratio, 2), p.status)
            for p in plan.curve
            if with_curve
        ),
    )
    say(
        f"{len(plan.switches)} of {len(plan.significance)} switches intercept "
        f"{intercepted.total()} flows, on paths {plan.stretch - 1:.0%} longer than the shortest."
    )
    say(f"An attack reaches {plan.compromised_ratio:.1%} of what it would without them.", "bold")
    planning.verdict(plan, f"objective {plan.objective:.4g}, bound {plan.bound:.4g}")
