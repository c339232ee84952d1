"""REPETITA's `.graph` and `.demands` files. Rates are in kbit/s, and delays in microseconds."""

import re
from collections.abc import Sequence

from netmodel._errors import InputError
from netmodel._formats.draft import Draft, fit_the_globe, placed
from netmodel._network import Flow, Network
from netmodel._quantities import SPEED, TIME, quantity, signed
from netmodel._text import Source

_COLUMNS = {
    "NODES": "label x y",
    "EDGES": "label src dest weight bw delay",
    "DEMANDS": "label src dest bw",
}
_Rows = list[tuple[int, list[str]]]


def read(source: Source) -> Network:
    sections = _sections(source)
    if "NODES" not in sections:
        raise source.error(None, "holds demands but no links; give it as --demands with a network")
    draft = Draft.of(source, "REPETITA", directed=True)
    draft.read_as["units"] = "kbit/s and microseconds"
    points = []
    for line, (_, x, y) in sections["NODES"]:
        with source.at(line):
            points.append((signed(x, "x"), signed(y, "y")))
    on_globe = fit_the_globe(points)
    for number, ((_, (label, *_)), point) in enumerate(zip(sections["NODES"], points, strict=True)):
        # A node of unknown position is written as 0, 0.
        draft.add_node(number, placed(label, *(point if any(point) else ()), on_globe=on_globe))
    for line, (_, a, b, _, rate, delay) in sections.get("EDGES", ()):
        with source.at(line):
            ends = _index(a, len(points)), _index(b, len(points))
            draft.add_link(*ends, _mbps(rate), quantity(delay, "delay", TIME, unit=1e-3))
    with source.at(None):
        return draft.finish()


def read_demands(source: Source, names: Sequence[str]) -> list[Flow]:
    """The file refers to nodes by their position among `names`."""
    sections, flows = _sections(source), []
    if "DEMANDS" not in sections:
        raise source.error(None, "holds no demands")
    for line, (_, a, b, rate) in sections["DEMANDS"]:
        with source.at(line):
            ends = names[_index(a, len(names))], names[_index(b, len(names))]
            flows.append(Flow(*ends, _mbps(rate)))
    return flows


def _mbps(text: str) -> float:
    return quantity(text, "bw", SPEED, unit=1e-3)


def _index(text: str, count: int) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) >= count:
        raise InputError(f'no node number "{text[:40]}"; they run from 0 to {count - 1}')
    return int(text)


def _sections(source: Source) -> dict[str, _Rows]:
    sections: dict[str, _Rows] = {}
    promised: dict[str, tuple[int, str]] = {}
    name = ""
    for line, text in source.lines():
        cells = text.split()
        if cells[0].upper() in _COLUMNS and len(cells) <= 2 and cells[0].upper() not in sections:
            name = cells[0].upper()
            sections[name], promised[name] = [], (line, "".join(cells[1:]))
        elif not name:
            raise source.error(line, "expected NODES or DEMANDS")
        elif len(cells) != len(_COLUMNS[name].split()):
            raise source.error(line, f"a line of {name} should be: {_COLUMNS[name]}")
        elif " ".join(cells).casefold() != _COLUMNS[name]:
            sections[name].append((line, cells))
    for name, (line, count) in promised.items():
        if count and count != str(len(sections[name])):
            raise source.error(
                line, f"{count} {name} are announced, but {len(sections[name])} follow"
            )
    return sections
