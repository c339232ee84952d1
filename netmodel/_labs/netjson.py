"""NetJSON's NetworkGraph, alone or in a NetworkCollection: https://netjson.org/rfc.html."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from netmodel._formats import attributes
from netmodel._labs.lab import Lab
from netmodel._labs.values import Value
from netmodel._network import Network, some

TYPES = (
    "networkgraph",
    "networkcollection",
    "networkroutes",
    "deviceconfiguration",
    "devicemonitoring",
)


def read(file: Value, path: Path) -> Network:
    graphs = list(_graphs(file))
    if len(graphs) != 1:
        raise file.error(f"should hold one NetworkGraph, not {len(graphs)}")
    [graph] = graphs
    # A node may be named by any of its addresses.
    keys = {
        x.text: node.need("id").text for node in graph["nodes"] for x in node["local_addresses"]
    }
    keys |= {node.need("id").text: node["id"].text for node in graph["nodes"]}
    named = ((x, x.need("source").text, x.need("target").text) for x in graph["links"])
    links = [(link, keys.get(a, a), keys.get(b, b)) for link, a, b in named]
    # Some routing protocols report a link from both of its ends, and some from one.
    arcs = {(a, b) for _, a, b in links if a != b}
    directed = any((b, a) in arcs for a, b in arcs)
    lab = Lab("NetJSON", graph["label"].text or path.stem, file.document.notes, directed=directed)
    for node in graph["nodes"]:
        with node.blamed():
            place = _properties(node) | _mapping(node["location"])
            label = node["label"].text or node["name"].text or node["properties"]["hostname"].text
            attributes.add_node(lab, node["id"].text, place | {"label": label, "name": None})
    unlisted = list(dict.fromkeys(x for _, a, b in links for x in (a, b) if x not in lab))
    for key in unlisted:
        lab.add_node(key)
    if unlisted:
        lab.note(f"named by links but not listed under nodes: {some(unlisted)}")
    for link, a, b in links:
        with link.blamed():
            if link["properties"]["status"].word == "down":
                lab.leave_out("links that are down", f"{a} - {b}")
            else:
                attributes.add_link(lab, a, b, _properties(link))
    if any(link["cost"] for link, _, _ in links):
        lab.note("a link's cost is a routing metric, and was not read as a capacity")
    with file.blamed():
        return lab.finish()


def _graphs(value: Value) -> Iterator[Value]:
    if value["type"].word == "networkgraph":
        yield value
    for member in value["collection"]:
        yield from _graphs(member)


def _properties(item: Value) -> dict[str, Any]:
    return _mapping(item["properties"]) | _mapping(item["properties"]["location"])


def _mapping(value: Value) -> dict[str, Any]:
    return dict(value.data) if isinstance(value.data, dict) else {}
