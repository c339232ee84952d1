"""40 flows arriving together on slow emulated switches: `python -m benchmarks.slow_switches`."""

import argparse
import re
import tempfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import networkx as nx

from benchmarks.common import Targets, saving_percent
from emulation import Scenario, emulate, load_scenario
from emulation._flow_spec import FlowSpec
from netmodel import Flow, Plan, load_network, random_flows
from signalbox._output import print_table
from solvers.routing import route
from solvers.upgrade import plan_upgrade

_EXAMPLE = Path(__file__).parents[1] / "examples/slow-switches.yaml"
_METHODS = ("shortest", "balanced")
_UPDATE = re.compile(
    r"^(\S+ \S+) routed \d+ flows in (\d+) ms \(predicted: (\d+) ms\)$", re.MULTILINE
)


class _Run(NamedTuple):
    measured_ms: float
    confirmed_ms: float
    controller_ms: float
    offline_ms: float


def _run(scenario: Scenario, method: str) -> _Run:
    with tempfile.NamedTemporaryFile("r") as log:
        report = emulate(replace(scenario, controller={"method": method}), log=log.name)
        updates = [
            (
                datetime.strptime(end, "%Y-%m-%d %H:%M:%S,%f").timestamp() * 1000 - int(took),
                int(said),
                int(took),
            )
            for end, took, said in _UPDATE.findall(log.read())
        ]
    if not report.passed:
        raise SystemExit(f"{method}: {report.failures[0]}")
    # The flows reach the controller over some ms, and so may form several batches.
    first = min(start for start, *_ in updates)
    controller_ms = max(start + said for start, said, _ in updates) - first
    confirmed_ms = max(start + took for start, _, took in updates) - first
    nodes = tuple(replace(n, rule_ms=scenario.rule_ms[n.id]) for n in scenario.network.nodes)
    flows = [Flow(flow.source, flow.target) for flow in scenario.flows]
    offline = route(replace(scenario.network, nodes=nodes), flows, method=method)
    return _Run(report.setup_ms, confirmed_ms, controller_ms, offline.update_ms)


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


def _hybrid(seeds: int, targets: Targets) -> None:
    """The example's load and rule time, on cost266 with the SDN switches of half the budget.

    The emulator lets hosts resolve each other first, so the time is that of the rules.
    """
    example, network = load_scenario(_EXAMPLE), load_network("sndlib/cost266")
    plan = Plan(network, plan_upgrade(network, "50%"))
    rule_ms = dict.fromkeys(plan.switches or (), max(example.rule_ms.values()))
    hybrid = replace(example, network=network, plan=plan, rule_ms=rule_ms)
    times: dict[str, list[float]] = {method: [] for method in _METHODS}
    for seed in range(1, seeds + 1):
        drawn = random_flows(network, len(example.flows), seed=seed)
        flows = tuple(FlowSpec(flow.source, flow.target) for flow in drawn)
        for method, found in times.items():
            report = emulate(replace(hybrid, flows=flows, controller={"method": method}))
            if not report.passed:
                raise SystemExit(f"hybrid, {method}: {report.failures[0]}")
            found.append(report.setup_ms)
    print_table(
        ("hybrid cost266", "measured ms", "for each seed"),
        ((m, round(fmean(ms)), " ".join(f"{x:.0f}" for x in ms)) for m, ms in times.items()),
    )
    saved = saving_percent(fmean(times["balanced"]), fmean(times["shortest"]))
    targets.at_least("saved in a hybrid network, %", saved, 20)


def _all_sdn(seeds: int, targets: Targets) -> None:
    alike = [load_scenario(_EXAMPLE, seed=seed) for seed in range(1, seeds + 1)]
    cases = {"all at 50 ms": alike, "one at 500 ms": list(map(_with_a_slow_centre, alike))}
    runs = {
        (case, method): [_run(scenario, method) for scenario in scenarios]
        for case, scenarios in cases.items()
        for method in _METHODS
    }
    means = {key: _Run(*map(fmean, zip(*found, strict=True))) for key, found in runs.items()}
    print_table(
        (
            "switches",
            "method",
            "packets, ms",
            "last barrier",
            "controller's prediction",
            "`route`'s prediction",
        ),
        ((*key, *map(round, mean)) for key, mean in means.items()),
    )
    ours, baseline = means["all at 50 ms", "balanced"], means["all at 50 ms", "shortest"]
    targets.at_least("saved, %", saving_percent(ours.measured_ms, baseline.measured_ms), 30)
    for name, ms in (("the last barrier", ours.confirmed_ms), ("packets", ours.measured_ms)):
        targets.at_most(
            f"{name} against the prediction, %", abs(saving_percent(ms, ours.controller_ms)), 10
        )
    # One rule at the slow switch costs 500 ms, two cost 1000.
    slowest_ms = max(run.measured_ms for run in runs["one at 500 ms", "balanced"])
    targets.at_most("worst time with a slow centre, ms", slowest_ms, 1000)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="default 5")
    parser.add_argument("--hybrid", action="store_true", help="run only the hybrid network")
    chosen, targets = parser.parse_args(), Targets()
    if not chosen.hybrid:
        _all_sdn(chosen.seeds, targets)
    _hybrid(chosen.seeds, targets)
    targets.finish()


if __name__ == "__main__":
    main()
