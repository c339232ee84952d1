"""Where each host is, and which IP addresses it has claimed."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from controller_apps._core.addresses import ALIAS, Book, bare, vlan_of
from controller_apps._core.journal import Journal
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector

_MAX_ADDRESSES = 16


@dataclass
class _Host:
    port: Port
    others: tuple[Port, ...] = ()
    addresses: deque[bytes] = field(default_factory=deque)


class ByHost:
    """An index of flows by each of their two hosts."""

    def __init__(self) -> None:
        self._keys: dict[str, dict[Selector, None]] = {}
        self._sent: dict[str, int] = {}

    def __getitem__(self, mac: str) -> list[Selector]:
        return list(self._keys.get(mac, ()))

    def sent_by(self, mac: str) -> int:
        return self._sent.get(mac, 0)

    def add(self, key: Selector) -> None:
        for mac in key[:2]:
            self._keys.setdefault(mac, {})[key] = None
        self._sent[key.source] = self.sent_by(key.source) + 1

    def remove(self, key: Selector) -> None:
        self._sent[key.source] -= 1
        for mac in set(key[:2]):
            del self._keys[mac][key]
            if not self._keys[mac]:
                del self._keys[mac]
                self._sent.pop(mac, None)


class Hosts:
    """A `legacy` host is on a legacy switch, and its port is its gateway.

    Such a host knows each other host by one of `aliases`. `on_port` is told when any other host
    comes to a port, and when it leaves. A host with several ports is `on` its main one alone.
    """

    def __init__(self) -> None:
        self.changes: Journal[str] = Journal()
        self.on_port: Callable[[str, Port, bool], None] = lambda *_: None
        self.legacy: set[str] = set()
        self.aliases: Book[Selector] = Book(
            ALIAS,
            "FlowKey(source={0.source!r}, target={0.target!r})".format,
            lambda x: vlan_of(x.source),
        )
        self._hosts: dict[str, _Host] = {}
        self._by_port: dict[Port, set[str]] = {}
        self._by_other_port: dict[Port, set[str]] = {}
        self._owners: dict[tuple[int | None, bytes], str] = {}  # by VLAN and address
        self._namesakes: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self._hosts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._hosts)

    def port(self, mac: str) -> Port | None:
        return self._hosts[mac].port if mac in self._hosts else None

    def ports(self, mac: str) -> tuple[Port, ...]:
        """The main one first."""
        host = self._hosts.get(mac)
        return (host.port, *host.others) if host else ()

    def through_port(self, flow: Selector, port: Port) -> Selector:
        """The flow as it enters there. Each of a host's further ports has flows of its own."""
        return flow._replace(via=port) if port in self.ports(flow.source)[1:] else flow

    def also_on(self, port: Port) -> list[str]:
        return sorted(self._by_other_port.get(port, ()))

    def uses(self, port: Port) -> bool:
        return port in self._by_port or port in self._by_other_port

    def is_standby(self, port: Port) -> bool:
        """Whether all its hosts are sent to by other ports."""
        return port in self._by_other_port and port not in self._by_port

    def standby_ports(self) -> list[Port]:
        return list(filter(self.is_standby, self._by_other_port))

    def on(self, port: Port) -> list[str]:
        return sorted(self._by_port.get(port, ()))

    def attached(self, port: Port) -> list[str]:
        """Without those on a legacy switch behind it."""
        return [mac for mac in self.on(port) if mac not in self.legacy]

    def count_on(self, port: Port) -> int:
        return len(self._by_port.get(port, ()))

    def at(self, switch: int) -> list[str]:
        return [mac for port in self._by_port if port.switch == switch for mac in self.on(port)]

    def bonded_at(self, switch: int) -> set[str]:
        """The hosts with several ports whose main one is on this switch."""
        macs = (mac for macs in self._by_other_port.values() for mac in macs)
        return {mac for mac in macs if self._hosts[mac].port.switch == switch}

    def also_at(self, switch: int) -> set[str]:
        """The hosts that have another port than their main one on this switch."""
        return {
            mac for x, macs in self._by_other_port.items() if x.switch == switch for mac in macs
        }

    def switches(self) -> set[int]:
        return {port.switch for port in (*self._by_port, *self._by_other_port)}

    def owner(self, address: bytes, vlan: int | None = None) -> str | None:
        return self._owners.get((vlan, address))

    def called(self, mac: str) -> list[str]:
        """The hosts that have this MAC address, in any VLAN."""
        return list(self._namesakes.get(mac, ()))

    def addresses(self, mac: str, version: int | None = None) -> list[bytes]:
        """The newest last."""
        known = self._hosts[mac].addresses if mac in self._hosts else ()
        return [x for x in known if version in (None, 4 if len(x) == 4 else 6)]

    def place(
        self, mac: str, port: Port, *, legacy: bool = False, others: tuple[Port, ...] = ()
    ) -> None:
        if mac in self._hosts:
            self._leave_port(mac)
        else:
            self._namesakes.setdefault(bare(mac), []).append(mac)
        host = self._hosts.setdefault(mac, _Host(port))
        host.port, host.others = port, others
        for other in others:
            self._by_other_port.setdefault(other, set()).add(mac)
            self.on_port(mac, other, True)
        self._by_port.setdefault(port, set()).add(mac)
        self.changes.note(mac)
        if legacy:
            self.legacy.add(mac)
        else:
            self.on_port(mac, port, True)

    def claim(self, mac: str, address: bytes) -> None:
        vlan = vlan_of(mac)
        if (owner := self._owners.get((vlan, address))) == mac:
            return
        if owner:
            self._hosts[owner].addresses.remove(address)
            self.changes.note(owner)
        self.changes.note(mac)
        self._owners[vlan, address] = mac
        addresses = self._hosts[mac].addresses
        addresses.append(address)
        if len(addresses) > _MAX_ADDRESSES:
            del self._owners[vlan, addresses.popleft()]

    def disclaim(self, mac: str, address: bytes) -> None:
        self._hosts[mac].addresses.remove(address)
        del self._owners[vlan_of(mac), address]
        self.changes.note(mac)

    def forget(self, mac: str) -> None:
        self._leave_port(mac)
        self.changes.note(mac)
        for address in self._hosts.pop(mac).addresses:
            del self._owners[vlan_of(mac), address]
        self._namesakes[bare(mac)].remove(mac)
        if not self._namesakes[bare(mac)]:
            del self._namesakes[bare(mac)]

    def _leave_port(self, mac: str) -> None:
        host = self._hosts[mac]
        self.legacy.discard(mac)
        for port in (host.port, *host.others):
            index = self._by_port if port == host.port else self._by_other_port
            self.on_port(mac, port, False)
            index[port].remove(mac)
            if not index[port]:
                del index[port]
