"""`signalbox plan chains`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from netmodel import Embedding, Network
from netmodel.shared import AS_FOUND, Reading
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.chains import METHODS
from solvers.shared import DEFAULT_TIME_LIMIT_S


@options.reads_network
def chains(
    spec: options.NetworkSpec,
    chains: Annotated[Path, typer.Option(help="Functions and chains, in YAML or JSON.")],
    alpha: Annotated[
        float, typer.Option(help="From 0, the fewest slices, to 1, the least utilisation.")
    ] = 0.5,
    curve: Annotated[bool, typer.Option("--curve", help="Solve for other alphas too.")] = False,
    gap: Annotated[
        float | None, typer.Option(help="Go on until the bound is within this share; 0 is a proof.")
    ] = None,
    batch: Annotated[int, typer.Option(help="Chains at a time, in greedy.")] = 3,
    in_use: Annotated[
        Path | None, typer.Option(help="CSV of source,target,rate: what links carry already.")
    ] = None,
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
    """Route traffic through its network functions in order, within capacity and latency."""
    result = planning.run("chains", locals(), partial(_print, with_curve=curve))
    if any(chain.path is None for chain in result.chains):
        raise typer.Exit(1)


def _print(plan: Embedding, _: Network, with_curve: bool) -> None:
    print_table(
        ("chain", "Mbit/s", "ms", "match", "path"),
        (
            (c.name, c.rate_mbps, c.latency_ms and round(c.latency_ms, 2), c.match, c.itinerary)
            for c in plan.chains
        ),
    )
    print_table(
        ("alpha", "utilisation %", "slices %", "status"),
        (
            (p.alpha, round(100 * p.utilization, 1), round(100 * p.slice_share, 1), p.status)
            for p in plan.curve
            if with_curve
        ),
    )
    embedded = sum(chain.path is not None for chain in plan.chains)
    busiest = f" ({' to '.join(plan.busiest_link)})" if plan.busiest_link else ""
    say(
        f"{embedded} of {len(plan.chains)} chains are embedded, on {len(plan.slices)} of "
        f"{plan.slice_count} slices. The busiest link{busiest} is {plan.utilization:.1%} full.",
        "bold",
    )
    planning.verdict(plan, f"objective {plan.objective:.4g}, bound {plan.bound:.4g}")
