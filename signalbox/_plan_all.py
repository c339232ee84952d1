"""`signalbox plan all`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from netmodel import Plan, load_goals, save_plan
from netmodel.shared import AS_FOUND, READERS, Reading
from signalbox import _planning as planning
from signalbox._options import Json, reads_network
from signalbox._output import print_json, print_table, remark, say, state
from solvers.plan import Evaluation, evaluate, plan_all
from solvers.plan.shared import placer


@reads_network
def plan_everything(
    goals: Annotated[
        Path, typer.Argument(metavar="GOALS", help="A network, and the options of each planner.")
    ],
    plan_path: planning.PlanPath = None,
    reading: Reading = AS_FOUND,
    json: Json = False,
) -> None:
    """Run every planner that a goals file names, in order, and check that the plan holds."""
    wanted = load_goals(goals, **vars(reading))
    state((*wanted.network.notes, *wanted.notes))
    old = planning.open_plan(plan_path, wanted.network, wanted.capacity_mbps)
    wanted = replace(wanted, network=old.network, capacity_mbps=old.capacity_mbps)

    def tell(name: str, plan: Plan) -> None:
        state(f"{name}: {note}" for note in getattr(plan, name).notes)

    with planning.solving(json) as listener:
        plan = plan_all(wanted, old, sketches=bool(plan_path), progress=listener, on_section=tell)
    evaluation = evaluate(plan)
    try:
        if plan_path:
            save_plan(plan, plan_path)
            remark(f"wrote {plan_path}")
    finally:  # the result is printed even if it cannot be saved
        if json:
            parts = {key: value for key, value in vars(plan).items() if value and key != "network"}
            whole = {"holds": evaluation.holds, "utilization": evaluation.utilization}
            print_json({**whole, **vars(evaluation), "stale": plan.stale, **parts})
        else:
            _print(plan, evaluation)
    raise typer.Exit(int(not evaluation.holds))


def _print(plan: Plan, evaluation: Evaluation) -> None:
    results = dict(_results(plan))
    print_table(
        ("section", "result", "status", "seconds"),
        (
            (name, results[name], "stale" if name in plan.stale else x.status, round(x.seconds, 1))
            for name in READERS
            if (x := getattr(plan, name))
        ),
    )
    if placed := plan.placement:
        sites = ", ".join(x.site + f" ({x.type})" * bool(x.type) for x in placed.controllers)
        say(f"The controllers in force are those of `{placer(plan)}`: {sites or 'none'}.")
    if evaluation.cost is not None:
        say(f"Switches and controllers cost {evaluation.cost:g} of {evaluation.budget:g}.")
    planning.print_tree(plan)
    for fullest in evaluation.links[:1]:
        ends = f"{fullest.source} to {fullest.target}"
        say(f"The fullest link, from {ends}, is booked to {evaluation.utilization:.1%}.")
    for finding in evaluation.findings:
        say(str(finding), "red")
    say(f"The plan {'holds' if evaluation.holds else 'does not hold'} together.", "bold")


def _results(plan: Plan) -> Iterator[tuple[str, str]]:
    if upgrade := plan.upgrade:
        flows = f"{upgrade.flows:g} of {upgrade.total_flows:g} flows"
        yield "upgrade", f"{len(upgrade.switches)} switches control {flows}"
    if protect := plan.protect:
        reach = f"{protect.compromised_ratio:.1%} of its reach"
        yield "protect", f"{len(protect.switches)} switches leave an attack {reach}"
    if placed := plan.controllers:
        yield "controllers", f"{len(placed.controllers)} answer in {placed.delay_ms:.3g} ms"
    if game := plan.robust:
        kept = f"{game.worst_attack.survivors} switches under the worst attack"
        yield "robust", f"{len(game.controllers)} controllers keep {kept}"
    if sensing := plan.sensors:
        yield "sensors", f"{len(sensing.sensors)} see {sensing.quality:.1%} of a flood"
    if embedding := plan.chains:
        embedded = sum(chain.path is not None for chain in embedding.chains)
        yield "chains", f"{embedded} of {len(embedding.chains)} are embedded"
    if rates := plan.rates:
        yield "rates", f"{len(rates.paths)} flows get {sum(rates.rates_mbps):.6g} Mbit/s"
