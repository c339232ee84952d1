"""Rocketfuel's maps: `.intra` files of weights or latencies, and `.cch` files of routers."""

import re
from pathlib import Path

from netmodel._formats.draft import Draft
from netmodel._network import Network
from netmodel._quantities import looks_numeric, quantity
from netmodel._text import Source


def file_in(folder: Path) -> Path:
    """The map in the folder of an autonomous system, or the path as it is."""
    files = (folder / name for name in ("latencies.intra", "weights.intra"))
    return next((file for file in files if file.is_file()), folder)


def read_intra(source: Source) -> Network:
    """Lines of `from to value`, one for each direction. Weights are not used."""
    has_delays = "latenc" in source.path.name.casefold()
    draft = Draft.of(source, "Rocketfuel", directed=True)
    draft.name = source.path.absolute().parent.name
    draft.read_as["columns"] = "3 delay in ms" if has_delays else "3 weight, which is not used"
    for line, text in source.lines():
        *ends, value = text.split()
        if len(ends) != 2 or not looks_numeric(value):
            raise source.error(line, "should be two routers and a number")
        for end in ends:
            if end not in draft:
                draft.add_node(end)
        with source.at(line):
            number = quantity(value, "latency" if has_delays else "weight")
        draft.add_link(ends[0], ends[1], delay_ms=number if has_delays else None)
    with source.at(None):
        return draft.finish()


def read_cch(source: Source) -> Network:
    """Lines of `uid @place ... -> <uid> <uid> {-uid} =name`. Outside routers are left out."""
    draft = Draft.of(source, "Rocketfuel", directed=True)
    routers = {}
    for line, text in source.lines():
        if found := re.match(r"(\d+)\s+@.*?->", text):
            with source.at(line):
                draft.add_node(found[1])
            routers[found[1]] = re.findall(r"<(\d+)>", text)
        elif not re.match(r"-\d", text):
            raise source.error(line, "should be a router, as in: 1 @Place (2) -> <2> <3> =name r0")
    for router, neighbours in routers.items():
        for neighbour in neighbours:
            if neighbour in routers:
                draft.add_link(router, neighbour)
            else:
                draft.note("links to routers that the file does not list were left out")
    with source.at(None):
        return draft.finish()
