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
from netmodel._errors import InputError, unknown
from netmodel._network import Network
from netmodel._network_file import network_to_dict, read_network_file
from netmodel._plan import Placed, Placement, PlacingSection, Plan, Protection, Robustness, Upgrade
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
    controllers: Placement | None = None
    robust: Robustness | None = None
    placed_by: PlacingSection | None = None


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan file, and check that its sections fit its network."""
    document = parse_document(read_source(Path(path), max_mb=MAX_PLAN_MB))
    if not isinstance(document.data, dict) or "network" not in map(str.casefold, document.data):
        raise InputError(f"{path}: not a plan; `signalbox plan ... --plan FILE` writes one")
    file = document.parse(_PlanFile)
    network = read_network_file(document, Path(path).stem, "network")
    for name, section in file:
        if isinstance(section, Placed):
            _check_placed(document, network, name, section)
    if file.robust:
        _check_robustness(document, network, file.robust)
    if file.protect:
        _check_protection(document, network, file.protect)
    return Plan(network, **{key: value for key, value in file if key not in ("format", "network")})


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
    """Without the optional fields that are not set."""
    pairs = ((field, getattr(value, field.name)) for field in fields(value))
    return {
        field.name: item for field, item in pairs if item is not None or field.default is not None
    }


def _check_nodes(document: Document, network: Network, place: Place, names: Iterable[str]) -> None:
    with document.at(*place):
        for name in names:
            network.position(name)


def _check_placed(document: Document, network: Network, name: str, placed: Placed) -> None:
    sites = [controller.site for controller in placed.controllers]
    _check_nodes(document, network, (name, "controllers"), sites)
    _check_nodes(document, network, (name, "mapping"), placed.mapping)
    _check_nodes(document, network, (name, "backups"), placed.backups)
    backups = {site for order in placed.backups.values() for site in order}
    for key, used in (("mapping", set(placed.mapping.values())), ("backups", backups)):
        for site in sorted(used - set(sites)):
            raise document.error((name, key), f'"{site}" is not the site of a controller')
    if isinstance(placed, Upgrade):
        for switch in sorted(set(placed.switches) ^ set(placed.mapping)):
            problem = f'"{switch}" should be both among the switches and mapped, or neither'
            raise document.error((name, "mapping"), problem)
    if isinstance(placed, Placement):
        kinds = [kind.name for kind in placed.types]
        for kind in sorted(
            {str(controller.type) for controller in placed.controllers} - set(kinds)
        ):
            raise document.error((name, "controllers"), unknown("type", kind, kinds))


def _check_robustness(document: Document, network: Network, robust: Robustness) -> None:
    for key, moves in (
        ("placements", [placement.sites for placement in robust.placements]),
        ("attacks", [attack.nodes for attack in robust.attacks]),
        ("worst_attack", [robust.worst_attack.nodes, robust.worst_attack.cut_off]),
    ):
        _check_nodes(document, network, ("robust", key), (node for move in moves for node in move))


def _check_protection(document: Document, network: Network, protect: Protection) -> None:
    _check_nodes(document, network, ("protect", "switches"), protect.switches)
    _check_nodes(document, network, ("protect", "significance"), protect.significance)
    arcs = {arc for x in network.links for arc in ((x.source, x.target), (x.target, x.source))}
    switches = set(protect.switches)
    for position, path in enumerate(protect.paths):
        if path is not None and (switches.isdisjoint(path) or not arcs.issuperset(pairwise(path))):
            _check_nodes(document, network, place := ("protect", "paths", position), path)
            raise document.error(place, "a path should follow links, and pass one of the switches")
