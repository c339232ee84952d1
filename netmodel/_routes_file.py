"""The routes file: what `signalbox route --json` prints, or just a list of paths."""

import os
from dataclasses import replace
from pathlib import Path

from netmodel._document import Format, Name, NotNegative, Schema, read_document
from netmodel._names import Names
from netmodel._network import DEFAULT_RATE_MBPS, Network, Route


class _Route(Schema):
    path: tuple[Name, ...]
    rate_mbps: NotNegative = DEFAULT_RATE_MBPS


class _Routes(Schema):
    format: Format = 1
    routes: tuple[_Route, ...]


class _Paths(Schema):
    format: Format = 1
    paths: tuple[tuple[Name, ...] | None, ...]


def load_routes(path: str | os.PathLike[str], network: Network | None = None) -> tuple[Route, ...]:
    """Read `routes`, or else `paths`. The other keys, an earlier run's figures, are ignored.

    Names take the spelling of `network`. One that it lacks stays, as that node may have failed.
    """
    names = Names(network or Network((), ()))
    document = read_document(Path(path))
    data = {"paths": document.data} if isinstance(document.data, list) else document.data
    key = "routes" if isinstance(data, dict) and "routes" in data else "paths"
    if isinstance(data, dict):
        document = replace(document, data={k: data[k] for k in ("format", key) if k in data})
    if key == "routes":
        entries = [(entry.path, entry.rate_mbps) for entry in document.parse(_Routes).routes]
    else:
        entries = [(nodes or (), DEFAULT_RATE_MBPS) for nodes in document.parse(_Paths).paths]
    routes = []
    for position, (nodes, rate_mbps) in enumerate(entries):
        if nodes:
            with document.at(key, position):
                spelt = tuple(names.find(node) if node in names else node for node in nodes)
                routes.append(Route(spelt, rate_mbps))
    return tuple(routes)
