"""`signalbox plan upgrade`."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated

import typer

from netmodel import Network, Upgrade
from netmodel.shared import AS_FOUND, Reading
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import Cell, print_table, say
from solvers.shared import DEFAULT_TIME_LIMIT_S
from solvers.upgrade import METHODS


@options.reads_network
def upgrade(
    context: typer.Context,
    spec: options.NetworkSpec,
    budget: Annotated[
        str,
        typer.Option(help="A share of the cost of all switches, or a number of controllers' cost."),
    ] = "50%",
    stages: Annotated[
        str | None,
        typer.Option(help="Spend the budget in so many years, or give each year's: 20%,15%,15%."),
    ] = None,
    switch_cost: Annotated[
        str,
        typer.Option(help="In units of one controller's cost: a number, or a CSV of node,cost."),
    ] = "4",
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
    existing: Annotated[
        str | None, typer.Option(help="Nodes that are SDN switches already, at no cost: a,b.")
    ] = None,
    never: Annotated[
        str | None, typer.Option(help="Nodes that get neither a switch nor a controller: c,d.")
    ] = None,
    max_delay_ms: Annotated[
        float | None,
        typer.Option(help="The worst one-way delay along the links from a switch to a controller."),
    ] = None,
    survive: Annotated[
        int, typer.Option(help="Every switch keeps a controller, whichever this many fail.")
    ] = 0,
    distance_weight: Annotated[
        float | None,
        typer.Option("--lambda", help="The flows that one km less is worth. Default: flows first."),
    ] = None,
    sweep: Annotated[
        str | None, typer.Option(help="Solve these budgets too: 5%:50%:5%, or 10%,25%,200.")
    ] = None,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: planning.Seed = 0,
    reading: Reading = AS_FOUND,
    json: options.Json = False,
) -> None:
    """Choose the switches that control the most flows for a budget, and place their controllers."""
    flags = dict(locals())
    del flags["context"]
    flags["lambda"] = flags.pop("distance_weight")
    if (source := context.get_parameter_source("budget")) and source.name == "DEFAULT":
        del flags["budget"]  # the stages may give it
    planning.run("upgrade", flags, partial(_print, with_sweep=bool(sweep)))


def _print(plan: Upgrade, network: Network, with_sweep: bool) -> None:
    nodes, unit = len(network.nodes), plan.distance_unit or "km"
    print_table(
        ("controller at", "flows", "switches"),
        (
            (c.site, c.load, planning.members(plan, c.site) or "none; it stands by")
            for c in plan.controllers
        ),
    )
    print_table(
        ("year", "budget", "spent", "flows", unit, "new controllers", "new switches", "status"),
        _years(plan),
    )
    if with_sweep:
        _print_sweep(plan, nodes, unit)
    owned = f" ({len(plan.existing)} of them there already)" if plan.existing else ""
    say(
        f"{len(plan.switches)} of {nodes} switches{owned} and {len(plan.controllers)} controllers "
        f"cost {plan.cost:g} of a budget of {plan.budget:g}."
    )
    say(
        f"They control {plan.flows:g} of {plan.total_flows:g} flows, with "
        f"{_length(plan.distance_km, unit)} from switches to controllers.",
        "bold",
    )
    bounds = f"at most {plan.bound:g} flows, and for these at least "
    bounds += _length(plan.distance_bound_km, unit)
    if plan.distance_weight:
        say(f"The flows less {plan.distance_weight:g} times the distance are {plan.objective:g}.")
        bounds = f"at most {plan.bound:g}"
    _say_delays(plan, unit)
    if plan.survive and plan.switches:
        fail = "controller fails" if plan.survive == 1 else "controllers fail"
        say(f"Whichever {plan.survive} {fail}, each switch's first living backup has room for it.")
    else:
        planning.say_backups(plan)
    planning.verdict(plan, bounds)


def _length(distance: float, unit: str) -> str:
    return f"{distance:,.{int(unit == 'km')}f} {unit}"


def _say_delays(plan: Upgrade, unit: str) -> None:
    """Where distance is in hops the delays are mostly guesses, so they show only if asked for."""
    timed = unit == "km" or plan.max_delay_ms is not None
    if timed and plan.switches:
        limit = "" if plan.max_delay_ms is None else f", of {plan.max_delay_ms:g} allowed"
        say(f"The worst delay to a switch's controller is {plan.worst_delay_ms:.3g} ms{limit}.")
    if plan.between_controllers_km:
        worst = f", and at worst {plan.between_controllers_ms:.3g} ms" if timed else ""
        total = _length(plan.between_controllers_km, unit)
        say(f"Between the controllers lie {total} over all pairs{worst}.")


def _years(plan: Upgrade) -> Iterator[tuple[Cell, ...]]:
    """Each year's own money, with what the year before left over."""
    switches, sites, spent = set(plan.existing), set[str](), 0.0
    for year, stage in enumerate(plan.stages, 1):
        yield (
            year,
            round(stage.budget - spent, 6),
            round(stage.cost - spent, 6),
            stage.flows,
            round(stage.distance_km, 1),
            ", ".join(site for site in stage.controllers if site not in sites),
            ", ".join(switch for switch in stage.switches if switch not in switches),
            stage.status,
        )
        switches, sites, spent = set(stage.switches), set(stage.controllers), stage.cost


def _print_sweep(plan: Upgrade, nodes: int, unit: str) -> None:
    sizes = ("budget", "%", "switches", "controllers", "switches each", "flows")
    print_table(
        (*sizes, unit, f"{unit} between controllers", "seconds", "status"),
        (
            (
                point.budget,
                round(plan.share_of_all(point.budget, nodes), 1),
                point.switches,
                point.controllers,
                round(point.switches / max(point.controllers, 1), 1),
                point.flows,
                round(point.distance_km, 1),
                round(point.between_controllers_km or 0.0, 1),
                round(point.seconds or 0.0, 2),
                point.status,
            )
            for point in plan.sweep
        ),
    )
