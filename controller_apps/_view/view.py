"""The live network as one value, for the parts that only read it."""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import networkx as nx

from controller_apps._core.context import Context
from controller_apps._core.messages import Port
from controller_apps._view.hosts import Hosts
from controller_apps._view.listeners import Listeners
from controller_apps._view.segments import Segments
from controller_apps._view.topology import Topology


class Hop(NamedTuple):
    """Out of one port and in at another: over a link or a legacy segment, or through a function."""

    leaves: Port
    enters: Port
    function: str | None = None


class View:
    """`functions` has each instance of a network function, by the port that leads to it."""

    def __init__(self, context: Context, secret: bytes) -> None:
        settings = context.settings
        self.topology = Topology()
        self.segments = Segments(context, secret)
        self.hosts = Hosts()
        self.listeners = Listeners()
        self.packet_ins: Counter[int] = Counter()  # by switch, without probes, until they are read
        hops = (
            Hop(Port(f.dpid, f.to_port), Port(f.dpid, f.from_port), f.name)
            for f in settings.functions
        )
        self.functions = {hop.leaves: hop for hop in hops}
        self.mirrors = {s.dpid: s.mirror_port for s in settings.switches if s.mirror_port}
        self._reach: tuple[object, dict[int, set[int]]] = (None, {})

    @property
    def version(self) -> tuple[int, int]:
        """It changes whenever the switches or the hops that work do."""
        return self.topology.version, self.segments.version

    @property
    def reserved_ports(self) -> set[Port]:
        """Those of functions and mirrors."""
        ends = (port for hop in self.functions.values() for port in (hop.leaves, hop.enters))
        return {*ends, *map(Port._make, self.mirrors.items())}

    def address(self, port: Port) -> str | None:
        """The address that a port has on its legacy segment, if it is on one."""
        return self.segments.macs[port] if port in self.segments.legacy else None

    def hop_from(self, leaves: Port, target: str) -> Hop | None:
        """Where a frame for the address `target` comes in again, if nothing on its way is down."""
        if leaves in self.functions:
            return self.functions[leaves]
        if leaves in self.segments.legacy:
            enters = self.segments.macs.keys.get(target)
        else:
            enters = self.topology.beyond(leaves)
        return enters and Hop(leaves, enters)

    def between(self, leaves: Port) -> str | None:
        """What lies beyond a port, for people, if that is more than a cable."""
        if leaves in self.functions:
            return self.functions[leaves].function
        return "legacy switches" if leaves in self.segments.legacy else None

    def works(self, hop: Hop) -> bool:
        """As routing sees it: a link or a segment must carry probes both ways."""
        if hop.function:
            return self.segments.leads(hop.leaves, hop.enters)
        if hop.leaves in self.segments.legacy:
            return hop.enters in self.segments.peers(hop.leaves)
        return self.topology.is_usable(hop.leaves)

    def leads_to(self, port: Port, mac: str) -> bool:
        """A host on a legacy switch can be reached from any port on its segment."""
        at = self.hosts.port(mac)
        return at == port or (mac in self.hosts.legacy and at in self.segments.peers(port))

    def reach(self, switch: int) -> Collection[int]:
        """The switches that `switch` can reach, over links and legacy segments."""
        if not self.segments.legacy:
            return self.topology.partition(switch)
        if self._reach[0] != self.version:
            graph = nx.Graph((a.switch, b.switch) for a, b in (x.ends for x in self.topology.links))
            graph.add_nodes_from(self.topology.edge_ports)
            for ports in self.segments.borders():
                nx.add_path(graph, (port.switch for port in ports))
            parts = nx.connected_components(graph)
            self._reach = self.version, {member: part for part in parts for member in part}
        return self._reach[1].get(switch, ())
