"""GraphML, as the Topology Zoo, networkx and yEd write it."""

from netmodel._formats import attributes
from netmodel._formats.xml_tree import Element
from netmodel._labs.lab import Lab
from netmodel._network import Network
from netmodel._text import Source


def read(source: Source, root: Element) -> Network:
    graphs = [child for child in root.children if child.tag == "graph"]
    if len(graphs) != 1:
        raise source.error(None, f"should hold one <graph>, not {len(graphs)}")
    [graph] = graphs
    if hyperedge := next(graph.all("hyperedge"), None):
        raise source.error(hyperedge.line, "a link has two ends, so hyperedges cannot be read")
    directed = graph.attributes.get("edgedefault") == "directed"
    draft = Lab.of(source, "GraphML", directed=directed or None)
    keys = list(root.all("key"))
    names = {key.attributes.get("id"): key.attributes.get("attr.name", "") for key in keys}
    for tag in ("node", "edge"):
        defaults = {
            key.attributes.get("attr.name", ""): key.find("default")
            for key in keys
            if key.attributes.get("for", "all") in (tag, "all")
        }
        for element in graph.all(tag):
            if any(child.tag == "graph" for child in element.children):
                continue  # a group, whose members follow
            own = (child for child in element.children if child.tag == "data")
            values = {names.get(data.attributes.get("key"), ""): data.text for data in own}
            with source.at(element.line):
                if tag == "node":
                    values = _drawn(element) | {k: v for k, v in (defaults | values).items() if v}
                    attributes.add_node(draft, element.need("id"), values)
                    draft.describe(element.need("id"), values)
                else:
                    ports = {k: v for k, v in element.attributes.items() if k.endswith("port")}
                    ends = element.need("source"), element.need("target")
                    attributes.add_link(draft, *ends, ports | defaults | values)
    with source.at(None):
        return draft.finish()


def _drawn(node: Element) -> dict[str, str]:
    """yEd keeps a node's label and position in its drawing, whose y runs downwards."""
    drawn = {"label": node.find("nodelabel")}
    for geometry in node.all("geometry"):
        y = geometry.attributes.get("y", "")
        drawn |= {"x": geometry.attributes.get("x", ""), "y": y and f"-{y}".removeprefix("--")}
    return drawn
