"""Learning switches, and the spanning tree that they agree on the moment a cable changes."""

from dataclasses import dataclass, field

import networkx as nx

from controller_apps._core.messages import Port
from tests.controller_apps.fake_packets import frame

HELLO_S = 2.0
_AGEING_S = 300.0
_LINK_LOCAL = "0180c200000"


@dataclass(eq=False)
class Bridge:
    """`tree` holds the cables that forward in its segment, and `blocked` its ports on others."""

    number: int
    ports: set = field(default_factory=set)
    alive: bool = True
    says_hello: bool = True
    is_hub: bool = False  # it passes link-local frames too
    learnt: dict = field(default_factory=dict)  # each address's port, and when it was heard
    priority: int = 32768
    costs: dict = field(default_factory=dict)  # by port
    blocked: set = field(default_factory=set)
    tree: frozenset = frozenset()

    def forward(self, in_port, data, now, *, learn=True):
        if in_port in self.blocked or (data[:6].hex().startswith(_LINK_LOCAL) and not self.is_hub):
            return []
        if learn and len(data) >= 14 and not data[6] & 1:
            self.learnt[data[6:12]] = in_port, now
        port, heard_at = self.learnt.get(data[:6], (None, 0))
        ports = [port] if port and now < heard_at + _AGEING_S else sorted(self.ports - self.blocked)
        return [(port, data) for port in ports if port != in_port]

    def bpdu(self, port):
        source = f"06:00:00:00:{self.number:02x}:{port:02x}"
        return frame(source, "01:80:c2:00:00:00", 38, b"\x42\x42\x03".ljust(46, b"\0"))


def span(bridges, peer, dark):
    """Root each segment's tree at its lowest number, unless priorities and costs say otherwise.

    One that changes forgets what it learnt.
    """
    graph = nx.MultiGraph()
    graph.add_nodes_from(number for number, bridge in bridges.items() if bridge.alive)
    for a, b in sorted(peer.items()):
        if a < b and a.switch in graph and b.switch in graph and dark.isdisjoint((a, b)):
            graph.add_edge(
                a.switch, b.switch, key=(a, b), weight=bridges[a.switch].costs.get(a.number, 4)
            )
    for segment in nx.connected_components(graph):
        root = min(segment, key=lambda number: (bridges[number].priority, number))
        ways = nx.single_source_dijkstra_path(graph, root).values()
        cables = (graph[way[-2]][way[-1]] for way in ways if way[1:])
        tree = frozenset(min(own, key=lambda x: (own[x]["weight"], x)) for own in cables)
        forwarding = {port for cable in tree for port in cable}
        for bridge in map(bridges.get, segment):
            ports = (Port(bridge.number, number) for number in bridge.ports)
            inner = (port for port in ports if port in peer and peer[port].switch in bridges)
            bridge.blocked = {port.number for port in inner if port not in forwarding}
            if tree != bridge.tree:
                bridge.tree, bridge.learnt = tree, {}
            bridge.learnt = {
                mac: heard
                for mac, heard in bridge.learnt.items()
                if (bridge.number, heard[0]) not in dark
            }
