"""A draft in which some devices are hosts, and cables name their ports."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from netmodel._addresses import ip_address, mac_address
from netmodel._errors import InputError
from netmodel._formats.draft import Draft
from netmodel._network import NO_CAPACITY, Host, Link, Network, Node, Port, capacity_note, some
from netmodel._text import Source

# A machine is a computer that the file says no more about, so its cables decide what it is.
Role = Literal["switch", "host", "machine"]
End = tuple[Hashable, Port | None]

_HOST_FUNCTIONS = ("host", "server", "oob-server")


class _Device(NamedTuple):
    role: Role = "switch"
    mac: str | None = None
    ip: str | None = None


class Lab(Draft):
    """Every device is added as a node. `finish` takes the hosts and their cables out again."""

    def __init__(
        self, kind: str, name: str, notes: Iterable[str] = (), *, directed: bool | None = False
    ) -> None:
        super().__init__(name, notes, directed=directed)
        self.read_as["format"] = kind
        self._devices: dict[Hashable, _Device] = {}
        self._cables: set[frozenset[End]] = set()
        self._repeats = 0
        self._left_out: dict[str, list[str]] = defaultdict(list)

    @classmethod
    def of(cls, source: Source, kind: str, *, directed: bool | None = None) -> "Lab":
        given = source.reading.directed
        return cls(
            kind, source.path.stem, source.notes, directed=directed if given is None else given
        )

    def add_node(self, key: Hashable, node: Node | None = None, role: Role = "switch") -> None:
        super().add_node(key, node)
        self._devices[key] = _Device(role)

    def address(self, key: Hashable, mac: object = None, ip: object = None) -> None:
        """Addresses count only for hosts, and the first of each kind stays."""
        if (device := self._devices.get(key)) and device.role != "switch":
            self._devices[key] = device._replace(
                mac=device.mac or (mac_address(str(mac)) if mac else None),
                ip=device.ip or (ip_address(str(ip)) if ip else None),
            )

    def describe(self, key: Hashable, attributes: Mapping[str, Any]) -> None:
        """Among a graph's attributes a host has `function=host`, and may have `mac` and `ip`."""
        given = {name.casefold(): str(value).strip() for name, value in attributes.items()}
        if given.get("function", "").casefold() in _HOST_FUNCTIONS:
            self._devices[key] = _Device("host")
            self.address(key, given.get("mac"), given.get("ip"))

    def is_new(self, first: End, second: End) -> bool:
        """False for a cable that was listed before, as those are that both ends report."""
        cable = frozenset((first, second))
        is_new = cable not in self._cables or None in (first[1], second[1])
        self._cables.add(cable)
        self._repeats += not is_new
        return is_new

    def add_cable(
        self, first: End, second: End, mbps: float | None = None, delay_ms: float | None = None
    ) -> None:
        if self.is_new(first, second):
            self.add_link(first[0], second[0], mbps, delay_ms, ports=(first[1], second[1]))

    def leave_out(self, what: str, name: str) -> None:
        self._left_out[what].append(name)

    def finish(self) -> Network:
        whole = super().finish()
        devices = dict(zip((x.id for x in whole.nodes), self._devices.values(), strict=True))
        notes: list[str] = []
        cables = _cables_by_device(whole.links)
        outside = _hosts_among(devices, cables, notes)
        hosts = tuple(self._attach(devices, outside, cables, notes))
        nodes = tuple(x for x in whole.nodes if x.id not in outside)
        if not nodes:
            raise InputError("there are only hosts, and a network needs a switch or a router")
        links = tuple(x for x in whole.links if outside.isdisjoint((x.source, x.target)))
        uses = Counter(end for link in whole.links for end in link.ends if end[1] is not None)
        if shared := [f"{node}:{port}" for (node, port), count in uses.items() if count > 1]:
            notes.append(f"ports with more than one cable: {some(shared)}")
        notes += (f"{what} are left out: {some(x)}" for what, x in self._left_out.items())
        notes += (note for note in whole.notes if not note.startswith(NO_CAPACITY))
        if count := sum(link.capacity_assumed for link in links):
            notes.append(capacity_note(count))
        read_as = dict(whole.read_as)
        if self._repeats:
            read_as["pairing"] = f"entries with the same two ports are one link ({self._repeats})"
        return replace(
            whole, nodes=nodes, links=links, hosts=hosts, notes=tuple(notes), read_as=read_as
        )

    def _attach(
        self,
        devices: Mapping[str, _Device],
        outside: set[str],
        cables: Mapping[str, list[tuple[str, Port | None]]],
        notes: list[str],
    ) -> list[Host]:
        hosts, several = [], []
        for name, device in (x for x in devices.items() if x[0] in outside):
            if places := [far for far in cables[name] if far[0] not in outside]:
                hosts.append(Host(name, *places[0], device.mac, device.ip))
                several += [name] * (len(cables[name]) > 1)
            else:
                self.leave_out("hosts without a cable to a node", name)
        if several:
            notes.append(f"hosts with several cables keep the first: {some(several)}")
        return hosts


def _cables_by_device(links: Iterable[Link]) -> dict[str, list[tuple[str, Port | None]]]:
    """The far end of each."""
    cables = defaultdict(list)
    for link in links:
        cables[link.source].append(link.ends[1])
        cables[link.target].append(link.ends[0])
    return cables


def _hosts_among(
    devices: Mapping[str, _Device],
    cables: Mapping[str, list[tuple[str, Port | None]]],
    notes: list[str],
) -> set[str]:
    """A machine is a host unless it may forward, or has no node to be a host of."""
    hosts = {name for name, device in devices.items() if device.role == "host"}
    machines = [name for name, device in devices.items() if device.role == "machine"]
    leaves = {name for name in machines if len(cables[name]) <= 1}
    ends = hosts | leaves
    hosts |= {x for x in leaves if not any(far in ends for far, _ in cables[x])}
    if len(hosts) == len(devices):
        hosts -= leaves
    if kept := [name for name in machines if name not in hosts]:
        notes.append(f"computers that may be routers are nodes: {some(kept)}")
    return hosts
