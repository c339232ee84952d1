"""`plan controllers` against the published methods: `python -m benchmarks.controllers`.

All methods run with the default weights. The target compares equal numbers of controllers.
`--figures 3` runs the paper's other experiments instead, with 3 seeds.
"""

import math
from itertools import combinations
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.common import Targets, data, options, saving_percent
from netmodel import Network, Placement, load_network
from signalbox._output import Cell, print_table
from solvers.controllers import DEFAULT_TYPES, plan_controllers

_NETWORKS = ("Geant2009", "Columbus", "Interoute")
_SMALL = ("Abilene", "Nsfnet", "Ans")
_BASELINES = ("k-center", "density")


def _plan(
    network: Network, method: str, seed: int, count: int | None = None, **more: Any
) -> Placement:
    draws = np.random.default_rng(seed).poisson(20, len(network.nodes)).tolist()
    rates = {node.id: rate for node, rate in zip(network.nodes, draws, strict=True)}
    more = {"rates": rates, **more}
    return plan_controllers(network, method=method, controllers=count, seed=seed, **more)


def _fell_back(plan: Placement) -> bool:
    return any("found no subnets" in note for note in plan.notes)


def _is_overloaded(plan: Placement) -> bool:
    usable = {kind.name: kind.capacity * kind.slack for kind in plan.types}
    sync = 0.1 * (len(plan.controllers) - 1)
    return any(c.load + sync > usable[str(c.type)] + 1e-9 for c in plan.controllers)


def _compare(targets: Targets, name: str, seeds: range) -> None:
    network = load_network(data(f"topology-zoo/{name}.gml"))
    plans = {m: [_plan(network, m, s) for s in seeds] for m in ("joint", "sqhcp", *_BASELINES)}
    for method in _BASELINES:
        plans[f"{method}, as many as joint"] = [
            _plan(network, method, seed, len(ours.controllers))
            for seed, ours in zip(seeds, plans["joint"], strict=True)
        ]
    delay_ms = {method: fmean(plan.delay_ms for plan in own) for method, own in plans.items()}
    print_table(
        (
            f"{name} ({len(network.nodes)})",
            "controllers",
            "delay ms",
            "worst ms",
            "objective",
            "longest s",
            "fell back",
        ),
        (
            (
                method,
                round(fmean(len(plan.controllers) for plan in own), 2),
                round(delay_ms[method], 2),
                round(fmean(plan.worst_delay_ms for plan in own), 2),
                round(fmean(plan.objective for plan in own), 4),
                round(max(plan.seconds for plan in own), 1),
                sum(map(_fell_back, own)),
            )
            for method, own in plans.items()
        ),
    )
    worse = sum(
        ours.objective > theirs.objective + 1e-12 or len(ours.controllers) > len(theirs.controllers)
        for ours, theirs in zip(plans["joint"], plans["sqhcp"], strict=True)
    )
    targets.at_most(f"{name}, seeds worse than sqhcp", worse, 0)
    # A baseline that fell back did not place by its own method, so that run is left out.
    pairs = [
        (ours.delay_ms, theirs.delay_ms)
        for method in _BASELINES
        for ours, theirs in zip(plans["joint"], plans[f"{method}, as many as joint"], strict=True)
        if not _fell_back(theirs)
    ]
    saved = saving_percent(*map(fmean, zip(*pairs, strict=True)))
    targets.at_least(f"{name}, delay below the baselines' at equal counts, %", saved, 20)
    unequal = saving_percent(delay_ms["joint"], fmean(delay_ms[method] for method in _BASELINES))
    print(f"Where the baselines choose their own count, joint's delay is {unequal:.1f}% lower.\n")
    targets.at_most(f"{name}, longest s", max(plan.seconds for plan in plans["joint"]), 10)
    overloaded = sum(_is_overloaded(plan) for own in plans.values() for plan in own)
    targets.at_most(f"{name}, plans that overload a controller", overloaded, 0)


def _against_exact(targets: Targets, name: str, seeds: range) -> None:
    network = load_network(data(f"topology-zoo/{name}.gml"))
    gaps = [
        -saving_percent(_plan(network, "joint", seed).objective, best.objective)
        for seed in seeds
        if (best := _plan(network, "exact", seed)).status == "optimal"
    ]
    title = f"{name} ({len(network.nodes)})"
    targets.at_least(f"{title}, seeds at which exact finishes", len(gaps), 1)
    targets.at_most(f"{title}, most % above exact", max(gaps, default=0), 1)


def _security(network: Network) -> None:
    """Table 4 and figures 9 to 15."""
    rows: list[tuple[Cell, ...]] = []
    for types in (mix for size in range(1, 5) for mix in combinations(DEFAULT_TYPES, size)):
        plans = [_plan(network, "sqhcp", 0, types=types, probes=t) for t in (0.1, 1, 100)]
        count, name = len(plans[-1].controllers), "+".join(kind.name for kind in types)
        lost = max(failure.cut_off for failure in plans[-1].failures if failure.kind == "type")
        faults = (float(f"{plan.fault_rate:.2g}") for plan in plans)
        rows.append((name, count, *faults, round(0.1 * count * (count - 1), 1), lost))
    titles = "controllers", "fault rate, 0.1 probes", "1", "100", "sync load", "lost with a type"
    print_table((network.name, *titles), rows)


def _balance(network: Network, seeds: range) -> None:
    """Figures 21 to 23: the standard deviation of utilisation, as request rates rise."""
    methods, names = ("sqhcp", *_BASELINES), [node.id for node in network.nodes]

    def deviation(method: str, least: int, seed: int) -> float:
        draws = np.random.default_rng(seed).uniform(least, least + 20, len(names)).tolist()
        rates = dict(zip(names, draws, strict=True))
        return math.sqrt(
            _plan(network, method, seed, rates=rates, time_limit_s=1).utilization_variance
        )

    print_table(
        (f"{network.name}, rates", *methods),
        (
            (
                f"{n} to {n + 20}",
                *(round(fmean(deviation(m, n, s) for s in seeds), 3) for m in methods),
            )
            for n in range(0, 100, 20)
        ),
    )


def _searches(network: Network, seeds: range) -> None:
    """Figures 24 and 25. `joint` stands in for the optimum, which is out of reach at this size."""
    methods = "joint", "sqhcp", "genetic", "plain-genetic"
    plans = {m: [_plan(network, m, seed) for seed in seeds] for m in methods}
    print_table(
        (network.name, "delay ms", "seconds"),
        (
            (m, round(fmean(p.delay_ms for p in own), 2), round(fmean(p.seconds for p in own), 2))
            for m, own in plans.items()
        ),
    )


def main() -> None:
    given, targets = options(__doc__, seeds=20, figures=0), Targets()
    if given.figures:  # the paper's other experiments, with this many seeds
        for name in _NETWORKS[:2]:
            _security(network := load_network(data(f"topology-zoo/{name}.gml")))
            _balance(network, range(given.figures))
            _searches(network, range(given.figures))
        return
    seeds = range(given.seeds)
    for name in _NETWORKS:
        _compare(targets, name, seeds)
    for name in _SMALL:
        _against_exact(targets, name, seeds)
    targets.finish()


if __name__ == "__main__":
    main()
