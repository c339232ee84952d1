"""A scenario's network as a simulated one, with the emulator's ways to break it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import networkx as nx

from controller_apps.shared import Port
from controller_apps.shared import messages as m
from emulation import EmulationError, Scenario
from emulation.shared import (
    RESERVED_PORTS,
    NodeEvents,
    known_facts,
    named_hosts,
    own_hosts,
    planned_functions,
    told_flows,
    with_members,
)
from netmodel import Link
from netmodel.shared import where
from simulation._attached import AttachedHost
from simulation._cluster import SimulatedCluster
from simulation._control_plane import ControlPlane
from simulation._host import Host, host_mac
from simulation._log import Log
from simulation._network import SimulatedNetwork
from simulation._packets import frame
from simulation._table import FORWARD_TABLES
from solvers.routing.shared import Options, solve

# About what Open vSwitch's userspace datapath takes.
_HOP_S, _HOST_S, _RULE_S = 0.0002, 0.0001, 0.0002
_CARRIER_S, _PORT_STATUS_S = 0.003, 0.015  # until a switch sees a cut cable, and tells of it
_POLL_S, _TRIP_S = 0.05, 0.3
_PATIENCE_S = 30.0
_LOOPBACK_TEST = 0x9000


@dataclass(eq=False)
class Cable:
    link: Link
    ports: tuple[Port, Port]
    position: int  # among the network's links
    cut: bool = False
    silent: bool = False


class Testbed(NodeEvents):
    """Node number n of the network is switch n, with host n on its port 1, as in the emulator."""

    __test__ = False

    def __init__(self, scenario: Scenario, log: Log) -> None:
        self.network = network = scenario.network
        self.plan = scenario.plan
        self.attachments = scenario.hosts
        self.in_band = False  # whether a switch reaches controllers only through working nodes
        self.numbers = {node.id: number for number, node in enumerate(network.nodes, start=1)}
        self.names = {number: name for name, number in self.numbers.items()}
        self._own = own_hosts(network)
        further = {x: home for x, home in named_hosts(network).items() if self._own[x] == x}
        self.homes = {name: name for name in self.numbers} | further  # the switch of each host
        self._host_numbers = {name: number for number, name in enumerate(self.homes, start=1)}
        self.longest_trip_s = (
            _TRIP_S + (scenario.delays.longest_ms if scenario.delays else 0) / 1000
        )
        self.changes = 0  # it grows whenever packets may take other ways than before
        links = {n: link for n, link in enumerate(network.links) if link.source != link.target}
        self.net = net = self._build(scenario, list(links.values()))
        net.solver = _solve_in_time
        net.cable_s, net.host_cable_s = _HOP_S, _HOST_S
        for name, home in further.items():
            number = self._host_numbers[name]
            net.hosts[number] = Host(net, number, net.new_port(self.numbers[home]))
        for name, attachment in scenario.hosts.items():
            number = self._host_numbers[name]
            net.hosts[number] = AttachedHost(net, number, attachment)
        self.cables = [
            Cable(link, ports, position)
            for (position, link), ports in zip(links.items(), net.cables, strict=True)
        ]
        self._equip(scenario)
        for switch in net.switches.values():
            switch.alive = True
        cluster = scenario.cluster
        sites, etcd = (cluster.sites, cluster.etcd) if cluster else ((), 0)
        self.controller: ControlPlane = ControlPlane(net, log, sites, etcd)

    def _build(self, scenario: Scenario, links: list[Link]) -> SimulatedNetwork:
        plan, numbers, cluster = scenario.plan, self.numbers, scenario.cluster
        sdn = set(numbers if plan is None or plan.switches is None else plan.switches)
        functions = scenario.functions or planned_functions(plan)
        sensors = plan.sensors.sensors if plan and plan.sensors else ()
        sensors = tuple(numbers) if scenario.mirrors else sensors
        macs = {name: host_mac(self._host_numbers[own]) for name, own in self._own.items()}
        facts = known_facts(self, told_flows(scenario), scenario.controller, macs)
        wiring = [(numbers[link.source], numbers[link.target]) for link in links]
        options: dict[str, Any] = {
            "nodes": numbers.values(),
            "rule_s": _RULE_S,
            "plan": plan,
            "legacy": {number for name, number in numbers.items() if name not in sdn},
            "functions": [(f, numbers[x]) for f, at in functions.items() for x in at if x in sdn],
            "mirrors": [numbers[name] for name in sensors if name in sdn],
            "settings": {**facts, **with_members(scenario.controller, scenario.hosts)},
        }
        if cluster:
            return SimulatedCluster(wiring, cluster.sites, cluster.lease_s, **options)
        return SimulatedNetwork(wiring, **options)

    def _equip(self, scenario: Scenario) -> None:
        """With capacities, delays, slow switches and what functions block."""
        net, delays = self.net, scenario.delays
        for cable in self.cables:
            for port, mbps in zip(cable.ports, cable.link.capacities_mbps, strict=True):
                net.speeds[port] = net.capacities[port] = mbps
                if delays:
                    net.delay_s[port] = _HOP_S + delays.links_ms[cable.position] / 1000
        for site, channels_ms in delays.channels_ms.items() if delays else ():
            net.control_delay_s |= {
                (site, self.numbers[x]): ms / 1000 for x, ms in channels_ms.items()
            }
        for name, rule_ms in scenario.rule_ms.items():
            if switch := net.switches.get(self.numbers[name]):
                switch.rule_s = rule_ms / 1000
        for (name, _), function in net.functions.items():
            function.blocked_ports = scenario.blocked_ports.get(name, ())

    def host(self, name: str) -> Host:
        """By its own name or its node's."""
        return self.net.hosts[self._host_numbers[self._own[name]]]

    def home(self, name: str) -> str:
        return self.homes[self._own[name]]

    def stranded(self) -> frozenset[str]:
        return frozenset(x for x in self._own if not self.net.nodes[self.host(x).port.switch].alive)

    def start(self) -> None:
        """Until the controllers know the whole network, and the switches hold their first rules."""
        net, plane = self.net, self.controller
        links = sum(a.switch in net.switches and b.switch in net.switches for a, b in net.cables)

        def count(found: slice, *wanted: int) -> bool:
            return all(x[found] == wanted for x in plane.announced("topology:"))

        def know_hosts() -> bool:
            for host in net.hosts.values():
                own = frame(host.mac, host.mac, _LOOPBACK_TEST, bytes(46))
                host.announce() if net.bridges else host.emit(own)
            return self.wait(lambda: count(slice(2, 3), len(net.hosts)), 1)

        self._require(lambda: count(slice(2), len(net.switches), links), "the links to be found")
        if isinstance(net, SimulatedCluster):
            self._require(lambda: len(net.masters()) == len(net.switches), "the switches' masters")
        if self.plan:
            self._require(
                lambda: (0,) in plane.announced("plan: %d"), "the network to match its plan"
            )
        self._require(know_hosts, "the hosts to be found")
        if net.settings.forwarding == "shared":
            self.wait(lambda: any(any(x[1:]) for x in plane.announced("shared forw")), _PATIENCE_S)
        self.wait(lambda: all(x.busy_until <= net.now for x in net.switches.values()), _PATIENCE_S)

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Let simulated time pass, and say whether `condition` came true in time."""
        deadline = self.net.now + timeout_s
        while not condition():
            if (left_s := deadline - self.net.now) < 1e-9:
                return False
            self.net.run(min(_POLL_S, left_s))
            self.net.forget()
            self.controller.note_proposals()
        return True

    def _require(self, condition: Callable[[], object], what: str) -> None:
        slowest_s = max((switch.rule_s for switch in self.net.switches.values()), default=0)
        timeout_s = _PATIENCE_S + 10 * self.longest_trip_s + 100 * slowest_s
        deadline = self.net.now + timeout_s
        while not condition():
            if self.net.now > deadline:
                raise EmulationError(f"waited {timeout_s:.0f} s of simulated time for {what}")
            self.wait(lambda: False, _POLL_S)

    def controlled(self, patience_s: float) -> list[str]:
        """The switches in which some controller puts back a rule that we delete."""
        running = [switch for switch in self.net.switches.values() if switch.alive]
        miss = {}
        for switch in running:
            asking = (s for s, x in switch.rules.items() if x.rule.output == m.TO_CONTROLLER)
            if slot := next((slot for slot in asking if slot.table in FORWARD_TABLES), None):
                miss[switch] = slot
                self.net.remove_rule(switch.number, slot)
        self.wait(lambda: all(slot in x.rules for x, slot in miss.items()), patience_s)
        return [self.names[x.number] for x, slot in miss.items() if slot in x.rules]

    def graph(self) -> Any:
        """The switches and links that work now."""
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.names[n] for n, node in self.net.nodes.items() if node.alive)
        links = (x.link for x in self.cables if self._has_carrier(x) and not x.silent)
        graph.add_edges_from((link.source, link.target) for link in links)
        return graph

    def between(self, first: str, second: str) -> list[Cable]:
        return [x for x in self.cables if {x.link.source, x.link.target} == {first, second}]

    def sent_packets(self) -> dict[Cable, int]:
        return {x: sum(self.net.sent_packets[port] for port in x.ports) for x in self.cables}

    def link_down(self, cable: Cable) -> None:
        cable.cut = True
        self._follow([cable])

    def link_silent(self, cable: Cable) -> None:
        cable.silent = True
        self._follow([cable])

    def link_up(self, cable: Cable) -> None:
        cable.cut = cable.silent = False
        self._follow([cable])

    def switch_down(self, name: str) -> None:
        """Its ports lose carrier, as in a power cut."""
        self.net.switch_down(self.numbers[name])
        self._follow(x for x in self.cables if name in (x.link.source, x.link.target))

    def switch_up(self, name: str) -> None:
        if (number := self.numbers[name]) in self.net.bridges:
            self.net.switch_up(number)
        else:
            self.net.switches[number].alive = True
            self.controller.connect(number)
        self._follow(x for x in self.cables if name in (x.link.source, x.link.target))

    def host_move(self, host: str, to: str) -> None:
        number, attachment = self.host(host).number, self.attachments.get(self._own[host])
        port = RESERVED_PORTS + number if attachment and attachment.vlan else None
        self.net.move(number, self.numbers[to], port=port)
        self.homes[self._own[host]] = to
        self.changes += 1

    def cut_channels(self) -> None:
        """If control is `in_band`, leave each switch the controllers that it has a path to."""
        if self.in_band:
            parts = nx.connected_components(self.graph())
            self.controller.limit_reach({self.numbers[x]: part for part in parts for x in part})

    def _has_carrier(self, cable: Cable) -> bool:
        return not cable.cut and all(self.net.nodes[port.switch].alive for port in cable.ports)

    def _follow(self, cables: Iterable[Cable]) -> None:
        """Packets are lost at once. Switches notice later, and controllers later still."""
        net = self.net
        for cable in cables:
            is_mute = cable.silent or not self._has_carrier(cable)
            (net.mute.update if is_mute else net.mute.difference_update)(cable.ports)
            net.later(_CARRIER_S, self._notice, cable)

    def _notice(self, cable: Cable) -> None:
        net, is_down = self.net, not self._has_carrier(cable)
        self.changes += 1
        if is_down != (cable.ports[0] in net.no_carrier):
            (net.no_carrier.update if is_down else net.no_carrier.difference_update)(cable.ports)
            net.later(_PORT_STATUS_S - _CARRIER_S, net.report_ports, cable.ports)


def _solve_in_time(job: m.Solve) -> m.Solved:
    """Within the controller's limit, in real time. The method may be a user's."""
    try:
        options = Options(job.seed, time_limit_s=job.time_limit_s)
        return m.Solved(solve(job.problem, job.method, options)[0])
    except Exception as error:
        raise EmulationError(f"method {job.method} failed {where(error)}") from error
