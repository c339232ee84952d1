"""Which ports want which multicast groups."""

from collections.abc import Collection, Iterable

from controller_apps._core.journal import Journal
from controller_apps._core.messages import Port

# As a group: a multicast router is behind the port, and wants them all.
ROUTER = "router"


class Listeners:
    """A group is its MAC address. `changes` has those whose ports have changed, and
    `switches` where."""

    def __init__(self) -> None:
        self.changes: Journal[str] = Journal()
        self.switches: Journal[int] = Journal()
        self.groups: dict[str, set[Port]] = {}
        self._by_switch: dict[int, dict[int, frozenset[str]]] = {}

    def of(self, group: str) -> Collection[Port]:
        return self.groups.get(group, ())

    def at(self, switch: int) -> dict[int, frozenset[str]]:
        """By port."""
        return self._by_switch.get(switch, {})

    def set(self, port: Port, groups: Iterable[str]) -> None:
        ports, new = self._by_switch.setdefault(port.switch, {}), frozenset(groups)
        for group in new ^ ports.pop(port.number, frozenset()):
            self.groups.setdefault(group, set()).symmetric_difference_update([port])
            if not self.groups[group]:
                del self.groups[group]
            self.changes.note(group)
            self.switches.note(port.switch)
        if new:
            ports[port.number] = new
