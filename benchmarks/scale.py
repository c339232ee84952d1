"""Large batches, and the longest solve on the event loop: `python -m benchmarks.scale`."""

import gc
import math
import resource
import time
from statistics import median

from benchmarks.common import Targets, as1239, options
from controller_apps._routing.router import SLICE_MS, slice_flows
from netmodel import Network, load_network, random_flows
from netmodel._network import with_capacity
from signalbox._output import print_table
from solvers.routing import route
from solvers.routing._route import _graph


def _times_ms(
    network: Network, method: str, count: int, runs: int, limit_s: float = math.inf
) -> list[float]:
    """Whole calls on a topology not seen before, with the check of the answer."""
    times = []
    for seed in range(runs):
        flows = random_flows(network, count, seed=seed)
        _graph.cache_clear()
        started = time.perf_counter()
        route(network, flows, method=method, time_limit_s=limit_s)
        times.append((time.perf_counter() - started) * 1000)
    return times


def main() -> None:
    runs = options(__doc__, runs=5).runs
    paper, targets = as1239(), Targets()
    roomy = with_capacity(paper, 1000)
    rows = []
    for method in ("shortest", "balanced"):
        small, large = (median(_times_ms(roomy, method, count, runs)) for count in (400, 4000))
        rows.append((method, round(small), round(large), round(large / small, 1)))
    print_table(("AS1239", "400 flows, ms", "4000 flows, ms", "ratio"), rows)
    targets.at_most("time for 4000 flows over time for 400", large / small, 12)
    targets.at_most(
        "peak memory, MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, 500
    )

    gc.freeze()  # as the controller does
    slices = []
    for network in (load_network("sndlib/germany50"), load_network("grid:20x20"), paper):
        count = slice_flows(len(network.links))
        for method in ("shortest", "minimax", "balanced"):
            times = _times_ms(network, method, count, 4 * runs, SLICE_MS / 1000)
            slices.append((network.name, method, count, round(median(times)), round(max(times))))
    print_table(
        ("largest solve on the event loop", "method", "flows", "median ms", "worst ms"), slices
    )
    targets.at_most("longest solve on the event loop, ms", max(row[-1] for row in slices), 50)
    targets.finish()


if __name__ == "__main__":
    main()
