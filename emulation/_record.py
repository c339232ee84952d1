"""What it takes to repeat a run: versions, the seed and the inputs."""

import os
import platform
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timezone
from importlib import metadata
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from emulation._scenario import Scenario

Engine = Literal["emulator", "simulation"]


@dataclass(frozen=True)
class InputFile:
    """Something that a scenario names. `sha256` is the digest of its bytes, if it is a file.

    `content` is what was read from it, in Signalbox's own format. Code and the planning apps' files
    have none, so a repeat needs them beside the result.
    """

    name: str
    kind: str
    sha256: str | None = None
    content: Any = None


@dataclass(frozen=True)
class Record:
    """`scenario` is the content of the scenario's file, or None if a program built the scenario.

    `started` is a time in UTC, as ISO 8601 writes it.
    """

    engine: Engine
    started: str
    versions: Mapping[str, str]
    cores: int
    seed: int
    scenario: Mapping[str, Any] | None = None
    files: tuple[InputFile, ...] = ()


def make_record(scenario: "Scenario", engine: Engine, versions: Mapping[str, str]) -> Record:
    """For a run that starts now. `versions` adds to those of Signalbox, Python and the kernel."""
    origin = scenario.origin
    return Record(
        engine=engine,
        started=datetime.now(timezone.utc).isoformat(timespec="seconds"),
        versions={
            "signalbox": metadata.version("signalbox"),
            "python": platform.python_version(),
            **versions,
            "kernel": f"{platform.system()} {platform.release()}",
        },
        cores=os.cpu_count() or 1,
        seed=origin.seed if origin else 0,
        scenario=origin.content_for(scenario) if origin else None,
        files=origin.files if origin else (),
    )


def framework_versions(scenario: "Scenario") -> dict[str, str]:
    """Of those that the scenario's controllers run on."""
    usual = os.environ.get("SIGNALBOX_FRAMEWORK") or ("ryu" if find_spec("ryu") else "os-ken")
    sites = scenario.cluster.sites.values() if scenario.cluster else ()
    names = {site.framework or usual for site in sites} or {usual}
    wanted = sorted(re.sub("_", "-", name.lower()) for name in names)
    return {name: x.version for name in wanted for x in metadata.distributions(name=name)}
