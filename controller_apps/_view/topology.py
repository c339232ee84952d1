"""The live view: which links carry traffic, and which ports lead to hosts."""

from dataclasses import dataclass, field

import networkx as nx

from controller_apps._core.messages import Port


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
        self.no_carrier: set[Port] = set()
        self.port_names: dict[Port, str] = {}  # of those that are up, where they are known
        self._partitions: dict[int, frozenset[int]] = {}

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

    def is_edge(self, port: Port) -> bool:
        return port.number in self.edge_ports.get(port.switch, ())

    def is_usable(self, port: Port) -> bool:
        """Whether a working link leaves by this port."""
        return self.cables.get(port) in self.links

    def beyond(self, port: Port) -> Port | None:
        """The port that this one is cabled to, whether or not the link works."""
        link = self.cables.get(port)
        return link.far_end(port) if link and not self.is_edge(port) else None

    def has_carrier(self, port: Port) -> bool:
        link = self.cables.get(port)
        if link is None or self.no_carrier.isdisjoint(link.ends) or self.is_edge(port):
            return port not in self.no_carrier
        return False

    def has_lost_far_switch(self, port: Port) -> bool:
        """Whether the port was cabled to a switch that has since gone."""
        far = self.beyond(port)
        return far is not None and far.switch not in self.edge_ports

    def is_unplugged(self, switch: int) -> bool:
        """Whether the neighbours of a switch that has gone all report no carrier towards it."""
        far_ends = [link.far_end(p) for p, link in self.cables.items() if p.switch == switch]
        return bool(far_ends) and self.no_carrier.issuperset(far_ends)

    def partition(self, switch: int) -> frozenset[int]:
        """The switches that `switch` can reach over links."""
        if not self._partitions:
            graph = nx.Graph((link.ends[0].switch, link.ends[1].switch) for link in self.links)
            graph.add_nodes_from(self.edge_ports)
            for partition in map(frozenset, nx.connected_components(graph)):
                self._partitions.update(dict.fromkeys(partition, partition))
        return self._partitions.get(switch, frozenset())

    def _changed(self) -> None:
        self.version += 1
        self._partitions = {}
