"""How the logic writes MAC addresses, and the locally administered ones that it makes up.

One address may be in several VLANs, and is another host in each. So an address in a VLAN has the
VLAN's id behind it, as in `02:00:00:00:00:05.10`.
"""

import hashlib
from collections.abc import Callable, Hashable
from itertools import count
from typing import Generic, TypeVar

LABEL, ALIAS, PORT = "0e:54", "0e:55", "0e:56"
ANY_LABEL = f"{LABEL}:00:00:00:00/ff:ff:00:00:00:00"
GATEWAY = "0e:53:42:00:00:02"  # on every switch, and in every VLAN that has a gateway

_K = TypeVar("_K", bound=Hashable)


def in_vlan(mac: str, vlan: int | None) -> str:
    """A port's own address is the same in all."""
    return f"{mac[:17]}.{vlan}" if vlan and not mac.startswith(PORT) else bare(mac)


def beside(other: str, mac: str) -> str:
    """`mac` in the VLAN of `other`."""
    return in_vlan(mac, vlan_of(other))


def vlan_of(mac: str) -> int | None:
    return int(mac[18:]) if "." in mac else None


def bare(mac: str) -> str:
    return mac.partition(".")[0]


def is_gateway(mac: str) -> bool:
    return mac.startswith(GATEWAY)


def is_ours(mac: str) -> bool:
    return mac.startswith((LABEL, ALIAS, PORT, GATEWAY))


def is_group(mac: str) -> bool:
    """Whether it is a multicast address, or the broadcast address."""
    return mac[1] in "13579bdf"


def made_up(prefix: str, number: int) -> str:
    return f"{prefix}:{(number % 2**32).to_bytes(4, 'big').hex(':')}"


def digest(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "big")


class Book(Generic[_K]):
    """An address for each key. It is a hash of the key's `text`, so it outlasts a restart.

    Hosts and rules hold these addresses across an upgrade, so no `text` may ever change.
    """

    def __init__(
        self,
        prefix: str,
        text: Callable[[_K], str],
        vlan: Callable[[_K], int | None] = lambda _: None,
    ) -> None:
        self._text = text
        self._vlan = vlan
        self._prefix = prefix
        self._macs: dict[_K, str] = {}
        self.keys: dict[str, _K] = {}

    def __contains__(self, key: _K) -> bool:
        return key in self._macs

    def book(self, key: _K) -> str:
        if key not in self._macs:
            macs = (self._made_up(key, number) for number in count(digest(self._text(key))))
            mac = next(mac for mac in macs if mac not in self.keys)
            self._macs[key], self.keys[mac] = mac, key
        return self._macs[key]

    __getitem__ = book

    def peek(self, key: _K) -> str:
        """A key's address, or the one that it would try first. This books nothing."""
        return self._macs.get(key) or self._made_up(key, digest(self._text(key)))

    def forget(self, key: _K) -> None:
        if key in self._macs:
            del self.keys[self._macs.pop(key)]

    def _made_up(self, key: _K, number: int) -> str:
        return in_vlan(made_up(self._prefix, number), self._vlan(key))
