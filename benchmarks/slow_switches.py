"""40 flows arriving together on slow emulated switches: `python -m benchmarks.slow_switches`."""

import re
import tempfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import networkx as nx

from benchmarks.common import Targets, options, saving_percent
from emulation import Scenario, emulate, load_scenario
from netmodel import Flow
from signalbox._output import print_table
from solvers.routing import route

_EXAMPLE = Path(__file__).parents[1] / "examples/slow-switches.yaml"
_UPDATE = re.compile(
    r"^(\S+ \S+) routed \d+ flows in (\d+) ms \(predicted: (\d+) ms\)$", re.MULTILINE
)


class _Run(NamedTuple):
    measured_ms: float
    controller_ms: float
    offline_ms: float


def _run(scenario: Scenario, method: str) -> _Run:
    with tempfile.NamedTemporaryFile("r") as log:
        report = emulate(replace(scenario, controller={"method": method}), log=log.name)
        updates = [
            (
                datetime.strptime(end, "%Y-%m-%d %H:%M:%S,%f").timestamp() * 1000 - int(took),
                int(said),
            )
            for end, took, said in _UPDATE.findall(log.read())
        ]
    if not report.passed:
        raise SystemExit(f"{method}: {report.failures[0]}")
    # The flows reach the controller over some ms, and so may form several batches.
    controller_ms = max(map(sum, updates)) - min(start for start, _ in updates)
    nodes = tuple(replace(n, rule_ms=scenario.rule_ms[n.id]) for n in scenario.network.nodes)
    flows = [Flow(flow.source, flow.target) for flow in scenario.flows]
    offline = route(replace(scenario.network, nodes=nodes), flows, method=method)
    return _Run(report.setup_ms, controller_ms, offline.update_ms)


def _with_a_slow_centre(scenario: Scenario) -> Scenario:
    """Slow down the most central switch, and drop the flows that could not avoid it."""
    graph = nx.Graph((link.source, link.target) for link in scenario.network.links)
    centrality = nx.betweenness_centrality(graph)
    centre = max(centrality, key=centrality.get)
    return replace(
        scenario,
        rule_ms={**scenario.rule_ms, centre: 10 * scenario.rule_ms[centre]},
        flows=tuple(flow for flow in scenario.flows if centre not in (flow.source, flow.target)),
    )


def main() -> None:
    seeds = options(__doc__, seeds=5).seeds
    alike = [load_scenario(_EXAMPLE, seed=seed) for seed in range(1, seeds + 1)]
    cases = {"all at 50 ms": alike, "one at 500 ms": list(map(_with_a_slow_centre, alike))}
    runs = {
        (case, method): [_run(scenario, method) for scenario in scenarios]
        for case, scenarios in cases.items()
        for method in ("shortest", "balanced")
    }
    means = {key: _Run(*map(fmean, zip(*found, strict=True))) for key, found in runs.items()}
    print_table(
        ("switches", "method", "measured ms", "controller's prediction", "`route`'s prediction"),
        ((*key, *map(round, mean)) for key, mean in means.items()),
    )
    targets = Targets()
    ours, baseline = means["all at 50 ms", "balanced"], means["all at 50 ms", "shortest"]
    targets.at_least("saved, %", saving_percent(ours.measured_ms, baseline.measured_ms), 30)
    error = abs(saving_percent(ours.measured_ms, ours.controller_ms))
    targets.at_most("measured against the controller's prediction, %", error, 20)
    # One rule at the slow switch costs 500 ms, two cost 1000.
    slowest_ms = max(run.measured_ms for run in runs["one at 500 ms", "balanced"])
    targets.at_most("worst time with a slow centre, ms", slowest_ms, 1000)
    targets.finish()


if __name__ == "__main__":
    main()
