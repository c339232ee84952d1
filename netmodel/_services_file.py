"""The chains file, in YAML or JSON."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from netmodel._document import Format, Milliseconds, Name, Positive, Rate, Schema, parse_document
from netmodel._errors import unknown
from netmodel._match_schema import MatchField
from netmodel._names import Names
from netmodel._network import DEFAULT_RATE_MBPS, Network
from netmodel._services import Chain, Function, Services
from netmodel._text import read_source

_Names = Annotated[
    tuple[Name, ...], BeforeValidator(lambda v: [v] if isinstance(v, str | int) else v)
]


class _Function(Schema):
    at: _Names
    compression: Positive = 1.0
    delay_ms: Milliseconds = 0.0


def _bare_hosts(value: Any) -> Any:
    return {"at": value} if isinstance(value, list | str) else value


class _Chain(Schema):
    name: str = ""
    source: Name
    target: Name
    functions: _Names = ()
    rate_mbps: Rate = DEFAULT_RATE_MBPS
    max_latency_ms: Milliseconds | None = None
    match: MatchField = None


class _ServicesFile(Schema):
    format: Format = 1
    functions: dict[Name, Annotated[_Function, BeforeValidator(_bare_hosts)]] = Field(default={})
    chains: tuple[_Chain, ...]
    domains: dict[Name, _Names] = Field(default={})
    slices: tuple[tuple[Name, ...], ...] | None = None


def load_services(
    path: str | os.PathLike[str], network: Network, *, encoding: str | None = None
) -> Services:
    """Read functions, chains, domains and slice links. docs/chains.md describes the format."""
    names = Names(network)
    document = parse_document(read_source(Path(path), encoding, names=names))
    file = document.parse(_ServicesFile)

    def nodes(given: Iterable[str], *place: str | int) -> tuple[str, ...]:
        with document.at(*place):
            return tuple(map(names.find, given))

    functions = tuple(
        Function(name, nodes(entry.at, "functions", name), entry.compression, entry.delay_ms)
        for name, entry in file.functions.items()
    )
    chains = []
    for position, entry in enumerate(file.chains):
        source, target = nodes((entry.source, entry.target), "chains", position)
        for name in (name for name in entry.functions if name not in file.functions):
            raise document.error(("chains", position), unknown("function", name, file.functions))
        chains.append(Chain(**{**dict(entry), "source": source, "target": target}))
    if not chains:
        raise document.error(("chains",), "list at least one chain")
    links, slices = {frozenset((link.source, link.target)) for link in network.links}, []
    for position, pair in enumerate(file.slices or ()):
        if len(ends := nodes(pair, "slices", position)) != 2 or frozenset(ends) not in links:
            raise document.error(("slices", position), "should be the two ends of a link")
        slices.append((ends[0], ends[1]))
    domains = {name: nodes(members, "domains", name) for name, members in file.domains.items()}
    with document.at("domains"):
        return Services(
            functions, tuple(chains), domains, None if file.slices is None else tuple(slices)
        )
