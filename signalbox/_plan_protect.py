"""`signalbox plan protect`."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Annotated

import typer

from netmodel import Network, Protection, SeriesPoint
from netmodel.shared import AS_FOUND, Reading, some
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.protect import METHODS
from solvers.shared import DEFAULT_TIME_LIMIT_S

_MOST_ROWS = 50


@options.reads_network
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
    series: Annotated[
        Path | None,
        typer.Option(help="Traffic at several times: a folder of demands, or a list with a time."),
    ] = None,
    reroute: Annotated[
        bool, typer.Option(help="Without it, the method significance leaves flows unprotected.")
    ] = True,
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
    reading: Reading = AS_FOUND,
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
        ("switches", "compromised %", "satisfied %", "status"),
        (
            (p.switches, _percent(p.compromised_ratio), _percent(p.satisfaction_ratio), p.status)
            for p in plan.curve
            if with_curve
        ),
    )
    if plan.series:
        _print_series(plan.series)
    say(
        f"{len(plan.switches)} of {len(plan.significance)} switches intercept "
        f"{intercepted.total()} flows, on paths {plan.stretch - 1:.0%} longer than the shortest."
    )
    if (satisfied := plan.satisfaction_ratio) is not None and satisfied < 1:
        say(f"Only {satisfied:.1%} of the flows pass a switch. The others are not protected.")
    say(f"An attack reaches {plan.compromised_ratio:.1%} of what it would without them.", "bold")
    planning.verdict(plan, f"objective {plan.objective:.4g}, bound {plan.bound:.4g}")


def _print_series(series: Sequence[SeriesPoint]) -> None:
    print_table(
        ("matrix", "switches", "compromised %", "satisfied %", "status", "% with the plan's"),
        (
            (
                p.name,
                len(p.switches) or None,
                _percent(p.compromised_ratio),
                _percent(p.satisfaction_ratio),
                p.status,
                _percent(p.kept_ratio),
            )
            for p in series[:_MOST_ROWS]
        ),
    )
    if len(series) > _MOST_ROWS:
        say(f"These are the first {_MOST_ROWS} of {len(series)} matrices; --json lists all.")
    if own := [p.compromised_ratio for p in series if p.compromised_ratio is not None]:
        counts = [len(p.switches) for p in series if p.switches]
        say(
            f"Planned alone, a matrix takes {fmean(counts):.1f} switches on average, and an attack "
            f"reaches {fmean(own):.1%}."
        )
    if kept := {p.name: p.kept_ratio for p in series if p.kept_ratio is not None}:
        worst = max(kept, key=kept.__getitem__)
        say(
            f"With this plan's switches it reaches {fmean(kept.values()):.1%} on average, and "
            f"{kept[worst]:.1%} at worst ({worst})."
        )
    if unfit := [p.name for p in series if p.kept_ratio is None]:
        say(f"No paths through this plan's switches were found for {some(unfit)}.")


def _percent(ratio: float | None) -> float | None:
    return None if ratio is None else round(100 * ratio, 2)
