"""Parse YAML without guessing types, and remember the line of every value.

Scalars stay text until a schema says otherwise, so nodes called NO, on or 007 keep their names.
"""

from collections.abc import Iterator
from typing import Any

import yaml

from netmodel._text import MAX_DEPTH, TOO_DEEP

Place = tuple[str | int, ...]

MAX_ALIASED_VALUES = 1_000_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_HINTS = {
    "\t": "; indent with spaces, not tabs",
    "\N{NO-BREAK SPACE}": "; replace the no-break space here or just above with a plain one",
    "```": "; remove the Markdown fence",
}
_NULLS = ("", "~", "null", "Null", "NULL")


class YamlError(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


def parse_yaml(text: str) -> tuple[Any, dict[Place, int]]:
    """Return the file's one document, and the line on which each place in it starts."""
    builder = _Builder(yaml.parse(text, Loader=_LOADER))
    try:
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = " ".join(filter(None, (error.problem, error.context)))
        nearby = "".join(text.splitlines()[max(0, line - 2) : line])
        cause += "".join(hint for mark, hint in _HINTS.items() if mark in nearby)
        raise YamlError(line, f"not valid YAML: {cause}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise YamlError(line, f"not valid YAML: {error.reason}") from None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self.lines: dict[Place, int] = {}
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._written = 0
        self._aliased = 0

    def document(self) -> Any:
        found = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if value is not None:
                    found.append(value)
                if len(found) > 1:
                    raise YamlError(_line(event), "a second document; keep one to a file")
        return found[0] if found else None

    def _value(self, event: Any, place: Place) -> Any:
        self.lines.setdefault(place, _line(event))
        if len(place) > MAX_DEPTH:
            raise YamlError(_line(event), TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._written + self._aliased
        self._written += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*place, i)) for i, item in enumerate(self._children())]
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._written + self._aliased - before)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                raise YamlError(_line(key), "a key must be plain text")
            if key.value in mapping:
                raise YamlError(_line(key), f'"{key.value}" is given twice')
            self.lines[(*place, key.value)] = _line(key)
            mapping[key.value] = self._value(next(self._events), (*place, key.value))
        if isinstance(mapping.get("<<"), dict):
            return {**mapping.pop("<<"), **mapping}
        return mapping

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise YamlError(_line(event), f'no anchor "{event.anchor}" above this alias')
        value, size = self._anchors[event.anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise YamlError(
                _line(event), f"aliases expand beyond the limit of {MAX_ALIASED_VALUES:,} values"
            )
        return value


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
