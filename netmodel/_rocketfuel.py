"""Rocketfuel's maps of link weights and latencies: lines of `from to value`, one a direction."""

import math
from pathlib import Path

from netmodel._errors import InputError
from netmodel._network import Link, Network, Node
from netmodel._network_file import capacity_note
from netmodel._text import read_text

_FILES = ("latencies.intra", "weights.intra")


def is_rocketfuel(path: Path) -> bool:
    return path.suffix == ".intra" or any((path / name).is_file() for name in _FILES)


def read_rocketfuel(path: Path) -> Network:
    """Read one file, or the folder of an autonomous system. Weights are not used."""
    if path.is_dir():
        path = next(path / name for name in _FILES if (path / name).is_file())
    has_delays = "latenc" in path.name
    links: dict[frozenset[str], Link] = {}
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            source, target, text = line.split()
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            raise InputError(f"{path} line {number}: should be two routers and a number")
        link = Link(source, target, delay_ms=value if has_delays else None)
        links.setdefault(frozenset((source, target)), link)
    if not links:
        raise InputError(f"{path}: the file is empty")
    names = dict.fromkeys(end for link in links.values() for end in (link.source, link.target))
    return Network(
        nodes=tuple(map(Node, names)),
        links=tuple(links.values()),
        name=path.absolute().parent.name,
        notes=(capacity_note(len(links)),),
    )
