"""The plan file: JSON with `format`, `network`, and a section for each planner that has run."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from netmodel._document import Document, Format, Positive, Schema, parse_document, parse_json
from netmodel._errors import InputError
from netmodel._network import Network
from netmodel._network_file import network_to_dict, read_network_file
from netmodel._plan import PlacingSection, Plan, Section
from netmodel._plan_checks import check_plan
from netmodel._remote import fetch_document, is_url
from netmodel._sections.chains import Embedding
from netmodel._sections.common import OMIT_EMPTY
from netmodel._sections.controllers import Placement
from netmodel._sections.protect import Protection
from netmodel._sections.rates import Allocation
from netmodel._sections.robust import Robustness
from netmodel._sections.sensors import Sensing
from netmodel._sections.spanning_tree import SpanningTree
from netmodel._sections.upgrade import Upgrade
from netmodel._text import read_source, write_text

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
    sensors: Sensing | None = None
    chains: Embedding | None = None
    rates: Allocation | None = None
    placed_by: PlacingSection | None = None
    spanning_tree: SpanningTree | None = None
    stale: tuple[Section, ...] = ()
    capacity_mbps: Positive | None = None


def load_plan(path: str | os.PathLike[str], *, folder: str | os.PathLike[str] = "") -> Plan:
    """Read a plan file, and check that its sections fit its network.

    A running controller's URL gives the plan in force there. A relative path starts at `folder`.
    """
    if is_url(path):
        return read_plan(fetch_document(str(path), "plan", "network", typed=folder == ""))
    return read_plan(parse_document(read_source(Path(folder, path), max_mb=MAX_PLAN_MB)))


def parse_plan(data: bytes, name: str) -> Plan:
    """As `load_plan`, for JSON that came from somewhere else."""
    return read_plan(parse_json(data, name))


def read_plan(document: Document) -> Plan:
    if not isinstance(document.data, dict) or "network" not in map(str.casefold, document.data):
        raise InputError(
            f"{document.name}: not a plan; `signalbox plan ... --plan FILE` writes one"
        )
    file = document.parse(_PlanFile)
    network = read_network_file(document, Path(document.name).stem, "network")
    plan = Plan(network, **{key: value for key, value in file if key not in ("format", "network")})
    check_plan(document, plan)
    return plan


def plan_text(plan: Plan) -> str:
    sections = {name: value for name, value in vars(plan).items() if value}
    content = {"format": 1, **sections, "network": network_to_dict(plan.network)}
    return "".join(json_lines(content)) + "\n"


def network_text(network: Network) -> str:
    return "".join(json_lines(network_to_dict(network))) + "\n"


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a plan file. Whatever happens, the file then holds the old plan or the new one."""
    if len(text := plan_text(plan)) > MAX_PLAN_MB * 2**20:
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
        field.name: item
        for field, item in pairs
        if (item is not None or field.default is not None)
        and (item or OMIT_EMPTY not in field.metadata)
    }
