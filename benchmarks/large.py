"""Cogentco's 197 switches on Open vSwitch, at rest and cut: `python -m benchmarks.large`."""

import re
import tempfile
import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from benchmarks.common import Targets, data, options
from emulation import demo_scenario, emulate, load_scenario
from signalbox._output import print_table


def _moments(log: str, message: str) -> list[float]:
    stamps = re.findall(rf"^(\S+ \S+) {message}", log, re.MULTILINE)
    return [datetime.strptime(stamp, "%Y-%m-%d %H:%M:%S,%f").timestamp() for stamp in stamps]


def main() -> None:
    seconds = options(__doc__, seconds=300).seconds
    scenario = load_scenario(data("topology-zoo/Cogentco.gml"))
    cut = replace(demo_scenario().events[0], at=seconds)
    network, started = scenario.network, time.time()
    with tempfile.NamedTemporaryFile("r") as file:
        report = emulate(replace(scenario, events=(cut,), probe_ms=20), log=Path(file.name))
        log = file.read()
    connected = _moments(log, "switch .* is up")[len(network.nodes) - 1]
    found = _moments(log, f"topology: {len(network.nodes)} switches, {len(network.links)} links")[0]
    failures, outages = _moments(log, "(?:link|switch) .* is down"), report.events[0].outages_ms
    print_table(
        ("switches", "links", "s until all have connected", "flows cut", "worst outage, ms"),
        [
            (
                len(network.nodes),
                len(network.links),
                round(connected - started),
                len(outages),
                round(max(outages, default=0)),
            )
        ],
    )
    targets = Targets()
    targets.at_most("from the last switch to the whole topology, s", found - connected, 10)
    targets.at_most(f"failures in {seconds} s, besides the cut", len(failures) - 1, 0)
    targets.at_least("runs in which every flow recovered", report.passed and bool(outages), 1)
    targets.finish()


if __name__ == "__main__":
    main()
