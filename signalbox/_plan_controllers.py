"""`signalbox plan controllers`."""

from pathlib import Path
from typing import Annotated

import typer

from netmodel import Failure, Network, Placement
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.controllers import METHODS
from solvers.controllers.shared import DEFAULT_RATE, DEFAULT_WEIGHTS
from solvers.shared import DEFAULT_TIME_LIMIT_S

_USUAL_WEIGHTS = ",".join(map(str, DEFAULT_WEIGHTS))


def controllers(
    spec: options.NetworkSpec,
    types: Annotated[
        Path | None, typer.Option(help="A file of controller types. Default: the paper's four.")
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
    ] = 0.1,
    probes: Annotated[float, typer.Option(help="How often an attacker probes a controller.")] = 1,
    method: Annotated[str, typer.Option(help=", ".join(METHODS))] = METHODS[0],
    time_limit: planning.TimeLimit = DEFAULT_TIME_LIMIT_S,
    solver: options.Solver = "HiGHS",
    plan_path: planning.PlanPath = None,
    seed: options.Seed = 0,
    encoding: options.Encoding = None,
    json: options.Json = False,
) -> None:
    """Place few controllers, of mixed types, close to their switches."""
    planning.run("controllers", locals(), _print)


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
    planning.verdict(plan, f"objective {plan.objective:.4g}, bound {plan.bound:.4g}")


def _describe(failure: Failure) -> str:
    failed = " and ".join(failure.failed)
    if failure.kind == "type":
        return f"every {failed}"
    return f"worst {failure.kind}{'s' * (len(failure.failed) > 1)}: {failed}"
