"""The role of each port, and the links that their cables make."""

from collections.abc import Callable, Collection, Container
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

from controller_apps._core.context import NOTABLE, Context, log
from controller_apps._core.messages import (
    Port,
    PortStatus,
)
from controller_apps._core.timing import Timers
from controller_apps._view.hold_down import HoldDown
from controller_apps._view.pulse import Pulse
from controller_apps._view.silence import Channels, Watch
from controller_apps._view.topology import Link, Topology

_FINDING_S = 3.0


class Role(Enum):
    DOWN = auto()
    PROBATION = auto()
    EDGE = auto()
    LINK = auto()
    LEGACY = auto()  # it leads to a legacy segment
    RESERVED = auto()  # for a network function or a mirror


UNPROBED = {Role.LEGACY, Role.RESERVED}
UNLINKED = {Role.PROBATION, Role.EDGE}


class Listener(Protocol):
    def link_up(self, link: Link) -> None: ...
    def link_down(self, link: Link) -> None: ...
    def role_changed(self, port: Port, role: Role) -> None: ...


@dataclass
class PortState:
    status: PortStatus
    role: Role = Role.DOWN
    since: float = 0.0  # when it took the role
    serves_hosts: bool = False
    serves_since: float = 0.0
    works: bool = False  # for another master's port: what it last said of the link
    peer: Port | None = None  # and of its far end
    watches: tuple[Watch, ...] = ()  # for the last probe, while its answer is awaited
    pulse: Pulse = field(default_factory=Pulse)


class Ports:
    """`probes` says when each is to be probed next. `forget` is told of a port that goes down."""

    def __init__(
        self,
        context: Context,
        topology: Topology,
        channels: Channels,
        listener: Listener,
        forget: Callable[[Port], None],
    ) -> None:
        self.states: dict[Port, PortState] = {}
        self.by_switch: dict[int, dict[Port, None]] = {}
        self.connected_at: dict[int, float] = {}
        self.probes: Timers[Port] = Timers()
        self.on_probation: set[Port] = set()
        self.awaited: Timers[Port] = Timers()  # links by their rules; the far switch may yet come
        self.changed: set[int] = set()  # switches whose reports may have; for a cluster to clear
        self.port_macs: set[str] = set()
        self._context = context
        self._topology = topology
        self._channels = channels
        self._listener = listener
        self._forget = forget
        self._holds = HoldDown(context, topology)
        self.reserved: Container[Port] = ()

    def advance(self) -> None:
        self.awaited.pop_due(self._context.now)
        for link in self._holds.due():
            self._trust(link)

    def role(self, port: Port) -> Role:
        return self.states[port].role if port in self.states else Role.DOWN

    def own_mac(self, port: Port) -> str | None:
        return self.states[port].status.mac if port in self.states else None

    def may_revive(self, port: Port) -> bool:
        """Whether a port without a usable link may well be passing packets on as before."""
        if self.role(port) is not Role.LINK:
            return self.role(port) is Role.PROBATION
        state, link = self.states[port], self._topology.cables.get(port)
        if not (link and link.failures) and self._context.now < state.since + _FINDING_S:
            return True  # it is being found: probes have crossed it one way only
        if (far := link.far_end(port) if link else state.peer) is None:
            return False
        absent = far.switch not in self.connected_at and far not in self._topology.no_carrier
        return absent or self.role(far) is Role.PROBATION or self.works(port)

    def remove_switch(self, switch: int) -> None:
        for port in list(self.by_switch[switch]):
            self._port_down(port, "its switch is gone")
        del self.connected_at[switch], self.by_switch[switch]
        self._topology.remove_switch(switch)

    def on_port(self, status: PortStatus) -> None:
        port = status.port
        if status.up:
            self._topology.no_carrier.discard(port)
        elif port in self._topology.cables or self.role(port) is Role.LEGACY:
            self._topology.no_carrier.add(port)
        if status.up and status.name is not None:
            self._topology.port_names[port] = status.name
        if status.up and port in self.states:
            self.states[port].status = status
        elif status.up:
            self.states[port] = PortState(status)
            self.by_switch[port.switch][port] = None
            self.port_macs.add(status.mac)
            self.assign(port, Role.RESERVED if port in self.reserved else Role.PROBATION)
        elif port in self.states:
            self._port_down(port, "port down")

    def serves_hosts(self, port: Port) -> None:
        """A host here has an address or a flow, so probes that cross this port are not believed."""
        if port in self.states and not self.states[port].serves_hosts:
            self.states[port].serves_hosts, self.states[port].serves_since = True, self._context.now
            self.changed.add(port.switch)

    def reserve(self, ports: Collection[Port]) -> None:
        self.reserved = ports
        for port in (port for port in ports if port in self.states):
            self.uncable(port)
            self.assign(port, Role.RESERVED)

    def enter(self, switch: int, ports: Container[Port]) -> None:
        if switch not in self.by_switch:
            self.connected_at[switch], self.by_switch[switch] = self._context.now, {}
            self._topology.add_switch(switch)
        for port in [port for port in self.by_switch[switch] if port not in ports]:
            self.on_port(replace(self.states[port].status, up=False))

    def works(self, port: Port) -> bool:
        return port in self._topology.cables and len(self._topology.cables[port].heard) == 2

    def far_border(self, port: Port) -> Port | None:
        link = self._topology.cables.get(port)
        far = link and link.far_end(port)
        return far if far and self._channels.is_remote(far.switch) else None

    def cable(self, first: Port, second: Port) -> Link:
        link = Link((min(first, second), max(first, second)))
        for end in link.ends:
            self.uncable(end)
        self._topology.cables.update(dict.fromkeys(link.ends, link))
        return link

    def uncable(self, port: Port) -> None:
        if link := self._topology.cables.get(port):
            self.fail(link, "it was recabled")
            self._holds.cancel(link)
            for end in link.ends:
                del self._topology.cables[end]
                self._topology.no_carrier.discard(end)
                if self.role(end) is Role.LINK and self._channels.is_local(end.switch):
                    self.assign(end, Role.PROBATION)

    def assign(self, port: Port, role: Role) -> None:
        state = self.states[port]
        if state.role is role:
            return
        state.role, state.since, state.serves_hosts = role, self._context.now, False
        self.changed.add(port.switch)
        self.on_probation.discard(port)
        self.awaited.cancel(port)
        self._topology.edge_ports[port.switch].discard(port.number)
        if role is Role.PROBATION and self._channels.is_local(port.switch):
            state.pulse.misses, state.watches = 0, ()
            self.on_probation.add(port)
            self.probes.set(port, self._context.now)
        elif role is Role.EDGE:
            self._topology.edge_ports[port.switch].add(port.number)
        elif role in UNPROBED:
            self.probes.cancel(port)
        self._listener.role_changed(port, role)

    def _port_down(self, port: Port, cause: str) -> None:
        if link := self._topology.cables.get(port):
            self.fail(link, cause)
            link.heard.clear()
        self.assign(port, Role.DOWN)
        self.probes.cancel(port)
        self._forget(port)
        del self.by_switch[port.switch][port]
        self._topology.port_names.pop(port, None)
        self.port_macs.discard(self.states.pop(port).status.mac)

    def lose_direction(self, link: Link, sender: Port) -> None:
        self.fail(link, f"probes from {self._context.name(sender)} do not arrive")
        link.heard.difference_update(link.ends if self.far_border(sender) else [sender])
        if not link.heard and not link.failures:
            self.uncable(sender)  # it never worked in both directions: a stray probe, not a cable

    def fail(self, link: Link, cause: str) -> None:
        if len(link.heard) < 2:
            return
        self._holds.failed(link)
        self.changed.update(end.switch for end in link.ends)
        if link in self._topology.links:
            self._context.counts["link_failures"] += 1
            self._topology.remove_link(link)
            log.info("link %s is down: %s", self._name(link), cause, extra=NOTABLE)
            self._listener.link_down(link)

    def revive(self, link: Link) -> None:
        self.changed.update(end.switch for end in link.ends)
        if not link.failures:
            self._trust(link)
            return
        hold_s = self._holds.begin(link)
        log.info(
            "link %s is back; holding it down for %g s", self._name(link), hold_s, extra=NOTABLE
        )

    def _trust(self, link: Link) -> None:
        speeds = (self.states[end].status.speed_mbps for end in link.ends)
        link.speed_mbps = min(filter(None, speeds), default=0.0)
        self._topology.add_link(link)
        log.info("link %s is up", self._name(link))
        self._listener.link_up(link)

    def _name(self, link: Link) -> str:
        return " - ".join(map(self._context.name, link.ends))
