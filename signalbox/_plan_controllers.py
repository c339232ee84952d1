"""`signalbox plan controllers`."""

from pathlib import Path
from typing import Annotated

import typer

from netmodel import Failure, Network, Placement, Robustness
from netmodel.shared import AS_FOUND, Reading, some
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.controllers import METHODS
from solvers.controllers.shared import (
    DEFAULT_GENERATIONS,
    DEFAULT_RATE,
    DEFAULT_SYNC_FACTOR,
    DEFAULT_WEIGHTS,
)
from solvers.shared import DEFAULT_TIME_LIMIT_S

_USUAL_WEIGHTS = ",".join(map(str, DEFAULT_WEIGHTS))


@options.reads_network
def controllers(
    context: typer.Context,
    spec: options.NetworkSpec,
    types: Annotated[
        Path | None,
        typer.Option(help="A file of controller types. Default: the plan's, or the paper's four."),
    ] = None,
    rates: Annotated[
        str, typer.Option(help="Thousands of requests a second: for all, or a CSV of node,rate.")
    ] = f"{DEFAULT_RATE:g}",
    controllers: Annotated[
        int | None, typer.Option("--controllers", help="Use this many. Default: the fewest.")
    ] = None,
    sites: planning.Sites = None,
    weights: Annotated[
        str, typer.Option(help="Of delay, load balance and fault rate.")
    ] = _USUAL_WEIGHTS,
    sync_factor: Annotated[
        float, typer.Option(help="The load on a controller from each other one.")
    ] = DEFAULT_SYNC_FACTOR,
    probes: Annotated[float, typer.Option(help="How often an attacker probes a controller.")] = 1,
    compromised: Annotated[
        str | None,
        typer.Option(
            help="The types that an attacker has broken: a,b. Default: for each, all others."
        ),
    ] = None,
    generations: Annotated[
        int, typer.Option(help="A genetic search ends after so many without a gain.")
    ] = DEFAULT_GENERATIONS,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: options.Seed = 0,
    reading: Reading = AS_FOUND,
    json: options.Json = False,
) -> None:
    """Place few controllers, of mixed types, close to their switches."""
    flags = dict(locals())
    del flags["context"]
    for name in ("rates", "sync_factor"):  # unless they are typed, those in the plan hold
        if (source := context.get_parameter_source(name)) and source.name == "DEFAULT":
            del flags[name]
    planning.run("controllers", flags, _print)


def say_terms(placed: Placement | Robustness) -> None:
    """What a placement leaves out, and what it costs."""
    if placed.unmapped:
        say(f"{len(placed.unmapped)} switches reach no controller: {some(placed.unmapped)}.")
    if placed.cost is not None and placed.budget is not None:
        costs = f"With these {len(placed.controllers)} controllers the plan costs {placed.cost:g}"
        if (excess := placed.cost - placed.budget) > 1e-6:
            say(f"{costs}, which is {excess:g} over its budget of {placed.budget:g}.", "bold")
        else:
            say(f"{costs} of a budget of {placed.budget:g}.")


def _print(plan: Placement, _: Network) -> None:
    capacity = {kind.name: kind.capacity for kind in plan.types}
    print_table(
        ("controller at", "type", "load", "capacity", "switches"),
        (
            (
                c.site,
                c.type,
                round(c.load, 2),
                capacity[str(c.type)],
                planning.members(plan, c.site),
            )
            for c in plan.controllers
        ),
    )
    print_table(
        ("failure", "switches that reach no controller", "or none with room"),
        ((_describe(failure), failure.cut_off, failure.without_room) for failure in plan.failures),
    )
    say(
        f"{len(plan.controllers)} controllers answer {len(plan.mapping)} switches in "
        f"{plan.delay_ms:.3g} ms on average, and {plan.worst_delay_ms:.3g} ms at worst.",
        "bold",
    )
    say(
        f"They are {plan.controller_delay_ms:.3g} ms apart on average, and "
        f"{plan.worst_controller_delay_ms:.3g} ms at most."
    )
    say(
        f"Their utilisation differs by up to {plan.load_imbalance:.1%} (variance "
        f"{plan.utilization_variance:.2g}). The fault rate is {plan.fault_rate:.3g}."
    )
    planning.say_backups(plan)
    say_terms(plan)
    planning.verdict(plan, f"objective {plan.objective:.4g}, bound {plan.bound:.4g}")


def _describe(failure: Failure) -> str:
    failed = " and ".join(failure.failed)
    if failure.kind == "type":
        return f"every {failed}"
    return f"worst {failure.kind}{'s' * (len(failure.failed) > 1)}: {failed}"
