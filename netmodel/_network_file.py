"""The project's own network file, in JSON or YAML."""

import difflib
import re
import unicodedata
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from netmodel._document import Format, Name, NotNegative, Positive, Schema, read_document
from netmodel._errors import InputError, unknown
from netmodel._network import DEFAULT_CAPACITY_MBPS, DEFAULT_RATE_MBPS, Flow, Link, Network, Node

NO_CAPACITY = "links without a capacity"


class _Node(Schema):
    id: Name
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)] | None = None
    rule_ms: NotNegative | None = None


class _Link(Schema):
    source: Name
    target: Name
    capacity_mbps: Positive = DEFAULT_CAPACITY_MBPS
    delay_ms: NotNegative | None = None


class _Demand(Schema):
    source: Name
    target: Name
    rate_mbps: NotNegative = DEFAULT_RATE_MBPS


class _NetworkFile(Schema):
    format: Format = 1
    name: str = ""
    nodes: tuple[_Node, ...] = ()
    links: tuple[_Link, ...]
    demands: tuple[_Demand, ...] = ()


def read_network_file(path: Path) -> Network:
    document = read_document(path)
    file = document.parse(_NetworkFile)

    nodes: dict[str, Node] = {}
    for position, node in enumerate(file.nodes):
        if node.id in nodes:
            raise document.error(("nodes", position), f'two nodes are called "{node.id}"')
        nodes[node.id] = Node(**dict(node))

    # `nodes` may describe only some nodes, so a link can bring its own. A demand cannot.
    listed = {_folded(name): name for name in nodes}
    for position, link in enumerate(file.links):
        for end in ("source", "target"):
            if (name := getattr(link, end)) not in nodes:
                with document.at("links", position, end):
                    _refuse_misspelling(name, listed)
                nodes[name] = Node(name)
    for position, demand in enumerate(file.demands):
        for end in ("source", "target"):
            if (name := getattr(demand, end)) not in nodes:
                raise document.error(("demands", position, end), unknown("node", name, nodes))
    if not nodes:
        raise document.error(("links",), "the network is empty; list at least one link")

    notes = []
    if file.nodes and (unlisted := list(nodes)[len(file.nodes) :]):
        notes.append(f"named by links but not listed under nodes: {', '.join(unlisted[:10])}")
    if count := sum("capacity_mbps" not in link.model_fields_set for link in file.links):
        notes.append(capacity_note(count))
    if count := sum("rate_mbps" not in demand.model_fields_set for demand in file.demands):
        notes.append(f"demands without a rate ({count}) take {DEFAULT_RATE_MBPS:g} Mbit/s")
    return Network(
        nodes=tuple(nodes.values()),
        links=tuple(Link(**dict(link)) for link in file.links),
        demands=tuple(Flow(**dict(demand)) for demand in file.demands),
        name=file.name or path.stem,
        notes=tuple(notes),
    )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _refuse_misspelling(name: str, listed: dict[str, str]) -> None:
    folded = _folded(name)
    for close in difflib.get_close_matches(folded, listed, cutoff=0.8):
        # core-1 and core-2, or core-a and core-b, are more likely two nodes than a slip.
        if close == folded or _without_index(close) != _without_index(folded):
            raise InputError(
                f'no node "{name}"; did you mean "{listed[close]}"? If not, list it under nodes'
            )


def _without_index(name: str) -> str:
    return re.sub(r"\d+|(?<=[-_ .])[a-z]$", "", name)


def capacity_note(count: int) -> str:
    return f"{NO_CAPACITY} ({count}) take {DEFAULT_CAPACITY_MBPS:g} Mbit/s"


def network_to_dict(network: Network) -> dict[str, Any]:
    """Return the network file for `network`, ready for `json.dump` or `yaml.safe_dump`."""

    def entry(item: Node | Link | Flow) -> dict[str, Any]:
        return {key: value for key, value in asdict(item).items() if value is not None}

    return {
        "format": 1,
        "name": network.name,
        "nodes": [entry(node) for node in network.nodes],
        "links": [entry(link) for link in network.links],
        "demands": [entry(demand) for demand in network.demands],
    }
