"""Emulated delays, and a near against a far controller: `python -m benchmarks.delays`."""

import json
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import Targets, options
from emulation import Report, emulate, load_scenario
from emulation._machine import check_machine
from signalbox._output import print_table

# The flow takes a - b - c until that is cut. Only a controller has a use for `far`.
_LINKS_MS = {"a b": 20, "b c": 30, "a d": 5, "d e": 5, "e c": 5, "b far": 100}
_SCENARIO = {
    "network": "network.json",
    "delays": True,
    "flows": [{"source": "a", "target": "c"}],
    "events": [{"at": 3, "link_down": ["b", "c"]}],
    "duration_s": 4.5,
    "probe_ms": 5,
}


def _run(site: str) -> Report:
    links: list[dict[str, Any]] = [
        dict(zip(("source", "target"), ends.split(), strict=True), delay_ms=ms)
        for ends, ms in _LINKS_MS.items()
    ]
    with TemporaryDirectory() as folder:
        Path(folder, "network.json").write_text(json.dumps({"links": links}))
        (path := Path(folder, "scenario.json")).write_text(json.dumps(_SCENARIO))
        controller = {"method": "shortest", "site": site}
        return emulate(load_scenario(path, changes={"controller": controller}))


def main() -> None:
    runs = options(__doc__, runs=5).runs
    check_machine()
    reports = {site: [_run(site) for _ in range(runs)] for site in ("b", "far")}
    figures = {
        site: [
            median(getattr(report.flows[0], key) or 0.0 for report in own)
            for key in ("delay_ms", "setup_ms", "outage_ms")
        ]
        for site, own in reports.items()
    }
    print_table(
        ("controller at", "delay ms", "set-up ms", "outage ms"),
        ((site, *(round(ms, 1) for ms in own)) for site, own in figures.items()),
    )
    delays_ms = [report.flows[0].delay_ms or 0.0 for own in reports.values() for report in own]
    targets = Targets()
    targets.at_least("least delay over links of 20 and 30 ms, ms", min(delays_ms), 45)
    targets.at_most("greatest delay over them, ms", max(delays_ms), 55)
    for name, near, far in zip(
        ("set-up", "outage"), *(x[1:] for x in figures.values()), strict=True
    ):
        targets.at_least(f"{name} added by a controller 100 ms further away, ms", far - near, 180)
    targets.finish()


if __name__ == "__main__":
    main()
