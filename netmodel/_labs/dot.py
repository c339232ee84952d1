"""Graphviz drawings, and the cabling plans in DOT of Cumulus's Prescriptive Topology Manager."""

import re
from contextlib import suppress
from typing import Any

from netmodel._addresses import port
from netmodel._errors import InputError
from netmodel._formats import attributes
from netmodel._labs.dot_syntax import Edge, Graph, parse_dot
from netmodel._labs.lab import End, Lab
from netmodel._network import Network
from netmodel._quantities import SPEED, TIME, quantity
from netmodel._text import Source

COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_")


def read(source: Source) -> Network:
    graph = parse_dot(source)
    cables = [(edge, _end(graph, edge, 0), _end(graph, edge, 1)) for edge in graph.edges]
    has_ports = any(end[1] is not None for _, *ends in cables for end in ends)
    kind = "Graphviz cabling plan" if has_ports else "Graphviz"
    lab = Lab.of(source, kind, directed=graph.directed or (False if has_ports else None))
    for name, given in graph.nodes.items():
        with source.at(graph.lines[name]):
            attributes.add_node(lab, name, _node_values(name, given))
            lab.describe(name, given)
    seen = set()
    for edge, first, second in cables:
        ends = first[0], second[0]
        pair = ends if graph.directed else frozenset(ends)
        with source.at(edge.line):
            if "invis" in edge.attributes.get("style", ""):
                lab.leave_out("invisible edges", "{} - {}".format(*ends))
            elif graph.strict and pair in seen and not has_ports:
                lab.leave_out("repeated edges of a strict graph", "{} - {}".format(*ends))
            elif lab.directed or lab.is_new(first, second):
                ports = {"source_port": first[1], "target_port": second[1]}
                attributes.add_link(lab, *ends, _labelled(lab, edge) | edge.attributes | ports)
                seen.add(pair)
    with source.at(None):
        return lab.finish()


def _node_values(name: str, given: dict[str, str]) -> dict[str, Any]:
    """A label is for the drawing, and may say anything. It names a node that has only a number."""
    label = given.get("label", "")
    is_better = re.fullmatch(r"[nN]?\d+", name) and not re.search(r"[\\<|\n]", label)
    values: dict[str, Any] = {**given, "label": label if is_better else "", "name": ""}
    if found := re.fullmatch(r"([^,]+),([^,!]+)(,[^,!]+)?!?", given.get("pos", "")):
        values["pos"] = found[1], found[2]
    return values


def _end(graph: Graph, edge: Edge, side: int) -> End:
    """A compass point, or a field of a record, only says where the line is drawn to."""
    name, *rest = edge.ends[side]
    node = graph.nodes[name]
    text = rest[0] if rest else edge.attributes.get(("tailport", "headport")[side], "")
    is_field = re.fullmatch(r"f\d+", text) and "<" in node.get("label", "")
    return name, None if is_field or (text in COMPASS and len(rest) < 2) else port(text)


def _labelled(lab: Lab, edge: Edge) -> dict[str, float]:
    """The speed and the delay in a label such as "10 Gbps, 2 ms", unless attributes give any."""
    found: dict[str, float] = {}
    if any(re.match("capacity|bandwidth|bw|speed|delay|latency", key) for key in edge.attributes):
        return found
    for text in re.split(r"\\[nlr]|[,;] |\n| / ", edge.attributes.get("label", "")):
        for key, kind in (("capacity_mbps", SPEED), ("delay_ms", TIME)):
            with suppress(InputError):
                if re.fullmatch(r"[\d.]+ ?[^\W\d][\w/]*", text.strip()) and not re.search(
                    r"\d ?k?m$", text
                ):
                    found[key] = quantity(text, key, kind)
                    lab.note("edges take the speed and the delay that their labels name")
    return found
