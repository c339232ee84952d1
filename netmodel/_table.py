"""Tables as people and spreadsheets save them: any delimiter, a title, a header or none."""

import re
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from netmodel._arrows import Arrows, find_arrows
from netmodel._cells import DELIMITERS, Lines, Row, shape
from netmodel._errors import InputError
from netmodel._header import HEADER_WITHIN, Header, find_header, given_header, header_in_comment
from netmodel._headings import SOURCE, TARGET, Column, Place, Unit, stated_unit, unit
from netmodel._quantities import PLAIN, SPEED, Kind, decimal_mark, has_unit, looks_numeric, quantity
from netmodel._table_rows import Body
from netmodel._text import Source

__all__ = [
    "DELIMITERS",
    "HEADER_WITHIN",
    "SOURCE",
    "TARGET",
    "UNIT",
    "Column",
    "Row",
    "Table",
    "read_table",
    "rows_of",
]

# Each row may give the unit of its rate in a cell of its own.
UNIT = Column("unit", "(capacity|bandwidth|speed|rate|demand)?units?", extra=True)

_SAMPLE_ROWS = 100
_DELIMITER_NAMES = dict(
    zip(DELIMITERS, ("tabs", "semicolons", "bars", "commas", "spaces"), strict=True)
)
_NO_ARROWS = Arrows({}, are_one_way=False)


@dataclass(frozen=True)
class Table:
    """`rows` follow the header. Without one, the columns stand in the order they were asked for.

    `above` is the text before the rows, and any footnote. `source.notes` says what was assumed.
    """

    source: Source
    delimiter: str
    rows: list[Row]
    columns: Sequence[Column]
    places: Mapping[str, Place]
    header: Row | None
    above: Sequence[str] = ()
    arrows: Arrows = _NO_ARROWS

    def text(self, row: Row, column: Column) -> str:
        place = self.places.get(column.name)
        return row.cells[place.position] if place and place.position < len(row.cells) else ""

    def number(self, row: Row, column: Column, what: str) -> float | None:
        if not (text := self.text(row, column)):
            return None
        stated = self.places[column.name].unit
        own = self.text(row, UNIT) if column.kind is SPEED and not has_unit(text) else ""
        if own and not (stated := unit(own, SPEED)):
            raise InputError(f'no unit "{own[:60]}"; write one such as Mbit/s')
        return self.quantity(text, what, column.kind or PLAIN, stated)

    def quantity(self, text: str, what: str, kind: Kind, stated: Unit | None = None) -> float:
        doubt, worth = ",." if self.delimiter == ";" else ",", stated.worth if stated else 1.0
        return quantity(text, what, kind, unit=worth, doubt=doubt, mark=self._mark)

    def check(self, row: Row) -> None:
        """Refuse a row with more cells than there are columns, or without a name that it needs."""
        usual = [column.name for column in self.columns if not column.extra]
        titles = self.header.cells if self.header else usual
        if any(row.cells[len(titles) :]):
            raise InputError(f"more cells than the columns {', '.join(titles)}")
        for column in self.columns:
            if column.is_needed and not self.text(row, column):
                raise InputError(f"the {column.name} is missing; a row is {','.join(usual)}")

    def with_place(self, column: Column, position: int) -> "Table":
        return replace(self, places={**self.places, column.name: Place(position)})

    def unit_above(self, kind: Kind, *more: str) -> Unit | None:
        with self.source.at(None):
            return stated_unit((*self.above, *more), kind)

    def describe_cells(self) -> str:
        parted = (
            "of a sheet" if self.source.is_sheet else f"apart by {_DELIMITER_NAMES[self.delimiter]}"
        )
        start = f", from line {self.rows[0].line}" if self.rows else ""
        return ("joined by arrows" if self.arrows.cells else parted) + start

    def describe_columns(self) -> str:
        """Such as `1 source, 2 target, 4 capacity in Gbps`."""
        width = max((len(row.cells) for row in self.rows), default=0)
        parts = []
        for name, (position, stated) in sorted(self.places.items(), key=lambda x: x[1].position):
            what, ending = re.subn("_(mbps|ms)$", "", name)
            usual = "ms" if name.endswith("_ms") else "Mbit/s"
            what += f" in {stated.name if stated else usual}" * ending
            parts += [f"{position + 1} {what}"] * (position < width)
        line = self.header.line if self.header else None
        by = "--columns" if line == 0 else f"line {line}" if line else "their order"
        return f"{', '.join(parts)} (by {by})"

    @cached_property
    def _mark(self) -> str:
        words = (self.places.get(column.name) for column in self.columns if not column.kind)
        names = {place.position for place in words if place}
        cells = (cell for row in self.rows for n, cell in enumerate(row.cells) if n not in names)
        return decimal_mark(cells) or ""


def read_table(source: Source, columns: Sequence[Column], names: Container[str] = ()) -> Table:
    """Find the delimiter and the header. `names` are those that the rows may hold, where known."""
    lines, reading = Lines(source), source.reading
    needed = [column for column in columns if column.is_needed]
    has_ends = needed == [SOURCE, TARGET]
    delimiter, header = _layout(lines, columns, names, _NO_ARROWS)
    starts_with_ends = not header or [header.places[x.name].position for x in needed] == [0, 1]
    arrows = find_arrows(lines, names) if has_ends and starts_with_ends else _NO_ARROWS
    if arrows.cells:
        delimiter, header = _layout(lines, columns, names, arrows)
    rows = list(_rows(lines, delimiter, arrows))
    if header:
        rows = [x for x in rows if x.line > header.row.line and x.cells != header.row.cells]
    else:
        rows = _without_margin(rows, has_ends)
    top = header.row.line if header else 0
    if reading.columns:
        header = given_header(reading.columns, columns)
    ends = [header.places[x.name].position if header else n for n, x in enumerate(needed)]
    body = Body(lines, rows, ends, names)
    body.take_marked_names()
    if not source.is_sheet:
        body.split_again(delimiter)
    if not top and reading.skip_lines is None:
        body.drop_title()
        if has_ends:
            flags = "Give --skip-lines 0 if it is a link, or --skip-lines {}"
            body.drop_counts("Put a header above it, or # before it" if names else flags)
    body.drop_total()
    body.tidy_numbers()
    body.refuse_sheet_errors()
    if not header and body.rows:
        header = header_in_comment(lines, body.rows, columns)
    notes = [
        f"line {line} opens a quote and does not close it, so the mark is left out"
        for line in sorted(lines.open_quotes[delimiter])
    ] + body.notes
    if len(notes) > 5:
        notes[5:] = [f"and {len(notes) - 5} more lines were mended or left out"]
    source = replace(source, notes=(*source.notes, *(f"{source.path.name} {x}" for x in notes)))
    usual = {column.name: Place(n) for n, column in enumerate(columns) if not column.extra}
    row, places = header or (None, usual)
    before = lines.text[: (body.rows[0].line if body.rows else 1) - 1]
    above = [
        text for n, text in enumerate(before, start=1) if n != top and (not row or n != row.line)
    ]
    last = body.rows[-1].line if body.rows else len(lines.text)
    above += lines.text[last:]  # a footnote
    return _with_units(Table(source, delimiter, body.rows, columns, places, row, above, arrows))


def rows_of(source: Source, delimiter: str, names: Container[str]) -> list[Row]:
    """For a file whose rows have no columns."""
    lines = Lines(source)
    return [x for x in lines.rows(delimiter) if x.cells[0] in names or not lines.is_comment(x.line)]


def _rows(lines: Lines, delimiter: str, arrows: Arrows) -> Iterator[Row]:
    for row in lines.rows(delimiter):
        if row.line in arrows.cells:
            yield Row(row.line, arrows.cells[row.line])
        elif arrows.cells and re.fullmatch("(?i)link|edge|pair|flow|connection", row.cells[0]):
            yield Row(row.line, [SOURCE.name, TARGET.name, *row.cells[1:]])
        else:
            yield row


def _layout(
    lines: Lines, columns: Sequence[Column], names: Container[str], arrows: Arrows
) -> tuple[str, Header | None]:
    """The delimiter, and the header if there is one."""
    samples = {}
    for delimiter in "," if lines.source.is_sheet else DELIMITERS:
        rows = _rows(lines, delimiter, arrows)
        true_rows = (x for x in rows if x.cells[0] in names or not lines.is_comment(x.line))
        samples[delimiter] = list(islice(true_rows, _SAMPLE_ROWS))
    if not samples[","]:
        raise lines.source.error(None, "the file is empty")
    for delimiter, sample in samples.items():
        if header := find_header(lines, sample, columns, names, delimiter == " "):
            return delimiter, header

    def is_name(cell: str) -> bool:
        return cell in names if names else bool(cell)

    needed = sum(column.is_needed for column in columns)
    return max(samples, key=lambda d: _fit(_without_margin(samples[d]), d, needed, is_name)), None


def _fit(rows: list[Row], delimiter: str, needed: int, is_name: Callable[[str], bool]) -> list[int]:
    """How many names and how many numbers this delimiter lays bare."""
    likelier = DELIMITERS[: DELIMITERS.index(delimiter)]
    names = numbers = 0
    for _, cells in rows:
        if len(cells) > 1 and not any(other in "".join(cells[:needed]) for other in likelier):
            names += sum(map(is_name, cells[:needed]))
            numbers += sum(looks_numeric(c) or c.startswith("{") for c in cells[needed:])
    return [names, numbers, sum(len(cells) > 1 for _, cells in rows)]


def _without_margin(rows: list[Row], has_ends: bool = False) -> list[Row]:
    """Empty columns on the left, as in a sheet or between the bars of Markdown."""
    margin = min((next(n for n, x in enumerate(row.cells) if x) for row in rows), default=0)
    if not margin:
        return rows
    moved = [Row(row.line, row.cells[margin:]) for row in rows]
    # With a name and then only numbers, the empty column may be one of two ends.
    is_bare_end = all(shape(x.cells[:3]) in ((False, True), (False, True, True)) for x in moved)
    return rows if is_bare_end and has_ends else moved


def _with_units(table: Table) -> Table:
    """Where a heading has no unit, a row below the header or the text above it may state one."""
    places, rows = dict(table.places), table.rows
    measured = [x for x in table.columns if x.kind and x.kind.units and x.name in places]
    below = {}
    if table.header and rows and not any(map(looks_numeric, rows[0].cells)):
        with table.source.at(rows[0].line):
            below = {x.name: unit(table.text(rows[0], x).strip("()[]"), x.kind) for x in measured}
    if any(below.values()):
        rows = rows[1:]
    for column in measured:
        place = places[column.name]
        if column.kind and not place.unit and any(table.text(row, column) for row in rows):
            stated = below.get(column.name) or table.unit_above(column.kind)
            places[column.name] = place._replace(unit=stated)
    return replace(table, rows=rows, places=places)
