"""A network as a graph with attributes, under the names that our readers take."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from netmodel._errors import InputError
from netmodel._network import Link, Network, some

Attributes = dict[str, str | float]

# XML has no way to write these, and a carriage return does not last in DOT.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Graph:
    """Hosts are nodes too. It is directed only if some link's directions differ in capacity."""

    directed: bool
    nodes: dict[str, Attributes]
    edges: list[tuple[str, str, Attributes]]


def as_graph(network: Network, notes: list[str]) -> Graph:
    directed = any(len(set(link.capacities_mbps)) > 1 for link in network.links)
    if directed:
        notes.append("some links differ by direction, so each link is written as two arcs")
    nodes = {}
    for node in network.nodes:
        values = {key: x for key, x in vars(node).items() if key != "id"}
        nodes[node.id] = _known(**values | {"dpid": None if node.dpid is None else hex(node.dpid)})
    links, renamed = list(network.links), []
    for host in network.hosts:
        name = host.id
        while name in nodes:
            name += " (host)"
        renamed += [name] * (name != host.id)
        nodes[name] = _known(function="host", mac=host.mac, ip=host.ip)
        links.append(Link(name, host.node, capacity_assumed=True, target_port=host.port))
    if renamed:
        notes.append(f"hosts with the name of a node are renamed: {some(renamed)}")
    edges = [_edge(arc) for arc in _arcs(links, directed)]
    ports = (str(end[1]) for link in links for end in link.ends)
    for text in (text for text in (*nodes, *ports) if _UNWRITABLE.search(text)):
        raise InputError(f"{text!r} holds a control character, which only JSON and YAML can keep")
    return Graph(directed, nodes, edges)


def title(network: Network) -> str:
    return _UNWRITABLE.sub(" ", network.name) or "network"


def _arcs(links: list[Link], directed: bool) -> Iterator[Link]:
    """Parallel links all point one way, so that none looks like another's way back."""
    sources: dict[frozenset[str], str] = {}
    for link in links:
        source = sources.setdefault(frozenset((link.source, link.target)), link.source)
        ways = (link, _reversed(link))[:: 1 if link.source == source else -1]
        yield from ways if directed else ways[:1]


def _reversed(link: Link) -> Link:
    return replace(
        link,
        source=link.target,
        target=link.source,
        source_port=link.target_port,
        target_port=link.source_port,
        capacity_mbps=link.capacities_mbps[1],
    )


def _edge(link: Link) -> tuple[str, str, Attributes]:
    ports = {"source_port": link.source_port, "target_port": link.target_port}
    named = {key: str(port) for key, port in ports.items() if port is not None}
    return (
        link.source,
        link.target,
        _known(capacity_mbps=link.known_mbps, delay_ms=link.delay_ms, **named),
    )


def _known(**values: str | float | None) -> Attributes:
    return {key: value for key, value in values.items() if value is not None}
