"""Networks that the TopoHub package ships, named like `sndlib/cost266`."""

import json
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any

import topohub

from netmodel._network import Flow, Link, Network, Node
from netmodel._network_file import capacity_note

_FIBRE_KM_PER_MS = 200.0


@cache
def topohub_files() -> dict[str, Path]:
    """Every key that TopoHub knows, with its file."""
    data = Path(topohub.__file__).with_name("data")
    return {
        file.relative_to(data).as_posix().removesuffix(".json"): file
        for file in data.rglob("*.json")
    }


def read_topohub(key: str) -> Network:
    # Not `topohub.get`, which decodes by the locale and leaves the file open.
    data = json.loads(topohub_files()[key].read_bytes())
    names = _unique_names(data["nodes"])
    # Some networks are drawn on a plane; their positions are no coordinates.
    on_globe = not key.startswith("gabriel/") and all(
        abs(node["pos"][0]) <= 180 and abs(node["pos"][1]) <= 90 for node in data["nodes"]
    )
    nodes = tuple(
        Node(names[str(node["id"])], *(reversed(node["pos"]) if on_globe else ()))
        for node in data["nodes"]
    )
    links = tuple(
        Link(
            names[str(edge["source"])],
            names[str(edge["target"])],
            delay_ms=round(edge["dist"] / _FIBRE_KM_PER_MS, 3) if on_globe else None,
        )
        for edge in data["edges"]
    )
    demands = tuple(
        Flow(names[source], names[target], rate)
        for source, row in data["graph"].get("demands", {}).items()
        for target, rate in row.items()
    )
    notes = [capacity_note(len(links))]
    if on_globe:
        notes.append(f"delays follow from distance, at {_FIBRE_KM_PER_MS:g} km per ms")
    return Network(nodes, links, demands, name=key, notes=tuple(notes))


def _unique_names(nodes: list[dict[str, Any]]) -> dict[str, str]:
    """Map ids to labels. A label that repeats gets the node's id appended."""
    labels = {str(node["id"]): str(node.get("name") or node["id"]).strip() for node in nodes}
    uses = Counter(labels.values())
    return {key: label if uses[label] == 1 else f"{label}#{key}" for key, label in labels.items()}
