"""Switches, cables and hosts in simulated time, driven by the controller's logic.

Packets walk the tables that the logic wrote, and take time on each cable. Each switch applies its
commands in order and at its own speed. Any forwarding loop fails the test at the moment it forms.
"""

from collections import Counter
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from itertools import count

import networkx as nx

from controller_apps._core import messages as m
from controller_apps._core.frames import readdressed
from controller_apps._core.messages import Port
from controller_apps._engine.controller import Controller
from controller_apps._rules.pipeline import FORWARD, FlowKey, flow_of
from netmodel._settings import Settings
from solvers.routing._methods import solve
from solvers.routing._problem import Options
from tests.controller_apps.fake_host import CABLE_S, Host

TICK_S = 0.01


@dataclass
class Entry:
    rule: m.Rule
    xid: int
    used_at: float
    group: int | None
    bytes: int = 0


@dataclass
class Switch:
    rules: dict = field(default_factory=dict)
    groups: dict = field(default_factory=dict)
    meters: dict = field(default_factory=dict)
    takes_meters: bool = True
    ports: set = field(default_factory=set)
    alive: bool = False
    connected: bool = False
    hung: bool = False
    session: int = 0
    rule_s: float = 0.0
    uplink_s: float = 0.0005
    flow_limit: float = float("inf")
    group_limit: float = float("inf")
    busy_until: float = 0.0
    heard_at: float = 0.0


class FakeNetwork:
    """Switch n has host n on port 1. `cables` holds the ports of each link, in the order given."""

    def __init__(self, wiring, *, start=True, announce=True, rule_s=0.0005, plan=None, **settings):
        self.settings, self.plan = Settings(**settings), plan
        self.controller = Controller(self.settings, b"secret", plan)
        self.now = 0.0
        self.serials = count()
        self.commands = []
        self.punted = []  # the frames that switches sent to the controller
        self.cable_s = CABLE_S
        self.solve_s = 0.05  # how long a solve apart from the controller takes
        self.frozen = False  # the controller takes no steps
        self.peer = {}
        self.speeds = {}  # in Mbit/s, of the ports that report one
        self.dark = set()  # ports without carrier
        self.mute = set()  # ports whose outgoing packets vanish
        self._agenda, self._inbox = [], []
        self.switches = {
            n: Switch(rule_s=rule_s) for n in sorted({n for link in wiring for n in link})
        }
        self.hosts = {n: Host(self, n, self.new_port(n)) for n in self.switches}
        self.cables = [self.wire(a, b) for a, b in wiring]
        self._tick()
        if start:
            self.boot(announce)

    def boot(self, announce=True):
        for number in self.switches:
            self.switch_up(number)
        self.run(2)
        for host in self.hosts.values() if announce else ():
            host.announce()
        self.run(1.5)
        self.forget()

    # Time

    def later(self, delay_s, action, *args):
        heappush(self._agenda, (self.now + delay_s, next(self.serials), action, args))

    def run(self, seconds):
        end = self.now + seconds
        while self._agenda[0][0] <= end:
            self.now, _, action, args = heappop(self._agenda)
            action(*args)
        self.now = end

    def forget(self):
        self.commands.clear()
        self.punted.clear()
        for host in self.hosts.values():
            host.heard.clear()

    def stream(self, source, target, seconds, interval_s=0.002, size=0):
        """Schedule packets from one host to another, and return them."""
        source, target = self.hosts[source], self.hosts[target]
        packets = [
            source.packet_for(target).ljust(size) for _ in range(round(seconds / interval_s))
        ]
        for position, packet in enumerate(packets):
            self.later(position * interval_s, source.emit, packet)
        return packets

    def start_flows(self, *pairs, wait_s=0.5):
        packets = [self.hosts[a].send(self.hosts[b]) for a, b in pairs]
        self.run(wait_s)
        return packets

    # What can happen to it

    def new_port(self, switch):
        port = Port(switch, len(self.switches[switch].ports) + 1)
        self.switches[switch].ports.add(port.number)
        return port

    def wire(self, a, b):
        ends = self.new_port(a), self.new_port(b)
        self.peer.update({ends[0]: ends[1], ends[1]: ends[0]})
        self._report_ports(ends)
        return ends

    def cable(self, a, b):
        return next(c for c in self.cables if {c[0].switch, c[1].switch} == {a, b})

    def cut(self, ports):
        self.dark.update(ports)
        self._report_ports(ports)

    def mend(self, ports):
        self.dark.difference_update(ports)
        self.mute.difference_update(ports)
        self._report_ports(ports)

    def switch_up(self, number):
        switch = self.switches[number]
        switch.alive, switch.connected, switch.hung = True, True, False
        switch.session += 1
        ports = tuple(self._status(Port(number, port)) for port in sorted(switch.ports))
        self._tell(number, m.SwitchUp(number, ports))

    def disconnect(self, number):
        self._tell(number, m.SwitchDown(number))
        self.switches[number].connected = False
        self.switches[number].session += 1

    def switch_down(self, number):
        self.disconnect(number)
        self.switches[number].alive = False
        self.switches[number].rules.clear()
        self.switches[number].groups.clear()
        self.switches[number].meters.clear()

    def kill_controller(self):
        """Another one starts, and each switch has to connect to it."""
        for switch in self.switches.values():
            switch.connected = False
            switch.session += 1
        self._agenda = [entry for entry in self._agenda if entry[2] != self.hear]
        heapify(self._agenda)
        self._inbox.clear()
        self.controller = Controller(self.settings, b"%d" % next(self.serials), self.plan)

    def move(self, host, switch, *, unplug=True):
        host = self.hosts[host]
        if unplug:
            self.cut([host.port])
        host.port = self.new_port(switch)
        self._report_ports([host.port])

    def remove_rule(self, number, slot, *, idle=False):
        self._tell(number, m.RuleRemoved(number, self.switches[number].rules.pop(slot).xid, idle))

    # What a test can ask

    def key(self, source, target):
        return FlowKey(self.hosts[source].mac, self.hosts[target].mac)

    def path(self, source, target):
        """The switches that take a packet to its host by their rules alone, or None."""
        host = self.hosts[source]
        port, data, path = host.port, host.packet_for(self.hosts[target]), []
        while port and self.switches[port.switch].alive:
            path.append(port.switch)
            assert len(path) < 100, f"a loop: {path}"
            output, data = self._look_up(port, data, touch=False)
            if output in (None, m.TO_CONTROLLER):
                return None
            out = Port(port.switch, output)
            if out == self.hosts[target].port:
                return path
            port = self.peer.get(out) if self._carries(out) else None
        return None

    def flow_rules(self):
        """For each flow, the switches that hold a rule of it."""
        found = {}
        for number, switch in self.switches.items():
            for key in filter(None, (flow_of(slot.match) for slot in switch.rules)):
                found.setdefault(key, set()).add(number)
        return found

    def writes(self):
        """How many flow rules each switch was told to add, change or delete since `forget`."""
        return Counter(
            c.switch
            for c in self.commands
            if (isinstance(c, m.AddRule) and flow_of(c.rule.slot.match))
            or (isinstance(c, m.DeleteRule) and flow_of(c.slot.match))
        )

    def graph(self):
        """The switches and the cables that work in both directions."""
        graph = nx.MultiGraph()
        graph.add_nodes_from(n for n, switch in self.switches.items() if switch.connected)
        graph.add_edges_from(
            (a.switch, b.switch)
            for a, b in self.cables
            if self._carries(a) and self._carries(b) and a.switch in graph and b.switch in graph
        )
        return graph

    def known_links(self):
        return {link.ends for link in self.controller.topology.links}

    # The data plane

    def arrive(self, port, data):
        switch = self.switches[port.switch]
        if switch.alive and not switch.hung and port not in self.dark:
            output, data = self._look_up(port, data, touch=True)
            if output == m.TO_CONTROLLER:
                self.punted.append(data)
                self._tell(port.switch, m.PacketIn(port, data))
            elif output is not None:
                self._transmit(Port(port.switch, output), data)

    def _look_up(self, port, data, *, touch):
        packet = (
            port.number,
            data[6:12].hex(":"),
            data[:6].hex(":"),
            int(data[12:14].hex() or "0", 16),
        )
        table = 0
        while True:
            matching = [
                entry
                for slot, entry in self.switches[port.switch].rules.items()
                if slot.table == table
                and all(
                    want in (None, got) for want, got in zip(slot.match[:4], packet, strict=True)
                )
            ]
            if not matching:
                return None, data
            entry = max(matching, key=lambda entry: entry.rule.slot.priority)
            if touch:
                entry.used_at = self.now
                entry.bytes += len(data)
            if entry.rule.sends:
                output, source, target = entry.rule.sends[-1]
                return output, readdressed(data, source, target)
            if entry.rule.goto is None:
                return self._output(port, entry), data
            table = entry.rule.goto

    def _output(self, port, entry):
        """As in OpenFlow, naming the port that a packet came by drops it."""
        output = entry.rule.output
        if entry.group:
            group = self.switches[port.switch].groups[entry.group]
            output = group.output
            if Port(port.switch, output) in self.dark:
                output = group.backup
                if group.turns_back:
                    return port.number
        return None if output == port.number else output

    def _carries(self, port):
        return port not in self.dark and port not in self.mute

    def _transmit(self, port, data):
        if not self._carries(port):
            return
        if port in self.peer:
            self.later(self.cable_s, self.arrive, self.peer[port], data)
        for host in self.hosts.values():
            if host.port == port:
                self.later(CABLE_S, host.receive, data)

    # The control channel

    def _status(self, port):
        mac = f"06:00:00:00:{port.switch:02x}:{port.number:02x}"
        return m.PortStatus(port, port not in self.dark, mac, self.speeds.get(port, 0))

    def _report_ports(self, ports):
        for port in ports:
            self._tell(port.switch, self._status(port))

    def _tell(self, number, event):
        switch = self.switches[number]
        if switch.connected and not switch.hung:
            switch.heard_at = max(switch.heard_at, self.now + switch.uplink_s)
            heappush(self._agenda, (switch.heard_at, next(self.serials), self.hear, (event,)))

    def hear(self, event):
        if not self._inbox:
            self.later(0, self._step)
        self._inbox.append(event)

    def _tick(self):
        self.later(TICK_S, self._tick)
        self._step()
        if round(self.now / TICK_S) % 25 == 0:
            for number, switch in self.switches.items():
                for slot, entry in list(switch.rules.items()):
                    if 0 < entry.rule.idle_s <= self.now - entry.used_at:
                        self.remove_rule(number, slot, idle=True)

    def _step(self):
        events, self._inbox = self._inbox, []
        for command in () if self.frozen else self.controller.step(events, self.now):
            self.commands.append(command)
            if isinstance(command, m.Solve):
                solution, _ = solve(command.problem, command.method, Options(command.seed))
                self.later(self.solve_s, self.hear, m.Solved(solution))
                continue
            switch = self.switches[command.switch]
            if isinstance(command, m.Disconnect):
                switch.connected = False
                continue
            cost_s = switch.rule_s if isinstance(command, m.TableChange) else 0
            switch.busy_until = max(switch.busy_until, self.now + 0.0005) + cost_s
            entry = (switch.busy_until, next(self.serials), self._obey, (command, switch.session))
            heappush(self._agenda, entry)

    def _obey(self, command, session):
        number, switch = command.switch, self.switches[command.switch]
        if switch.hung or not switch.connected or session != switch.session:
            return
        match command:
            case m.SendFrame():
                for port in command.ports:
                    self._transmit(Port(number, port), command.frame)
            case m.Barrier():
                self._tell(number, m.BarrierReply(number, command.xid))
            case m.DeleteRule() if command.slot in switch.rules:
                self.remove_rule(number, command.slot)
            case m.AddRule():
                self._add(switch, command)
            case m.AddGroup() if command.group in switch.groups:
                raise AssertionError("the group exists")
            case m.AddGroup() if len(switch.groups) >= switch.group_limit:
                self._tell(number, m.Refused(number, command.xid, "out of groups"))
            case m.AddGroup():
                switch.groups[command.group] = command.failover
            case m.AddMeter() if switch.takes_meters:
                switch.meters[command.meter] = command.kbps
            case m.AddMeter():
                self._tell(number, m.Refused(number, command.xid, "no meters"))
            case m.DeleteMeter():
                assert all(entry.rule.meter != command.meter for entry in switch.rules.values())
                switch.meters.pop(command.meter, None)
            case m.ReadGroups():
                self._tell(number, m.Found(number, groups=tuple(switch.groups.items())))
            case m.ReadMeters():
                self._tell(number, m.Found(number, meters=tuple(switch.meters.items())))
            case m.ReadRules():
                rules = (m.FoundRule(e.xid, e.rule, e.group) for e in switch.rules.values())
                self._tell(number, m.Found(number, rules=tuple(rules)))
            case m.ReadCounters():
                first = (
                    (s, e)
                    for s, e in switch.rules.items()
                    if e.rule.watched or (s.table and e.rule.idle_s)
                )
                self._tell(number, m.Counters(number, tuple((s.match, e.bytes) for s, e in first)))

    def _add(self, switch, command):
        slot = command.rule.slot
        grows = slot.table == FORWARD and slot not in switch.rules
        if grows and sum(bool(flow_of(held.match)) for held in switch.rules) >= switch.flow_limit:
            self._tell(command.switch, m.Refused(command.switch, command.xid, "table full"))
            return
        if command.group and command.group not in switch.groups:
            self._tell(command.switch, m.Refused(command.switch, command.xid, "no such group"))
            return
        if command.rule.meter and command.rule.meter not in switch.meters:
            self._tell(command.switch, m.Refused(command.switch, command.xid, "no such meter"))
            return
        switch.rules[slot] = Entry(command.rule, command.xid, self.now, command.group)
        if flow_of(slot.match):
            self._assert_no_loop(command.switch, slot)

    def _assert_no_loop(self, number, slot):
        seen = []
        while self.switches[number].connected and (entry := self.switches[number].rules.get(slot)):
            assert (number, slot) not in seen, f"{flow_of(slot.match)} loops through {seen}"
            seen.append((number, slot))
            port = Port(number, entry.rule.output)
            if port not in self.peer or not self._carries(port):
                return
            number, in_port = self.peer[port]
            if slot.match.in_port:
                slot = slot._replace(match=slot.match._replace(in_port=in_port))


def ring(size):
    return [(n, n % size + 1) for n in range(1, size + 1)]


def line(size):
    return ring(size)[:-1]
