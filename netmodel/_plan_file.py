"""The plan file: JSON with `format`, `network`, and a section for each planner that has run."""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from netmodel._document import Document, Format, Schema, parse_document
from netmodel._errors import InputError
from netmodel._network import Network
from netmodel._network_file import network_to_dict, read_network_file
from netmodel._plan import Plan, Protection, Upgrade
from netmodel._text import read_source, write_text
from netmodel._yaml import Place

# A path for every pair of 1000 nodes fits.
MAX_PLAN_MB = 512


class _PlanFile(Schema):
    model_config = ConfigDict(extra="forbid")  # for the sections, which are plain dataclasses

    format: Format
    network: dict[str, Any]
    upgrade: Upgrade | None = None
    protect: Protection | None = None


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan file, and check that its sections fit its network."""
    document = parse_document(read_source(Path(path), max_mb=MAX_PLAN_MB))
    if not isinstance(document.data, dict) or "network" not in map(str.casefold, document.data):
        raise InputError(f"{path}: not a plan; `signalbox plan ... --plan FILE` writes one")
    file = document.parse(_PlanFile)
    network = read_network_file(document, Path(path).stem, "network")
    if file.upgrade:
        _check_upgrade(document, network, file.upgrade)
    if file.protect:
        _check_protection(document, network, file.protect)
    return Plan(network, file.upgrade, file.protect)


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a plan file. Whatever happens, the file then holds the old plan or the new one."""
    sections = {name: value for name, value in vars(plan).items() if value is not None}
    content = {"format": 1, **sections, "network": network_to_dict(plan.network)}
    text = "".join(json_lines(content)) + "\n"
    if len(text) > MAX_PLAN_MB * 2**20:
        raise InputError(f"{path}: the plan would pass the limit of {MAX_PLAN_MB} MB")
    write_text(Path(path), text)


def json_lines(value: Any, indent: str = "") -> Iterator[str]:
    """JSON with each item of a list on one line, which reads and compares well."""
    if is_dataclass(value):
        value = _as_mapping(value)
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        for position, (key, item) in enumerate(value.items()):
            yield f"{',' if position else '{'}\n{inner}{json.dumps(key)}: "
            yield from json_lines(item, inner)
        yield f"\n{indent}}}"
    elif isinstance(value, list | tuple) and value:
        encode = json.JSONEncoder(default=_as_mapping).encode
        yield f"[\n{inner}" + f",\n{inner}".join(map(encode, value)) + f"\n{indent}]"
    else:
        yield json.dumps(value)


def _as_mapping(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _check_nodes(document: Document, network: Network, place: Place, names: Iterable[str]) -> None:
    with document.at(*place):
        for name in names:
            network.position(name)


def _check_upgrade(document: Document, network: Network, upgrade: Upgrade) -> None:
    sites = [controller.site for controller in upgrade.controllers]
    _check_nodes(document, network, ("upgrade", "switches"), upgrade.switches)
    _check_nodes(document, network, ("upgrade", "controllers"), sites)
    with document.at("upgrade", "mapping"):
        for name in sorted(set(upgrade.switches) ^ set(upgrade.mapping)):
            raise InputError(f'"{name}" should be both among the switches and mapped, or neither')
        for site in sorted(set(upgrade.mapping.values()) - set(sites)):
            raise InputError(f'"{site}" is not the site of a controller')


def _check_protection(document: Document, network: Network, protect: Protection) -> None:
    _check_nodes(document, network, ("protect", "switches"), protect.switches)
    _check_nodes(document, network, ("protect", "significance"), protect.significance)
    arcs = {arc for x in network.links for arc in ((x.source, x.target), (x.target, x.source))}
    switches = set(protect.switches)
    for position, path in enumerate(protect.paths):
        if path is not None and (switches.isdisjoint(path) or not arcs.issuperset(pairwise(path))):
            _check_nodes(document, network, place := ("protect", "paths", position), path)
            raise document.error(place, "a path should follow links, and pass one of the switches")
