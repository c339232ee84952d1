"""Outage after a link cut, beside Faucet and spanning tree: `python -m benchmarks.link_cut`."""

import time
from dataclasses import replace
from statistics import median

from benchmarks import peers
from benchmarks.common import Targets, options
from emulation import Report, demo_scenario, emulate, load_scenario
from emulation._machine import check_machine
from signalbox._output import print_table

# Faucet's stack links come up over several rounds of LLDP, also after the first flows have started.
_WARM_UP_S = 30


def _outages(reports: list[Report]) -> list[float]:
    return [outage for report in reports for outage in report.events[0].outages_ms]


def main() -> None:
    runs = options(__doc__, runs=5).runs
    check_machine()
    demos, seconds = [], []
    for _ in range(runs):
        started = time.monotonic()
        demos.append(emulate(demo_scenario()))
        seconds.append(time.monotonic() - started)
    cut = replace(demo_scenario().events[0], at=_WARM_UP_S)
    ring = replace(load_scenario("ring:4"), events=(cut,), probe_ms=5)
    ours = [emulate(ring) for _ in range(runs)]
    manager = peers.install_faucet()
    others = {
        "Faucet": [peers.faucet(ring, manager) for _ in range(runs)],
        "simple_switch_stp_13": [peers.spanning_tree(ring) for _ in range(runs)],
    }
    results = [
        ("Signalbox", "sndlib/cost266, 40 flows", demos),
        ("Signalbox", "ring:4, 10 flows", ours),
        *((name, "ring:4, 10 flows", reports) for name, reports in others.items()),
    ]
    print_table(
        ("controller", "network", "runs recovered", "flows hit", "median ms", "worst ms"),
        (
            (
                controller,
                network,
                sum(report.passed for report in reports),
                len(_outages(reports)),
                round(median(_outages(reports) or [0])),
                round(max(_outages(reports), default=0)),
            )
            for controller, network, reports in results
        ),
    )
    targets = Targets()
    targets.at_most("median outage in the demo, ms", median(_outages(demos)), 100)
    targets.at_most("worst outage in the demo, ms", max(_outages(demos)), 300)
    targets.at_most("longest demo, s", max(seconds), 90)
    targets.at_least("demos in which every flow recovered", sum(r.passed for r in demos), runs)
    for name, reports in others.items():
        times = median(_outages(reports) or [0]) / median(_outages(ours))
        targets.at_least(f"median outage under {name}, times ours", times, 100)
    targets.finish()


if __name__ == "__main__":
    main()
