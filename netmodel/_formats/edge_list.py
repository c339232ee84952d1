"""A link on each line: CSV, or names apart by spaces."""

import ast
from collections import Counter

from netmodel._errors import InputError
from netmodel._formats import attributes
from netmodel._formats.draft import Draft
from netmodel._names import folded
from netmodel._network import Network, some
from netmodel._quantities import SPEED, TIME, has_unit, looks_numeric
from netmodel._table import SOURCE, TARGET, Column, Row, Table, read_table
from netmodel._text import Source

_CAPACITY = Column("capacity_mbps", "(link)?(capacity|cap|bandwidth|bw|speed|rate)|", SPEED)
_DELAY = Column("delay_ms", "(link)?(delay|latency)|", TIME)
_COLUMNS = (SOURCE, TARGET, _CAPACITY, _DELAY)
_HEADER = ",".join(column.name for column in _COLUMNS)
_MAX_DICTIONARY = 10_000


def read(source: Source) -> Network:
    table = read_table(source, _COLUMNS)
    draft = Draft(source.path.stem, source.notes)
    _refuse_unknown_header(table)
    spellings: dict[str, str] = {}
    for row in table.rows:
        with source.at(row.line):
            _add(draft, table, row)
            for name in (table.text(row, SOURCE), table.text(row, TARGET)):
                if (other := spellings.setdefault(folded(name), name)) != name:
                    raise InputError(f'is "{name}" the node "{other}"? Spell them alike, or apart')
    _note_assumptions(draft, table)
    with source.at(None):
        return draft.finish()


def _add(draft: Draft, table: Table, row: Row) -> None:
    rest = table.delimiter.join(row.cells[2:])
    has_dictionary = not table.header and rest.startswith("{")
    table.check(Row(row.line, row.cells[:2]) if has_dictionary else row)
    a, b = table.text(row, SOURCE), table.text(row, TARGET)
    for end in (a, b):
        if end not in draft:
            draft.add_node(end)
    if has_dictionary:
        attributes.add_link(draft, a, b, _dictionary(rest))
    else:
        capacity_mbps = table.number(row, _CAPACITY, "capacity")
        draft.add_link(a, b, capacity_mbps, table.number(row, _DELAY, "delay"))


def _dictionary(text: str) -> dict[str, object]:
    """What `networkx.write_edgelist` puts after the ends."""
    try:
        value = ast.literal_eval(text[:_MAX_DICTIONARY])
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise InputError(f"cannot read the attributes {text[:60]}")
    return value


def _refuse_unknown_header(table: Table) -> None:
    """A header in other words, or a title, would become a link between two nodes of its own."""
    if table.header or len(table.rows) < 3:
        return
    first, *rest = table.rows
    uses = Counter(cell for row in rest for cell in row.cells[:2])
    worded = any(c and not looks_numeric(c) and c[0] != "{" for c in first.cells[2:3])
    apart = not any(uses[cell] or looks_numeric(cell) for cell in first.cells[:2])
    if apart and (worded or (len(first.cells) > 1 and max(uses.values()) > 1)):
        raise table.source.error(
            first.line,
            f'is "{table.delimiter.join(first.cells)[:60]}" a link? No other link touches it. '
            f"Start the table with the header {_HEADER}",
        )


def _note_assumptions(draft: Draft, table: Table) -> None:
    for column in (_CAPACITY, _DELAY):
        cells = [table.text(row, column) for row in table.rows if "{" not in "".join(row.cells)]
        if (bare := [c for c in cells if c and not has_unit(c)]) and column.kind:
            place = table.places[column.name]
            if place.unit is None:
                what = f"{column.name.split('_')[0]} ({column.kind.noun})"
                draft.note(f"column {place.position + 1} was read as the {what}, as in {bare[0]}")
    if table.header:
        used = {place.position for place in table.places.values()}
        if unused := [c for n, c in enumerate(table.header.cells) if c and n not in used]:
            draft.note(f"columns that were not used: {some(unused)}")
