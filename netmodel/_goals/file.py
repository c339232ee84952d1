"""The goals file: a network, and the options of each planner that is to run on it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from netmodel._document import Capacity, Document, Format, Name, NotNegative, Schema, read_document
from netmodel._errors import InputError
from netmodel._goals import READERS
from netmodel._goals.options import Options
from netmodel._load import load_network
from netmodel._network import Network, with_capacity
from netmodel._reading import FileReading, Reading

_Given = dict[str, Any] | None


@dataclass(frozen=True)
class Goals:
    """`planners` has, by a section's name, the keyword arguments of the function that plans it.

    `capacity_mbps` is the capacity that every link was given, if any.
    """

    network: Network
    planners: Mapping[str, Mapping[str, Any]]
    capacity_mbps: float | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)


class _Network(Schema):
    """These concern the whole network, wherever in the file they stand."""

    demands: Name | None = None
    capacity_mbps: Capacity | None = None
    encoding: Name | None = None


class _GoalsFile(_Network):
    format: Format = 1
    network: Name
    reading: FileReading = FileReading()
    time_limit: NotNegative | None = None
    upgrade: _Given = None
    protect: _Given = None
    controllers: _Given = None
    robust: _Given = None
    sensors: _Given = None
    chains: _Given = None
    rates: _Given = None


def load_goals(path: str | os.PathLike[str], **options: Any) -> Goals:
    """Read a goals file, and the files that it names. docs/planning.md describes the format.

    `options`, such as `run_script`, are those of `load_network`, and come before the file's own.
    """
    document, folder = read_document(Path(path)), Path(path).parent
    file = document.parse(_GoalsFile)
    named = {key.casefold() for key in document.data}  # a bare key asks for the defaults
    given = {
        name: _options(document, name, getattr(file, name)) for name in READERS if name in named
    }
    if not given:
        raise document.error((), f"name at least one planner: {', '.join(READERS)}")
    whole = _whole_network(document, file, given)
    reading = Reading(**options).over(file.reading).over(FileReading(whole.encoding))
    with document.at("network"):
        network = load_network(file.network, demands=whole.demands, folder=folder, **vars(reading))
    if whole.capacity_mbps:
        network = with_capacity(network, whole.capacity_mbps)
    planners, notes = {}, list[str]()
    for name, own in given.items():
        own.pop("encoding", None)
        own.pop("capacity_mbps", None)
        if file.time_limit is not None:
            own.setdefault("time_limit", file.time_limit)
        blame = partial(document.at, name)
        asked = Options(own, network, folder, reading.encoding, blame, '"{}"'.format, notes)
        planners[name] = _arguments(document, name, asked)
    return Goals(network, planners, whole.capacity_mbps, tuple(notes))


def _options(document: Document, name: str, given: _Given) -> dict[str, Any]:
    """A key may be spelt as its flag is."""
    found = {}
    for key, value in (given or {}).items():
        if (plain := key.casefold().lstrip("-").replace("-", "_")) in found:
            raise document.error((name, key), "is given twice")
        found[plain] = value
    return {key: value for key, value in found.items() if value is not None}


def _whole_network(
    document: Document, file: _GoalsFile, given: Mapping[str, Mapping[str, Any]]
) -> _Network:
    found = {key: getattr(file, key) for key in _Network.model_fields}
    for name, options in given.items():
        part = {name: {key: options.get(key) for key in found}}
        for key, value in Document(document.name, part, document.lines).parse(_Network, name):
            if value is not None and found[key] not in (None, value):
                raise document.error((name, key), f"the network already has {found[key]}")
            found[key] = found[key] or value
    return _Network(**found)


def _arguments(document: Document, name: str, options: Options) -> Mapping[str, Any]:
    try:
        return READERS[name](options)
    except InputError as error:
        if str(error).startswith(document.name):
            raise
        raise document.error((name,), str(error)) from None
