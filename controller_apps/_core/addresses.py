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


def _hash(key: Hashable) -> int:
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:4], "big")


class Book(Generic[_K]):
    """An address for each key. It comes from a hash, so it is the same after a restart."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._macs: dict[_K, str] = {}
        self.keys: dict[str, _K] = {}

    def __contains__(self, key: _K) -> bool:
        return key in self._macs

    def __getitem__(self, key: _K) -> str:
        if key not in self._macs:
            macs = (made_up(self._prefix, number) for number in count(_hash(key)))
            mac = next(mac for mac in macs if mac not in self.keys)
            self._macs[key], self.keys[mac] = mac, key
        return self._macs[key]

    def first_choice(self, key: _K) -> str:
        """A key's address unless another has taken it. This books nothing."""
        return made_up(self._prefix, _hash(key))

    def forget(self, key: _K) -> None:
        if key in self._macs:
            del self.keys[self._macs.pop(key)]
