"""`signalbox plan controllers`."""

from pathlib import Path
from typing import Annotated

import typer

from netmodel import Failure, Placement, load_controller_types, load_node_values
from netmodel.shared import looks_numeric, quantity
from signalbox import _options as options
from signalbox import _planning as planning
from signalbox._output import print_table, say
from solvers.controllers import DEFAULT_TYPES, METHODS, plan_controllers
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
    count: Annotated[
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
    plan = planning.open_plan(plan_path, options.read_network(spec, encoding=encoding))
    network = plan.network
    with planning.solving(json) as listener:
        result = plan_controllers(
            network,
            method=method,
            types=load_controller_types(types, encoding=encoding) if types else DEFAULT_TYPES,
            rates=quantity(rates, "--rates")
            if looks_numeric(rates) and not Path(rates).is_file()
            else load_node_values(rates, network, encoding=encoding),
            controllers=count,
            sites=options.nodes("--sites", sites, network),
            switches=planning.sdn_switches(plan, "only they need control"),
            weights=[quantity(weight, "--weights") for weight in weights.split(",")],
            sync_factor=sync_factor,
            probes=probes,
            seed=seed,
            time_limit_s=time_limit,
            solver=solver,
            progress=listener,
        )
    planning.conclude("controllers", result, _print, network, plan_path, json)


def _print(plan: Placement) -> None:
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
