"""A link on each line: CSV, a sheet, or names apart by spaces."""

import ast
import re
from collections import Counter
from dataclasses import replace

from netmodel._addresses import port
from netmodel._errors import InputError
from netmodel._formats import adjacency, attributes
from netmodel._formats.draft import Draft
from netmodel._headings import FAR, NEAR, Place, positions
from netmodel._names import folded
from netmodel._network import Network, Node, some
from netmodel._quantities import SPEED, TIME, as_whole, has_unit, looks_numeric
from netmodel._table import SOURCE, TARGET, UNIT, Column, Row, Table, read_table
from netmodel._text import Source

_CAPACITY = Column("capacity_mbps", "(link)?(capacity|cap|bandwidth|bw|speed|rate)|", SPEED)
_DELAY = Column("delay_ms", "(link)?(delay|latency)|", TIME)
_PORT, _DPID = "(port|interface|intf|iface|if)(no|num|number|name|id)?", "(dpid|datapath(id)?)"
_SIDES = {"source": (f"({NEAR}|a|s|out)", "[a1]"), "target": (f"({FAR}|[bzd]|in|peer)", "[bz2]")}


def _at_each_end(name: str, title: str) -> list[Column]:
    """A heading that names no side, such as `port`, serves the source first."""
    return [
        Column(f"{end}_{name}", f"{side}(switch|node)?{title}|{title}{mark}", None, title, True)
        for end, (side, mark) in _SIDES.items()
    ]


_PORTS, _DPIDS = _at_each_end("port", _PORT), _at_each_end("dpid", _DPID)
# Known so that a header can be told by it, but not used.
_WEIGHT = Column("weight", "(igp|ospf|link)?(weight|cost|metric)|w|length|distance|km", extra=True)
_COLUMNS = (SOURCE, TARGET, _CAPACITY, _DELAY, *_PORTS, *_DPIDS, UNIT, _WEIGHT)
_HEADER = ",".join(column.name for column in _COLUMNS if not column.extra)
_WITH_PORT = re.compile(r"(.+?)(?::|-(?=eth\d))([^:]+)")
# What a name picks up in a sentence, a web page, Markdown or a terminal.
_DECORATION = re.compile(r"^\(|[.:)\"]$|</?[a-z]{1,6}>|&nbsp;|\*\*|\x1b\[[\d;]*m")
_MAX_DICTIONARY = 10_000


def read(source: Source) -> Network:
    table = read_table(source, _COLUMNS)
    if matrix := adjacency.find(table):
        return adjacency.read(table, matrix)
    used = {name: place for name, place in table.places.items() if name != _WEIGHT.name}
    table = _with_ports(replace(table, places=used))
    draft = Draft.of(table.source, "edge list", directed=table.arrows.are_one_way or None)
    draft.read_as |= {"cells": table.describe_cells(), "columns": table.describe_columns()}
    _refuse_unknown_header(table)
    has_joined_ports = _has_joined_ports(table)
    if has_joined_ports:
        draft.note("each end was read as a node and its port")
    spellings: dict[str, str] = {}
    for row in table.rows:
        with source.at(row.line):
            for name in _add(draft, table, row, has_joined_ports):
                if (other := spellings.setdefault(_DECORATION.sub("", folded(name)), name)) != name:
                    raise InputError(f'is "{name}" the node "{other}"? Spell them alike, or apart')
    _note_assumptions(draft, table)
    with source.at(None):
        return draft.finish()


def _add(draft: Draft, table: Table, row: Row, has_joined_ports: bool) -> list[str]:
    """Returns the names of the nodes that are new."""
    rest = table.delimiter.join(row.cells[2:])
    has_dictionary = rest.startswith("{") and table.places[TARGET.name].position == 1
    table.check(Row(row.line, row.cells[:2]) if has_dictionary else row)
    ends, ports, new = [], [], []
    for end, its_port, its_dpid in zip((SOURCE, TARGET), _PORTS, _DPIDS, strict=True):
        name, plug = table.text(row, end), table.text(row, its_port)
        if has_joined_ports and (joined := _WITH_PORT.fullmatch(name)):
            name, plug = joined[1], joined[2].removeprefix("eth") if "-eth" in name else joined[2]
        if "->" in name or "→" in name:
            raise InputError(f'"{name[:60]}" holds an arrow; write one link on each line')
        if name not in draft:
            draft.add_node(name, Node(name, dpid=attributes.dpid(draft, table.text(row, its_dpid))))
            new.append(name)
        ends.append(name)
        ports.append(port(as_whole(plug)) if plug else None)
    if has_dictionary:
        attributes.add_link(draft, ends[0], ends[1], _dictionary(rest))
    else:
        values = table.number(row, _CAPACITY, "capacity"), table.number(row, _DELAY, "delay")
        draft.add_link(ends[0], ends[1], *values, ports=(ports[0], ports[1]))
    return new


def _with_ports(table: Table) -> Table:
    """Rows such as `s1 1 s2 3` have names where the capacity would be."""
    if table.header or any(len(row.cells) != 4 for row in table.rows):
        return table
    if any(looks_numeric(row.cells[2]) or row.cells[2][:1] in "{" for row in table.rows):
        return table
    if {row.cells[0] for row in table.rows}.isdisjoint(row.cells[2] for row in table.rows):
        return table
    order = (SOURCE, _PORTS[0], TARGET, _PORTS[1])
    return replace(table, places={column.name: Place(n) for n, column in enumerate(order)})


def _has_joined_ports(table: Table) -> bool:
    """Ends such as `s1:2` or `s1-eth2`, which as names would leave every link by itself."""
    ends, nodes = set(), set()
    for row in table.rows:
        found = [_WITH_PORT.fullmatch(table.text(row, end)) for end in (SOURCE, TARGET)]
        if not found[0] or not found[1]:
            return False
        ends.add(frozenset((found[0][0], found[1][0])))
        nodes |= {found[0][1], found[1][1]}
    names = [name for pair in ends for name in pair]
    return len(nodes) < len(set(names)) == len(names)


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
    is_settled = (table.header and table.header.line) or table.source.reading.skip_lines is not None
    if is_settled or len(table.rows) < 3 or table.rows[0].line in table.arrows.cells:
        return
    first, *rest = table.rows
    uses = Counter(table.text(row, end) for row in rest for end in (SOURCE, TARGET))
    value = table.text(first, _CAPACITY)
    worded = value and not looks_numeric(value) and value[0] != "{"
    ends = [table.text(first, end) for end in (SOURCE, TARGET)]
    apart = not any(uses[cell] or looks_numeric(cell) for cell in ends)
    is_heading = bool(positions(ends, (_CAPACITY, _DELAY)))
    if apart and (worded or is_heading or (len(first.cells) > 1 and max(uses.values()) > 1)):
        raise table.source.error(
            first.line,
            f'is "{table.delimiter.join(first.cells)[:60]}" a link? No other link touches it. '
            f"Start the table with the header {_HEADER}, or give --skip-lines {first.line} to "
            "leave the line out, or --skip-lines 0 to keep it",
        )


def _note_assumptions(draft: Draft, table: Table) -> None:
    for column in (_CAPACITY, _DELAY):
        cells = (table.text(row, column) for row in table.rows if "{" not in "".join(row.cells))
        if (bare := next((c for c in cells if c and not has_unit(c)), None)) and column.kind:
            place = table.places[column.name]
            if place.unit is None and not (column is _CAPACITY and UNIT.name in table.places):
                what = f"{column.name.split('_')[0]} ({column.kind.noun})"
                advice = "" if table.header else "; if it is not, give --columns"
                where = f"column {place.position + 1}"
                draft.note(f"{where} was read as the {what}, as in {bare}{advice}")
    if table.header and table.header.line:
        used = {place.position for place in table.places.values()}
        if unused := [c for n, c in enumerate(table.header.cells) if c and n not in used]:
            draft.note(f"columns that were not used: {some(unused)}")
