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
            attributes.add_link(draft, source, target, values, sided=graph.is_directed())
        except InputError as error:
            raise InputError(f"edge {(source, target)!r}: {error}") from None
    return draft.finish()


def read(document: Document, name: str, reading: Reading = AS_FOUND) -> Network:
    data = {key.casefold(): value for key, value in document.data.items()}
    stated = attributes.direction(
        *(data.get(x) in (True, "true") for x in ("directed", "multigraph"))
    )
    directed = stated if reading.directed is None else reading.directed
    draft = Draft(name, document.notes, directed=directed)
    draft.read_as["format"] = "node-link JSON"
    links_key = "edges" if "edges" in data else "links"
    nodes, links = records(document, data, "nodes"), records(document, data, links_key)
    spelt = data[links_key]  # the letter case of a unit in a key matters
    ends = [link.get(side) for link in links for side in ("source", "target")]
    own = "id" if any(isinstance(end, int | float) for end in ends) else "name"
    keys = [_key(node.get("id", node.get(own, position))) for position, node in enumerate(nodes)]
    # networkx 1 and D3 refer to a node by its position.
    places, named = {str(position): key for position, key in enumerate(keys)}, set(map(_key, ends))
    by_position = named <= places.keys() and not named <= set(keys)
    if by_position:
        draft.read_as["ends"] = "positions in the list of nodes"
    for position, node in enumerate(nodes):
        with document.at("nodes", position):
            attributes.add_node(draft, keys[position], node)
    for position, link in enumerate(links):
        with document.at(links_key, position):
            a, b = (
                places[_end(link, x)] if by_position else _end(link, x)
                for x in ("source", "target")
            )
            attributes.add_link(draft, a, b, spelt[position])
    with document.at("graph", "demands"):
        add_demands(draft, data.get("graph"))
    with document.at():
        return draft.finish()


def is_d3(data: dict[str, Any]) -> bool:
    """Nodes and links as in a network file, but with D3's keys or its way to name the ends."""
    node, link = (
        x[0] if isinstance(x, list) and x else None for x in map(data.get, ("nodes", "links"))
    )
    if not isinstance(node, dict) or not isinstance(link, dict):
        return False
    name, end = node.get("id"), link.get("source")
    by_position = type(end) is int and not str(name).isdigit()
    is_drawn = "group" in node or "value" in link or isinstance(end, dict)
    if name is None:
        return by_position or "name" in node
    return is_drawn or (by_position and all(_is_position(x, data["nodes"]) for x in data["links"]))


def _is_position(link: Any, nodes: list[Any]) -> bool:
    ends = [link.get(side) if isinstance(link, dict) else None for side in ("source", "target")]
    return all(type(end) is int and 0 <= end < len(nodes) for end in ends)


def records(document: Document, data: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """A list of mappings, with their keys in lower case."""
    if key not in data:
        raise document.error((), f'"{key}" is missing')
    if not isinstance(data[key], list) or not all(isinstance(item, dict) for item in data[key]):
        raise document.error((key,), "should be a list of mappings")
    return [{name.casefold(): value for name, value in item.items()} for item in data[key]]


def _key(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(tuple(value) if isinstance(value, list) else value)


def _end(link: dict[str, Any], side: str) -> str:
    """Once D3 has laid a graph out, a link holds its nodes whole."""
    if side not in link:
        raise InputError(f'"{side}" is missing')
    end = link[side]
    return _key(end.get("id", end.get("name")) if isinstance(end, dict) else end)


def add_demands(draft: Draft, graph: Any) -> None:
    """As TopoHub keeps them: for each source, the rate to each target."""
    demands = graph.get("demands") if isinstance(graph, dict) else None
    for source, row in demands.items() if isinstance(demands, dict) else ():
        for target, rate in row.items() if isinstance(row, dict) else ():
            draft.add_demand(source, target, quantity(rate, "demand", SPEED))
