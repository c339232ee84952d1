"""Learning switches, and the spanning tree that they agree on the moment a cable changes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import networkx as nx

from controller_apps.shared import Port
from simulation._packets import frame, port_mac
from simulation._switch import Copy

HELLO_S = 2.0
_AGEING_S = 300.0
_LINK_LOCAL = "0180c200000"


@dataclass(eq=False)
class Bridge:
    """`tree` holds the cables that forward in its segment, and `blocked` its ports on others."""

    number: int
    ports: set[int] = field(default_factory=set)
    alive: bool = True
    says_hello: bool = True
    is_hub: bool = False  # it passes link-local frames too
    learnt: dict[bytes, tuple[int, float]] = field(default_factory=dict)  # the port, and when
    priority: int = 32768
    costs: dict[int, int] = field(default_factory=dict)  # by port
    blocked: set[int] = field(default_factory=set)
    tree: frozenset[tuple[Port, Port]] = frozenset()

    def forward(self, in_port: int, data: bytes, now: float, *, learn: bool = True) -> list[Copy]:
        if in_port in self.blocked or (data[:6].hex().startswith(_LINK_LOCAL) and not self.is_hub):
            return []
        if learn and len(data) >= 14 and not data[6] & 1:
            self.learnt[data[6:12]] = in_port, now
        port, heard_at = self.learnt.get(data[:6], (None, 0))
        ports = [port] if port and now < heard_at + _AGEING_S else sorted(self.ports - self.blocked)
        return [(port, data) for port in ports if port != in_port]

    def bpdu(self, port: int) -> bytes:
        source = port_mac(self.number, port)
        return frame(source, "01:80:c2:00:00:00", 38, b"\x42\x42\x03".ljust(46, b"\0"))


def span(bridges: Mapping[int, Bridge], peer: Mapping[Port, Port], no_carrier: set[Port]) -> None:
    """Root each segment's tree at its lowest number, unless priorities and costs say otherwise.

    One that changes forgets what it learnt.
    """
    graph = nx.MultiGraph()
    graph.add_nodes_from(number for number, bridge in bridges.items() if bridge.alive)
    for a, b in sorted(peer.items()):
        if a < b and a.switch in graph and b.switch in graph and no_carrier.isdisjoint((a, b)):
            graph.add_edge(
                a.switch, b.switch, key=(a, b), weight=bridges[a.switch].costs.get(a.number, 4)
            )
    for segment in nx.connected_components(graph):
        root = min(segment, key=lambda number: (bridges[number].priority, number))
        ways = nx.single_source_dijkstra_path(graph, root).values()
        cables = (graph[way[-2]][way[-1]] for way in ways if way[1:])
        tree = frozenset(min(own, key=lambda x: (own[x]["weight"], x)) for own in cables)
        forwarding = {port for cable in tree for port in cable}
        for bridge in (bridges[number] for number in segment):
            ports = (Port(bridge.number, number) for number in bridge.ports)
            inner = (port for port in ports if port in peer and peer[port].switch in bridges)
            bridge.blocked = {port.number for port in inner if port not in forwarding}
            if tree != bridge.tree:
                bridge.tree, bridge.learnt = tree, {}
            bridge.learnt = {
                mac: heard
                for mac, heard in bridge.learnt.items()
                if (bridge.number, heard[0]) not in no_carrier
            }
