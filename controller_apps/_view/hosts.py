"""Where each host is, and which IP addresses it has claimed."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from controller_apps._core.messages import Port
from controller_apps._install.standing import StandingRules
from controller_apps._rules.pipeline import FlowKey, host_rule

_MAX_ADDRESSES = 16


@dataclass
class _Host:
    port: Port
    addresses: deque[bytes] = field(default_factory=deque)


class ByHost:
    """An index of flows by each of their two hosts."""

    def __init__(self) -> None:
        self._keys: dict[str, dict[FlowKey, None]] = {}
        self._sent: dict[str, int] = {}

    def __getitem__(self, mac: str) -> list[FlowKey]:
        return list(self._keys.get(mac, ()))

    def sent_by(self, mac: str) -> int:
        return self._sent.get(mac, 0)

    def add(self, key: FlowKey) -> None:
        for mac in key:
            self._keys.setdefault(mac, {})[key] = None
        self._sent[key.source] = self.sent_by(key.source) + 1

    def remove(self, key: FlowKey) -> None:
        self._sent[key.source] -= 1
        for mac in set(key):
            del self._keys[mac][key]
            if not self._keys[mac]:
                del self._keys[mac]
                self._sent.pop(mac, None)


class Hosts:
    """Keeps each host's admission rule on the port where the host is."""

    def __init__(self, standing: StandingRules) -> None:
        self.on_change: Callable[[str], None] = lambda _: None
        self._standing = standing
        self._hosts: dict[str, _Host] = {}
        self._by_port: dict[Port, set[str]] = {}
        self._owners: dict[bytes, str] = {}

    def __len__(self) -> int:
        return len(self._hosts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._hosts)

    def port(self, mac: str) -> Port | None:
        return self._hosts[mac].port if mac in self._hosts else None

    def on(self, port: Port) -> list[str]:
        return sorted(self._by_port.get(port, ()))

    def count_on(self, port: Port) -> int:
        return len(self._by_port.get(port, ()))

    def at(self, switch: int) -> list[str]:
        return [mac for port in self._by_port if port.switch == switch for mac in self.on(port)]

    def owner(self, address: bytes) -> str | None:
        return self._owners.get(address)

    def addresses(self, mac: str) -> list[bytes]:
        return list(self._hosts[mac].addresses) if mac in self._hosts else []

    def place(self, mac: str, port: Port, *, admit: bool = True) -> None:
        if mac in self._hosts:
            self._leave_port(mac)
        self._hosts.setdefault(mac, _Host(port)).port = port
        self._by_port.setdefault(port, set()).add(mac)
        self.on_change(mac)
        if admit:
            self._standing.add(port.switch, host_rule(mac, port))

    def claim(self, mac: str, address: bytes) -> None:
        if (owner := self._owners.get(address)) == mac:
            return
        if owner:
            self._hosts[owner].addresses.remove(address)
            self.on_change(owner)
        self.on_change(mac)
        self._owners[address] = mac
        addresses = self._hosts[mac].addresses
        addresses.append(address)
        if len(addresses) > _MAX_ADDRESSES:
            del self._owners[addresses.popleft()]

    def forget(self, mac: str) -> None:
        self._leave_port(mac)
        self.on_change(mac)
        for address in self._hosts.pop(mac).addresses:
            del self._owners[address]

    def _leave_port(self, mac: str) -> None:
        port = self._hosts[mac].port
        self._standing.remove(port.switch, host_rule(mac, port))
        self._by_port[port].remove(mac)
        if not self._by_port[port]:
            del self._by_port[port]
