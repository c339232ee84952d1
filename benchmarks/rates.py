"""`plan rates` on the thesis's grids: `python -m benchmarks.rates`."""

import random
from statistics import fmean

from benchmarks.common import Targets, megabytes, options, saving_percent
from netmodel import Allocation, Flow, load_network
from netmodel._network import with_capacity
from signalbox._output import print_table
from solvers.rates import plan_rates

_OURS = "negotiate --piecewise"


def plan(side: int, count: int, seed: int, method: str, limit_s: float = 45) -> Allocation:
    """Links of 1 that both directions share. An odd seed keeps the flows' ends on the rim."""
    network, rng = with_capacity(load_network(f"grid:{side}x{side}"), 1), random.Random(seed)
    names = [
        node.id
        for n, node in enumerate(network.nodes)
        if not seed % 2 or {0, side - 1} & set(divmod(n, side))
    ]
    flows = [Flow(a, b) for a, b in (rng.sample(names, 2) for _ in range(count))]
    name, *flags = method.split()
    return plan_rates(
        network,
        flows,
        method=name,
        piecewise=bool(flags),
        shared_capacity=True,
        time_limit_s=limit_s,
    )


def _run(
    side: int, count: int, seeds: range, limits_s: dict[str, float]
) -> dict[str, list[Allocation]]:
    plans = {m: [plan(side, count, s, m, limit) for s in seeds] for m, limit in limits_s.items()}
    print_table(
        (
            f"{side} x {side}, {count} flows",
            "utility",
            "piecewise",
            "% below its bound",
            "longest s",
        ),
        (
            (
                method,
                round(fmean(p.utility for p in own), 2),
                round(fmean(p.piecewise_utility for p in own), 2),
                round(fmean(saving_percent(p.objective, p.bound) for p in own), 2),
                round(max(p.seconds for p in own), 1),
            )
            for method, own in plans.items()
        ),
    )
    return plans


def main() -> None:
    given, targets = options(__doc__, seeds=10, limit=15), Targets()
    methods = ("negotiate", _OURS, "best-path", "iterative", "exact")
    plans = _run(8, 20, range(given.seeds), dict.fromkeys(methods, given.limit))
    bounds = [min(a.bound, b.bound) for a, b in zip(plans[_OURS], plans["exact"], strict=True)]
    gaps = [
        saving_percent(p.objective, bound) for p, bound in zip(plans[_OURS], bounds, strict=True)
    ]
    targets.at_most("8 x 8, piecewise, mean % below the bound", fmean(gaps), 2)
    targets.at_most("8 x 8, piecewise, most % below the bound", max(gaps), 2)
    plans = _run(20, 100, range(1, 4, 2), {"negotiate": 45, _OURS: 45, "best-path": 600})
    targets.at_most("20 x 20, longest s", max(p.seconds for p in plans["negotiate"]), 60)
    pairs = zip(plans["negotiate"], plans["best-path"], strict=True)
    targets.at_least(
        "20 x 20, least % above best-path",
        min(-saving_percent(a.utility, b.utility) for a, b in pairs),
        0,
    )
    targets.at_most("MB", megabytes(), 2000)
    targets.finish()


if __name__ == "__main__":
    main()
