"""A number for each of some nodes: CSV with `node,value`."""

import os
from pathlib import Path

from netmodel._errors import InputError
from netmodel._names import Names
from netmodel._network import Network
from netmodel._quantities import PLAIN, looks_numeric
from netmodel._table import Column, read_table
from netmodel._text import read_source

_NODE = Column("node", "node|switch|router|site|id|name|label")
_VALUE = Column("value", "value|flows|significance|weight|rate|requests|risk", PLAIN)


def load_node_values(
    path: str | os.PathLike[str], network: Network, *, encoding: str | None = None
) -> dict[str, float]:
    """Read a number, 0 or more, for each node that the file lists. The header is optional."""
    names = Names(network)
    source = read_source(Path(path), encoding, names=names, likely_sheet="node|value|switch")
    table = read_table(source, (_NODE, _VALUE), names)
    rows = table.rows
    if table.header and _VALUE.name not in table.places:
        if len(list(filter(None, table.header.cells))) != 2:
            raise source.error(table.header.line, 'call the column of numbers "value"')
        other = next(
            position
            for position, cell in enumerate(table.header.cells)
            if cell and position != table.places[_NODE.name].position
        )
        table = table.with_place(_VALUE, other)
    elif not table.header and len(rows) > 1 and not any(map(looks_numeric, rows[0].cells[1:])):
        rows = rows if rows[0].cells[0] in names else rows[1:]  # a header in the user's own words
    values: dict[str, float] = {}
    for row in rows:
        with source.at(row.line):
            table.check(row)
            name, value = names.find(table.text(row, _NODE)), table.number(row, _VALUE, "value")
            if name in values:
                raise InputError(f'"{name}" is given twice')
            if value is None:
                raise InputError("the value is missing; a row is node,value")
        values[name] = value
    return values
