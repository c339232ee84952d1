"""Tell which program a JSON or YAML file is from, by its keys."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from netmodel._labs import containerlab, faucet, gns3, link_lists, miniedit, netjson
from netmodel._labs.values import Value, keyword
from netmodel._network import Network

Reader = Callable[[Value, Path], Network]


def reader_of(data: Any, path: Path) -> Reader | None:
    """None if it is no lab's file."""
    given = {key.casefold(): x for key, x in data.items()} if isinstance(data, dict) else {}
    if link_lists.controller_of(given or data):
        return link_lists.read
    if keyword(str(given.get("type"))) in netjson.TYPES:
        return netjson.read
    if "topology" in given:
        is_gns3 = path.suffix.lower() == ".gns3" or given.keys() & {"project_id", "revision"}
        return gns3.read if is_gns3 else containerlab.read
    if given.keys() & {"dps", "include", "include-optional"}:
        return faucet.read
    switches = given.get("switches")
    first = switches[0] if isinstance(switches, list) and switches else {}
    # The controller's settings have switches and hosts too.
    if "switches" not in given or (isinstance(first, dict) and "dpid" in first):
        return None
    return (
        miniedit.read if given.keys() & {"hosts", "application"} or path.suffix == ".mn" else None
    )
