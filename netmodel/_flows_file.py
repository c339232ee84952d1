"""Flows or demands from a file: a CSV list or matrix, SNDlib or REPETITA."""

import os
import re
from difflib import get_close_matches
from pathlib import Path

from netmodel._errors import InputError
from netmodel._formats import detect, repetita, sndlib
from netmodel._match_columns import match_columns, read_match
from netmodel._names import Names
from netmodel._network import DEFAULT_RATE_MBPS, Flow, Network, rate_note
from netmodel._quantities import PLAIN, SPEED, Kind, looks_numeric
from netmodel._table import HEADER_WITHIN, SOURCE, TARGET, Column, Row, Table, read_table
from netmodel._text import read_source

_RATE = Column(
    "rate_mbps", "(flow|bit|data)?rate|demand(value)?|traffic|volume|load|bandwidth|bw|", SPEED
)
LIST_COLUMNS = (SOURCE, TARGET, _RATE)
_WEIGHT = Column("weight", "weight", PLAIN)
_NO_DEMAND = ("", "-", "x", "\u2013", "\u2014")
_NO_LIMIT = ("", "-", "*", "any", "none", "unlimited", "\u2013", "\u2014")
_HOP_TITLES = "max(imum)?(numberof)?hop(s|count)?|hops?(limit|max)|maxpathlength"
_HOPS = Kind("a whole number", {"hop": 1, "hops": 1})

_Read = tuple[list[Flow], list[str]]


def load_flows(
    path: str | os.PathLike[str], network: Network, *, encoding: str | None = None
) -> tuple[Flow, ...]:
    """Read flows between the nodes of `network`. docs/networks.md describes the formats."""
    return tuple(read_flows(Path(path), network, encoding)[0])


def load_flow_weights(
    path: str | os.PathLike[str], network: Network, *, encoding: str | None = None
) -> tuple[float, ...] | None:
    """The column headed `weight` of a list of flows, if there is one. An empty cell is 1."""
    names = Names(network)
    source = read_source(Path(path), encoding, names=names)
    if detect(source) in ("repetita", "sndlib", "xml"):
        return None
    table, weights = read_table(source, (SOURCE, TARGET, _WEIGHT), names), []
    if not table.header or _WEIGHT.name not in table.places:
        return None
    for row in table.rows:
        with source.at(row.line):
            if (weight := table.number(row, _WEIGHT, "weight")) == 0:
                raise InputError("a weight should be more than 0")
        weights.append(weight or 1.0)
    return tuple(weights)


def read_flows(
    path: Path, network: Network, encoding: str | None, read_as: dict[str, str] | None = None
) -> _Read:
    """The flows, and notes on what was assumed. `read_as` is told how the file was read."""
    names = Names(network)
    source = read_source(path, encoding, names=names)
    if (kind := detect(source)) == "repetita":
        flows, notes = repetita.read_demands(source, list(names)), list[str]()
    elif kind in ("sndlib", "xml"):
        flows, notes = sndlib.read_demands(source, names), []
    else:
        table = read_table(source, LIST_COLUMNS, names)
        flows, notes = _matrix(table, names) or read_list(table, names)
    if read_as is not None:
        read_as["demands"] = kind
    return flows, [*source.notes, *notes]


def read_list(table: Table, names: Names) -> _Read:
    flows, defaults = [], 0
    positions, notes = match_columns(table)
    hops_at = _hop_column(table, notes)
    for row in table.rows:
        with table.source.at(row.line):
            table.check(row)
            source, target = (names.find(table.text(row, end)) for end in (SOURCE, TARGET))
            rate_mbps = table.number(row, _RATE, "rate")
            match, max_hops = read_match(row, positions), _hop_limit(table, row, hops_at)
        defaults += rate_mbps is None
        rate_mbps = DEFAULT_RATE_MBPS if rate_mbps is None else rate_mbps
        flows.append(Flow(source, target, rate_mbps, match, max_hops))
    return flows, [*notes, rate_note(defaults)] if defaults else notes


def _hop_column(table: Table, notes: list[str]) -> int | None:
    """Only a heading names it. One that merely looks alike may be the user's own, and is noted."""
    if not table.header:
        return None
    found = []
    for position, heading in enumerate(table.header.cells):
        title = re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", heading.casefold()))
        if re.fullmatch(_HOP_TITLES, title):
            found.append(position)
        elif get_close_matches(title, ("maxhops", "hoplimit", "hops"), cutoff=0.8):
            notes.append(f'the column "{heading}" is ignored; to limit hops, head it max_hops')
    if len(found) > 1:
        raise table.source.error(table.header.line, 'the column "max_hops" is given twice')
    return found[0] if found else None


def _hop_limit(table: Table, row: Row, position: int | None) -> int | None:
    cell = row.cells[position] if position is not None and position < len(row.cells) else ""
    if cell.casefold() in _NO_LIMIT:
        return None
    if not (hops := table.quantity(cell, "hop limit", _HOPS)).is_integer():
        raise InputError(f'the hop limit should be a whole number, 0 or more, not "{cell}"')
    return int(hops)


def _matrix(table: Table, names: Names) -> _Read | None:
    """A row for each source and a column for each target, if that is what the table has."""
    rows, notes = table.rows, []
    if table.header:
        return None
    if top := _top_row(rows, names):
        with table.source.at(top.line):
            targets = [cell and names.find(cell) for cell in top.cells[1:]]
            if twice := [name for name in targets if name and targets.count(name) > 1]:
                raise InputError(f'the column "{twice[0]}" is given twice')
        rows = [row for row in rows if row.line > top.line]
    elif _is_bare_matrix(rows, names):
        targets = list(names)
        rows = [Row(row.line, [name, *row.cells]) for name, row in zip(names, rows, strict=True)]
        notes.append("the demand matrix has no names, so it follows the order of the nodes")
    else:
        return None
    flows, seen = [], set()
    for line, (first, *cells) in rows:
        with table.source.at(line):
            if (source := names.find(first)) in seen:
                raise InputError(f'the row "{source}" is given twice')
            seen.add(source)
            for position, cell in enumerate(cells):
                if cell.casefold() in _NO_DEMAND:
                    continue
                if position >= len(targets) or not targets[position]:
                    raise InputError(f'"{cell}" stands in a column that names no node')
                if (rate := table.quantity(cell, "rate", SPEED)) and source != targets[position]:
                    flows.append(Flow(source, targets[position], rate))
    return flows, notes


def _top_row(rows: list[Row], names: Names) -> Row | None:
    """The row of targets, behind a corner cell."""
    for position, (line, cells) in enumerate(rows[:HEADER_WITHIN]):
        below = [row.cells for row in rows[position + 1 :]]
        if not below:
            break
        if cells[0] not in names:
            known = sum(cell in names for cell in cells[1:])
            # Numbered nodes make a list with a misspelt source look much the same.
            is_list = cells[0] and len(cells) <= 3 and all(map(looks_numeric, cells[1:]))
            if known >= 2 and 2 * known > sum(map(bool, cells[1:])) and not is_list:
                return Row(line, cells)
        elif cells == [row[0] for row in below] and {len(row) for row in below} == {len(cells) + 1}:
            return Row(line, ["", *cells])
        else:
            break
    return None


def _is_bare_matrix(rows: list[Row], names: Names) -> bool:
    size = len(names)
    square = len(rows) == size and all(len(row.cells) == size for row in rows)
    is_list = size <= 3 and all(cell in names for row in rows for cell in row.cells[:2])
    return square and not is_list and all(looks_numeric(c) for row in rows for c in row.cells)
