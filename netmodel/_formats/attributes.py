"""Graphs whose nodes and edges carry free attributes: GML, GraphML, node-link JSON and networkx."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

from netmodel._errors import InputError
from netmodel._formats.draft import Draft
from netmodel._network import Node
from netmodel._quantities import SPEED, TIME, Kind, has_unit, quantity, signed

_Attributes = Mapping[str, Any]

_CAPACITIES = ("capacity_mbps", "capacity", "bandwidth", "bw", "speed")
_DELAYS = ("delay_ms", "latency_ms", "delay", "latency")
_CARRIERS_MBPS = {"T1": 1.544, "E1": 2.048, "E3": 34.368, "T3": 44.736, "DS3": 44.736}
_MULTIPLES_MBPS = {"OC": 51.84, "STM": 155.52}


def add_node(draft: Draft, key: Hashable, attributes: _Attributes, *, named: bool = True) -> None:
    """`named` says that a label, where there is one, is a better name than the key."""
    given = _given(attributes)
    graphics = given.get("graphics")
    plane = given | _given(graphics) if isinstance(graphics, Mapping) else given
    x, y = plane.get("x"), plane.get("y")
    pos: Any = given.get("pos")
    if isinstance(pos, Mapping):
        x, y = pos.get("x"), pos.get("y")
    elif hasattr(pos, "__len__") and not isinstance(pos, str) and len(pos) == 2:
        x, y = pos
    lat, lon = _first(given, "latitude", "lat"), _first(given, "longitude", "lon", "lng", "long")
    on_globe, on_plane = lat is not None and lon is not None, x is not None and y is not None
    label = _first(given, "label", "name") if named else None
    node = Node(
        "" if label is None else str(label),
        lat=signed(lat, "latitude", 90) if on_globe else None,
        lon=signed(lon, "longitude", 180) if on_globe else None,
        rule_ms=_measure(draft, given, ("rule_ms",), TIME),
        x=signed(x, "x") if on_plane and not on_globe else None,
        y=signed(y, "y") if on_plane and not on_globe else None,
    )
    draft.add_node(key, node)


def add_link(draft: Draft, source: Hashable, target: Hashable, attributes: _Attributes) -> None:
    given = _given(attributes)
    capacity_mbps = _measure(draft, given, _CAPACITIES, SPEED) or _zoo_speed(draft, given)
    draft.add_link(source, target, capacity_mbps, _measure(draft, given, _DELAYS, TIME))


def _given(attributes: _Attributes) -> dict[str, Any]:
    return {
        str(key).casefold(): value
        for key, value in attributes.items()
        if value is not None and not (isinstance(value, str) and not value.strip())
    }


def _first(given: _Attributes, *keys: str) -> Any:
    return next((given[key] for key in keys if key in given), None)


def _measure(draft: Draft, given: _Attributes, keys: tuple[str, ...], kind: Kind) -> float | None:
    key = next((key for key in keys if key in given), None)
    if key is None:
        return None
    if "_" not in key and not has_unit(given[key]):
        draft.note(f'"{key}" has no unit, and was read as {kind.noun}')
    return quantity(given[key], key, kind)


def _zoo_speed(draft: Draft, given: _Attributes) -> float | None:
    """The Topology Zoo gives bit/s, or a number and a prefix, or only the words of the map."""
    if "linkspeedraw" in given:
        return quantity(given["linkspeedraw"], "LinkSpeedRaw", SPEED, unit=1e-6)
    if "linkspeed" in given and "linkspeedunits" in given:
        return quantity(f"{given['linkspeed']} {given['linkspeedunits']}", "LinkSpeed", SPEED)
    if speed_mbps := _speed_in(str(given.get("linklabel", ""))):
        draft.note("links without a LinkSpeed take the speed that their LinkLabel names, if any")
    return speed_mbps


def _speed_in(label: str) -> float | None:
    """`2x10Gb/s`, `45 Mbps DS-3` or `OC-192c`. A range or a limit names no speed."""
    if re.search(r"[<>+]|\d\w*\s*[-/]\s*\d|N\*|below|less|more|ps, \d", label):
        return None
    times = re.search(r"\dx(\d+)$", label) or re.search(r"(\d+)\s*[x*]\s*\d", label)
    count = int(times[1][:6]) if times else 1
    if found := re.search(r"\d+(\.\d+)?\s*[kKMGT]?(bps|b/s|bit/s)", label):
        try:
            return count * quantity(found[0], "LinkLabel", SPEED)
        except InputError:
            return None
    if found := re.search(r"\b(OC|STM)-?(\d{1,4})", label):
        return round(count * int(found[2]) * _MULTIPLES_MBPS[found[1]], 2)
    found = re.search(r"\b([TE][13]|DS-?3)\b", label)
    return _CARRIERS_MBPS[found[1].replace("-", "")] if found else None
