"""One short turn of a benchmark, as JSON. `benchmarks.release` runs this in either checkout.

So it may use only what the release has too.
"""

import json
import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, median

import controller_apps
from benchmarks import load as loads
from benchmarks.common import as1239, resident_mb
from benchmarks.takeover import measure
from emulation import Report, Scenario, _sandbox, demo_scenario, emulate, load_scenario
from emulation._events import Event
from emulation._machine import check_machine
from netmodel import load_network, random_flows
from solvers.routing import route

Figures = dict[str, float]


def load(_: int) -> Figures:
    figures, app = {}, loads._OURS
    for name, hosts_each in (("fattree:4", 8), ("sndlib/cost266", 4), ("grid:15x20", 1)):
        with loads._network(load_network(name), app, hosts_each) as (simulation, pid):
            pairs = loads._pairs(simulation, 10_300)
            alone = loads._set_up(simulation, app, pairs[:300], 1)
            loaded = loads._set_up(simulation, app, pairs[300:], loads._WINDOW)
            figures[f"{name}, one flow alone, ms"] = median(alone.latencies_ms)
            figures[f"{name}, flows/s"] = len(loaded.latencies_ms) / loaded.seconds
            if name.startswith("grid"):
                cuts = [loads._reroute(simulation, pairs, 300) for _ in range(loads._CUTS)]
                figures[f"{name}, rerouting, ms a flow"] = median(ms / n for n, ms in cuts)
                figures[f"{name}, memory, MB"] = resident_mb(pid)
    return figures


def balanced(_: int) -> Figures:
    if "SIGNALBOX_DATA" not in os.environ:
        return {}
    network = as1239()
    batches = [(seed, random_flows(network, 40, seed=seed)) for seed in range(100)]
    found = [route(network, flows, seed=seed) for seed, flows in batches * 2][len(batches) :]
    return {
        "40 flows on AS1239, ms": fmean(x.compute_ms for x in found),
        "40 flows on AS1239, rules at the busiest switch": fmean(x.update_ms for x in found) / 250,
    }


def _played(scenario: Scenario) -> Report:
    report = emulate(scenario)
    if not report.passed:
        sys.exit(report.failures[0])
    return report


def _cut(**controller: bool) -> Figures:
    """With frequent probes, since an outage is known only to within their interval."""
    events = (Event(1, "link_down"),)
    scenario = replace(demo_scenario(), controller=controller, events=events, probe_ms=10)
    [cut] = _played(scenario).events
    return {"median outage, ms": cut.median_outage_ms, "worst outage, ms": cut.worst_outage_ms}


def link_cut(_: int) -> Figures:
    return _cut()


def failover(_: int) -> Figures:
    return _cut(failover=True)


def takeover(_: int) -> Figures:
    check_machine(also=["etcd"])
    calm, after_kill, _, lost = _sandbox.call(partial(measure, rounds=2))
    return {
        "new flows, all alive, s": median(calm),
        "new flows after a kill, s": median(after_kill),
        "probes of other flows lost": lost,
    }


def slow_switches(turn: int) -> Figures:
    scenario = load_scenario("examples/slow-switches.yaml", seed=turn)
    report = _played(replace(scenario, controller={"method": "balanced"}))
    return {"40 new flows, balanced, ms": report.setup_ms}


if __name__ == "__main__":
    if not Path(controller_apps.__file__).resolve().is_relative_to(Path.cwd()):
        sys.exit(f"{controller_apps.__file__} is not of the checkout in {Path.cwd()}")
    benchmarks = {
        x.__name__: x for x in (load, balanced, link_cut, failover, takeover, slow_switches)
    }
    print(json.dumps(benchmarks[sys.argv[1]](int(sys.argv[2]))))
