"""Drain links of a network that is loaded to 90%, in simulated time: `python -m benchmarks.drain`.

The baselines make the same moves: all at once, and in rounds that each wait for the last to end.
"""

import logging
import random
from collections import Counter
from importlib import import_module
from itertools import permutations
from statistics import fmean
from typing import Any
from unittest import mock

import networkx as nx

from benchmarks.common import Targets, options
from netmodel import load_network
from signalbox._output import print_table
from solvers.routing.shared import Schedule

_CAPACITY_MBPS, _FULL_MBPS = 100, 90


class _InRounds(Schedule[Any]):
    def start_ready(self) -> list[Any]:
        return super().start_ready() if len(self.waiting()) == len(self) else []


class _AtOnce(Schedule[Any]):
    def start_ready(self) -> list[Any]:
        for key in (keys := self.waiting()):
            self.start(key)
        return keys


def _rates(graph: nx.Graph, draw: random.Random) -> dict[tuple[int, int], int]:
    """Flows, for as long as one more leaves every link of its shortest path at 90% or less."""
    rates, loads = {}, Counter[tuple[int, int]]()
    for pair in draw.sample(list(permutations(graph, 2)), 200):
        links, mbps = (
            list(nx.utils.pairwise(nx.shortest_path(graph, *pair))),
            draw.choice([10, 20, 30]),
        )
        if all(loads[link] + mbps <= _FULL_MBPS for link in links):
            rates[pair] = mbps
            loads.update(dict.fromkeys(links, mbps))
    return rates


def _drain(seed: int, schedule: type[Schedule[Any]]) -> tuple[float, float, int, int]:
    """Its ms, the fullest link's percentage, the flows moved, and those that were slowed."""
    network, draw = load_network("sndlib/nobel-eu"), random.Random(seed)
    wiring = [
        (network.position(x.source) + 1, network.position(x.target) + 1) for x in network.links
    ]
    with mock.patch("controller_apps._engine.moves.Schedule", schedule):
        net = import_module("tests.controller_apps.fake_load").Loaded(
            wiring, _rates(nx.Graph(wiring), draw), _CAPACITY_MBPS
        )
    for switch in net.switches.values():
        switch.rule_s = draw.choice([0.002, 0.015, 0.05, 0.25])
    net.run(1)
    port = draw.choice([port for port, mbps in net.loads().items() if mbps >= _FULL_MBPS])
    before, started = {pair: net.path(*pair) for pair in net.rates}, net.now
    net.controller.orders.drain(port, True)
    net.run(0.02)
    while net.controller.writer.installer.unconfirmed:
        net.run(0.01)
    moved = sum(net.path(*pair) != path for pair, path in before.items())
    return 1000 * (net.now - started), 100 * net.worst / _CAPACITY_MBPS, moved, len(net.slowed)


def main() -> None:
    seeds, targets = range(options(__doc__, seeds=20).seeds), Targets()
    logging.disable(logging.WARNING)
    kinds = {"by dependencies": Schedule, "in rounds": _InRounds, "at once": _AtOnce}
    runs = {name: [_drain(seed, kind) for seed in seeds] for name, kind in kinds.items()}
    print_table(
        ("moves", "mean ms", "fullest link, %", "runs over 100%", "flows moved", "slowed"),
        (
            (
                name,
                round(fmean(ms)),
                round(max(full)),
                sum(x > 100.01 for x in full),
                *map(sum, rest),
            )
            for name, found in runs.items()
            for ms, full, *rest in [zip(*found, strict=True)]
        ),
    )
    ours, rounds = (fmean(run[0] for run in runs[name]) for name in list(kinds)[:2])
    targets.at_most(
        "the fullest link, %", round(max(x[1] for x in runs["by dependencies"]), 1), 100
    )
    targets.at_most("time against moving in rounds, %", 100 * ours / rounds, 99)
    targets.finish()


if __name__ == "__main__":
    main()
