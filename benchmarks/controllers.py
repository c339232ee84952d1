"""`plan controllers` against the published methods: `python -m benchmarks.controllers`."""

from statistics import fmean

import numpy as np

from benchmarks.common import Targets, data, options, saving_percent
from netmodel import Network, Placement, load_network
from signalbox._output import print_table
from solvers.controllers import plan_controllers

_NETWORKS = ("Geant2009", "Columbus", "Interoute")
_SMALL = ("Abilene", "Nsfnet", "Ans")
_BASELINES = ("k-center", "density")


def _plan(network: Network, method: str, seed: int, count: int | None = None) -> Placement:
    draws = np.random.default_rng(seed).poisson(20, len(network.nodes)).tolist()
    rates = {node.id: rate for node, rate in zip(network.nodes, draws, strict=True)}
    return plan_controllers(network, method=method, rates=rates, controllers=count, seed=seed)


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
        (f"{name} ({len(network.nodes)})", "controllers", "delay ms", "objective", "longest s"),
        (
            (
                method,
                round(fmean(len(plan.controllers) for plan in own), 2),
                round(delay_ms[method], 2),
                round(fmean(plan.objective for plan in own), 4),
                round(max(plan.seconds for plan in own), 1),
            )
            for method, own in plans.items()
        ),
    )
    worse = sum(
        ours.objective > theirs.objective + 1e-12 or len(ours.controllers) > len(theirs.controllers)
        for ours, theirs in zip(plans["joint"], plans["sqhcp"], strict=True)
    )
    targets.at_most(f"{name}, seeds worse than sqhcp", worse, 0)
    saved = saving_percent(delay_ms["joint"], fmean(delay_ms[method] for method in _BASELINES))
    targets.at_least(f"{name}, delay below the baselines', %", saved, 20)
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


def main() -> None:
    seeds, targets = range(options(__doc__, seeds=20).seeds), Targets()
    for name in _NETWORKS:
        _compare(targets, name, seeds)
    for name in _SMALL:
        _against_exact(targets, name, seeds)
    targets.finish()


if __name__ == "__main__":
    main()
