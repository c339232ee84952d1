"""The project's own network file, in JSON or YAML."""

import difflib
import re
from typing import Annotated, Any

from pydantic import Field

from netmodel._addresses import Address, DatapathId, Mac, PortField
from netmodel._document import Capacity, Document, Format, Milliseconds, Name, Rate, Schema
from netmodel._errors import InputError, unknown
from netmodel._match_schema import MatchField
from netmodel._names import folded
from netmodel._network import (
    DEFAULT_CAPACITY_MBPS,
    DEFAULT_RATE_MBPS,
    Flow,
    Host,
    Link,
    Network,
    Node,
    capacity_note,
    rate_note,
    some,
)


class _Node(Schema):
    id: Name
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    rule_ms: Milliseconds | None = None
    x: float | None = None
    y: float | None = None
    dpid: DatapathId | None = None


class _Link(Schema):
    source: Name
    target: Name
    capacity_mbps: Capacity = DEFAULT_CAPACITY_MBPS
    delay_ms: Milliseconds | None = None
    capacity_assumed: bool = False
    reverse_mbps: Capacity | None = None
    source_port: PortField = None
    target_port: PortField = None


class _Host(Schema):
    id: Name
    node: Name
    port: PortField = None
    mac: Mac | None = None
    ip: Address | None = None


class _Demand(Schema):
    source: Name
    target: Name
    rate_mbps: Rate = DEFAULT_RATE_MBPS
    match: MatchField = None
    max_hops: Annotated[int, Field(ge=0)] | None = None


class _NetworkFile(Schema):
    format: Format = 1
    name: str = ""
    nodes: tuple[_Node, ...] = ()
    links: tuple[_Link, ...]
    demands: tuple[_Demand, ...] = ()
    hosts: tuple[_Host, ...] = ()
    read_as: Any = None  # `show --json` says how it read another file; that no longer matters


def read_network_file(document: Document, name: str, *place: str) -> Network:
    """Read the document, or the part of it at `place`. `name` serves if the file gives none."""
    file = document.parse(_NetworkFile, *place)

    nodes: dict[str, Node] = {}
    for position, node in enumerate(file.nodes):
        if node.id in nodes:
            raise document.error((*place, "nodes", position), f'two nodes are called "{node.id}"')
        nodes[node.id] = Node(**dict(node))

    # `nodes` may describe only some nodes, so a link can bring its own. A demand or a host cannot.
    listed = {folded(label): label for label in nodes}
    for position, link in enumerate(file.links):
        for end in ("source", "target"):
            if (label := getattr(link, end)) not in nodes:
                with document.at(*place, "links", position, end):
                    _refuse_misspelling(label, listed)
                nodes[label] = Node(label)
    for position, demand in enumerate(file.demands):
        for end in ("source", "target"):
            if (label := getattr(demand, end)) not in nodes:
                problem = unknown("node", label, nodes)
                raise document.error((*place, "demands", position, end), problem)
    for position, host in enumerate(file.hosts):
        if host.node not in nodes:
            problem = unknown("node", host.node, nodes)
            raise document.error((*place, "hosts", position, "node"), problem)
    if not nodes:
        raise document.error((*place, "links"), "the network is empty; list at least one link")

    links = tuple(map(_link, file.links))
    notes = list(document.notes)
    if file.nodes and (unlisted := list(nodes)[len(file.nodes) :]):
        notes.append(f"named by links but not listed under nodes: {some(unlisted)}")
    if count := sum(link.known_mbps is None for link in links):
        notes.append(capacity_note(count))
    if count := sum("rate_mbps" not in demand.model_fields_set for demand in file.demands):
        notes.append(rate_note(count))
    with document.at(*place):
        return Network(
            nodes=tuple(nodes.values()),
            links=links,
            demands=tuple(Flow(**dict(demand)) for demand in file.demands),
            name=file.name or name,
            notes=tuple(notes),
            hosts=tuple(Host(**dict(host)) for host in file.hosts),
        )


def _link(entry: _Link) -> Link:
    assumed = entry.capacity_assumed or "capacity_mbps" not in entry.model_fields_set
    return Link(**{**dict(entry), "capacity_assumed": assumed})


def _refuse_misspelling(name: str, listed: dict[str, str]) -> None:
    plain = folded(name)
    for close in difflib.get_close_matches(plain, listed, cutoff=0.8):
        # core-1 and core-2, or core-a and core-b, are more likely two nodes than a slip.
        if close == plain or _without_index(close) != _without_index(plain):
            raise InputError(
                f'no node "{name}"; did you mean "{listed[close]}"? If not, list it under nodes'
            )


def _without_index(name: str) -> str:
    return re.sub(r"\d+|(?<=[-_ .])[a-z]$", "", name)


def network_to_dict(network: Network) -> dict[str, Any]:
    """Return the network file for `network`, ready for `json.dump` or `yaml.safe_dump`."""

    def entry(item: Node | Link | Flow | Host) -> dict[str, Any]:
        values = dict(vars(item))
        if isinstance(item, Link):
            values["capacity_assumed"] = item.known_mbps is None or None
        elif isinstance(item, Flow):
            values["match"] = item.match.as_dict() if item.match else None
        elif isinstance(item, Node) and item.dpid is not None:
            values["dpid"] = f"{item.dpid:#x}"  # many JSON readers round a number of 64 bits
        return {key: value for key, value in values.items() if value is not None}

    # Without hosts the key is left out, so that a cluster's older members can read the plan.
    hosts = {"hosts": [entry(host) for host in network.hosts]} if network.hosts else {}
    return {
        "format": 1,
        "name": network.name,
        "nodes": [entry(node) for node in network.nodes],
        "links": [entry(link) for link in network.links],
        "demands": [entry(demand) for demand in network.demands],
        **hosts,
    }
