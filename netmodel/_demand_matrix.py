"""Demands as a matrix: a row for each source and a column for each target."""

import re

from netmodel._errors import InputError
from netmodel._names import Names
from netmodel._network import Flow, Network, some
from netmodel._quantities import SPEED, looks_numeric
from netmodel._table import HEADER_WITHIN, Row, Table
from netmodel._table_rows import TOTAL

_NO_DEMAND = ("", "-", "x", "\u2013", "\u2014")


def read_matrix(table: Table, network: Network) -> tuple[list[Flow], list[str], str] | None:
    """The flows, notes, and how they were read, if a matrix is what the table has."""
    rows, notes, names, title = table.rows, [], Names(network), []
    if table.header:
        return None
    if top := _top_row(rows, names):
        title = [" ".join(row.cells) for row in rows if row.line < top.line] + top.cells[:1]
        if TOTAL.fullmatch(top.cells[-1]) and top.cells[-1] not in names:
            rows = [Row(line, cells[: len(top.cells) - 1]) for line, cells in rows]
            top = Row(top.line, top.cells[:-1])
        with table.source.at(top.line):
            targets = [cell and names.find(cell) for cell in top.cells[1:]]
            if twice := [name for name in targets if name and targets.count(name) > 1]:
                raise InputError(f'the column "{twice[0]}" is given twice')
        rows = [row for row in rows if row.line > top.line]
    elif _is_bare_matrix(rows, names):
        targets = _order(network)
        rows = [Row(row.line, [name, *row.cells]) for name, row in zip(targets, rows, strict=True)]
        notes.append(
            f"the demand matrix has no names, so it follows the order {some(targets)}; "
            "for another, name its rows and columns"
        )
    else:
        return None
    flows, seen, stated = [], set(), table.unit_above(SPEED, *title)
    for line, (first, *cells) in rows:
        with table.source.at(line):
            if (source := names.find(first)) in seen:
                raise InputError(f'the row "{source}" is given twice')
            seen.add(source)
            for position, cell in enumerate(cells):
                if cell.casefold() in _NO_DEMAND:
                    continue
                if position >= len(targets) or not targets[position]:
                    raise InputError(f'"{cell}" stands in a column that names no node')
                if (rate := table.quantity(cell, "rate", SPEED, stated)) and source != targets[
                    position
                ]:
                    flows.append(Flow(source, targets[position], rate))
    return flows, notes, f"matrix, in {stated.name if stated else 'Mbit/s'}"


def _order(network: Network) -> list[str]:
    """That of the nodes, unless they are numbered and only stand as the links mention them."""
    names = [node.id for node in network.nodes]
    mentioned = dict.fromkeys(end for x in network.links for end in (x.source, x.target))
    stems = {re.sub("[0-9]{1,20}$", "#", name) for name in names}
    is_listed = network.read_as.get("format") != "edge list" and list(mentioned) != names
    if is_listed or len(stems) > 1 or len(names) < 2:
        return names
    return sorted(names, key=lambda name: int("0" + name[len(min(stems)) - 1 :]))


def _top_row(rows: list[Row], names: Names) -> Row | None:
    """The row of targets, behind a corner cell."""
    for position, (line, cells) in enumerate(rows[:HEADER_WITHIN]):
        below = [row.cells for row in rows[position + 1 :]]
        if not below:
            break
        if cells[0] not in names:
            known = sum(cell in names for cell in cells[1:])
            # Numbered nodes make a list with a misspelt source look much the same.
            is_list = cells[0] and len(cells) <= 3 and all(map(looks_numeric, cells[1:]))
            if known >= 2 and 2 * known > sum(map(bool, cells[1:])) and not is_list:
                return Row(line, cells)
        elif cells == [row[0] for row in below] and {len(row) for row in below} == {len(cells) + 1}:
            return Row(line, ["", *cells])
        else:
            break
    return None


def _is_bare_matrix(rows: list[Row], names: Names) -> bool:
    size = len(names)
    square = len(rows) == size and all(
        len(cells) >= size and not any(cells[size:]) for _, cells in rows
    )
    is_list = size <= 3 and all(cell in names for row in rows for cell in row.cells[:2])
    return (
        square
        and not is_list
        and all(looks_numeric(c) or c in _NO_DEMAND for row in rows for c in row.cells)
    )
