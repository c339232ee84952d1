"""The options of `plan robust`."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from netmodel._document import parse_document
from netmodel._errors import InputError
from netmodel._goals import options as kinds
from netmodel._goals.options import Arguments, Options, Table
from netmodel._names import Names
from netmodel._quantities import looks_numeric
from netmodel._table import DELIMITERS, rows_of
from netmodel._text import Source, read_source

_MAX_SIZES = 1000


def _attack(value: Any, options: Options) -> int | list[list[str]]:
    if isinstance(value, list | tuple) or options.path(value).is_file():
        return _groups(value, options)
    if not looks_numeric(words := kinds.text(value, options)):
        raise InputError(f'should be a number of nodes or a file of attacks, not "{words[:200]}"')
    return kinds.whole(value, options)


def _groups(value: Any, options: Options) -> list[list[str]]:
    """A list of groups of nodes, or a file of them."""
    if isinstance(value, list | tuple):
        return [kinds.nodes(group, options) for group in value]
    source = read_source(
        options.path(value),
        options.encoding,
        names=Names(options.network),
        likely_sheet="attack|candidate",
    )
    options.notes += source.notes
    first = next((text for _, text in source.lines()), "")
    is_document = source.path.suffix.lower() in (".json", ".yaml", ".yml") or re.match(
        r"[\[{]|- |---", first
    )
    if not (groups := (_in_document if is_document else _in_rows)(source, options)):
        raise source.error(None, "lists no nodes")
    return groups


def _in_document(source: Source, options: Options) -> list[list[str]]:
    """A list, bare or under a key. What `plan robust --json` prints will do for attacks."""
    document = parse_document(source)
    entries, place = document.data or [], []
    if isinstance(entries, Mapping):
        place = [key for key in entries if str(key).casefold() in ("attacks", "candidates")][:1]
        entries = entries[place[0]] if place else None
    if not isinstance(entries, list):
        raise source.error(None, "should be a list, bare or under attacks or candidates")
    groups = []
    for position, entry in enumerate(entries):
        nodes = entry.get("nodes", entry.get("sites")) if isinstance(entry, Mapping) else entry
        with document.at(*place, position):
            if nodes in (None, []):
                raise InputError("name at least one node")
            groups.append(kinds.nodes(nodes, options))
    return groups


def _in_rows(source: Source, options: Options) -> list[list[str]]:
    """A group on each line. A title and a header may stand above them."""
    names = Names(options.network)
    readings = (rows_of(source, delimiter, names) for delimiter in DELIMITERS)
    rows = max(readings, key=lambda rows: sum(c in names for row in rows for c in row.cells))
    groups: list[list[str]] = []
    above: list[list[str]] = []
    for line, cells in ((row.line, [cell for cell in row.cells if cell]) for row in rows):
        if cells in above:  # the header again
            continue
        # A misspelt node in the first line must not pass for a title.
        if not (groups or any(c in names or get_close_matches(c, names, 1, 0.8) for c in cells)):
            above.append(cells)
            options.notes.append(f"{source.path} line {line} names no node, and is skipped")
            continue
        with source.at(line):
            groups.append(list(dict.fromkeys(map(names.find, cells))))
    return groups


def _sizes(value: Any, options: Options) -> list[int]:
    """Such as `2,4`, or `1:15` for all from 1 to 15."""
    sizes: list[int] = []
    for part in kinds.items(value, options):
        ends = [kinds.whole(end, options) for end in part.split(":")]
        step = ends.pop() if len(ends) == 3 else 1
        if len(ends) > 2 or not 0 <= ends[-1] - ends[0] < _MAX_SIZES * step:
            raise InputError(f'"{part}" should be FROM:TO, rising in under {_MAX_SIZES} steps')
        sizes += range(ends[0], ends[-1] + 1, step)
    return sizes


TABLE: Table = {
    "attack": ("attack", _attack),
    "controllers": ("controllers", kinds.whole),
    "sites": ("sites", kinds.nodes),
    "candidates": ("candidates", _groups),
    "pick": ("pick", kinds.text),
    "draw": ("draw", kinds.switch),
    "placement": ("placement", kinds.nodes),
    "pure": ("pure", kinds.switch),
    "controller_capacity": ("controller_capacity", kinds.number),
    "sweep_controllers": ("sweep_controllers", _sizes),
    "sweep_attack": ("sweep_attack", _sizes),
    "start": ("start", kinds.text),
    "repeat": ("repeat", kinds.text),
    "convergence": ("convergence", kinds.switch),
}


def arguments(options: Options) -> Arguments:
    """Without a count, a placement or candidates, the plan's own controllers are attacked."""
    kinds.need(options, "attack")
    found, spell = kinds.read(TABLE, options), options.spell
    if found.pop("draw", False):
        if found.setdefault("pick", "draw") != "draw" or "placement" in found:
            other = "placement" if "placement" in found else "pick"
            raise InputError(f"give {spell('draw')} or {spell(other)}, not both")
        if not {"controllers", "candidates"} & set(found):
            raise InputError(f"{spell('draw')} places controllers, so give {spell('controllers')}")
    return {"controllers": len(found["placement"]) if "placement" in found else None, **found}
