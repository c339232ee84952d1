"""Outage after a link cut, beside Ryu's spanning-tree switch: `python -m benchmarks.link_cut`."""

import time
from dataclasses import replace
from functools import partial
from statistics import median

from benchmarks.common import Targets, options
from emulation import Report, Scenario, _sandbox, demo_scenario, emulate, load_scenario
from emulation._machine import check_machine
from emulation._play import play
from signalbox._output import print_table

# Spanning tree listens and learns for 15 s each, and may need several rounds.
_STP_PATIENCE_S = 150.0


def _spanning_tree(scenario: Scenario) -> Report:
    apps = ["ryu.app.simple_switch_stp_13"]
    return _sandbox.call(
        partial(play, scenario=scenario, arguments=apps, patience_s=_STP_PATIENCE_S)
    )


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
    ring = replace(load_scenario("ring:4"), events=demo_scenario().events[:1], probe_ms=5)
    results = [
        ("Signalbox", "sndlib/cost266, 40 flows", demos),
        ("Signalbox", "ring:4, 10 flows", [emulate(ring) for _ in range(runs)]),
        ("simple_switch_stp_13", "ring:4, 10 flows", [_spanning_tree(ring) for _ in range(runs)]),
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
    targets.finish()


if __name__ == "__main__":
    main()
