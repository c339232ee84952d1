"""Other programs' JSON and YAML. Unknown keys are theirs; what we read must have the right type."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from netmodel._document import Document
from netmodel._errors import InputError
from netmodel._names import folded
from netmodel._yaml import Place


class _PlacedError(InputError):
    pass


@dataclass(frozen=True)
class Value:
    """A part of a document that knows its place. One that is absent has the `data` None."""

    document: Document
    data: Any
    place: Place = ()

    def __bool__(self) -> bool:
        return self.data not in (None, "", [], {})

    def __getitem__(self, key: str) -> "Value":
        """In any letter case."""
        mapping = self._as(dict, "a mapping of keys to values")
        if key not in mapping:
            key = next((x for x in mapping if x.casefold() == key), key)
        return Value(self.document, mapping.get(key), (*self.place, key))

    def __iter__(self) -> Iterator["Value"]:
        for position, item in enumerate(self._as(list, "a list")):
            yield Value(self.document, item, (*self.place, position))

    def items(self) -> Iterator[tuple[str, "Value"]]:
        return ((key.strip(), self[key]) for key in self._as(dict, "a mapping of keys to values"))

    @property
    def text(self) -> str:
        if isinstance(self.data, dict | list):
            raise self.error("should be a name or a number")
        return "" if self.data is None else str(self.data).strip()

    @property
    def word(self) -> str:
        return keyword(self.text)

    def need(self, key: str) -> "Value":
        if not self[key]:
            raise self.error(f'"{key}" is missing')
        return self[key]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this place to any `InputError` raised inside that has none yet."""
        try:
            yield
        except _PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None

    def error(self, problem: str) -> InputError:
        return _PlacedError(str(self.document.error(self.place, problem)))

    def _as(self, kind: type, noun: str) -> Any:
        if self and not isinstance(self.data, kind):
            raise self.error(f"should be {noun}")
        return self.data or kind()


def keyword(text: str) -> str:
    """For comparing with a word that a format defines."""
    return folded(text).strip(" .")


def root(document: Document) -> Value:
    return Value(document, document.data)
