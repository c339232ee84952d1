"""`plan sensors` on the thesis's grids: `python -m benchmarks.sensors`."""

import random
from dataclasses import replace
from statistics import fmean
from typing import Any

from benchmarks.common import Targets, megabytes, options
from netmodel import Link, Sensing, load_network
from signalbox._output import print_table
from solvers.sensors import plan_sensors


def plan(side: int, seed: int, method: str = "local-cuts", **options: Any) -> Sensing:
    """10 targets, 40 sources, and capacities from 100 to 200."""
    grid, rng = load_network(f"grid:{side}x{side}"), random.Random(seed)
    links = tuple(Link(link.source, link.target, rng.randint(100, 200)) for link in grid.links)
    ends = rng.sample([node.id for node in grid.nodes], 50)
    network = replace(grid, links=links)
    return plan_sensors(network, ends[:10], sources=ends[10:], method=method, seed=seed, **options)


def main() -> None:
    given, targets = options(__doc__, seeds=5, limit=60), Targets()
    runs = {
        (side, method): [
            plan(side, s, method, count=5, time_limit_s=limit) for s in range(given.seeds)
        ]
        for side, limit, methods in (
            (13, given.limit, ("local-cuts", "exact", "iterative")),
            (16, 60, ("local-cuts",)),
            (17, 10, ("local-cuts", "iterative")),
        )
        for method in methods
    }
    print_table(
        ("nodes", "method", "uncontrolled Mbit/s", "proven", "mean s", "longest s"),
        (
            (
                side**2,
                method,
                round(fmean(p.uncontrolled_mbps for p in plans), 1),
                sum(p.status == "optimal" for p in plans),
                round(fmean(p.seconds for p in plans), 2),
                round(max(p.seconds for p in plans), 2),
            )
            for (side, method), plans in runs.items()
        ),
    )
    pairs = zip(runs[13, "local-cuts"], runs[13, "exact"], strict=True)
    targets.at_least(
        "169 nodes, least times faster", min(b.seconds / a.seconds for a, b in pairs), 5
    )
    for side in (13, 16):
        unproven = sum(p.status != "optimal" for p in runs[side, "local-cuts"])
        targets.at_most(f"{side**2} nodes, not proven", unproven, 0)
    targets.at_most("256 nodes, longest s", max(p.seconds for p in runs[16, "local-cuts"]), 60)
    pairs = zip(runs[17, "local-cuts"], runs[17, "iterative"], strict=True)
    worse = sum(a.uncontrolled_mbps > b.uncontrolled_mbps + 1e-6 for a, b in pairs)
    targets.at_most("289 nodes in 10 s, worse than iterative", worse, 0)
    targets.at_most("MB", megabytes(), 2000)
    targets.finish()


if __name__ == "__main__":
    main()
