"""The locally administered MAC addresses that the controller makes up."""

import hashlib
from collections.abc import Hashable
from itertools import count
from typing import Generic, TypeVar

LABEL, ALIAS, PORT = "0e:54", "0e:55", "0e:56"

_K = TypeVar("_K", bound=Hashable)


def is_ours(mac: str) -> bool:
    return mac.startswith((LABEL, ALIAS, PORT))


def made_up(prefix: str, number: int) -> str:
    return f"{prefix}:{(number % 2**32).to_bytes(4, 'big').hex(':')}"


class Book(Generic[_K]):
    """An address for each key. It comes from a hash, so it is the same after a restart."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._macs: dict[_K, str] = {}
        self.keys: dict[str, _K] = {}

    def __getitem__(self, key: _K) -> str:
        if key not in self._macs:
            start = int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:4], "big")
            mac = next(m for n in count(start) if (m := made_up(self._prefix, n)) not in self.keys)
            self._macs[key], self.keys[mac] = mac, key
        return self._macs[key]

    def forget(self, key: _K) -> None:
        del self.keys[self._macs.pop(key)]
