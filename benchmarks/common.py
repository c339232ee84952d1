"""What the benchmarks share: their options, and the table of targets."""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

from netmodel import Network, load_network
from netmodel._network import with_capacity
from signalbox._output import Cell, print_table

_F = TypeVar("_F", bound=Callable[..., Any])


def importable(function: _F) -> _F:
    """A benchmark's own function as the sandbox can find it, whose `__main__` is another."""
    module = sys.modules["__main__"].__spec__
    assert module
    return cast(_F, getattr(import_module(module.name), function.__name__))


def options(description: str | None, **counts: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    for name, default in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"default {default}")
    return parser.parse_args()


def data(name: str) -> Path:
    """A file of the public data. Without that, the benchmark is skipped."""
    if "SIGNALBOX_DATA" not in os.environ:
        print(f"skipped: SIGNALBOX_DATA does not name a folder that holds {name}")
        sys.exit(0)
    return Path(os.environ["SIGNALBOX_DATA"], name)


def as1239() -> Network:
    """The paper's network, with its capacity of 12 flows a link."""
    return with_capacity(load_network(data("rocketfuel/1239")), 12)


def run_command(*arguments: str | Path) -> tuple[Any, float, float]:
    """What `signalbox` prints with `--json`, its seconds, and the most MB of any command so far."""
    started = time.monotonic()
    command = [sys.executable, "-m", "signalbox", *map(str, arguments), "--json"]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    most_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return json.loads(output), time.monotonic() - started, most_mb


def megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def resident_mb(pid: int) -> float:
    """The memory that another process holds now."""
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * resource.getpagesize() / 2**20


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
