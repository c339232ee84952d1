"""GraphML, for networkx, Gephi, yEd and Cytoscape."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from netmodel._network import Network
from netmodel._writers.graph import Attributes, as_graph, title


def text(network: Network, notes: list[str]) -> str:
    graph = as_graph(network, notes)
    root = Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    kind = "directed" if graph.directed else "undirected"
    body = Element("graph", id=title(network), edgedefault=kind)
    declared = set()

    def add(tag: str, values: Attributes, **identity: str) -> None:
        element = SubElement(body, tag, identity)
        for key, value in values.items():
            if key not in declared:
                declared.add(key)
                kind = "string" if isinstance(value, str) else "double"
                SubElement(
                    root, "key", {"id": key, "for": tag, "attr.name": key, "attr.type": kind}
                )
            SubElement(element, "data", key=key).text = str(value)

    for name, values in graph.nodes.items():
        add("node", {"label": name, **values}, id=name)
    for source, target, values in graph.edges:
        add("edge", values, source=source, target=target)
    root.append(body)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
