"""Write a network for other programs, or as our own network file."""

import os
from collections.abc import Callable
from pathlib import Path

import yaml

from netmodel._errors import InputError, unknown
from netmodel._network import Network
from netmodel._network_file import network_to_dict
from netmodel._plan_file import network_text
from netmodel._text import write_text
from netmodel._writers import dot, graphml, mininet_topo

# A writer adds to the list what the file cannot say as the network does.
_WRITERS: dict[str, Callable[[Network, list[str]], str]] = {
    "json": lambda network, _: network_text(network),
    "yaml": lambda network, _: _yaml_text(network),
    "graphml": graphml.text,
    "dot": dot.text,
    "mininet": mininet_topo.text,
}
_BY_SUFFIX = {"yml": "yaml", "gv": "dot", "graphviz": "dot", "py": "mininet"}


def save_network(
    network: Network, path: str | os.PathLike[str], format: str | None = None
) -> tuple[str, ...]:
    """Write `json`, `yaml`, `graphml`, `dot` or `mininet`; by default what the suffix says.

    Return a note for each thing that the format made us change or leave out.
    """
    name = (format or Path(path).suffix.removeprefix(".")).lower()
    if (name := _BY_SUFFIX.get(name, name)) not in _WRITERS:
        if format:
            raise InputError(unknown("format", format, _WRITERS))
        raise InputError(
            f"{path}: end the name in .json, .yaml, .graphml, .dot or .py, or give --format"
        )
    notes: list[str] = []
    write_text(Path(path), _WRITERS[name](network, notes))
    if network.demands and name not in ("json", "yaml"):
        notes.append(f"demands ({len(network.demands)}) are left out; JSON and YAML keep them")
    return tuple(notes)


def _yaml_text(network: Network) -> str:
    return yaml.safe_dump(
        network_to_dict(network),
        sort_keys=False,
        default_flow_style=None,
        width=200,
        allow_unicode=True,
    )
