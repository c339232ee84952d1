"""Parse Faucet's configuration: https://docs.faucet.nz/en/latest/configuration.html."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from netmodel._document import read_document
from netmodel._labs.values import Value, root

MAX_FILES = 200
MAX_RANGE = 4096
_SECTIONS = ("acls", "dps", "meters", "routers", "vlans")


@dataclass(frozen=True)
class Interface:
    """`entries` are its own and then its range's. The first that has an option decides it."""

    number: int
    name: str
    entries: tuple[Value, ...]

    def __getitem__(self, option: str) -> Value:
        given = (x for x in self.entries if x[option] or option in (x.data or ()))
        return next(given, self.entries[0])[option]


@dataclass(frozen=True)
class Datapath:
    name: str
    dpid: int
    interfaces: Mapping[int, Interface]
    entry: Value

    def find(self, port: str) -> Interface | None:
        """By its name, or else its number."""
        ports = self.interfaces.values()
        return ({str(x.number): x for x in ports} | {x.name: x for x in ports}).get(port)


@dataclass
class Config:
    """Each section's entries by name, from a file and all that it includes.

    `files` were read, and `missing` are those under `include` that are not there.
    """

    sections: dict[str, dict[str, Value]] = field(
        default_factory=lambda: {name: {} for name in _SECTIONS}
    )
    files: set[Path] = field(default_factory=set)
    missing: list[str] = field(default_factory=list)

    def datapaths(self) -> Iterator[Datapath]:
        for name, entry in self.sections["dps"].items():
            given = entry["dp_id"]
            if not given and not name.isdecimal():
                raise entry.error('"dp_id" is missing')
            yield Datapath(name, number_in(given.text or name, given), _interfaces(entry), entry)


def parse(file: Value, path: Path) -> Config:
    config = Config(files={path.resolve()})
    _merge(config, file, path)
    return config


def _merge(config: Config, file: Value, path: Path) -> None:
    """As in Faucet, an included file's entries replace those of the same name."""
    if (version := file["version"].text) not in ("", "2"):
        raise file["version"].error(f"Faucet reads version 2, not {version}")
    for name, section in config.sections.items():
        section.update(file[name].items())
    for key in ("include", "include-optional"):
        for entry in file[key]:
            if not (other := _find(path.parent, entry.text)):
                config.missing += [entry.text] * (key == "include")
            elif other not in config.files:
                config.files.add(other)
                if len(config.files) > MAX_FILES:
                    raise entry.error(f"more included files than the limit of {MAX_FILES}")
                _merge(config, root(read_document(other)), other)


def _find(folder: Path, name: str) -> Path | None:
    """A copy of /etc/faucet still names its files by their old place."""
    places = (folder / name, folder / Path(name).name)
    return next((x.resolve() for x in places if os.path.isfile(x)), None)  # noqa: PTH113 - never raises


def _interfaces(datapath: Value) -> dict[int, Interface]:
    entries: dict[int, list[Value]] = {}
    names = {}
    for key, entry in datapath["interfaces"].items():
        number = number_in(entry["number"].text or key, entry)
        if number in entries:
            raise entry.error(f"port {number} is given twice")
        entries[number], names[number] = [entry], entry["name"].text or key
    for key, entry in datapath["interface_ranges"].items():
        for first, last in re.findall(r"(\d{1,10})(?:\s*-\s*(\d{1,10}))?", key):
            numbers = range(int(first), int(last or first) + 1)
            if not 0 < len(numbers) <= MAX_RANGE:
                raise entry.error(f"a range should hold from 1 to {MAX_RANGE} ports")
            for number in numbers:
                entries.setdefault(number, []).append(entry)
    return {n: Interface(n, names.get(n, str(n)), tuple(x)) for n, x in entries.items()}


def number_in(text: str, place: Value) -> int:
    if re.fullmatch("(?i)0x[0-9a-f]+|[0-9]{1,20}", text):
        number = int(text, 16 if "x" in text.lower() else 10)
        if number < 2**64:
            return number
    raise place.error(f'should be a number such as 7 or 0x2a, not "{text[:60]}"')
