"""A `Network` as Mininet switches and hosts, with ways to break it. For use in the sandbox."""

import re
import signal
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import networkx as nx

from emulation._appliances import Appliances
from emulation._attachments import RESERVED_PORTS, Attachment, with_members
from emulation._bed import NodeEvents
from emulation._cables import Cable, lay_cable
from emulation._cluster import ClusterSpec
from emulation._control_plane import ControlPlane
from emulation._controller import FABRIC
from emulation._delays import Delays
from emulation._events import planned_functions
from emulation._facts import known_facts, with_ports
from emulation._flow_spec import FlowSpec
from emulation._hosts import named_hosts, own_hosts
from emulation._machine import EmulationError
from emulation._nodes import Host
from emulation._relays import Relays
from emulation._sandbox import SCRATCH, run
from emulation._switch import CONTROLLER_IP, Sent, Switch
from netmodel import Network, Plan, save_plan
from solvers.shared import Forwarding

_TRIP_S = 0.3
_PLAN_FILE = SCRATCH / "plan.json"


class Testbed(NodeEvents):
    """Node number i of the network is switch `si`, with host `hi` on its port 1.

    `hosts` and `homes` go by those nodes, and by the names of any further hosts of the network.

    With a `plan`, only its SDN switches speak OpenFlow. `functions`, or else the plan's, get hosts
    of their own, which drop `blocked_ports`. Each of its sensors gets a host on a mirror port,
    and with `mirrors` every SDN switch does. `attachments` give hosts VLANs and addresses.

    There is no way to take it down: it ends with the sandbox.
    """

    __test__ = False

    def __init__(
        self,
        network: Network,
        plan: Plan | None = None,
        blocked_ports: Mapping[str, Sequence[int]] | None = None,
        cluster: ClusterSpec | None = None,
        functions: Mapping[str, Sequence[str]] | None = None,
        delays: Delays | None = None,
        *,
        attachments: Mapping[str, Attachment] | None = None,
        mirrors: bool = False,
    ) -> None:
        from mininet.net import Mininet

        Mininet.inited = True  # or it would raise limits of the whole machine, and leave them so
        self.net = Mininet(host=Host, switch=Switch, controller=None, build=False)
        self.network = network
        self.plan = plan
        self.cluster = cluster
        self.delays = delays
        self.attachments = attachments or {}
        # How long to wait for a packet that is under way.
        self.longest_trip_s = _TRIP_S + (delays.longest_ms / 1000 if delays else 0)
        self.relays = Relays()
        self.in_band = False  # whether a switch reaches controllers only through working nodes
        sdn = plan.switches if plan else None
        self.switches: dict[str, Switch] = {}
        self.hosts: dict[str, Host] = {}
        self.bridges: set[str] = set()  # the switches in whose place a Linux bridge stands
        self.bonds: dict[str, str] = {}  # for a host, the second switch that it sends by
        self.homes: dict[str, str] = {}  # the switch of each host
        run("ip", "address", "add", f"{CONTROLLER_IP}/32", "dev", "lo")
        for number, node in enumerate(network.nodes, start=1):
            self.switches[node.id] = self.net.addSwitch(
                f"s{number}", number=number, legacy=sdn is not None and node.id not in sdn
            )
            self._add_host(node.id, node.id)
        self.cables: list[Cable] = []
        for position, link in enumerate(network.links):
            if link.source != link.target:
                ends = [self.switches[link.source], self.switches[link.target]]
                delay_ms = delays.links_ms[position] if delays else 0.0
                self.cables.append(lay_cable(self.net, ends, link, position, delay_ms))
        self.relays.for_wires([cable.wire for cable in self.cables if cable.wire])
        self._own = own_hosts(network)
        for name, home in named_hosts(network).items():
            if self._own[name] == name:
                self._add_host(name, home)
        functions = functions or planned_functions(plan)
        self.appliances = Appliances(
            self.net, self.switches, plan, functions, blocked_ports or {}, mirrors
        )
        if plan and plan.spanning_tree:
            self._set_up_bridges(plan)

    @property
    def hybrid(self) -> bool:
        return any(switch.legacy for switch in self.switches.values())

    def host(self, name: str) -> Host:
        """By its own name or its node's."""
        return self.hosts[self._own[name]]

    def home(self, name: str) -> str:
        """The switch that a host is plugged into now."""
        return self.homes[self._own[name]]

    def stranded(self) -> frozenset[str]:
        """Every name of the hosts whose switch is down."""
        return frozenset(x for x in self._own if not self.switches[self.home(x)].running)

    def start(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        flows: Sequence[FlowSpec] = (),
        rule_ms: Mapping[str, float] | None = None,
        arguments: Sequence[str] = FABRIC,
        log: Path | None = None,
    ) -> None:
        """Start the controller and the switches.

        The controller is told what `flows` ask for. It is not told of `rule_ms`, which slows down
        the switches that it names.
        """
        if self.plan:
            save_plan(self.plan, _PLAN_FILE)
        self.appliances.start()
        macs = {name: self.host(name).mac for name in self._own}
        facts = with_ports(self, known_facts(self, flows, settings or {}, macs))
        settings = {
            "plan": str(_PLAN_FILE) if self.plan else None,
            **facts,
            **with_members(settings or {}, self.attachments),
        }
        if "replan" in settings and not self.cluster:
            settings.setdefault("state", str(SCRATCH / "state.json"))
        planned = (port for link in self.network.links for _, port in link.ends)
        if self.plan and (self.network.hosts or any(port is not None for port in planned)):
            settings.setdefault("check_ports", False)  # we number the ports ourselves
        self.controller: ControlPlane = ControlPlane(settings, arguments, log, self.cluster)
        self.controller.etcd.start()
        self.controller.start()
        self._slowest_s = max((rule_ms or {}).values(), default=0) / 1000
        self._channels = self._open_channels(rule_ms or {})
        ports = (list(channels.values()) for channels in self._channels.values())
        with ThreadPoolExecutor() as pool:
            list(pool.map(Switch.prepare, self.switches.values(), ports))
            list(pool.map(Host.config, self.hosts.values()))
        self.require(self.controller.is_listening, "the controller to start")
        for switch in self.switches.values():
            switch.start()
        if delayed := [cable for cable in self.cables if cable.netem_ms]:
            self.require(lambda: all(x.is_ready() for x in self.switches.values()), "the switches")
            for cable in delayed:  # so that the controller knows these links as long from the start
                cable.shape(rate=False)
        if FABRIC[0] in arguments:
            self.await_discovery()
            if self.cluster:
                self.await_masters()
            if self.plan:
                self.require(self.controller.matches_plan, "the network to match the plan")
            if "replan" in settings:
                self.require(lambda: "planners are ready" in self.controller.log, "the planners")
        else:
            self.require(lambda: all(s.connected() for s in self.switches.values()), "the switches")
        for cable in self.cables:
            cable.shape()

    def await_discovery(self) -> None:
        """Wait until the controller counts the switches and links that really work."""
        graph = self.graph()
        graph.remove_nodes_from(name for name, switch in self.switches.items() if switch.legacy)
        real = (len(graph), graph.number_of_edges())
        self.require(lambda: self.controller.topology() == real, "the controller to find the links")

    def await_masters(self) -> None:
        """Wait until each switch has a master: with a plan, the first of its line that runs."""
        sites, placed = self.controller.sites, self.plan.placement if self.plan else None
        live = [name for name, process in sites.items() if process in self.controller.running]
        switches = [name for name, s in self.switches.items() if s.running and not s.legacy]
        lines = (
            (placed.mapping.get(name), *placed.backups.get(name, ())) if placed else ()
            for name in switches
        )
        planned = Counter(next((site for site in line if site in live), None) for line in lines)

        def are_settled() -> bool:
            domains = self.controller.domains() or {}
            enough = all(count >= planned[site] for site, count in domains.items())
            return enough and sum(domains.values()) == len(switches)

        self.require(are_settled, "each switch to have its master")

    def controlled(self, patience_s: float) -> list[str]:
        """The switches in which some controller puts back a rule that we delete."""
        left = {name: switch for name, switch in self.switches.items() if not switch.legacy}
        for switch in left.values():
            switch.challenge()
        found = []

        def all_answer() -> bool:
            for name in [name for name, switch in left.items() if switch.is_controlled()]:
                found.append(name)
                del left[name]
            return not any(switch.running for switch in left.values())

        self.wait(all_answer, patience_s)
        return found

    def introduce_hosts(self) -> None:
        """Until the controller knows them all. On legacy switches it needs their IP addresses."""

        def are_known() -> bool:
            for host in self.hosts.values():
                host.announce() if self.hybrid else host.show_itself()
            return self.wait(lambda: self.controller.hosts() >= len(self.hosts), 1)

        self.require(are_known, "the controller to find the hosts")

    def apply_plan(self, plan: Plan) -> bool:
        """Hand the controller another plan, and say whether it took it."""
        logged = {process: len(process.log) for process in self.controller.running}
        save_plan(plan, _PLAN_FILE)
        self.controller.signal(signal.SIGHUP)

        def all_say(words: str) -> bool:
            return all(re.search(words, process.log[start:]) for process, start in logged.items())

        self.require(lambda: all_say("applied the plan|plan is refused"), "the plan to be read")
        if taken := all_say("applied the plan"):
            self.plan = plan
        elif self.plan:
            save_plan(self.plan, _PLAN_FILE)
        return taken

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """Replace these keys of the settings, and wait until the controllers have taken them."""
        plane = self.controller
        self.require(plane.is_listening, "the controller to start")  # or SIGHUP would end it
        logged = {process: len(process.log) for process in plane.running}
        changes = with_members(changes, self.attachments) if "vlans" in changes else changes
        for process in plane.sites.values():
            process.change(changes)

        def answers() -> list[re.Match[str] | None]:
            words = "applied the (?:settings|plan)|changes nothing|(the new .* refused.*)"
            return [re.search(words, process.log[start:]) for process, start in logged.items()]

        self.require(lambda: all(answers()), "the settings to be read")
        for refusal in (answer[1] for answer in answers() if answer and answer[1]):
            raise EmulationError(refusal)

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Say whether `condition` came true in time. Raises if a process of ours dies meanwhile."""
        deadline = time.monotonic() + timeout_s
        while not condition():
            self.controller.check()
            self.relays.check()
            for switch in self.switches.values():
                switch.check()
            if (left_s := deadline - time.monotonic()) <= 0:
                return False
            time.sleep(min(0.05, left_s))
        return True

    def require(self, condition: Callable[[], object], what: str) -> None:
        timeout_s = (
            30 + 10 * (self.longest_trip_s - _TRIP_S) + len(self.switches) * (0.5 + self._slowest_s)
        )
        if not self.wait(condition, timeout_s):
            raise EmulationError(f"waited {timeout_s:.0f} s for {what}; is the machine overloaded?")

    def graph(self) -> Any:
        """The switches and links that work now."""
        graph = nx.MultiGraph()
        graph.add_nodes_from(filter(self._forwards, self.switches))
        graph.add_edges_from(
            (cable.link.source, cable.link.target)
            for cable in self.cables
            if self._has_carrier(cable) and not cable.silent
        )
        return graph

    def between(self, first: str, second: str) -> list[Cable]:
        return [cable for cable in self.cables if cable.joins(first, second)]

    def sent_packets(self) -> dict[Cable, int]:
        """How many packets have crossed each link, in both directions."""
        return {cable: sum(end.packets for end in ends) for cable, ends in self.sent().items()}

    def sent(self) -> dict[Cable, list[Sent]]:
        """What each end of each link has sent."""
        sent: dict[str, Sent] = {}
        for switch in self.switches.values():
            sent.update(switch.sent())
        return {cable: [sent[end.name] for end in cable.interfaces] for cable in self.cables}

    def link_down(self, cable: Cable) -> None:
        cable.cut = True
        self._set_carrier(cable)

    def link_silent(self, cable: Cable) -> None:
        """Lose every packet while both ports stay up."""
        cable.silent = True
        for end in cable.interfaces:
            # On egress: the switch reads from a packet socket, which comes before ingress filters.
            chain = (
                f'chain out {{ type filter hook egress device "{end}" priority 0; policy drop; }}'
            )
            end.node.run("nft", "-f", "-", stdin=f"table netdev {end} {{ {chain}; }}")

    def link_up(self, cable: Cable) -> None:
        if cable.silent:
            for end in cable.interfaces:
                end.node.run("nft", "delete", "table", "netdev", end.name)
        cable.cut = cable.silent = False
        self._set_carrier(cable)

    def switch_down(self, name: str) -> None:
        """Kill the switch's daemon. Its ports lose carrier, as in a power cut."""
        switch = self.switches[name]
        switch.stop()
        for interface in switch.intfList():
            switch.set_up(interface, False)

    def switch_up(self, name: str) -> None:
        switch = self.switches[name]
        switch.start()
        self.require(switch.is_ready, f"{switch} to start")
        for host, home in self.homes.items():
            if home == name:
                switch.set_up(self._host_port(host), True)
        for cable in self.cables:
            if name in (cable.link.source, cable.link.target):
                self._set_carrier(cable)
                cable.shape()

    def cut_channels(self) -> None:
        """If control is `in_band`, leave each switch the controllers that it has a path to."""
        if not self.in_band:
            return
        graph = self.graph()
        for partition in nx.connected_components(graph):
            for name in (name for name in partition if not self.switches[name].legacy):
                ports = [p for site, p in self._channels[name].items() if site in partition]
                self.switches[name].connect_to(ports)

    def host_move(self, host: str, to: str) -> None:
        """Plug a host's cable into another switch. The host announces nothing."""
        host = self._own[host]
        port, old, new = self._host_port(host), self.switches[self.homes[host]], self.switches[to]
        old.detach(port)
        old.delIntf(port)
        number = max((n for n in new.ports.values() if n < RESERVED_PORTS), default=0) + 1
        if self.hosts[host].attachment.vlan:
            number = RESERVED_PORTS + self.hosts[host].number
        name = f"{new}-eth{number}"
        old.set_up(port, False)
        old.run("ip", "link", "set", port.name, "netns", str(new.pid), "name", name)
        port.name, port.node = name, new
        new.addIntf(port, port=number, moveIntfFn=lambda *_: None)
        new.attach(port)
        new.set_up(port, new.running)
        self.homes[host] = to

    def _add_host(self, name: str, home: str) -> None:
        number = len(self.hosts) + 1
        host = self.hosts[name] = self.net.addHost(
            f"h{number}", number=number, attachment=self.attachments.get(name)
        )
        self.net.addLink(host, self.switches[home], addr1=host.mac)
        self.homes[name] = home

    def _open_channels(self, rule_ms: Mapping[str, float]) -> dict[str, dict[str, int]]:
        """For each switch, the port by which it reaches each controller."""
        channels: dict[str, dict[str, int]] = {name: {} for name in self.switches}
        for site, process in self.controller.sites.items():
            delays_ms = self.delays.channels_ms[site] if self.delays else {}
            times_ms = {
                switch.number: (delays_ms.get(name, 0.0), rule_ms.get(name, 0.0))
                for name, switch in self.switches.items()
            }
            ports = self.relays.for_channels(process.port, times_ms)
            for name, switch in self.switches.items():
                channels[name][site] = ports[switch.number]
        return channels

    def _set_up_bridges(self, plan: Plan) -> None:
        assert plan.spanning_tree
        for name, priority in plan.spanning_tree.priorities.items():
            self.switches[name].priority = priority
        forwarding = Forwarding(plan)
        costs = {forwarding.positions.get(x): cost for x, cost in forwarding.port_costs.items()}
        cabled = (n for n, link in enumerate(plan.network.links) if link.source != link.target)
        for position, cable in zip(cabled, self.cables, strict=True):
            for end in cable.interfaces if position in costs else ():
                end.node.port_costs[end] = costs[position]

    def _host_port(self, host: str) -> Any:
        return self.hosts[host].defaultIntf().link.intf2

    def _forwards(self, name: str) -> bool:
        return self.switches[name].running or name in self.bridges

    def _has_carrier(self, cable: Cable) -> bool:
        return not cable.cut and all(map(self._forwards, (cable.link.source, cable.link.target)))

    def _set_carrier(self, cable: Cable) -> None:
        # Both ends: the kernel may take a second to tell the far end of a veth pair.
        for end in cable.interfaces:
            end.node.set_up(end, self._has_carrier(cable))
