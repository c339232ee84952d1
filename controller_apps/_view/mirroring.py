"""In a cluster, a master reports its own switches' ports, and mirrors the other masters'."""

from collections.abc import Iterable
from typing import NamedTuple

from controller_apps._core.messages import (
    Port,
    PortStatus,
)
from controller_apps._view.ports import Ports, Role
from controller_apps._view.silence import Channels
from controller_apps._view.topology import Link, Topology


class PortReport(NamedTuple):
    """A port that is up. `works` says that probes cross its cable to `peer` both ways."""

    number: int
    mac: str
    speed_mbps: float
    role: Role
    peer: Port | None
    works: bool
    serves_hosts: bool


class Mirroring:
    def __init__(self, ports: Ports, topology: Topology, channels: Channels) -> None:
        self._ports = ports
        self._topology = topology
        self._channels = channels

    def hand_over(self, switch: int) -> None:
        for port in self._ports.by_switch[switch]:
            self._ports.states[port].works = self._ports.works(port)
            self._ports.probes.cancel(port)
            self._ports.on_probation.discard(port)
            self._ports.awaited.cancel(port)

    def describe(self, switch: int) -> tuple[PortReport, ...]:
        return tuple(
            PortReport(
                port.number,
                (state := self._ports.states[port]).status.mac,
                state.status.speed_mbps,
                state.role,
                self._topology.beyond(port),
                self._ports.works(port),
                state.serves_hosts,
            )
            for port in sorted(self._ports.by_switch[switch])
        )

    def mirror(self, switch: int, reports: Iterable[PortReport]) -> None:
        """Follow another master's `describe`."""
        ports = {Port(switch, report.number): report for report in reports}
        self._ports.enter(switch, ports)
        for port, report in ports.items():
            self._ports.on_port(PortStatus(port, True, report.mac, report.speed_mbps, None))
            self._ports.assign(port, report.role)
            state = self._ports.states[port]
            if state.works and not report.works:
                self._far_master_gave_up(port)
            state.works, state.peer = report.works, report.peer
            state.serves_hosts = report.serves_hosts
        for port, report in ports.items():
            link, peer = self._topology.cables.get(port), report.peer
            is_new = link is None or link.far_end(port) != peer
            if is_new and report.works and peer and not self._channels.is_local(peer.switch):
                link = self._ports.cable(port, peer)
            if link and not any(self._channels.is_local(end.switch) for end in link.ends):
                self._mirror_link(link)

    def _far_master_gave_up(self, far: Port) -> None:
        """Traffic from there may have been excusing our own probes."""
        link = self._topology.cables.get(far)
        port = link and link.far_end(far)
        if link and port and port in link.heard and self._ports.states[port].pulse.is_excused:
            self._ports.lose_direction(link, port)

    def _mirror_link(self, link: Link) -> None:
        if not all(
            end in self._ports.states and self._ports.states[end].works for end in link.ends
        ):
            self._ports.fail(link, "its masters say so")
            link.heard.clear()
        elif len(link.heard) < 2:
            link.heard.update(link.ends)
            self._ports.revive(link)
