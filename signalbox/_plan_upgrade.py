"""`signalbox plan upgrade`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from netmodel import InputError, Network, Upgrade, load_node_values
from netmodel.shared import quantity
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say, state
from solvers.shared import DEFAULT_TIME_LIMIT_S
from solvers.upgrade import METHODS, flows_by_degree, flows_by_demand, plan_upgrade

_SKETCH = "5%:100%:5%"
_MAX_BUDGETS = 1000


def upgrade(
    spec: options.NetworkSpec,
    budget: Annotated[
        str,
        typer.Option(help="A share of the cost of all switches, or a number of controllers' cost."),
    ] = "50%",
    switch_cost: Annotated[float, typer.Option(help="In units of one controller's cost.")] = 4,
    controller_capacity: Annotated[
        float, typer.Option(help="Flows that one controller serves.")
    ] = 50,
    switch_flows: Annotated[
        str | None,
        typer.Option(
            help="degree, demands, or a CSV of node,flows. Default: degree, or --demands."
        ),
    ] = None,
    demands: options.Demands = None,
    sweep: Annotated[
        str | None, typer.Option(help="Solve these budgets too: 5%:50%:5%, or 10%,25%,200.")
    ] = None,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: planning.Seed = 0,
    encoding: options.Encoding = None,
    json: options.Json = False,
) -> None:
    """Choose the switches that control the most flows for a budget, and place their controllers."""
    budgets = _budgets(sweep or _SKETCH) if sweep or plan_path else []
    plan = planning.open_plan(
        plan_path, options.read_network(spec, demands=demands, encoding=encoding)
    )
    flows = _flows(plan.network, switch_flows or ("demands" if demands else "degree"), encoding)
    keep = plan.protect.switches if plan.protect else ()
    if keep:
        state([f"the {len(keep)} switches of the plan's protect section are upgraded in any case"])
    with planning.solving(json) as listener:
        result = plan_upgrade(
            plan.network,
            budget,
            method=method,
            switch_cost=switch_cost,
            controller_capacity=controller_capacity,
            flows=flows,
            keep=keep,
            sweep=budgets,
            time_limit_s=time_limit,
            sweep_limit_s=planning.sketch_limit_s(bool(sweep), time_limit),
            solver=solver,
            progress=listener,
        )
    show = partial(_print, nodes=len(plan.network.nodes), with_sweep=bool(sweep))
    planning.conclude("upgrade", result, show, plan.network, plan_path, json)


def _flows(network: Network, source: str, encoding: str | None) -> Mapping[str, float]:
    if source == "degree":
        return flows_by_degree(network)
    if source == "demands":
        state(["a switch's flows are the demands whose shortest path passes it"])
        return flows_by_demand(network)
    return load_node_values(Path(source), network, encoding=encoding)


def _budgets(text: str) -> list[str]:
    budgets = []
    for part in text.split(","):
        if ":" not in part:
            budgets.append(part)
            continue
        numbers = [quantity(n.strip().removesuffix("%"), "--sweep") for n in part.split(":")]
        if len(numbers) != 3 or not 0 <= (numbers[1] - numbers[0]) < _MAX_BUDGETS * numbers[2]:
            raise InputError(
                f'--sweep "{part}" should be FROM:TO:STEP, rising in under {_MAX_BUDGETS} steps'
            )
        first, last, step = numbers
        steps = range(int((last - first) / step + 1e-9) + 1)
        budgets += [f"{first + n * step:.10g}{'%' * ('%' in part)}" for n in steps]
    return budgets


def _print(plan: Upgrade, nodes: int, with_sweep: bool) -> None:
    print_table(
        ("controller at", "flows", "switches"),
        ((c.site, c.load, planning.members(plan, c.site)) for c in plan.controllers),
    )
    print_table(
        ("budget", "%", "switches", "controllers", "flows", "km", "status"),
        (
            (
                point.budget,
                planning.percent(point.budget, nodes * plan.switch_cost),
                point.switches,
                point.controllers,
                point.flows,
                round(point.distance_km, 1),
                point.status,
            )
            for point in plan.sweep
            if with_sweep
        ),
    )
    say(
        f"{len(plan.switches)} of {nodes} switches and {len(plan.controllers)} controllers cost "
        f"{plan.cost:g} of a budget of {plan.budget:g}."
    )
    say(
        f"They control {plan.flows:g} of {plan.total_flows:g} flows, with "
        f"{plan.distance_km:,.1f} km from switches to controllers.",
        "bold",
    )
    planning.say_backups(plan)
    bounds = (
        f"at most {plan.bound:g} flows, and for these at least {plan.distance_bound_km:,.1f} km"
    )
    planning.verdict(plan, bounds)
