"""The list of what could not be carried over."""

from collections.abc import Collection

from netmodel._labs.values import Value


class Report:
    def __init__(self) -> None:
        self._entries: dict[str, tuple[str, int]] = {}

    def add(self, place: Value, text: str) -> None:
        document = place.document
        self._entries[str(place.error(text))] = document.name, document.lines.get(place.place, 0)

    def add_others(self, entry: Value, known: Collection[str]) -> None:
        """Each option that is set and is not among the `known`."""
        for key, value in entry.items():
            if key == "<<":
                raise value.error("merge one mapping here, not a list of them")
            if value and key not in known and key not in ("name", "description"):
                self.add(value, "has no counterpart; whatever it limits or drops is let through")

    def lines(self) -> tuple[str, ...]:
        """In the order of the files."""
        return tuple(sorted(self._entries, key=self._entries.__getitem__))


def is_true(value: Value) -> bool:
    return value.word in ("1", "true", "yes", "on")


def listed(value: Value) -> list[Value]:
    """A list's items, or else the one value."""
    return list(value) if isinstance(value.data, list) or not value else [value]
