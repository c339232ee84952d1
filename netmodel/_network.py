"""The network as every other package sees it."""

import random
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from netmodel._errors import InputError, unknown
from netmodel._match import Match

_T = TypeVar("_T")

DEFAULT_CAPACITY_MBPS = 1000.0
DEFAULT_RATE_MBPS = 1.0
NO_CAPACITY = "links without a capacity"
NO_RATE = "demands without a rate"

# A switch's port: its OpenFlow number, or a name such as swp1.
Port = int | str


@dataclass(frozen=True)
class Node:
    """A switch. `rule_ms` is the time it takes to change one rule, where that is known.

    `x` and `y` (upwards) place a node in a drawing that is no map. `dpid` is its OpenFlow
    datapath id.
    """

    id: str
    lat: float | None = None
    lon: float | None = None
    rule_ms: float | None = None
    x: float | None = None
    y: float | None = None
    dpid: int | None = None


@dataclass(frozen=True)
class Link:
    """A full-duplex link: each direction has `capacity_mbps` to itself.

    Where the way back differs, `reverse_mbps` is the capacity from `target` to `source`.
    `capacity_assumed` says that a reader found no capacity, and filled in the default.
    `source_port` and `target_port` are where the cable is plugged in, if that is known.
    """

    source: str
    target: str
    capacity_mbps: float = DEFAULT_CAPACITY_MBPS
    delay_ms: float | None = None
    capacity_assumed: bool = field(default=False, compare=False)
    reverse_mbps: float | None = None
    source_port: Port | None = None
    target_port: Port | None = None

    @property
    def ends(self) -> tuple[tuple[str, Port | None], tuple[str, Port | None]]:
        """The source and the target, each with its port."""
        return (self.source, self.source_port), (self.target, self.target_port)

    @property
    def capacities_mbps(self) -> tuple[float, float]:
        """From `source` to `target`, and back."""
        back_mbps = self.capacity_mbps if self.reverse_mbps is None else self.reverse_mbps
        return self.capacity_mbps, back_mbps

    @property
    def known_mbps(self) -> float | None:
        """The capacity, unless it is only the default that was filled in."""
        assumed = self.capacity_assumed and self.capacity_mbps == DEFAULT_CAPACITY_MBPS
        return None if assumed else self.capacity_mbps


@dataclass(frozen=True)
class Host:
    """A machine on a `port` of a `node`. Its `ip` may have a prefix length, as in 10.0.0.1/24."""

    id: str
    node: str
    port: Port | None = None
    mac: str | None = None
    ip: str | None = None


@dataclass(frozen=True)
class Flow:
    """One-way traffic between two nodes: all of it, or the packets that `match` names.

    `max_hops` is the most links on its path. Without one, the limit of its batch holds.
    """

    source: str
    target: str
    rate_mbps: float = DEFAULT_RATE_MBPS
    match: Match | None = None
    max_hops: int | None = None


@dataclass(frozen=True)
class Route:
    """A flow that is installed, with the nodes that it passes from its source to its target."""

    path: tuple[str, ...]
    rate_mbps: float = DEFAULT_RATE_MBPS

    def __post_init__(self) -> None:
        if not self.path or len(set(self.path)) < len(self.path):
            raise InputError("a path should list at least one node, and none twice")


@dataclass(frozen=True)
class Network:
    """Nodes, links (parallel ones and self-loops too), demands and hosts.

    `notes` states each default that a reader filled in, and `read_as` how it read the file.
    """

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    demands: tuple[Flow, ...] = ()
    name: str = ""
    notes: tuple[str, ...] = ()
    hosts: tuple[Host, ...] = ()
    read_as: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        for position, node in enumerate(self.nodes):
            if self._positions[node.id] != position:
                raise InputError(f'two nodes are called "{node.id}"')
        pairs: tuple[Link | Flow, ...] = (*self.links, *self.demands)
        for pair in pairs:
            self.position(pair.source)
            self.position(pair.target)
        for host in self.hosts:
            self.position(host.node)
        for name in _repeated(host.id for host in self.hosts):
            raise InputError(f'two hosts are called "{name}"')
        for dpid in _repeated(node.dpid for node in self.nodes if node.dpid is not None):
            first, second, *_ = (node.id for node in self.nodes if node.dpid == dpid)
            raise InputError(f'"{first}" and "{second}" have the same datapath id, {dpid:#x}')

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {node.id: position for position, node in enumerate(self.nodes)}

    def __contains__(self, node: object) -> bool:
        return node in self._positions

    def position(self, node: str) -> int:
        """Return where a node stands in `nodes`, or raise `InputError` with a suggestion."""
        if node not in self._positions:
            raise InputError(unknown("node", node, self._positions))
        return self._positions[node]


def _repeated(values: Iterable[_T]) -> list[_T]:
    return [value for value, count in Counter(values).items() if count > 1]


def shape(network: Network) -> object:
    """Equal for networks with the same nodes and links, whatever their values."""
    links = sorted(sorted((link.source, link.target)) for link in network.links)
    return {node.id for node in network.nodes}, links


def with_capacity(network: Network, mbps: float) -> Network:
    """Every link gets this capacity, so none is assumed any more."""
    links = tuple(
        replace(x, capacity_mbps=mbps, capacity_assumed=False, reverse_mbps=None)
        for x in network.links
    )
    notes = tuple(note for note in network.notes if not note.startswith(NO_CAPACITY))
    return replace(network, links=links, notes=notes)


def capacity_note(count: int) -> str:
    return f"{NO_CAPACITY} ({count}) take {DEFAULT_CAPACITY_MBPS:g} Mbit/s"


def rate_note(count: int) -> str:
    return f"{NO_RATE} ({count}) take {DEFAULT_RATE_MBPS:g} Mbit/s"


def some(names: Sequence[str]) -> str:
    """The first few, for a note."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(names[:5]) + more


def random_flows(network: Network, count: int, *, seed: int = 0) -> tuple[Flow, ...]:
    """Draw flows between random nodes. No pair repeats until every pair has been drawn."""
    names = [node.id for node in network.nodes]
    pairs = len(names) * (len(names) - 1)
    if count > 0 and not pairs:
        raise InputError("random flows need a network of at least two nodes")
    rng = random.Random(seed)
    flows: list[Flow] = []
    while len(flows) < count:
        for pair in rng.sample(range(pairs), min(pairs, count - len(flows))):
            source, other = divmod(pair, len(names) - 1)
            flows.append(Flow(names[source], names[other + (other >= source)]))
    return tuple(flows)
