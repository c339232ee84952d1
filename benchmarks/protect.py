"""`plan protect` against the published methods: `python -m benchmarks.protect`."""

import random
from dataclasses import replace
from statistics import fmean
from typing import Any

from benchmarks.common import Targets, data, options
from netmodel import Network, Protection, load_network
from netmodel._network import with_capacity
from signalbox._output import print_table, say
from solvers import Infeasible
from solvers.protect import METHODS, plan_protection


def _compare(network: Network, methods: tuple[str, ...], limit_s: float) -> dict[str, Protection]:
    plans = {}
    for method in methods:
        try:
            plans[method] = plan_protection(network, method=method, time_limit_s=limit_s)
        except Infeasible as error:
            print(error)
    print_table(
        (network.name, "switches", "compromised %", "objective", "bound", "status", "seconds"),
        (
            (
                method,
                len(plan.switches),
                round(100 * plan.compromised_ratio, 1),
                round(plan.objective, 2),
                round(plan.bound, 2),
                plan.status,
                round(plan.seconds, 2),
            )
            for method, plan in plans.items()
        ),
    )
    return plans


def _small_networks(limit_s: float) -> None:
    """Figure 9, on each of the Zoo's networks of up to 15 nodes, with all pairs as flows."""
    files = sorted(data("topology-zoo").glob("*.gml"))
    networks = [x for x in map(load_network, files) if len(x.nodes) <= 15]
    best = [plan_protection(x, method="exact", time_limit_s=limit_s) for x in networks]
    rows = []
    for method in METHODS:
        plans = [plan_protection(x, method=method, time_limit_s=limit_s) for x in networks]
        pairs = list(zip(plans, best, strict=True))
        rows.append(
            (
                method,
                round(100 * fmean(len(a.switches) == len(b.switches) for a, b in pairs)),
                round(100 * fmean(a.objective / b.objective - 1 for a, b in pairs), 1),
                round(100 * fmean(plan.compromised_ratio for plan in plans), 1),
                round(max(plan.seconds for plan in plans), 2),
            )
        )
    title = f"{len(networks)} small networks"
    print_table(
        (title, "as many switches as exact, %", "above exact, %", "compromised %", "most s"), rows
    )
    alone = (plan_protection(x, method="significance", switches=1, reroute=False) for x in networks)
    ratios = [plan.satisfaction_ratio or 0.0 for plan in alone]
    say(
        f"The most significant node alone, without rerouting, satisfies {fmean(ratios):.0%} of "
        f"flows on average, and {min(ratios):.0%} at worst."
    )


def _series(network: Network, limit_s: float) -> None:
    """Figures 11 and 12. The matrices are the network's own, each demand times a random factor."""
    draw, rows = random.Random(0), []
    series = {
        str(hour): [
            replace(x, rate_mbps=x.rate_mbps * draw.lognormvariate(0, 0.5)) for x in network.demands
        ]
        for hour in range(24)
    }
    published = {"method": "significance", "switches": 4, "reroute": False}
    cases: dict[str, dict[str, Any]] = {
        **{method: {"method": method} for method in ("earliest", "anterior")},
        "significance 4, no rerouting": published,
    }
    for name, arguments in cases.items():
        points = plan_protection(network, series=series, time_limit_s=limit_s, **arguments).series
        rows.append(
            (
                name,
                round(fmean(len(p.switches) for p in points), 1),
                round(100 * fmean(p.compromised_ratio or 0 for p in points), 1),
                round(100 * fmean(p.satisfaction_ratio or 0 for p in points), 1),
                round(fmean(p.seconds for p in points), 3),
            )
        )
    title = f"{network.name}, {len(series)} matrices"
    print_table((title, "switches", "compromised %", "satisfied %", "seconds each"), rows)


def main() -> None:
    limit_s, targets = options(__doc__, limit=120).limit, Targets()
    heuristics = tuple(method for method in METHODS if method != "exact")
    abilene, geant = load_network("sndlib/abilene"), load_network("sndlib/geant")
    # Shortest paths would put 622,000 on the busiest link, so flows must compete for room.
    tight = replace(with_capacity(geant, 520_000), name="sndlib/geant, tight links")
    cases = [
        (abilene, METHODS, 10),
        (geant, METHODS, 10),
        (tight, METHODS, None),
        (load_network(data("topology-zoo/Cogentco.gml")), heuristics, 60),
    ]
    worse = 0
    for network, methods, target_s in cases:
        plans = _compare(network, methods, limit_s)
        ours = plans["earliest"]
        worse += any(plan.objective < ours.objective - 1e-6 for plan in plans.values())
        if target_s:
            targets.at_least(f"{network.name} proven optimal", ours.status == "optimal", 1)
            targets.at_most(f"{network.name}, s", ours.seconds, target_s)
    targets.at_most("networks on which another method is better", worse, 0)
    _small_networks(limit_s)
    for network in (abilene, geant):
        _series(network, limit_s)
    targets.finish()


if __name__ == "__main__":
    main()
