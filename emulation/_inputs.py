"""The files that a scenario names: read from disk and remembered, or taken from a run's record."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from emulation._record import InputFile
from netmodel import (
    Flow,
    InputError,
    Network,
    Plan,
    load_flow_series,
    load_flows,
    load_network,
    load_plan,
    network_to_dict,
)
from netmodel.shared import (
    Document,
    FileReading,
    Reading,
    file_and_sheet,
    is_url,
    parse_plan,
    plan_text,
    read_network_file,
)

_T = TypeVar("_T")
_Matrices = dict[str, tuple[Flow, ...]]


def without_secrets(value: Any) -> Any:
    """A URL may hold a password or a token."""
    if isinstance(value, dict):
        return {key: without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(without_secrets, value))
    return re.sub(r"(?<=://)[^/]*@|[?#].*", "", value) if is_url(value) else value


class Inputs:
    """Names are relative to `folder`. What is `recorded` is not read again.

    Only a URL that the user has `typed` is shown the token.
    """

    def __init__(
        self, folder: Path, reading: Reading, recorded: Iterable[InputFile] = (), typed: str = ""
    ) -> None:
        self.folder = folder
        self._reading = reading
        self._typed = typed
        self._recorded = {(file.kind, file.name): file for file in recorded}
        self._used: dict[tuple[str, str], InputFile] = {}

    @property
    def files(self) -> tuple[InputFile, ...]:
        return tuple(self._used.values())

    def network(self, name: str, stated: FileReading) -> Network:
        folder = "" if name == self._typed else self.folder
        return self._read(
            "network",
            name,
            lambda: load_network(name, folder=folder, **vars(self._reading.over(stated))),
            network_to_dict,
            lambda content: read_network_file(Document(name, content), name),
        )

    def plan(self, name: str) -> Plan:
        return self._read(
            "plan",
            name,
            lambda: load_plan(name, folder=self.folder),
            lambda plan: json.loads(plan_text(plan)),
            lambda content: parse_plan(json.dumps(content).encode(), name),
        )

    def matrices(self, kind: str, name: str, network: Network) -> _Matrices:
        """Those of a `series`, or the one of a file of `demands`."""
        path, encoding = self.folder / name, self._reading.encoding

        def load() -> _Matrices:
            if kind == "series":
                return load_flow_series(path, network, encoding=encoding)
            return {path.stem: load_flows(path, network, encoding=encoding)}

        def pack(found: _Matrices) -> dict[str, Any]:
            bare = (Network(network.nodes, (), demands) for demands in found.values())
            return {key: network_to_dict(x)["demands"] for key, x in zip(found, bare, strict=True)}

        def unpack(content: Any) -> _Matrices:
            if not isinstance(content, dict):
                raise InputError(f"{name}: its record should have the demands of each matrix")
            bare = network_to_dict(Network(network.nodes, ()))
            files = {key: Document(name, bare | {"demands": x}) for key, x in content.items()}
            return {key: read_network_file(x, name).demands for key, x in files.items()}

        return self._read(kind, name, load, pack, unpack)

    def note(self, kind: str, name: str) -> None:
        """For a file that the controller will read, if there is one of that name."""
        digest, known = self._digest(name), self._recorded.get((kind, name))
        if known and digest != known.sha256:
            problem = "has changed since the run" if digest else "should be beside the result"
            raise InputError(f"{name} {problem}")
        if digest:
            self._used[kind, name] = InputFile(name, kind, digest)

    def _read(
        self,
        kind: str,
        name: str,
        load: Callable[[], _T],
        pack: Callable[[_T], Any],
        unpack: Callable[[Any], _T],
    ) -> _T:
        key = kind, without_secrets(name)
        if known := self._recorded.get(key):
            self._used[key] = known
            return unpack(known.content)
        found = load()
        self._used[key] = InputFile(key[1], kind, self._digest(name), pack(found))
        return found

    def _digest(self, name: str) -> str | None:
        path, _ = file_and_sheet(self.folder / name)
        try:
            return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
        except OSError:
            return None
