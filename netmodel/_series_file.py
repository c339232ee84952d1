"""A series of traffic matrices: a folder with a file for each, or one list with a time column."""

import os
import re
from pathlib import Path

from netmodel._errors import InputError
from netmodel._flows_file import LIST_COLUMNS, SHEETS, read_flows, read_list
from netmodel._names import Names
from netmodel._network import Flow, Network
from netmodel._table import read_table
from netmodel._text import read_source

_TIME_TITLES = "time(stamp)?|date(time)?|day|hour|period|interval|slot|matrix"
_NOT_MATRICES = r"(?i)[.~].*|readme.*|thumbs\.db|desktop\.ini"

Series = dict[str, tuple[Flow, ...]]


def load_flow_series(
    path: str | os.PathLike[str], network: Network, *, encoding: str | None = None
) -> Series:
    """Read the flows at each of several times, in order. docs/networks.md has the formats."""
    return read_series(Path(path), network, encoding)[0]


def read_series(path: Path, network: Network, encoding: str | None) -> tuple[Series, list[str]]:
    """The matrices by name, and notes on what was assumed."""
    return (_folder if path.is_dir() else _list)(path, network, encoding)


def _folder(path: Path, network: Network, encoding: str | None) -> tuple[Series, list[str]]:
    try:
        files = [
            x for x in path.iterdir() if x.is_file() and not re.fullmatch(_NOT_MATRICES, x.name)
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not files:
        raise InputError(f"{path}: the folder has no files; put a file of demands for each time")
    stems_differ = len({file.stem for file in files}) == len(files)
    series, notes = {}, []
    for file in sorted(files, key=_in_number_order):
        flows, own = read_flows(file, network, encoding)
        series[file.stem if stems_differ else file.name] = tuple(flows)
        notes += own
    return series, list(dict.fromkeys(notes))


def _in_number_order(file: Path) -> list[str]:
    """`day2` comes before `day10`."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name.casefold()), file.name]


def _list(path: Path, network: Network, encoding: str | None) -> tuple[Series, list[str]]:
    names = Names(network)
    source = read_source(path, encoding, names=names, likely_sheet=SHEETS)
    table = read_table(source, LIST_COLUMNS, names)
    # A date and a time may stand in columns of their own.
    positions = [
        position
        for position, heading in enumerate(table.header.cells if table.header else ())
        if re.fullmatch(_TIME_TITLES, re.sub(r"[(\[].*|[\W_]", "", heading.casefold()))
    ]
    if not positions:
        raise source.error(
            table.header.line if table.header else None,
            "a series should have the header time,source,target,rate_mbps, or be a folder with a "
            "file for each time",
        )
    flows, notes = read_list(table, names)
    if not flows:
        raise source.error(None, "holds no demands")
    series: dict[str, list[Flow]] = {}
    for row, flow in zip(table.rows, flows, strict=True):
        cells = [row.cells[n] if n < len(row.cells) else "" for n in positions]
        if not all(cells):
            raise source.error(row.line, "the time is missing; give it in every row")
        series.setdefault(" ".join(cells), []).append(flow)
    # A sign that part of the time stands in a column that was not recognised.
    pairs = sum(len({(x.source, x.target, x.match) for x in own}) for own in series.values())
    if repeats := len(flows) - pairs:
        notes.append(f"rows that repeat a pair of nodes at one time ({repeats}) are further flows")
    return {name: tuple(own) for name, own in series.items()}, [*table.source.notes, *notes]
