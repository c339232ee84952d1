"""An adjacency matrix: a row and a column for each node, with their names or without."""

import re
from typing import NamedTuple

from netmodel._errors import InputError
from netmodel._formats.draft import Draft
from netmodel._names import folded
from netmodel._network import Network
from netmodel._quantities import SPEED, TIME, looks_numeric
from netmodel._table import HEADER_WITHIN, Row, Table

_NO_LINK = re.compile(r"(?i)0*([.,]0*)?|[-\u2013\u2014∞]|inf(inity)?|no|false")
_LINK = re.compile(r"(?i)1([.,]0*)?|x|yes|true|✓")
_MOST_COLUMNS_OF_A_LIST = 4


class Matrix(NamedTuple):
    """Each of `rows` starts with its node. `title` is the text above and in the corner."""

    names: list[str]
    rows: list[Row]
    title: list[str]


def find(table: Table) -> Matrix | None:
    """The matrix, if that is what the table has."""
    layout = table.source.reading.layout
    if layout == "links" or (table.header and not layout):
        return None
    matrix = _named(table.rows) or _bare(table, is_sure=layout == "matrix")
    if layout and not matrix:
        raise table.source.error(None, "a matrix should have a row and a column for each node")
    return matrix


def _named(rows: list[Row]) -> Matrix | None:
    for position, top in enumerate(rows[:HEADER_WITHIN]):
        below = rows[position + 1 :]
        if not 2 <= len(below) <= len(top.cells):
            continue
        starts = sorted(row.cells[0] for row in below)
        spelt = {} if set(starts) <= set(top.cells) else {folded(name): name for name in starts}
        for corner, names in ((top.cells[:1], top.cells[1:]), ([], top.cells)):
            names = [spelt.get(folded(name), name) for name in names if name]
            # Numbers alone could as well be a list, or a matrix without names.
            is_marked = not all(map(looks_numeric, top.cells)) or (
                not corner and all(len(row.cells) > len(names) for row in below)
            )
            cells = (cell for row in below for cell in row.cells[1:])
            if is_marked and sorted(set(names)) == starts and all(map(_is_entry, cells)):
                above = [" ".join(row.cells) for row in rows[:position]]
                return Matrix(names, below, [*above, *corner])
    return None


def _bare(table: Table, *, is_sure: bool) -> Matrix | None:
    size = len(table.rows)
    if not all(len(cells) >= size and not any(cells[size:]) for _, cells in table.rows):
        return None
    grid = [row.cells[:size] for row in table.rows]
    if not grid or not all(_is_entry(cell) for cells in grid for cell in cells):
        return None
    if not is_sure and size <= _MOST_COLUMNS_OF_A_LIST:
        is_hollow = all(_NO_LINK.fullmatch(cells[n]) for n, cells in enumerate(grid))
        is_symmetric = grid == [list(column) for column in zip(*grid, strict=True)]
        is_binary = all(_is_mark(cell) for cells in grid for cell in cells)
        if size < 3 or not (is_hollow or is_binary):
            return None
        if not (is_symmetric or is_binary):
            raise table.source.error(
                table.rows[0].line,
                "is this an adjacency matrix or a list of links? Give --layout matrix or "
                "--layout links",
            )
    names = [str(number + 1) for number in range(size)]
    rows = [Row(row.line, [name, *row.cells]) for name, row in zip(names, table.rows, strict=True)]
    return Matrix(names, rows, [])


def _is_mark(cell: str) -> bool:
    return bool(_NO_LINK.fullmatch(cell) or _LINK.fullmatch(cell))


def _is_entry(cell: str) -> bool:
    return _is_mark(cell) or looks_numeric(cell)


def read(table: Table, matrix: Matrix) -> Network:
    """The entries are capacities, unless all are 0 or 1, or the title calls them something else."""
    source, title = table.source, " ".join((*table.above, *matrix.title)).casefold()
    draft = Draft.of(source, "adjacency matrix", directed=True)
    entries = [
        (line, node, position, cell)
        for line, (node, *cells) in matrix.rows
        for position, cell in enumerate(cells)
        if not _NO_LINK.fullmatch(cell) and matrix.names[position : position + 1] != [node]
    ]
    kind = TIME if re.search("delay|latenc", title) else SPEED
    stated = table.unit_above(kind, *matrix.title)
    are_marks = all(_LINK.fullmatch(cell) for *_, cell in entries)
    is_valued = stated or not (are_marks or re.search(r"weight|cost|metric|distance|\bkm", title))
    what, usual = ("delay", "ms") if kind is TIME else ("capacity", "Mbit/s")
    meaning = f"the {what} in {stated.name if stated else usual}" if is_valued else "a link"
    draft.read_as |= {"cells": table.describe_cells(), "entries": meaning}
    draft.note(f"the table was read as an adjacency matrix, with {meaning} in each entry but 0")
    with source.at(None):
        for name in matrix.names:
            draft.add_node(name)
    for line, node, position, cell in entries:
        with source.at(line):
            if position >= len(matrix.names):
                raise InputError(f'"{cell}" stands in a column that names no node')
            value = table.quantity(cell, what, kind, stated) if is_valued else None
            values = (None, value) if kind is TIME else (value, None)
            draft.add_link(node, matrix.names[position], *values)
    with source.at(None):
        return draft.finish()
