"""`signalbox plan rates`."""

from pathlib import Path
from typing import Annotated

import typer

from netmodel import Allocation, Network
from netmodel.shared import AS_FOUND, Reading
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.rates import METHODS
from solvers.shared import DEFAULT_TIME_LIMIT_S


@options.reads_network
def rates(
    spec: options.NetworkSpec,
    flows: Annotated[
        Path | None,
        typer.Option(
            help="CSV of source,target, `weight` and a match's keys. Default: the demands."
        ),
    ] = None,
    up_to_demand: Annotated[
        bool, typer.Option("--up-to-demand", help="Give no flow more than the rate in its file.")
    ] = False,
    alpha: Annotated[
        float, typer.Option(help="More is fairer: 1 is proportional fairness, and 10 near max-min.")
    ] = 0.5,
    piecewise: Annotated[
        bool, typer.Option("--piecewise", help="Maximise the utility in three straight pieces.")
    ] = False,
    capacity_mbps: options.Capacity = None,
    shared_capacity: options.Shared = False,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: options.Seed = 0,
    reading: Reading = AS_FOUND,
    json: options.Json = False,
) -> None:
    """Give each flow one path and a fair share of the links."""
    planning.run("rates", locals(), _print)


def _print(plan: Allocation, _: Network) -> None:
    weighted = len(set(plan.weights)) > 1
    print_table(
        ("Mbit/s", "weight", "match", "path"),
        (
            (
                float(f"{rate:.5g}"),
                weight if weighted else None,
                match,
                " > ".join(path or ["no path"]),
            )
            for rate, weight, match, path in zip(
                plan.rates_mbps, plan.weights, plan.flow_matches, plan.paths, strict=True
            )
        ),
    )
    pieces = f"{plan.piecewise_utility:.6g} piecewise"
    say(
        f"{len(plan.paths)} flows get {sum(plan.rates_mbps):.6g} Mbit/s, for a utility of "
        f"{plan.utility:.6g} ({f'alpha {plan.alpha:g}' if plan.alpha else pieces}).",
        "bold",
    )
    say(f"{len(plan.full_links)} links are full. Jain's index of the rates is {plan.fairness:.3f}.")
    planning.verdict(plan, f"objective {plan.objective:.6g}, bound {plan.bound:.6g}")
