"""`signalbox plan rates`."""

from pathlib import Path
from typing import Annotated

import typer

from netmodel import Allocation, load_flow_weights
from netmodel.shared import NO_RATE, read_flows
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say, state
from solvers.rates import METHODS, plan_rates
from solvers.shared import DEFAULT_TIME_LIMIT_S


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
    encoding: options.Encoding = None,
    json: options.Json = False,
) -> None:
    """Give each flow one path and a fair share of the links."""
    plan = planning.open_plan(
        plan_path, options.read_network(spec, capacity_mbps, encoding=encoding)
    )
    network = plan.network
    listed, notes = read_flows(flows, network, encoding) if flows else (None, [])
    state(note for note in notes if up_to_demand or not note.startswith(NO_RATE))
    with planning.solving(json) as listener:
        result = plan_rates(
            network,
            listed,
            weights=load_flow_weights(flows, network, encoding=encoding) if flows else None,
            method=method,
            up_to_demand=up_to_demand,
            piecewise=piecewise,
            shared_capacity=shared_capacity,
            seed=seed,
            time_limit_s=time_limit,
            solver=solver,
            progress=listener,
        )
    planning.conclude("rates", result, _print, network, plan_path, json)


def _print(plan: Allocation) -> None:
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
    say(
        f"{len(plan.paths)} flows get {sum(plan.rates_mbps):.6g} Mbit/s, for a utility of "
        f"{plan.utility:.6g} ({plan.piecewise_utility:.6g} piecewise).",
        "bold",
    )
    say(f"{len(plan.full_links)} links are full. Jain's index of the rates is {plan.fairness:.3f}.")
    planning.verdict(plan, f"objective {plan.objective:.6g}, bound {plan.bound:.6g}")
