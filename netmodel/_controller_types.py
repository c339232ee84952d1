"""The kinds of controller that a plan may use, and their file."""

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

from netmodel._document import Format, Name, Schema, parse_document
from netmodel._errors import InputError
from netmodel._quantities import PLAIN
from netmodel._table import Column, read_table
from netmodel._text import Source, read_source


@dataclass(frozen=True)
class ControllerType:
    """`capacity` is in thousands of requests a second, of which the share `slack` may be used.

    `prior_knowledge`, from 0 to 1, is how much attacks on other types teach about this one.
    """

    name: str
    capacity: float
    vulnerabilities: float = 1.0
    prior_knowledge: float = 0.0
    slack: float = 1.0

    def __post_init__(self) -> None:
        for figure, sound, wanted in (
            ("capacity", 0 < self.capacity < math.inf, "more than 0"),
            ("vulnerabilities", 0 <= self.vulnerabilities < math.inf, "0 or more"),
            ("prior_knowledge", 0 <= self.prior_knowledge <= 1, "from 0 to 1"),
            ("slack", 0 < self.slack <= 1, "more than 0 and at most 1"),
        ):
            if not sound:
                value = getattr(self, figure)
                raise InputError(f'the {figure} of "{self.name}" should be {wanted}, not {value:g}')


class _Type(Schema):
    name: Name
    capacity: float
    vulnerabilities: float = 1.0
    prior_knowledge: float = 0.0
    slack: float = 1.0


class _TypesFile(Schema):
    format: Format = 1
    types: tuple[_Type, ...]


_COLUMNS = (
    Column("name", "name|type|controller"),
    Column("capacity", "capacity", PLAIN),
    Column("vulnerabilities", "vulnerabilities", PLAIN),
    Column("prior_knowledge", "prior(knowledge)?", PLAIN),
    Column("slack", "slack(factor)?", PLAIN),
)


def load_controller_types(
    path: str | os.PathLike[str], *, encoding: str | None = None
) -> tuple[ControllerType, ...]:
    """Read a list of types from YAML or JSON, bare or under `types`; or from a table."""
    source = read_source(Path(path), encoding)
    first = next((text for _, text in source.lines()), "")
    if source.path.suffix.lower() in (".csv", ".tsv") or not {":", "[", "{", "-"} & set(first):
        types = _from_table(source)
    else:
        types = _from_document(source)
    names = [kind.name for kind in types]
    if not names:
        raise source.error(None, "lists no controller type")
    if twice := [name for name in names if names.count(name) > 1]:
        raise source.error(None, f'the type "{twice[0]}" is given twice')
    return tuple(types)


def _from_document(source: Source) -> list[ControllerType]:
    document, types = parse_document(source), []
    if isinstance(document.data, list):
        lines = {("types", *place): line for place, line in document.lines.items()}
        document = replace(document, data={"types": document.data}, lines=lines)
    for position, entry in enumerate(document.parse(_TypesFile).types):
        with document.at("types", position):
            types.append(ControllerType(**dict(entry)))
    return types


def _from_table(source: Source) -> list[ControllerType]:
    table, types = read_table(source, _COLUMNS), []
    for row in table.rows:
        with source.at(row.line):
            table.check(row)
            figures = {c.name: table.number(row, c, c.name) for c in _COLUMNS[1:]}
            if figures["capacity"] is None:
                raise InputError("the capacity is missing")
            given = {name: value for name, value in figures.items() if value is not None}
            types.append(ControllerType(table.text(row, _COLUMNS[0]), **given))
    return types
