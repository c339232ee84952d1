"""The controller's benchmarks here and on the release: `python -m benchmarks.release [NAME ...]`.

Each side runs its own benchmark's code, in turns, so that a change in the machine's speed falls on
both. A figure is the median of its turns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

from signalbox._output import Cell, print_table, remark

RELEASE = "187e35d"

_ROOT = Path(__file__).resolve().parents[1]
_FIGURES = Path(__file__).with_name("headlines.py")
# The most that a figure may be of the release's, or for a rate the least, by the end of its name.
_SHARES = {"flows/s": 2.0, "ms a flow": 1 / 4, "AS1239, ms": 1 / 3, "busiest switch": 1.0}
_TOLERANCE = 0.1
# Turns for each side. An outage varies more from run to run than a rate does.
_TURNS = {"load": 2, "balanced": 3, "link_cut": 3, "failover": 2, "takeover": 1, "slow_switches": 2}


def unpack(folder: Path) -> None:
    """Put the release's files there. Raises `LookupError` if git cannot supply them."""
    try:
        archive = subprocess.run(["git", "-C", _ROOT, "archive", RELEASE], capture_output=True)
    except FileNotFoundError:
        raise LookupError(f"release {RELEASE} cannot be unpacked without git") from None
    if archive.returncode:
        raise LookupError(f"this checkout lacks commit {RELEASE}; try `git fetch --unshallow`")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def _measure(name: str, checkout: Path, turn: int) -> dict[str, float]:
    done = subprocess.run(
        # Not as a script, whose folder would come first on the path.
        [sys.executable, "-c", _FIGURES.read_text(), name, str(turn)],
        cwd=checkout,
        env={**os.environ, "PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{name} failed in {checkout}")
    figures: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
    return figures


def _compare(name: str, release: Path, turns: int) -> list[tuple[Cell, ...]]:
    found: dict[str, dict[Path, list[float]]] = defaultdict(lambda: {release: [], _ROOT: []})
    for turn in range(1, turns + 1):
        for checkout in (release, _ROOT) if turn % 2 else (_ROOT, release):
            remark(f"{name}, turn {turn} of {turns}: {RELEASE if checkout == release else 'here'}")
            for figure, value in _measure(name, checkout, turn).items():
                found[figure][checkout].append(value)
    return [
        (name, figure, *verdict(figure, median(values[release]), median(values[_ROOT])))
        for figure, values in found.items()
    ]


def verdict(figure: str, old: float, new: float) -> tuple[Cell, ...]:
    """More is better only for a rate, whose name ends in `/s`."""
    is_rate = figure.endswith("/s")
    usual = 1 - _TOLERANCE if is_rate else 1 + _TOLERANCE
    share = next((x for end, x in _SHARES.items() if figure.endswith(end)), usual)
    met = new >= share * old if is_rate else new <= share * old
    target = f"at {'least' if is_rate else 'most'} {share:.2g}"
    ratio = round(new / old, 2) if old else None
    return round(old, 2), round(new, 2), ratio, target, "met" if met else "MISSED"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default {' '.join(_TURNS)}")
    parser.add_argument("--turns", type=int, help="for each side; more give steadier figures")
    options = parser.parse_args()
    for name in set(options.names) - set(_TURNS):
        parser.error(f'no benchmark "{name}"; choose from {", ".join(_TURNS)}')
    if options.turns is not None and options.turns < 1:
        parser.error("--turns should be at least 1")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder).resolve()
        try:
            unpack(release)
        except LookupError as error:
            parser.error(str(error))
        for name in options.names or _TURNS:
            rows += _compare(name, release, options.turns or _TURNS[name])
    print_table(("benchmark", "figure", RELEASE, "here", "ratio", "target", ""), rows)
    sys.exit(any(row[-1] == "MISSED" for row in rows))


if __name__ == "__main__":
    main()
