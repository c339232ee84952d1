"""The kinds of controller that a plan may use, and their file."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import model_validator

from netmodel._document import Format, Name, Schema, parse_document
from netmodel._errors import InputError, unknown
from netmodel._quantities import PLAIN, quantity
from netmodel._sections.common import OMIT_EMPTY
from netmodel._table import Column, read_table
from netmodel._text import Source, read_source


@dataclass(frozen=True)
class ControllerType:
    """`capacity` is in thousands of requests a second, of which the share `slack` may be used.

    `prior_knowledge`, from 0 to 1, is how much attacks on other types teach about this one.
    `shared` is the number of vulnerabilities that it has in common with other types, by their name.
    """

    name: str
    capacity: float
    vulnerabilities: float = 1.0
    prior_knowledge: float = 0.0
    slack: float = 1.0
    shared: Mapping[str, float] = field(
        default_factory=dict, repr=False, hash=False, metadata={OMIT_EMPTY: True}
    )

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


def with_prior_knowledge(
    types: Sequence[ControllerType], compromised: Collection[str] | None = None
) -> tuple[ControllerType, ...]:
    """Equation 10: the largest part of a compromised type's vulnerabilities that each type has too.

    Unless `compromised` names them, all other types count as compromised. A type of which no
    sharing is known keeps its own figure.
    """
    known, shared = {kind.name: kind for kind in types}, _shared_by_pair(types)
    for name in compromised or ():
        if name not in known:
            raise InputError(unknown("controller type", name, known))

    def knowledge(kind: ControllerType) -> float:
        if compromised and kind.name in compromised:
            return 1.0
        parts = {
            other: count / known[other].vulnerabilities if count else 0.0
            for (one, other), count in shared.items()
            if one == kind.name
        }
        taught = (part for n, part in parts.items() if compromised is None or n in compromised)
        return max(taught, default=0.0) if parts else kind.prior_knowledge

    return tuple(replace(kind, prior_knowledge=knowledge(kind)) for kind in types)


def _shared_by_pair(types: Sequence[ControllerType]) -> dict[tuple[str, str], float]:
    """Either type of a pair may say it."""
    known = {kind.name: kind for kind in types}
    pairs: dict[tuple[str, str], float] = {}
    for kind in types:
        for other, count in kind.shared.items():
            if other == kind.name or other not in known:
                problem = unknown("other type", other, [n for n in known if n != kind.name])
                raise InputError(f'"{kind.name}" shares vulnerabilities, but there is {problem}')
            both = f'"{kind.name}" and "{other}"'
            if not 0 <= count <= (most := min(kind.vulnerabilities, known[other].vulnerabilities)):
                raise InputError(f"{both} can share 0 to {most:g} vulnerabilities, not {count:g}")
            if (before := pairs.get((other, kind.name), count)) != count:
                raise InputError(f"{both} are said to share both {before:g} and {count:g}")
            pairs[kind.name, other] = pairs[other, kind.name] = count
    return pairs


class _Type(Schema):
    name: Name
    capacity: float
    vulnerabilities: float = 1.0
    prior_knowledge: float = 0.0
    slack: float = 1.0
    shared: dict[Name, float] = {}  # noqa: RUF012
    known_vulnerabilities: tuple[Name, ...] | None = None

    @model_validator(mode="after")
    def _counts_or_names(self) -> "_Type":
        if "known_vulnerabilities" in self.model_fields_set and "shared" in self.model_fields_set:
            raise ValueError(
                "give shared or known_vulnerabilities, from which it follows; not both"
            )
        return self

    @property
    def identifiers(self) -> set[str]:
        return {name.casefold() for name in self.known_vulnerabilities or ()}

    def figures(self, entries: Sequence["_Type"]) -> dict[str, Any]:
        figures = self.model_dump(exclude={"known_vulnerabilities"})
        if self.known_vulnerabilities is not None:
            if "vulnerabilities" not in self.model_fields_set:
                figures["vulnerabilities"] = len(self.identifiers)
            figures["shared"] = {
                other.name: len(self.identifiers & other.identifiers)
                for other in entries
                if other.name != self.name and other.known_vulnerabilities is not None
            }
        return figures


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
_TOTAL = r"((grand )?totals?|sum):?"
_SHARED = Column("shared", "(shared|mutual)(with|vulnerabilities)?", PLAIN)


def load_controller_types(
    path: str | os.PathLike[str], *, encoding: str | None = None
) -> tuple[ControllerType, ...]:
    """Read a list of types from YAML or JSON, bare or under `types`; or from a table."""
    source = read_source(Path(path), encoding, likely_sheet="type|controller")
    first = next((text for _, text in source.lines()), "")
    is_table = source.is_sheet or source.path.suffix.lower() in (".csv", ".tsv")
    if is_table or not {":", "[", "{", "-"} & set(first):
        types = _from_table(source)
    else:
        types = _from_document(source)
    names = [kind.name for kind in types]
    if not names:
        raise source.error(None, "lists no controller type")
    if twice := [name for name in names if names.count(name) > 1]:
        raise source.error(None, f'the type "{twice[0]}" is given twice')
    with source.at(None):
        computed = with_prior_knowledge(types)
    for kind, own in zip(computed, types, strict=True):
        if own.prior_knowledge and not math.isclose(own.prior_knowledge, kind.prior_knowledge):
            raise source.error(
                None,
                f'what "{own.name}" shares makes its prior_knowledge {kind.prior_knowledge:.3g}, '
                f"not {own.prior_knowledge:g}; give only one of the two",
            )
    return computed


def _from_document(source: Source) -> list[ControllerType]:
    document, types = parse_document(source), []
    if isinstance(document.data, list):
        lines = {("types", *place): line for place, line in document.lines.items()}
        document = replace(document, data={"types": document.data}, lines=lines)
    entries = document.parse(_TypesFile).types
    for position, entry in enumerate(entries):
        with document.at("types", position):
            types.append(ControllerType(**entry.figures(entries)))
    return types


def _from_table(source: Source) -> list[ControllerType]:
    table, types = read_table(source, (*_COLUMNS, _SHARED)), []
    for row in table.rows:
        if row is table.rows[-1] and re.fullmatch(_TOTAL, table.text(row, _COLUMNS[0]).casefold()):
            break
        with source.at(row.line):
            table.check(row)
            figures = {c.name: table.number(row, c, c.name) for c in _COLUMNS[1:]}
            if figures["capacity"] is None:
                raise InputError("the capacity is missing")
            given = {name: value for name, value in figures.items() if value is not None}
            shared = _shared_in(table.text(row, _SHARED))
            types.append(ControllerType(table.text(row, _COLUMNS[0]), **given, shared=shared))
    return types


def _shared_in(cell: str) -> dict[str, float]:
    """Such as `Ryu=3 ONOS=12`."""
    pair = r"([^=:,;|\s][^=:,;|]*?)\s*[=:]\s*(\d[\d.]*)[\s,;|]*"
    if len(cell) > 2000 or re.sub(pair, "", cell):
        raise InputError(f'shared should be like "Ryu=3 ONOS=12", not "{cell[:60]}"')
    pairs = re.findall(pair, cell)
    if len(dict(pairs)) < len(pairs):
        raise InputError(f'shared names a type twice: "{cell[:60]}"')
    return {name: quantity(count, "shared") for name, count in pairs}
