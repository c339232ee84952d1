"""`signalbox plan protect`."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from netmodel import InputError, Protection, load_node_values
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say, state
from solvers.protect import METHODS, plan_protection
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
    if weight is not None and switches is not None:
        raise InputError("give --weight or --switches, not both")
    network = options.read_network(spec, capacity_mbps, demands=demands, encoding=encoding)
    plan = planning.open_plan(plan_path, network)
    among = plan.upgrade.switches if plan.upgrade else None
    if among is not None:
        state([f"choosing among the {len(among)} switches of the plan's upgrade section"])
    values = load_node_values(significance, network, encoding=encoding) if significance else None
    with planning.solving(json) as listener:
        result = plan_protection(
            plan.network,
            method=method,
            weight=1.0 if weight is None else weight,
            switches=switches,
            significance=values,
            node_capacity_mbps=node_capacity_mbps,
            shared_capacity=shared_capacity,
            among=among,
            curve=curve or bool(plan_path),
            time_limit_s=time_limit,
            curve_limit_s=planning.sketch_limit_s(curve, time_limit),
            solver=solver,
            progress=listener,
        )
    show = partial(_print, with_curve=curve)
    planning.conclude("protect", result, show, plan.network, plan_path, json)


def _print(plan: Protection, with_curve: bool) -> None:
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
