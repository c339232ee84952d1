"""Every method of every planner against its limits: `python -m benchmarks.limits [WORD...]`.

Each runs as a command on a case that is too large for it, and must answer within its time limit and
2 s, in under 2 GB. Words choose the cases whose names hold one of them, such as `route`.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import Targets, data
from netmodel import load_network, random_flows
from signalbox._output import print_table, remark
from solvers import chains, controllers, protect, rates, robust, routing, sensors, upgrade

_MARGIN_S = 2.0
_MOST_MB = 2048
# A command that is this much over its limit is stopped.
_PATIENCE_S = 40.0
# The command, which first notes in the file that it is given when Python has loaded it.
_COMMAND = """
import pathlib, sys, time
from signalbox._cli import main
pathlib.Path(sys.argv.pop(1)).write_text(str(time.monotonic()))
main()
"""


class Case(NamedTuple):
    name: str
    methods: Sequence[str]
    arguments: str
    files: Sequence[str | Path] = ()


class Run(NamedTuple):
    """`megabytes` is the peak of the largest process: the command's, or a solver's.

    `start_s` is the part of `seconds` that Python took to load, which a busy machine stretches.
    """

    answer: str
    seconds: float
    start_s: float
    megabytes: float


def _cases(folder: Path) -> Iterator[Case]:
    kdl, cogentco = (data(f"topology-zoo/{name}.gml") for name in ("Kdl", "Cogentco"))
    grid, draw = load_network("grid:20x20"), random.Random(0)
    names, flows = [node.id for node in grid.nodes], random_flows(grid, 2000)
    (listed := folder / "flows.csv").write_text("".join(f"{x.source},{x.target}\n" for x in flows))
    services = {
        "functions": {name: {"at": draw.sample(names, 8)} for name in ("firewall", "ids")},
        "chains": [
            {"source": x.source, "target": x.target, "functions": ["firewall", "ids"]}
            for x in flows[:200]
        ],
    }
    (wanted := folder / "chains.json").write_text(json.dumps(services))
    chosen = draw.sample(names, 50)
    floods = f"--targets {','.join(chosen[:10])} --sources {','.join(chosen[10:])} --count 10"

    route = "route grid:20x20 --max-hops 40 --random"
    yield Case("route, 400 flows", routing.METHODS, f"{route} 400")
    yield Case("route, 30,000 flows", ("balanced", "minimax", "exact"), f"{route} 30000")
    yield Case("protect, Cogentco", protect.METHODS, "plan protect", [cogentco])
    yield Case("protect, Kdl", protect.METHODS, "plan protect", [kdl])
    tight = "plan protect grid:20x20 --capacity-mbps 45 --demands"
    yield Case("protect, tight links", protect.METHODS, tight, [listed])
    yield Case("upgrade, Kdl", upgrade.METHODS, "plan upgrade", [kdl])
    yield Case("controllers, Kdl", controllers.METHODS, "plan controllers", [kdl])
    game = "plan robust --controllers 8 --attack 6"
    yield Case("robust, Cogentco", robust.METHODS, game, [cogentco])
    yield Case("sensors, 20 x 20 grid", sensors.METHODS, f"plan sensors grid:20x20 {floods}")
    yield Case("chains, 200 chains", chains.METHODS, "plan chains grid:20x20 --chains", [wanted])
    yield Case("rates, brain", rates.METHODS, "plan rates sndlib/brain")


def _run(arguments: Sequence[str | Path], limit_s: float, output: Path) -> Run:
    (loaded := output.with_suffix(".loaded")).write_text("nan")
    flags = [*arguments, f"--time-limit={limit_s}", "--json"]
    command = [sys.executable, "-c", _COMMAND, loaded, *flags]
    with output.open("wb") as file:
        started = time.monotonic()
        process = subprocess.Popen(command, stdout=file, stderr=subprocess.DEVNULL)
        (timer := threading.Timer(limit_s + _PATIENCE_S, process.kill)).start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds = time.monotonic() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    answers = {0: "a plan", 1: "no plan" if output.stat().st_size else "crashed", 2: "refused"}
    start_s = float(loaded.read_text()) - started
    return Run(answers.get(process.returncode, "crashed"), seconds, start_s, usage.ru_maxrss / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--limit", type=float, default=15, help="seconds; default 15")
    given, targets = parser.parse_args(), Targets()
    runs: dict[str, Run] = {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for case in _cases(folder):
            for method in case.methods:
                name = f"{case.name}, {method}"
                if not given.words or any(word in name for word in given.words):
                    remark(name)
                    arguments = [*case.arguments.split(), *case.files, f"--method={method}"]
                    runs[name] = _run(arguments, given.limit, folder / "output.json")
    if not runs:
        parser.error("no case has one of these words in its name")
    late = {name for name, run in runs.items() if run.seconds > given.limit + _MARGIN_S}
    print_table(
        (f"limit {given.limit:g} s", "answer", "seconds", "of which to start", "MB", ""),
        (
            (name, answer, round(s, 1), round(start_s, 1), round(mb), "LATE" * (name in late))
            for name, (answer, s, start_s, mb) in runs.items()
        ),
    )
    targets.at_most(f"commands over their limit and {_MARGIN_S:g} s", len(late), 0)
    targets.at_most("most memory, MB", max(run.megabytes for run in runs.values()), _MOST_MB)
    targets.at_most("crashes", sum(run.answer == "crashed" for run in runs.values()), 0)
    targets.finish()


if __name__ == "__main__":
    main()
