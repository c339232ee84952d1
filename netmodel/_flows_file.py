"""Flows or demands from a file: a CSV list or matrix, SNDlib or REPETITA."""

import os
import re
from difflib import get_close_matches
from pathlib import Path

from netmodel._demand_matrix import read_matrix
from netmodel._errors import InputError
from netmodel._formats import detect, repetita, sndlib
from netmodel._match_columns import match_columns, read_match
from netmodel._names import Names
from netmodel._network import DEFAULT_RATE_MBPS, Flow, Network, rate_note
from netmodel._quantities import PLAIN, SPEED, Kind
from netmodel._table import SOURCE, TARGET, UNIT, Column, Row, Table, read_table
from netmodel._text import read_source

_RATE = Column(
    "rate_mbps", "(flow|bit|data)?rate|demand(value)?|traffic|volume|load|bandwidth|bw|", SPEED
)
_WEIGHT = Column("weight", "weight", PLAIN, extra=True)
LIST_COLUMNS = (SOURCE, TARGET, _RATE, UNIT, _WEIGHT)
SHEETS = "demand|flow|traffic|matri|series"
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
    source = read_source(Path(path), encoding, names=names, likely_sheet=SHEETS)
    if detect(source) in ("repetita", "sndlib", "xml"):
        return None
    table, weights = read_table(source, LIST_COLUMNS, names), []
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
    source = read_source(path, encoding, names=names, likely_sheet=SHEETS)
    notes: list[str] = []
    if (kind := detect(source)) == "repetita":
        flows, how = repetita.read_demands(source, list(names)), "REPETITA, in kbit/s"
    elif kind in ("sndlib", "xml"):
        flows, how = sndlib.read_demands(source, names), "SNDlib"
    else:
        table = read_table(source, LIST_COLUMNS, names)
        source = table.source
        if matrix := read_matrix(table, network):
            flows, notes, how = matrix
        else:
            (flows, notes), how = read_list(table, names), f"list: {table.describe_columns()}"
    if read_as is not None:
        read_as["demands"] = how + f", sheet {source.read_as.get('sheet')}" * source.is_sheet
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
