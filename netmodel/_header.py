"""Find the row that names a table's columns: a header, a comment, or what the user said."""

import re
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from netmodel import _headings as headings
from netmodel._cells import DELIMITERS, Lines, Row, shape, split
from netmodel._errors import InputError
from netmodel._headings import Column, Place

HEADER_WITHIN = 10


class Header(NamedTuple):
    row: Row
    places: dict[str, Place]


def find_header(
    lines: Lines, sample: list[Row], columns: Sequence[Column], names: Container[str], spaced: bool
) -> Header | None:
    """Among the first rows. `spaced` says that spaces part their cells."""
    for row in sample[:HEADER_WITHIN]:
        below = next((other.cells for other in sample if other.line > row.line), [])
        # `Site 1,Site 2` is no header if those names come again.
        others = {cell for other in sample if other.cells != row.cells for cell in other.cells}
        found = _positions(row.cells, columns, below)
        ends = [row.cells[found[x.name][0]] for x in columns if found and x.is_needed]
        if not found or (all(x in names for x in ends) if names else not others.isdisjoint(ends)):
            continue
        # Such as the title `Traffic from Bern to Rome`.
        if spaced and len(row.cells) not in (_count(found), len(below)):
            continue
        with lines.source.at(row.line):
            return Header(row, headings.places(row.cells, columns, found))
    return None


def header_in_comment(lines: Lines, rows: list[Row], columns: Sequence[Column]) -> Header | None:
    """Such as `# source target weight`, somewhere above the first of these rows."""
    width = max(len(row.cells) for row in rows[:100])
    usual = {column.name: [position] for position, column in enumerate(columns)}
    for row in _comments_above(lines, rows[0].line):
        if not (found := _positions(row.cells, columns, rows[0].cells, is_comment=True)):
            continue
        is_whole = _count(found) == len(row.cells)
        says_more = len(row.cells) > width or any(usual[x] != at for x, at in found.items())
        if len(row.cells) == width or (is_whole and says_more):
            with lines.source.at(row.line):
                return Header(row, headings.places(row.cells, columns, found))
    return None


def given_header(text: str, columns: Sequence[Column]) -> Header:
    """What `--columns` says. A column that is to be left out is `-`."""
    cells = [cell.strip() for cell in text.split(",")]
    found = headings.positions(cells, columns)
    taken = {position for at in found.values() for position in at}
    choices = ", ".join(column.name for column in columns)
    for position, cell in enumerate(cells):
        if position not in taken and cell not in ("-", ""):
            raise InputError(f'--columns: no column "{cell}"; choose from {choices} and -')
    for column in columns:
        if column.is_needed and column.name not in found:
            raise InputError(f"--columns: the {column.name} is missing")
    return Header(Row(0, cells), headings.places(cells, columns, found))


def _comments_above(lines: Lines, line: int) -> Iterator[Row]:
    for above in range(line - 1, max(0, line - 100), -1):
        if lines.is_comment(above):
            text = re.sub(r'^[#%/\s]+([\w ]+:)?|[<>"]|(?<=\s)[-=<]+>', "", lines.text[above - 1])
            for delimiter in DELIMITERS:
                cells = split(
                    text[:1000].replace("\t", " ") if delimiter == " " else text[:1000], delimiter
                )
                yield Row(above, cells)


def _positions(
    cells: list[str], columns: Sequence[Column], below: list[str], *, is_comment: bool = False
) -> dict[str, list[int]]:
    """Of the columns, if these cells name all that are needed."""
    found = headings.positions(cells, columns)
    needed = [column for column in columns if column.is_needed]
    is_clear = all(
        re.fullmatch(x.titles, headings.heading(cells[at], None)[0])
        for x in needed
        for at in found.get(x.name, ())
    )
    # `switch1 switch2 100` is a link, though its names could be headings.
    is_worded = not any(shape(cells)) and (is_comment or len(cells) > 2 or all(shape(below)))
    if all(x.name in found for x in needed) and (is_clear or is_worded):
        return found
    # `u v capacity`: ends in words of the user's own, before a column that is known.
    if len(needed) == 2 and is_worded and all(cells[:2]) and shape(below)[2:3] == (True,):
        taken = {at for name in found.keys() - {x.name for x in needed} for at in found[name]}
        is_open = all(found.get(x.name, [n]) == [n] for n, x in enumerate(needed))
        if is_open and min(taken, default=0) == 2:
            return found | {x.name: [n] for n, x in enumerate(needed)}
    return {}


def _count(found: dict[str, list[int]]) -> int:
    return len({position for at in found.values() for position in at})
