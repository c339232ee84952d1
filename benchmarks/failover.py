"""Outage after a link cut, with and without failover: `python -m benchmarks.failover`."""

from dataclasses import replace
from statistics import median

from benchmarks.common import Targets, options
from emulation import Scenario, demo_scenario, emulate
from emulation._events import Event
from signalbox._output import print_table

_CUT = Event(1, "link_down")
_CASES = {
    "rerouting by the controller": ({}, (_CUT,)),
    "failover": ({"failover": True}, (_CUT,)),
    "failover, controller stopped": ({"failover": True}, (Event(0, "controller_down"), _CUT)),
}


def _outages(scenario: Scenario) -> tuple[float, ...]:
    report = emulate(scenario)
    if not report.passed:
        raise SystemExit(report.failures[0])
    return report.events[-1].outages_ms


def main() -> None:
    runs = options(__doc__, runs=5).runs
    outages: dict[str, list[float]] = {name: [] for name in _CASES}
    for _ in range(runs):
        for name, (controller, events) in _CASES.items():
            outages[name] += _outages(
                replace(demo_scenario(), controller=controller, events=events)
            )
    print_table(
        ("sndlib/cost266, 40 flows", "flows hit", "median ms", "worst ms"),
        (
            (name, len(found), round(median(found or [0])), round(max(found, default=0)))
            for name, found in outages.items()
        ),
    )
    targets = Targets()
    for name in list(_CASES)[1:]:
        targets.at_most(f"worst outage with {name}, ms", max(outages[name], default=0), 50)
    targets.finish()


if __name__ == "__main__":
    main()
