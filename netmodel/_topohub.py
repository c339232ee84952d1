"""Networks that the TopoHub package ships, named like `sndlib/cost266`."""

import json
from functools import cache
from pathlib import Path

import topohub

from netmodel._formats.draft import Draft, fit_the_globe, placed
from netmodel._formats.node_link import add_demands
from netmodel._network import Network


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
    # Some networks are drawn on a plane; their positions are no coordinates.
    on_globe = not key.startswith("gabriel/") and fit_the_globe(n["pos"] for n in data["nodes"])
    draft = Draft(key)
    for node in data["nodes"]:
        label = str(node.get("name") or "")
        draft.add_node(str(node["id"]), placed(label, *node["pos"], on_globe=on_globe))
    for edge in data["edges"]:
        draft.add_link(str(edge["source"]), str(edge["target"]))
    add_demands(draft, data["graph"])
    return draft.finish()
