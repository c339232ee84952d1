"""SNDlib's native and XML formats: networks, and demand matrices.

Capacities and demands are read as Mbit/s, unless the file names a unit.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from netmodel._errors import InputError, unknown
from netmodel._formats.draft import Draft, fit_the_globe, placed
from netmodel._formats.xml_tree import Element, parse_xml
from netmodel._names import Names
from netmodel._network import Flow, Network
from netmodel._quantities import SPEED, quantity, signed, unit_worth
from netmodel._text import Source

_UNITS = ("BITPERSEC", "KBITPERSEC", "MBITPERSEC", "GBITPERSEC")
_PAIR = r"\S+?\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_FORMS = {
    "NODES": (r"([^\s()]+)\s*(?:\(\s*(\S+?),?\s+([^\s()]+)\s*\))?", "a ( longitude latitude )"),
    # The last field is the first module that could be added.
    "LINKS": (_PAIR + r"([^\s()]+)[^(]*\(?\s*([^\s()]*).*", "id ( source target ) capacity ..."),
    "DEMANDS": (_PAIR + r"\S+\s+(\S+).*", "id ( source target ) unit value ..."),
}


class _Entry(NamedTuple):
    """A node's name and coordinates, or the ends and the values of a link or a demand."""

    line: int
    fields: tuple[str, ...]


@dataclass
class _Content:
    entries: dict[str, list[_Entry]] = field(default_factory=lambda: {key: [] for key in _FORMS})
    unit: str = ""
    pixels: bool = False

    def mbps(self, text: str, what: str) -> float:
        word = re.sub(r"(?i)[ _]?PER[ _]?SEC(OND)?$", "/s", self.unit or "MBITPERSEC")
        if not (worth := unit_worth(word, SPEED)):
            raise InputError(unknown("unit", self.unit, _UNITS))
        return quantity(text or "0", what, SPEED, unit=worth)


def read(source: Source, root: Element | None = None) -> Network:
    content = _from_xml(source, root) if root else _from_native(source)
    nodes, links, demands = content.entries.values()
    if demands and not links:
        raise source.error(None, "holds demands but no links; give it as --demands with a network")
    draft = Draft.of(source, "SNDlib")
    draft.read_as["units"] = content.unit or "Mbit/s"
    points = {}
    for line, (name, x, y) in nodes:
        with source.at(line):
            if x or y:
                points[name] = signed(x, "longitude"), signed(y, "latitude")
    on_globe = not content.pixels and fit_the_globe(points.values())
    for line, (name, *_) in nodes:
        with source.at(line):
            point = points.get(name)
            draft.add_node(name, point and placed(name, *point, on_globe=on_globe))
    capacities = []
    for line, (_, _, capacity, _) in links:
        with source.at(line):
            capacities.append(content.mbps(capacity, "capacity"))
    is_built = any(capacities)
    for (line, (a, b, capacity, module)), mbps in zip(links, capacities, strict=True):
        # In a design problem 0 says that a link is yet to be sized, not that it carries nothing.
        is_open = not mbps and (module or not capacity or not is_built)
        with source.at(line):
            draft.add_link(a, b, None if is_open else mbps)
    for line, (a, b, value) in demands:
        with source.at(line):
            draft.add_demand(a, b, content.mbps(value, "demand"))
    if not content.unit:
        draft.note("SNDlib's pre-installed capacities and demands were read as Mbit/s")
    with source.at(None):
        return draft.finish()


def read_demands(source: Source, names: Names) -> list[Flow]:
    is_xml = source.text.lstrip().startswith("<")
    content = _from_xml(source, parse_xml(source)) if is_xml else _from_native(source)
    flows = []
    for line, (a, b, value) in content.entries["DEMANDS"]:
        with source.at(line):
            flows.append(Flow(names.find(a), names.find(b), content.mbps(value, "demand")))
    if not flows:
        raise source.error(None, "holds no demands")
    return flows


def _from_native(source: Source) -> _Content:
    content = _Content()
    for section, line, text in _sections(source):
        if section == "META" and (unit := re.fullmatch(r"(?i)unit\s*[=:]\s*(.+)", text)):
            content.unit = unit[1]
        elif section in _FORMS:
            pattern, form = _FORMS[section]
            if not (found := re.fullmatch(pattern, text)):
                raise source.error(line, f"a line of {section} should be like: {form}")
            content.entries[section].append(_Entry(line, found.groups("")))
    return content


def _sections(source: Source) -> Iterator[tuple[str, int, str]]:
    section, opened, depth = "", 0, 0
    for line, text in source.lines():
        text = re.split(r"\s#", text)[0].strip()
        if not depth and text.startswith("?"):
            continue
        if not depth:
            found = re.fullmatch(r"(\w+)\s*\(\s*\)?", text)
            if not found or found[1].upper() not in (*_FORMS, "META", "ADMISSIBLE_PATHS"):
                raise source.error(line, "expected NODES (, LINKS ( or DEMANDS (")
            section, opened = found[1].upper(), line
        elif text != ")":
            yield section, line, text
        depth = max(0, depth + text.count("(") - text.count(")"))
    if depth:
        raise source.error(opened, f"{section} is never closed; is the file cut short?")


def _from_xml(source: Source, root: Element) -> _Content:
    content = _Content(unit=root.find("unit"))
    content.pixels = any(n.attributes.get("coordinatestype") == "pixel" for n in root.all("nodes"))
    for section, tag in zip(_FORMS, ("node", "link", "demand"), strict=True):
        for element in root.all(tag):
            with source.at(element.line):
                content.entries[section].append(_Entry(element.line, _fields(element)))
    return content


def _fields(element: Element) -> tuple[str, ...]:
    if element.tag == "node":
        return element.need("id"), element.find("x"), element.find("y")
    ends = element.need("source"), element.need("target")
    if element.tag == "link":
        modules = (element.all(tag) for tag in ("preinstalledmodule", "addmodule"))
        return *ends, *(next((x.find("capacity") for x in found), "") for found in modules)
    if not (value := element.find("demandvalue")):
        raise InputError("this demand has no demandValue")
    return *ends, value
