"""Tables as people and spreadsheets save them: any delimiter, a title, a header or none."""

import csv
import io
import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from netmodel._errors import InputError
from netmodel._quantities import PLAIN, Kind, decimal_mark, looks_numeric, quantity
from netmodel._text import Source

_DELIMITERS = "\t;|, "
_SAMPLE_ROWS = 100
HEADER_WITHIN = 10


class Column(NamedTuple):
    """`titles` is a pattern for its heading, in lower case and without a unit or spaces.

    A column with a `kind` holds numbers, and is optional.
    """

    name: str
    titles: str
    kind: Kind | None = None


_END = "(node|router|switch|site|city|device)?(id|name)?"
SOURCE = Column("source", f"(source|src|from|origin|start){_END}|(node|router|switch|site|end)[a1]")
TARGET = Column(
    "target", f"(target|dst|dest|destination|to|sink){_END}|end|(node|router|switch|site|end)[bz2]"
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Place(NamedTuple):
    """Where a column stands, and the worth of the unit in its heading, if that names one."""

    position: int
    unit: float | None = None


@dataclass(frozen=True)
class Table:
    """`rows` follow the header. Without one, the columns stand in the order they were asked for."""

    source: Source
    delimiter: str
    rows: list[Row]
    columns: Sequence[Column]
    places: Mapping[str, Place]
    header: Row | None

    def text(self, row: Row, column: Column) -> str:
        place = self.places.get(column.name)
        return row.cells[place.position] if place and place.position < len(row.cells) else ""

    def number(self, row: Row, column: Column, what: str) -> float | None:
        if not (text := self.text(row, column)):
            return None
        return self.quantity(text, what, column.kind or PLAIN, self.places[column.name].unit or 1.0)

    def quantity(self, text: str, what: str, kind: Kind, unit: float = 1.0) -> float:
        doubt = ",." if self.delimiter == ";" else ","
        return quantity(text, what, kind, unit=unit, doubt=doubt, mark=self._mark)

    def check(self, row: Row) -> None:
        """Refuse a row with more cells than there are columns, or without a name that it needs."""
        titles = self.header.cells if self.header else [column.name for column in self.columns]
        if any(row.cells[len(titles) :]):
            raise InputError(f"more cells than the columns {', '.join(titles)}")
        for column in self.columns:
            if not column.kind and not self.text(row, column):
                form = ",".join(column.name for column in self.columns)
                raise InputError(f"the {column.name} is missing; a row is {form}")

    def with_place(self, column: Column, position: int) -> "Table":
        return replace(self, places={**self.places, column.name: Place(position)})

    @cached_property
    def _mark(self) -> str:
        names = {self.places[column.name].position for column in self.columns if not column.kind}
        cells = (cell for row in self.rows for n, cell in enumerate(row.cells) if n not in names)
        return decimal_mark(cells) or ""


def read_table(source: Source, columns: Sequence[Column], names: Container[str] = ()) -> Table:
    """Find the delimiter and the header. `names` are those that the rows may hold, where known."""
    needed = sum(not column.kind for column in columns)
    samples = {d: list(islice(_rows(source, d, names), _SAMPLE_ROWS)) for d in _DELIMITERS}
    if not samples[","]:
        raise source.error(None, "the file is empty")
    for delimiter, sample in samples.items():
        for header in sample[:HEADER_WITHIN]:
            # `Site 1,Site 2` is no header if those names come again.
            others = {cell for row in sample if row.cells != header.cells for cell in row.cells}
            places = _match(source, header, columns, names, others)
            if places and not (delimiter == " " and _is_sentence(header, len(places), sample)):
                rows = _rows(source, delimiter, names)
                body = [r for r in rows if r.line > header.line and r.cells != header.cells]
                return Table(source, delimiter, body, columns, places, header)

    def is_name(cell: str) -> bool:
        return cell in names if names else bool(cell)

    delimiter = max(_DELIMITERS, key=lambda d: _fit(samples[d], d, needed, is_name))
    body = list(_rows(source, delimiter, names))
    while len(body) > 1 and not any(body[0].cells[1:]) and body[0].cells[0] not in names:
        del body[0]  # a title
    places = {column.name: Place(position) for position, column in enumerate(columns)}
    return Table(source, delimiter, body, columns, places, None)


def _is_sentence(row: Row, headings: int, sample: list[Row]) -> bool:
    """Such as the title `Traffic from Bern to Rome`."""
    below = (len(other.cells) for other in sample if other.line > row.line)
    return len(row.cells) not in (headings, next(below, 0))


def _fit(rows: list[Row], delimiter: str, needed: int, is_name: Callable[[str], bool]) -> list[int]:
    """How many names and how many numbers this delimiter lays bare."""
    likelier = _DELIMITERS[: _DELIMITERS.index(delimiter)]
    names = numbers = 0
    for _, cells in rows:
        if len(cells) > 1 and not any(other in "".join(cells[:needed]) for other in likelier):
            names += sum(map(is_name, cells[:needed]))
            numbers += sum(looks_numeric(c) or c.startswith("{") for c in cells[needed:])
    return [names, numbers, sum(len(cells) > 1 for _, cells in rows)]


def _rows(source: Source, delimiter: str, names: Container[str]) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(source.text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip(" \t\xa0\u200b\ufeff") for cell in row]
            if any(cells) and (cells[0] in names or not re.match("#|%|sep=", cells[0])):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise source.error(reader.line_num, f"not valid CSV: {error}") from None


def _match(
    source: Source, row: Row, columns: Sequence[Column], names: Container[str], others: set[str]
) -> dict[str, Place]:
    """The places of the columns, if this row is their header."""
    found = [
        (column, Place(position, unit))
        for position, cell in enumerate(row.cells)
        for column in columns
        for title, unit in [_heading(cell, column.kind)]
        if (title or unit) and re.fullmatch(column.titles, title)
    ]
    places = {column.name: place for column, place in found}
    if any(not column.kind and column.name not in places for column in columns):
        return {}
    ends = [row.cells[places[column.name].position] for column in columns if not column.kind]
    if all(end in names for end in ends) if names else not others.isdisjoint(ends):
        return {}
    with source.at(row.line):
        for column, place in found:
            if places[column.name] != place:
                raise InputError(f'the column "{column.name}" is given twice')
        _refuse_misspelt(row, places, columns)
    return places


def _heading(cell: str, kind: Kind | None) -> tuple[str, float | None]:
    """`Capacity (Gbit/s)` is "capacity" with a unit of 1000."""
    words = re.findall(r"[^\W_]+(?:/s(?:ec)?\b)?", cell.casefold())
    if kind and words and words[-1] in kind.units and (len(words) > 1 or len(words[0]) > 1):
        return "".join(word for word in words[:-1] if word != "in"), kind.units[words[-1]]
    return "".join(words), None


def _refuse_misspelt(row: Row, places: Mapping[str, Place], columns: Sequence[Column]) -> None:
    """Other columns are the user's own, but one that looks like a missing one must not be lost."""
    taken = {place.position for place in places.values()}
    missing = [column.name for column in columns if column.name not in places]
    for position, cell in enumerate(row.cells):
        for name in missing if cell and position not in taken else ():
            stem = name.split("_")[0]
            if get_close_matches(stem, [cell[: len(stem)].casefold()], cutoff=0.75):
                raise InputError(f'no column "{cell}"; did you mean "{name}"?')
