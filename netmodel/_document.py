"""Check a JSON or YAML file against a schema, with errors that name the place."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from netmodel._errors import InputError, unknown
from netmodel._text import read_text
from netmodel._yaml import Place, YamlError, parse_yaml


def _known_format(version: int) -> int:
    if version != 1:
        raise ValueError(f"this Signalbox reads format 1, not {version}; a newer one may")
    return version


Format = Annotated[int, AfterValidator(_known_format)]
Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]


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
        for key in data:
            if key not in cls.model_fields:
                context = {"problem": unknown("key", str(key), cls.model_fields), "key": key}
                raise PydanticCustomError("unknown_key", "{problem}", context)
        return {key: value for key, value in data.items() if value is not None}


_S = TypeVar("_S", bound=Schema)


@dataclass(frozen=True)
class Document:
    """The parsed content of a file."""

    name: str
    data: Any
    lines: Mapping[Place, int] = field(default_factory=dict)

    def parse(self, schema: type[_S], *place: str | int) -> _S:
        """Validate the document, or the part of it at `place`."""
        data = self.data
        for key in place:
            data = data[key]
        try:
            return schema.model_validate({} if data is None else data)
        except ValidationError as error:
            first = error.errors()[0]
            inner, problem = _explain(first)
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
    text = read_text(path)
    if not text.strip() and path.suffix.lower() == ".json":
        raise InputError(f"{path}: the file is empty")
    try:
        if path.suffix.lower() == ".json":
            return Document(str(path), json.loads(text, object_pairs_hook=_without_repeats))
        return Document(str(path), *parse_yaml(text))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} line {error.lineno}: not valid JSON: {error.msg}") from None
    except YamlError as error:
        raise InputError(f"{path} line {error.line}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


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
        case "value_error":
            return place, str(error["ctx"]["error"])
        case "model_type" | "dict_type":
            problem = "should be a mapping of keys to values"
        case "list_type" | "tuple_type":
            problem = "should be a list"
        case _:
            problem = error["msg"].removeprefix("Input ").removeprefix("String ")
            problem = problem.split(", unable to")[0]
    if isinstance(value, str | int | float):
        problem += f', not "{str(value)[:60]}"'
    return place, problem
