"""networkx graphs, and the node-link JSON that networkx and D3 write."""

from typing import Any

from netmodel._document import Document
from netmodel._errors import InputError
from netmodel._formats import attributes
from netmodel._formats.draft import Draft
from netmodel._network import Network
from netmodel._quantities import SPEED, quantity
from netmodel._reading import AS_FOUND, Reading


def from_networkx(graph: Any) -> Network:
    """Nodes are named `str(node)`, whatever their labels, so that callers can find them again."""
    draft = Draft(str(graph.name) or "graph", directed=graph.is_directed())
    for node, values in graph.nodes(data=True):
        try:
            attributes.add_node(draft, node, values, named=False)
        except InputError as error:
            raise InputError(f"node {node!r}: {error}") from None
    for source, target, values in graph.edges(data=True):
        try:
            attributes.add_link(draft, source, target, values)
        except InputError as error:
            raise InputError(f"edge {(source, target)!r}: {error}") from None
    return draft.finish()


def read(document: Document, name: str, reading: Reading = AS_FOUND) -> Network:
    data = {key.casefold(): value for key, value in document.data.items()}
    stated = data.get("directed") in (True, "true")
    directed = stated if reading.directed is None else reading.directed
    draft = Draft(name, document.notes, directed=directed)
    links_key = "edges" if "edges" in data else "links"
    nodes, links = records(document, data, "nodes"), records(document, data, links_key)
    keys = [_key(node.get("id", position)) for position, node in enumerate(nodes)]
    for position, node in enumerate(nodes):
        with document.at("nodes", position):
            attributes.add_node(draft, keys[position], node)
    for position, link in enumerate(links):
        with document.at(links_key, position):
            ends = (_end(link, side, draft, keys) for side in ("source", "target"))
            attributes.add_link(draft, next(ends), next(ends), link)
    with document.at("graph", "demands"):
        add_demands(draft, data.get("graph"))
    with document.at():
        return draft.finish()


def records(document: Document, data: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """A list of mappings, with their keys in lower case."""
    if key not in data:
        raise document.error((), f'"{key}" is missing')
    if not isinstance(data[key], list) or not all(isinstance(item, dict) for item in data[key]):
        raise document.error((key,), "should be a list of mappings")
    return [{name.casefold(): value for name, value in item.items()} for item in data[key]]


def _key(value: Any) -> str:
    return str(tuple(value) if isinstance(value, list) else value)


def _end(link: dict[str, Any], side: str, draft: Draft, keys: list[str]) -> str:
    if side not in link:
        raise InputError(f'"{side}" is missing')
    end = link[side]
    # networkx 1 and D3 refer to a node by its position.
    is_position = isinstance(end, int) and 0 <= end < len(keys) and not keys[end].isdigit()
    return keys[end] if is_position and _key(end) not in draft else _key(end)


def add_demands(draft: Draft, graph: Any) -> None:
    """As TopoHub keeps them: for each source, the rate to each target."""
    demands = graph.get("demands") if isinstance(graph, dict) else None
    for source, row in demands.items() if isinstance(demands, dict) else ():
        for target, rate in row.items() if isinstance(row, dict) else ():
            draft.add_demand(source, target, quantity(rate, "demand", SPEED))
