"""Tell several readers what has changed, each at its own pace."""

from collections.abc import Hashable
from typing import Generic, TypeVar

_K = TypeVar("_K", bound=Hashable)


class Journal(Generic[_K]):
    def __init__(self) -> None:
        self._readers: list[set[_K]] = []

    def follow(self) -> set[_K]:
        """A set that gains every key which changes from now on. Its reader empties it."""
        self._readers.append(set())
        return self._readers[-1]

    def note(self, key: _K) -> None:
        for reader in self._readers:
            reader.add(key)
