"""The live view: which links carry traffic, and which ports lead to hosts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import networkx as nx

from controller_apps._core.messages import Port, Rule


@dataclass(eq=False)
class Link:
    """A cable between two ports. It is remembered while it is down, with its record of failures."""

    ends: tuple[Port, Port]
    speed_mbps: float = 0.0
    heard: set[Port] = field(default_factory=set)  # the ends whose probes arrive
    failures: int = 0
    failed_at: float = 0.0

    def far_end(self, port: Port) -> Port:
        return self.ends[port == self.ends[0]]


class Topology:
    """Discovery writes it and everything else reads it.

    `version` changes whenever the switches or the usable links do.
    """

    def __init__(self) -> None:
        self.version = 0
        self.edge_ports: dict[int, set[int]] = {}
        self.cables: dict[Port, Link] = {}
        self.links: dict[Link, None] = {}
        self.dark: set[Port] = set()  # ports that report no carrier
        self.drained: set[int | Port] = set()  # switches, and links by either end
        self._islands: dict[int, frozenset[int]] = {}

    @property
    def switches(self) -> list[int]:
        return sorted(self.edge_ports)

    def add_switch(self, switch: int) -> None:
        self.edge_ports[switch] = set()
        self._changed()

    def remove_switch(self, switch: int) -> None:
        del self.edge_ports[switch]
        self._changed()

    def add_link(self, link: Link) -> None:
        self.links[link] = None
        self._changed()

    def remove_link(self, link: Link) -> None:
        del self.links[link]
        self._changed()

    def drain(self, what: int | Port, drained: bool) -> None:
        (self.drained.add if drained else self.drained.discard)(what)
        self._changed()

    def is_drained(self, hops: Sequence[Port]) -> bool:
        """Whether a path takes a drained link, or passes through a drained switch."""
        return bool(self.drained) and (
            any(map(self.is_drained_link, hops[:-1]))
            or any(hop.switch in self.drained for hop in hops[1:-1])
        )

    def is_drained_link(self, port: Port) -> bool:
        return port in self.drained or self.beyond(port) in self.drained

    def touches_drain(self, link: Link) -> bool:
        return any(end in self.drained or end.switch in self.drained for end in link.ends)

    def is_edge(self, port: Port) -> bool:
        return port.number in self.edge_ports.get(port.switch, ())

    def is_usable(self, port: Port) -> bool:
        """Whether a working link leaves by this port."""
        return self.cables.get(port) in self.links

    def beyond(self, port: Port) -> Port | None:
        """The port that this one is cabled to, whether or not the link works."""
        link = self.cables.get(port)
        return link.far_end(port) if link and not self.is_edge(port) else None

    def way_out(self, switch: int, rule: Rule) -> Port | None:
        """The port by which a rule sends packets now."""
        if rule.output is None:
            return None
        port = Port(switch, rule.output)
        if rule.backup is None or self.dark.isdisjoint((port, self.beyond(port))):
            return port
        return Port(switch, rule.backup)

    def is_unplugged(self, switch: int) -> bool:
        """Whether the neighbours of a switch that has gone all report no carrier towards it."""
        far_ends = [link.far_end(p) for p, link in self.cables.items() if p.switch == switch]
        return bool(far_ends) and self.dark.issuperset(far_ends)

    def entries(self, hops: Iterable[Port]) -> list[Port]:
        """The far ends of these links."""
        return [self.cables[hop].far_end(hop) for hop in hops]

    def island(self, switch: int) -> frozenset[int]:
        """The switches that `switch` can reach."""
        if not self._islands:
            graph = nx.Graph((link.ends[0].switch, link.ends[1].switch) for link in self.links)
            graph.add_nodes_from(self.edge_ports)
            for island in map(frozenset, nx.connected_components(graph)):
                self._islands.update(dict.fromkeys(island, island))
        return self._islands.get(switch, frozenset())

    def _changed(self) -> None:
        self.version += 1
        self._islands = {}
