"""`signalbox plan upgrade`."""

from functools import partial
from typing import Annotated

import typer

from netmodel import Network, Upgrade
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.shared import DEFAULT_TIME_LIMIT_S
from solvers.upgrade import METHODS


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
    planning.run("upgrade", locals(), partial(_print, with_sweep=bool(sweep)))


def _print(plan: Upgrade, network: Network, with_sweep: bool) -> None:
    nodes = len(network.nodes)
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
