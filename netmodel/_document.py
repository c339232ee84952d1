"""Check a JSON or YAML file against a schema, with errors that name the place."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from netmodel._errors import InputError, unknown
from netmodel._quantities import SPEED, TIME, Kind, has_unit, quantity
from netmodel._text import MAX_DEPTH, TOO_DEEP, Source, read_source
from netmodel._yaml import Place, YamlError, parse_yaml


def _known_format(version: int) -> int:
    if version != 1:
        raise ValueError(f"this Signalbox reads format 1, not {version}; a newer one may")
    return version


Format = Annotated[int, AfterValidator(_known_format)]
Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]


def _reads(what: str, kind: Kind) -> BeforeValidator:
    """Take `10 Gbps` and `2,5` too."""

    def read(value: Any) -> Any:
        worded = isinstance(value, str) and (has_unit(value) or re.search(r"\d[,\s]\d", value))
        return quantity(value, what, kind) if worded else value

    return BeforeValidator(read)


Capacity = Annotated[Positive, _reads("capacity", SPEED)]
Rate = Annotated[NotNegative, _reads("rate", SPEED)]
Milliseconds = Annotated[NotNegative, _reads("time", TIME)]


class Schema(BaseModel):
    """A mapping in a file. An unknown key is an error; an empty optional one takes its default."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = {str(key).casefold(): value for key, value in data.items()}
        if len(known) < len(data):
            raise ValueError("a key is given twice, in different letter case")
        for key in data:
            if str(key).casefold() not in cls.model_fields:
                context = {"problem": unknown("key", str(key), cls.model_fields), "key": key}
                raise PydanticCustomError("unknown_key", "{problem}", context)
        return {key: value for key, value in known.items() if value is not None}


_S = TypeVar("_S", bound=Schema)


@dataclass(frozen=True)
class Document:
    """The parsed content of a file."""

    name: str
    data: Any
    lines: Mapping[Place, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def parse(self, schema: type[_S], *place: str | int) -> _S:
        """Validate the document, or the part of it at `place`."""
        data = self.data
        for key in place:
            if isinstance(data, dict):
                data = {name.casefold(): value for name, value in data.items()}
            data = data[key]
        try:
            return schema.model_validate({} if data is None else data)
        except ValidationError as error:
            first, *others = error.errors()
            inner, problem = _explain(first)
            # A misspelt key of a dataclass shows as one that is missing and one that is unknown.
            for other in others if first["type"] == "missing" else ():
                if other["type"] == "unexpected_keyword_argument" and other["loc"][:-1] == inner:
                    problem = unknown("key", str(other["loc"][-1]), [str(first["loc"][-1])])
            raise self.error((*place, *inner), problem, first.get("ctx", {}).get("key")) from None

    def error(self, place: Place, problem: str, key: str | None = None) -> InputError:
        """An error at `place`, or on the line of `key` within it."""
        prefixes = ((*place, key or "")[:length] for length in range(len(place) + 1, 0, -1))
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        where = self.name if line is None else f"{self.name} line {line}"
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
        return InputError(": ".join(filter(None, (where, path.removeprefix("."), problem))))

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Blame this place for any `InputError` raised inside."""
        try:
            yield
        except InputError as error:
            raise self.error(place, str(error)) from None


def read_document(path: Path) -> Document:
    return parse_document(read_source(path))


def parse_json(data: bytes, name: str) -> Document:
    """For what came over the network."""
    try:
        return parse_document(Source(Path(name), data.decode("utf-8-sig")), is_json=True)
    except UnicodeDecodeError:
        raise InputError(f"{name}: should be JSON in UTF-8") from None


def parse_document(source: Source, *, is_json: bool = False) -> Document:
    """JSON if the file's name or its start says so, otherwise YAML."""
    name, text, suffix = source.name, source.text, source.path.suffix.lower()
    is_json |= suffix in (".json", ".mn") or bool(
        suffix not in (".yaml", ".yml") and re.match(r'\s*(\{\s*"|\[\s*[\["])', text)
    )
    if is_json and not text.strip():
        raise source.error(None, "the file is empty")
    try:
        if not is_json:
            return Document(name, *parse_yaml(text), source.notes)
        data = json.loads(text, object_pairs_hook=_without_repeats)
        _check_depth(data)
        return Document(name, data, notes=source.notes)
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"not valid JSON: {error.msg}") from None
    except YamlError as error:
        raise source.error(error.line, str(error)) from None
    except RecursionError:
        raise source.error(None, TOO_DEEP) from None
    except ValueError as error:
        raise source.error(None, str(error)) from None


def _check_depth(data: Any) -> None:
    level = [data]
    for _ in range(MAX_DEPTH):
        level = [
            item
            for parent in level
            if isinstance(parent, dict | list)
            for item in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(item, dict | list)
        ]
    if level:
        raise ValueError(TOO_DEEP)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f'"{key}" is given twice')
        mapping[key] = value
    return mapping


def _explain(error: ErrorDetails) -> tuple[Place, str]:
    place, value = error["loc"], error["input"]
    match error["type"]:
        case "unknown_key":
            return place, error["msg"]
        case "missing" if isinstance(place[-1], str):
            return place[:-1], f'"{place[-1]}" is missing'
        case "unexpected_keyword_argument":
            return place[:-1], f'no key "{place[-1]}"'
        case "value_error":
            return place, str(error["ctx"]["error"])
        case "model_type" | "dict_type" | "dataclass_type" | "mapping_type":
            problem = "should be a mapping of keys to values"
        case "list_type" | "tuple_type":
            problem = "should be a list"
        case _:
            problem = error["msg"].removeprefix("Input ").removeprefix("String ")
            problem = problem.split(", unable to")[0]
    if isinstance(value, str | int | float):
        problem += f', not "{str(value)[:60]}"'
    return place, problem
