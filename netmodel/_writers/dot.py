"""Graphviz's DOT. With ports it is a cabling plan, as the Prescriptive Topology Manager reads."""

from netmodel._labs.dot import COMPASS
from netmodel._network import Network
from netmodel._writers.graph import Attributes, as_graph, title


def text(network: Network, notes: list[str]) -> str:
    graph = as_graph(network, notes)
    kind, line = ("digraph", "->") if graph.directed else ("graph", "--")
    lines = [f"{kind} {_quoted(title(network))} {{"]
    for name, values in graph.nodes.items():
        if "x" in values and "y" in values:
            values["pos"] = f"{values.pop('x')},{values.pop('y')}"
        if "function" in values:
            values["shape"] = "box"
        lines.append(f"  {_quoted(name)}{_list(values)};")
    for source, target, values in graph.edges:
        tail = _end(source, values.pop("source_port", None))
        head = _end(target, values.pop("target_port", None))
        units = (("capacity_mbps", "Mbit/s"), ("delay_ms", "ms"))
        if words := [f"{values[key]:g} {unit}" for key, unit in units if key in values]:
            values["label"] = ", ".join(words)
        lines.append(f"  {tail} {line} {head}{_list(values)};")
    return "\n".join([*lines, "}", ""])


def _end(name: str, port: object) -> str:
    """A port called `n` would be taken for north, unless a compass point follows."""
    if port is None:
        return _quoted(name)
    return f"{_quoted(name)}:{_quoted(port)}" + ":_" * (port in COMPASS)


def _list(values: Attributes) -> str:
    pairs = ", ".join(f"{key}={_quoted(value)}" for key, value in values.items())
    return f" [{pairs}]" if pairs else ""


def _quoted(value: object) -> str:
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'
