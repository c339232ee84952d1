"""The optional columns in which a list of flows gives each flow's match."""

import re
from difflib import get_close_matches
from typing import Any

from netmodel._errors import InputError
from netmodel._match import MATCH_KEYS, Match, normalised
from netmodel._table import Row, Table

_KEYS = {key.replace("_", ""): key for key in MATCH_KEYS}
_ANY = ("", "-", "*", "any", "\u2013", "\u2014")
_ABBREVIATIONS = {"^(src|s(?=port))": "source", "^(dst|dest(ination)?|d(?=port))": "target"}


def match_columns(table: Table) -> tuple[dict[str, int], list[str]]:
    """The position of each key's column, and notes on those that only look like one.

    A table may have columns of the user's own, such as a `protocol` that says HTTP or BGP.
    """
    if not table.header:
        return {}, []
    positions: dict[str, int] = {}
    notes = []
    taken = {place.position for place in table.places.values()}
    for position, heading in enumerate(table.header.cells):
        title = re.sub(r"[\W_]", "", heading.casefold())
        if position in taken:
            continue
        if (key := _KEYS.get(title)) is None:
            if meant := _resembles(title):
                notes.append(f'the column "{heading}" is ignored; to match on it, head it {meant}')
        elif _is_foreign(key, cells := [c for row in table.rows if (c := _cell(row, position))]):
            notes.append(f'the column "{heading}" is ignored: {_problem(key, cells[0])}')
        elif positions.setdefault(key, position) != position:
            raise table.source.error(table.header.line, f'the column "{key}" is given twice')
    return positions, notes


def read_match(row: Row, positions: dict[str, int]) -> Match | None:
    values: dict[str, Any] = {key: _cell(row, at) or None for key, at in positions.items()}
    return (Match(**values) or None) if values else None


def _cell(row: Row, position: int) -> str:
    cell = row.cells[position] if position < len(row.cells) else ""
    return "" if cell.casefold() in _ANY else cell


def _resembles(title: str) -> str | None:
    for short, long in _ABBREVIATIONS.items():
        title = re.sub(short, long, title)
    return next((_KEYS[close] for close in get_close_matches(title, _KEYS, 1, 0.76)), None)


def _is_foreign(key: str, cells: list[str]) -> bool:
    """Whether the column holds only words, of which none is a value or a slip for one."""
    return bool(cells) and all(
        re.match(r"[^\W\d_][^:]*$", cell)
        and _problem(key, cell)
        and not get_close_matches(cell.casefold(), ("tcp", "udp", "icmp"))
        for cell in cells
    )


def _problem(key: str, cell: str) -> str | None:
    try:
        normalised(key, cell)
    except InputError as error:
        return f"{key} {error}"
    return None
