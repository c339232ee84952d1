"""Turn the changes in the controller's view into events for other apps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from ipaddress import ip_address
from typing import Literal

from controller_apps._core.addresses import bare, vlan_of
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._engine.controller import Controller
from controller_apps._engine.trace import status
from controller_apps._intents.matches import to_match
from controller_apps._planning.desk import Desk, Proposal
from controller_apps._routing.ledger import rate_to_tell
from netmodel import Match

_SERVICE_NAME = "controller_apps.fabric"  # which Ryu starts for any app that takes these events


@dataclass(frozen=True)
class SwitchEvent:
    name: str
    dpid: int
    up: bool


@dataclass(frozen=True)
class LinkEvent:
    """`source` and `target` are the names of switches."""

    source: str
    source_port: int
    target: str
    target_port: int
    up: bool


@dataclass(frozen=True)
class HostEvent:
    """A host has come, moved or claimed an address. One that is not `present` is forgotten."""

    mac: str
    switch: str
    port: int
    addresses: tuple[str, ...]
    present: bool
    vlan: int | None = None


@dataclass(frozen=True)
class FlowEvent:
    """A flow has another status or path, or its rate has changed by a fifth and 0.5 Mbit/s.

    `source` and `target` are MAC addresses. `reason` says why it failed, or what it goes without.
    `vlan` is the source's, and the target of a `routed` flow is its next hop.
    """

    source: str
    target: str
    match: Match | None
    status: Literal["installing", "installed", "failed", "ended"]
    reason: str | None
    path: tuple[str, ...]
    rate_mbps: float
    vlan: int | None = None
    target_vlan: int | None = None
    routed: bool = False


@dataclass(frozen=True)
class ProposalEvent:
    """A proposal is new, or in another state."""

    proposal: Proposal


Event = SwitchEvent | LinkEvent | HostEvent | FlowEvent | ProposalEvent


class News:
    """What is there at the start is news too. In a cluster each member hears of everything."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._controller: Controller | None = None
        self._switches: dict[int, SwitchEvent] = {}
        self._links: dict[tuple[Port, Port], LinkEvent] = {}
        self._hosts: dict[str, HostEvent] = {}
        self._flows: dict[Selector, FlowEvent] = {}
        self._proposals: dict[int, str] = {}
        self._new_hosts: set[str] = set()
        self._new_flows: set[Selector] = set()
        self._version: int | None = None

    def collect(self) -> list[Event]:
        if (controller := self._desk.controller) is not self._controller:
            self._controller, self._version, flows = controller, None, controller.flows
            self._new_hosts = controller.hosts.changes.follow()
            self._new_flows = flows.ledger.changes.follow()
            self._new_hosts.update(self._hosts, controller.hosts)
            self._new_flows.update(self._flows, flows.all, flows.foreign)
        parts = self._of_topology, self._of_hosts, self._of_flows, self._of_proposals
        return [event for part in parts for event in part(controller)]

    def _of_topology(self, controller: Controller) -> Iterator[Event]:
        topology, node = controller.topology, controller.intents.switch_node
        if topology.version == self._version:
            return
        switches = {x: SwitchEvent(node(x), x, True) for x in topology.switches}
        links = {
            (a, b): LinkEvent(node(a.switch), a.number, node(b.switch), b.number, True)
            for a, b in sorted(link.ends for link in topology.links)
        }
        yield from (replace(x, up=False) for k, x in self._links.items() if k not in links)
        yield from (replace(x, up=False) for k, x in self._switches.items() if k not in switches)
        yield from (x for key, x in switches.items() if key not in self._switches)
        yield from (x for key, x in links.items() if key not in self._links)
        self._version, self._switches, self._links = topology.version, switches, links

    def _of_hosts(self, controller: Controller) -> Iterator[Event]:
        while self._new_hosts:
            old = self._hosts.pop(mac := self._new_hosts.pop(), None)
            if port := controller.hosts.port(mac):
                addresses = tuple(str(ip_address(x)) for x in controller.hosts.addresses(mac))
                switch = controller.intents.switch_node(port.switch)
                new = self._hosts[mac] = HostEvent(
                    bare(mac), switch, port.number, addresses, True, vlan_of(mac)
                )
                yield from [new] * (new != old)
            elif old:
                yield replace(old, present=False)

    def _of_flows(self, controller: Controller) -> Iterator[Event]:
        flows, node = controller.flows, controller.intents.switch_node
        while self._new_flows:
            old = self._flows.pop(key := self._new_flows.pop(), None)
            if flow := flows.all.get(key) or flows.foreign.get(key):
                match = (key.headers and to_match(key.headers)) or None
                path = tuple(map(node, flow.route.switches)) if flow.route else ()
                mbps = rate_to_tell(flow.rate_mbps, old.rate_mbps) if old else flow.rate_mbps
                state = status(controller, key)
                macs = bare(key.source), bare(key.target)
                vlans = vlan_of(key.source), vlan_of(key.target)
                new = self._flows[key] = FlowEvent(
                    *macs, match, *state, path, mbps, *vlans, key.routed
                )
                yield from [new] * (new != old)
            elif old:
                yield replace(old, status="ended", reason=None, rate_mbps=0.0)

    def _of_proposals(self, controller: Controller) -> Iterator[Event]:
        states: dict[int, str] = {n: x.state for n, x in controller.proposals.entries.items()}
        for number in sorted(n for n, state in states.items() if state != self._proposals.get(n)):
            yield ProposalEvent(self._desk.proposal(number))
        self._proposals = states
