"""What the benchmarks share: their options, and the table of targets."""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from netmodel import Network, load_network
from signalbox._output import Cell, print_table


def options(description: str | None, **counts: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    for name, default in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"default {default}")
    return parser.parse_args()


def with_capacity(network: Network, mbps: float) -> Network:
    return replace(network, links=tuple(replace(x, capacity_mbps=mbps) for x in network.links))


def as1239() -> Network:
    """The paper's network, with its capacity of 12 flows a link."""
    if "SIGNALBOX_DATA" not in os.environ:
        print("skipped: SIGNALBOX_DATA does not name a folder that holds rocketfuel/1239")
        sys.exit(0)
    return with_capacity(load_network(Path(os.environ["SIGNALBOX_DATA"], "rocketfuel/1239")), 12)


def saving_percent(ours: float, baseline: float) -> float:
    return 100 * (1 - ours / baseline)


class Targets:
    def __init__(self) -> None:
        self._rows: list[tuple[Cell, ...]] = []

    def at_most(self, name: str, value: float, limit: float) -> None:
        self._add(name, value, f"at most {limit:g}", value <= limit)

    def at_least(self, name: str, value: float, limit: float) -> None:
        self._add(name, value, f"at least {limit:g}", value >= limit)

    def _add(self, name: str, value: float, target: str, met: bool) -> None:
        self._rows.append((name, round(value, 1), target, "met" if met else "MISSED"))

    def finish(self) -> NoReturn:
        """Print the targets, and exit with 1 if one was missed."""
        print_table(("figure", "measured", "target", ""), self._rows)
        sys.exit(any(row[-1] == "MISSED" for row in self._rows))
