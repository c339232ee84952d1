"""The flows file: CSV with `source,target[,rate_mbps]`, as people and spreadsheets save it."""

import csv
import io
import math
import os
import re
import unicodedata
from pathlib import Path

from netmodel._errors import InputError, unknown
from netmodel._network import DEFAULT_RATE_MBPS, Flow, Network
from netmodel._text import read_text

_COLUMNS = ("source", "target", "rate_mbps")
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 10

_Rows = list[tuple[int, list[str]]]


def load_flows(path: str | os.PathLike[str], network: Network) -> tuple[Flow, ...]:
    """Read flows between the nodes of `network`. The header is optional, and may follow a title."""
    rows, columns, delimiter = _table(Path(path), network)
    flows = []
    for line, cells in rows:
        try:
            if any(cells[len(columns) :]):
                raise InputError(f"more cells than the columns {', '.join(columns)}")
            row = dict(zip(columns, cells, strict=False))
            ends = (_node(row.get(end, ""), end, network) for end in ("source", "target"))
            flows.append(Flow(next(ends), next(ends), _rate(row.get("rate_mbps", ""), delimiter)))
        except InputError as error:
            raise InputError(f"{path} line {line}: {error}") from None
    return tuple(flows)


def _table(path: Path, network: Network) -> tuple[_Rows, list[str], str]:
    """The rows of data, the names of their columns, and the delimiter."""
    text = read_text(path)
    head = "\n".join(text.splitlines()[:100])
    for delimiter in _DELIMITERS:
        for line, cells in _rows(path, head, delimiter)[:_HEADER_WITHIN]:
            columns = [re.sub(r"\W+", "_", cell.casefold()).strip("_") for cell in cells]
            if {"source", "target"} <= set(columns) and not all(c in network for c in cells[:2]):
                _check_header(f"{path} line {line}", columns)
                rows = [row for row in _rows(path, text, delimiter) if row[0] > line]
                return rows, columns, delimiter
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    delimiter = max(
        _DELIMITERS, key=lambda d: sum(c in network for _, row in _rows(path, head, d) for c in row)
    )
    return _rows(path, text, delimiter), list(_COLUMNS), delimiter


def _check_header(place: str, columns: list[str]) -> None:
    for column in filter(None, columns):
        if columns.count(column) > 1:
            raise InputError(f'{place}: the column "{column}" is given twice')
        # Other columns are the user's own, but one that looks like the rate must not be ignored.
        if "rate_mbps" not in columns and re.search("rate|bps|bit|bandw|demand", column):
            raise InputError(f"{place}: {unknown('column', column, _COLUMNS)}")


def _rows(path: Path, text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} line {reader.line_num}: not valid CSV: {error}") from None
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("# ")]


def _node(name: str, column: str, network: Network) -> str:
    if not name:
        raise InputError(f"the {column} is missing; a row is source,target[,rate_mbps]")
    for form in ("NFC", "NFD"):
        if name not in network and unicodedata.normalize(form, name) in network:
            name = unicodedata.normalize(form, name)
    network.position(name)
    return name


def _rate(text: str, delimiter: str) -> float:
    if not text:
        return DEFAULT_RATE_MBPS
    thousands = "," if delimiter != ";" else "[,.]"
    if re.fullmatch(rf"[1-9]\d{{0,2}}{thousands}\d{{3}}", text):
        raise InputError(f'the rate "{text}" is ambiguous; write it without a thousands separator')
    try:
        rate = float(text.replace(",", "."))
    except ValueError:
        rate = math.nan
    if not 0 <= rate < math.inf:
        raise InputError(f'the rate should be a number of Mbit/s, 0 or more, not "{text}"')
    return rate
