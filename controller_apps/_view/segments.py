"""Which ports reach each other through legacy switches, or through a network function.

Such a port broadcasts signed probes. They also keep its address fresh in the legacy switches.
"""

from collections.abc import Collection

import networkx as nx

from controller_apps._core.addresses import PORT, Book
from controller_apps._core.context import Context
from controller_apps._core.frames import (
    BROADCAST,
    link_probe,
    read_link_probe,
    readdressed,
)
from controller_apps._core.messages import Port, SendFrame
from controller_apps._core.timing import Timers
from controller_apps._view.pulse import VALID_S


class Segments:
    """`version` changes whenever the ports do, or what they hear."""

    def __init__(self, context: Context, secret: bytes) -> None:
        self.version = 0
        self.legacy: set[Port] = set()
        self.macs: Book[Port] = Book(PORT, "Port(switch={0.switch}, number={0.number})".format)
        self._context = context
        self._secret = secret + b"segment"  # so that no probe of ours passes for a link's
        self._interval_s = context.settings.probe_interval_ms / 1000
        self._misses = context.settings.probe_misses
        self._hearers: dict[
            Port, dict[Port, int]
        ] = {}  # by sender; with its serial when last heard
        self._serials: dict[Port, int] = {}
        self._probes: Timers[Port] = Timers()
        self._borders: tuple[int, list[list[Port]]] = (0, [])

    def __contains__(self, port: Port) -> bool:
        return port in self._hearers

    def add(self, port: Port, *, legacy: bool) -> None:
        self._hearers[port] = {}
        self._probes.set(port, self._context.now)
        if legacy:
            self.legacy.add(port)
            self.macs.book(port)
        self.version += 1

    def remove(self, port: Port) -> None:
        if self._hearers.pop(port, None) is not None:
            for hearers in self._hearers.values():
                hearers.pop(port, None)
            self._probes.cancel(port)
            self.legacy.discard(port)
            self.version += 1

    def leads(self, sender: Port, receiver: Port) -> bool:
        return receiver in self._hearers.get(sender, ())

    def peers(self, port: Port) -> Collection[Port]:
        """The other ports on a legacy port's segment."""
        return [p for p in self._hearers.get(port, ()) if p in self.legacy and self.leads(p, port)]

    def borders(self) -> list[list[Port]]:
        """For each legacy segment, our ports on it."""
        if self._borders[0] != self.version:
            graph = nx.Graph((port, peer) for port in self.legacy for peer in self.peers(port))
            graph.add_nodes_from(self.legacy)
            self._borders = self.version, sorted(map(sorted, nx.connected_components(graph)))
        return self._borders[1]

    def on_probe(self, port: Port, frame: bytes) -> None:
        probe = read_link_probe(self._secret, frame)
        if probe is None or probe[0] == port or probe[0] not in self or port not in self:
            return
        sender, serial = probe
        latest = self._serials.get(sender, 0)
        if latest - serial < max(self._misses - 1, VALID_S / self._interval_s):
            if port not in self._hearers[sender]:
                self.version += 1
                # Until the two hear each other they count as two segments, and each gets a flood.
                if port in self.legacy and not self.leads(port, sender):
                    self._probes.set(port, self._context.now)
            self._hearers[sender][port] = latest

    def advance(self) -> None:
        """Silence is counted in probes, not in time: a controller that stalls loses no segment."""
        for port in self._probes.pop_due(self._context.now):
            hearers, latest = self._hearers[port], self._serials.get(port, 0)
            for deaf in [p for p, heard in hearers.items() if latest - heard >= self._misses]:
                del hearers[deaf]
                self.version += 1
            serial = self._serials[port] = latest + 1
            frame = readdressed(link_probe(self._secret, port, serial), self.macs[port], BROADCAST)
            self._context.commands.append(SendFrame(port.switch, (port.number,), frame))
            self._probes.set(port, self._context.now + self._interval_s)
