"""`plan upgrade` against the published methods: `python -m benchmarks.upgrade`."""

from statistics import fmean

from benchmarks.common import Targets, data, options, run_command
from netmodel import Upgrade, load_network
from signalbox._output import Cell, print_table
from solvers.upgrade import METHODS, plan_upgrade

_NETWORKS = ("AttMpls", "Cernet", "Colt", "Cogentco")
_BUDGETS = [f"{percent}%" for percent in range(5, 51, 5)]


def _is_worse(ours: Upgrade, theirs: Upgrade) -> bool:
    return (-ours.flows, ours.distance_km) > (-theirs.flows, theirs.distance_km + 1e-6)


def _methods(targets: Targets, limit_s: float) -> None:
    network = load_network(data("topology-zoo/Cogentco.gml"))
    plans = {m: plan_upgrade(network, "50%", method=m, time_limit_s=limit_s) for m in METHODS}
    print_table(
        ("Cogentco at 50%", "flows", "controllers", "km", "status", "seconds"),
        (
            (m, p.flows, len(p.controllers), round(p.distance_km), p.status, round(p.seconds, 1))
            for m, p in plans.items()
        ),
    )
    ours = plans["two-stage"]
    targets.at_least("Cogentco proven optimal", ours.status == "optimal", 1)
    targets.at_most("Cogentco, s", ours.seconds, 15)
    targets.at_least("times faster than P', at least", plans["p-prime"].seconds / ours.seconds, 5)


def _budgets(targets: Targets) -> None:
    rows: list[tuple[Cell, ...]] = []
    worse = 0
    for name in _NETWORKS:
        network = load_network(data(f"topology-zoo/{name}.gml"))
        pairs = [
            (
                plan_upgrade(network, budget),
                plan_upgrade(network, budget, method="map-first", time_limit_s=3600),
            )
            for budget in _BUDGETS
        ]
        worse += sum(_is_worse(ours, theirs) for ours, theirs in pairs)
        ties = [(a, b) for a, b in pairs if a.flows == b.flows and b.distance_km]
        rows.append(
            (
                name,
                sum(ours.status == "optimal" for ours, _ in pairs),
                sum(ours.flows > theirs.flows for ours, theirs in pairs),
                round(fmean([100 * (1 - a.distance_km / b.distance_km) for a, b in ties] or [0])),
                *(
                    round(max(plan.seconds for plan in side), 1)
                    for side in zip(*pairs, strict=True)
                ),
            )
        )
    print_table(
        ("5% to 50%", "proven", "more flows", "else km saved %", "longest s", "map-first's"), rows
    )
    targets.at_most("budgets at which map-first is better", worse, 0)


def main() -> None:
    limit_s, targets = options(__doc__, limit=120).limit, Targets()
    plan, seconds, megabytes = run_command("plan", "upgrade", data("topology-zoo/Kdl.gml"))
    figures = ("flows", "bound", "distance_km", "distance_bound_km")
    print_table(("Kdl at 50%", *figures), [(plan["status"], *(round(plan[f]) for f in figures))])
    targets.at_most("Kdl, the whole command, s", seconds, 60)
    targets.at_most("Kdl, MB", megabytes, 2000)
    _methods(targets, limit_s)
    _budgets(targets)
    targets.finish()


if __name__ == "__main__":
    main()
