"""Graphs whose nodes and edges carry free attributes: GML, GraphML, node-link JSON and networkx."""

import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

from netmodel._addresses import datapath_id, port
from netmodel._errors import InputError
from netmodel._formats.draft import Draft, Ports
from netmodel._headings import heading, unit
from netmodel._network import Node
from netmodel._quantities import SPEED, TIME, Kind, has_unit, quantity, signed

_Attributes = Mapping[str, Any]

_CAPACITIES = ("capacity", "bandwidth", "bw", "speed")
_DELAYS = ("delay", "latency")
_PORTS = (("source_port", "sourceport", "src_port"), ("target_port", "targetport", "dst_port"))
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
        rule_ms=quantity(given["rule_ms"], "rule_ms", TIME) if "rule_ms" in given else None,
        x=signed(x, "x") if on_plane and not on_globe else None,
        y=signed(y, "y") if on_plane and not on_globe else None,
        dpid=dpid(draft, given.get("dpid", "")),
    )
    draft.add_node(key, node)


def add_link(
    draft: Draft, source: Hashable, target: Hashable, attributes: _Attributes, *, sided: bool = True
) -> None:
    """`sided` says that the ends are in the order that the attributes mean."""
    given = _given(attributes)
    if (capacity_mbps := _measure(draft, attributes, _CAPACITIES, SPEED)) is None:
        capacity_mbps = _zoo_speed(draft, given)
    near, far = (_first(given, *keys) if sided else None for keys in _PORTS)
    ports: Ports = (
        port(None if near is None else str(near)),
        port(None if far is None else str(far)),
    )
    delay_ms = _measure(draft, attributes, _DELAYS, TIME)
    draft.add_link(source, target, capacity_mbps, delay_ms, ports=ports)


def direction(is_directed: bool, is_multigraph: bool) -> bool | None:
    """For a `Draft`. Only a multigraph can mean parallel links by opposite edges for certain."""
    return is_directed or (False if is_multigraph else None)


def dpid(draft: Draft, value: object) -> int | None:
    """A datapath id, also as ONOS and Floodlight print it."""
    if value == "":
        return None
    text = str(datapath_id(str(value).strip().removeprefix("of:").replace(":", "")))
    if re.fullmatch("[0-9]{1,20}", text) and int(text) < 2**64:
        return int(text)
    draft.note("datapath ids that are not numbers were not used")
    return None


def _given(attributes: _Attributes) -> dict[str, Any]:
    return {str(key).casefold(): value for key, value in attributes.items() if _is_given(value)}


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and not value.strip())


def _first(given: _Attributes, *keys: str) -> Any:
    return next((given[key] for key in keys if key in given), None)


def _measure(
    draft: Draft, attributes: _Attributes, titles: tuple[str, ...], kind: Kind
) -> float | None:
    """A key may end in a unit, as `capacity_gbps` does, and then comes before one that does not."""
    found = [
        (not word, titles.index(title), str(key), word, value)
        for key, value in attributes.items()
        for title, word in [_heading(str(key), kind is SPEED)]
        if title in titles and _is_given(value)
    ]
    if not found:
        return None
    *_, key, word, value = min(found, key=lambda x: x[:2])
    if not word and not has_unit(value):
        draft.note(f'"{key.casefold()}" has no unit, and was read as {kind.noun}')
    draft.read_as.setdefault(titles[0], f'from "{key}"')
    stated = unit(word, kind)
    return quantity(value, key.casefold(), kind, unit=stated.worth if stated else 1.0)


@lru_cache(maxsize=1000)
def _heading(key: str, is_speed: bool) -> tuple[str, str]:
    return heading(key, SPEED if is_speed else TIME)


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
