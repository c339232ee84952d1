"""`plan upgrade` against the published methods: `python -m benchmarks.upgrade`.

`--paper S` also repeats the paper's experiments, with S seconds for each solve.
"""

from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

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


def _figures(name: str, limit_s: float) -> None:
    """Figures 3 to 8 of the paper, each as its mean over the ten budgets."""
    network = load_network(data(f"topology-zoo/{name}.gml"))
    rows: list[tuple[Cell, ...]] = []
    for method in METHODS:
        points = plan_upgrade(
            network, "50%", method=method, sweep=_BUDGETS, time_limit_s=limit_s
        ).sweep
        figures = (
            (p.flows, p.controllers, p.distance_km, p.between_controllers_km or 0.0) for p in points
        )
        rows.append(
            (
                method,
                *(round(fmean(column), 1) for column in zip(*figures, strict=True)),
                round(fmean(p.switches / p.controllers for p in points if p.controllers), 1),
                round(fmean(p.seconds or 0.0 for p in points), 3),
                sum(p.status == "optimal" for p in points),
            )
        )
    headers = ("flows", "controllers", "km", "km between", "switches each", "seconds", "proven")
    print_table((f"{name}, 5% to 50%", *headers), rows)


def _formulations(limit_s: float) -> None:
    """Table II of the paper, on those of its networks that the Topology Zoo's files hold."""
    rows = []
    for name in ("Colt", "GtsCe"):
        network = load_network(data(f"topology-zoo/{name}.gml"))
        for method in ("p", "p-prime", "two-stage"):
            p = plan_upgrade(network, "50%", method=method, time_limit_s=limit_s)
            rows.append(
                (name, method, p.flows, round(p.distance_km), p.status, round(p.seconds, 1))
            )
    print_table(("at 50%", "method", "flows", "km", "status", "seconds"), rows)


def _operators_options() -> None:
    network = load_network(data("topology-zoo/Cogentco.gml"))
    names = [node.id for node in network.nodes]
    cases: dict[str, dict[str, Any]] = {
        "a tenth existing, a tenth never": {"existing": names[::10], "never": names[3::10]},
        "costs of 2 to 6": {"switch_cost": {name: 2 + n % 5 for n, name in enumerate(names)}},
        "within 5 ms": {"max_delay_ms": 5},
        "survive 1": {"survive": 1},
        "survive 2": {"survive": 2},
        "survive 1, within 8 ms": {"survive": 1, "max_delay_ms": 8},
        "lambda 0.005": {"distance_weight": 0.005},
        "3 stages": {"stages": 3},
    }
    plans = {case: plan_upgrade(network, "50%", **given) for case, given in cases.items()}
    figures = ("objective", "bound", "distance_km", "distance_bound_km", "seconds")
    print_table(
        ("Cogentco at 50%", "controllers", *figures, "status"),
        (
            (case, len(p.controllers), *(round(getattr(p, f), 1) for f in figures), p.status)
            for case, p in plans.items()
        ),
    )


def _kdl(targets: Targets) -> None:
    rows, figures = [], ("flows", "bound", "distance_km", "distance_bound_km")
    with TemporaryDirectory() as folder:
        for name, flags in (("Kdl", []), ("Kdl with --plan", [f"--plan={Path(folder, 'p.json')}"])):
            network = data("topology-zoo/Kdl.gml")
            plan, seconds, megabytes = run_command("plan", "upgrade", network, *flags)
            gap = 100 * (plan["distance_km"] / plan["distance_bound_km"] - 1)
            rows.append((name, *(round(plan[f]) for f in figures), round(gap, 2), plan["status"]))
            targets.at_least(f"{name}, flows", plan["flows"], plan["bound"])
            targets.at_most(f"{name}, distance above its bound, %", gap, 1)
            targets.at_most(f"{name}, the whole command, s", seconds, 47)
    print_table(("at 50%", *figures, "above, %", "status"), rows)
    targets.at_most("Kdl, MB", megabytes, 2000)


def main() -> None:
    given, targets = options(__doc__, limit=120, paper=0), Targets()
    _kdl(targets)
    _methods(targets, given.limit)
    _budgets(targets)
    _operators_options()
    if given.paper:
        for name in ("AttMpls", "Cernet", "Cogentco"):
            _figures(name, given.paper)
        _formulations(given.paper)
    targets.finish()


if __name__ == "__main__":
    main()
