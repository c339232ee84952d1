"""Turn whatever a user wrote for NETWORK into a `Network`."""

import glob
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from netmodel._document import parse_document
from netmodel._errors import InputError, unknown
from netmodel._flows_file import read_flows
from netmodel._formats import (
    detect,
    edge_list,
    gml,
    graphml,
    node_link,
    repetita,
    rocketfuel,
    sndlib,
)
from netmodel._formats.xml_tree import parse_xml
from netmodel._generators import generate
from netmodel._labs import containerlab, dot, mininet_script, netbox
from netmodel._labs.documents import reader_of
from netmodel._labs.values import root as value_of
from netmodel._network import NO_RATE, Network
from netmodel._network_file import read_network_file
from netmodel._reading import Reading
from netmodel._remote import fetch_document, is_url
from netmodel._text import Source, file_and_sheet, read_source
from netmodel._topohub import read_topohub, topohub_files


class Graph(Protocol):
    """A networkx graph of any class."""

    def is_multigraph(self) -> bool: ...


def load_network(
    spec: str | os.PathLike[str] | Graph,
    *,
    demands: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
    folder: str | os.PathLike[str] = "",
    **options: Any,
) -> Network:
    """Load a file in any known format, a TopoHub key, a generator or a networkx graph.

    A running controller's URL gives its live network, with the measured demands. `demands` names a
    file whose demands replace the network's. `encoding` is for files that are not Unicode. Relative
    paths start at `folder`. `run_script=True` lets a Mininet script run. The other `options` settle
    what a file leaves open, as the flags in docs/networks.md do: `sheet`, `columns`, `skip_lines`,
    `layout` and `directed`.

    >>> len(load_network("sndlib/cost266").nodes), len(load_network("grid:3x3").links)
    (37, 12)
    """
    reading = Reading(encoding=encoding, **options)
    if not isinstance(spec, str | os.PathLike):
        network = as_network(spec)
    elif is_url(spec):
        document = fetch_document(str(spec), "network", "nodes", typed=folder == "")
        network = _known_as("running controller", read_network_file(document, "live network"))
    else:
        network = _load(os.fspath(spec), Path(folder, spec), reading)
        if demands is None and (beside := _demands_beside(Path(folder, spec))):
            network = replace(network, notes=(*network.notes, f"demands are from {beside.name}"))
            return _with_demands(network, beside, encoding)
    return network if demands is None else _with_demands(network, Path(folder, demands), encoding)


def as_network(network: Network | Graph) -> Network:
    if isinstance(network, Network):
        return network
    if not hasattr(network, "is_multigraph"):
        kind = type(network).__name__
        raise InputError(f"expected a Network from load_network, or a networkx graph, not {kind}")
    return node_link.from_networkx(network)


def _load(text: str, path: Path, reading: Reading) -> Network:
    script, choice = mininet_script.file_and_choice(path)
    if choice:
        return mininet_script.read(read_source(script, reading=reading), choice)
    if os.path.exists(file_and_sheet(path)[0]):  # noqa: PTH110 - Path.exists raises on a long name
        source = read_source(rocketfuel.file_in(path), reading=reading)
        return _known_as(kind := detect(source), _READERS[kind](source), source)
    if re.fullmatch(r"[A-Za-z]+:[^/]*", text):
        return _known_as("generator", generate(text))
    if text in topohub_files():
        return _known_as("TopoHub", read_topohub(text))
    if "/" in text and not path.suffix:
        raise InputError(unknown("file or TopoHub network", text, topohub_files()))
    raise InputError(
        f"{path}: no such file. A network is a file, a TopoHub key such as sndlib/cost266, "
        "a generator such as ring:16, or a controller's URL"
    )


def _known_as(kind: str, network: Network, source: Source | None = None) -> Network:
    """Say how it was read. A reader that names its format in `read_as` has the last word."""
    read_as = {"format": kind, **(source.read_as if source else {}), **network.read_as}
    return replace(network, read_as=read_as)


def _demands_beside(path: Path) -> Path | None:
    """REPETITA keeps `X.graph` beside `X.demands`, or several such as `X.0000.demands`."""
    if path.suffix != ".graph":
        return None
    found = list(path.parent.glob(f"{glob.escape(path.stem)}.*demands"))
    return found[0] if len(found) == 1 else None


def _with_demands(network: Network, path: Path, encoding: str | None) -> Network:
    flows, notes = read_flows(path, network, encoding, read_as := dict(network.read_as))
    kept = (note for note in network.notes if not note.startswith(NO_RATE))
    return replace(network, demands=tuple(flows), notes=(*kept, *notes), read_as=read_as)


def _read_xml(source: Source) -> Network:
    root = parse_xml(source)
    if root.tag not in ("graphml", "network"):
        raise source.error(root.line, f"<{root.tag}> is neither GraphML nor an SNDlib network")
    return graphml.read(source, root) if root.tag == "graphml" else sndlib.read(source, root)


def _read_document(source: Source) -> Network:
    containerlab.refuse_template(source)
    document, name = parse_document(source), source.path.stem
    data: dict[str, Any] = document.data if isinstance(document.data, dict) else {}
    keys = {key.casefold() for key in data}
    if isinstance(data.get("network"), dict):  # a plan
        return _known_as("plan", read_network_file(document, name, "network"))
    if read_lab := reader_of(document.data, source.path):
        return read_lab(value_of(document), source.path)
    if document.data == []:
        raise source.error(None, "the list of links is empty")
    if "format" not in keys and (
        {"directed", "multigraph", "graph"} & keys
        or {"nodes", "edges"} <= keys
        or node_link.is_d3(data)
    ):
        return node_link.read(document, name, source.reading)
    return _known_as("network file", read_network_file(document, name))


_READERS = {
    "document": _read_document,
    "xml": _read_xml,
    "gml": gml.read,
    "sndlib": sndlib.read,
    "repetita": repetita.read,
    "intra": rocketfuel.read_intra,
    "cch": rocketfuel.read_cch,
    "table": edge_list.read,
    "dot": dot.read,
    "script": mininet_script.read,
    "netbox": netbox.read,
}
