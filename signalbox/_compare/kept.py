"""Finished runs, each in a file that is named after all that its result depends on."""

import hashlib
import json
import os
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from emulation import Record
from netmodel import InputError
from netmodel.shared import write_text
from signalbox._compare.runs import Run

_PACKAGES = ("signalbox", "simulation", "controller_apps", "emulation", "solvers", "netmodel")


def usual_folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(cache, "signalbox", "compare")


class KeptRuns:
    """Those of the scenario `spec`. If the folder cannot be written, `problem` says so."""

    def __init__(self, folder: Path, spec: str) -> None:
        self.problem: str | None = None
        self._folder = folder
        self._context = os.path.realpath(spec), _code_digest()
        self._adapter = TypeAdapter(Run)

    def find(self, record: Record) -> Run | None:
        """A damaged file counts as none."""
        try:
            return self._adapter.validate_json(self._path(record).read_bytes())
        except (OSError, ValidationError):
            return None

    def keep(self, record: Record, run: Run) -> None:
        """Without its values, which may hold a URL's password."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            write_text(self._path(record), json.dumps(asdict(replace(run, values={}))))
        except (OSError, InputError):
            self.problem = f"cannot write to {self._folder}, so no later call can reuse these runs"

    def _path(self, record: Record) -> Path:
        facts = json.dumps([self._context, asdict(replace(record, started=""))], default=str)
        return self._folder / f"{hashlib.sha256(facts.encode()).hexdigest()}.json"


def _code_digest() -> str:
    """A checkout changes while its version number stays."""
    digest = hashlib.sha256()
    for spec in filter(None, map(find_spec, _PACKAGES)):
        for folder in spec.submodule_search_locations or ():
            for path in sorted(Path(folder).rglob("*.py")):
                digest.update(path.read_bytes())
    return digest.hexdigest()
