"""Switches, cables and hosts in simulated time, driven by the controller's logic.

Packets walk the tables that the logic wrote, and take time on each cable. Each switch applies its
commands in order and at its own speed. Any forwarding loop fails the test at the moment it forms.
"""

from collections import Counter
from heapq import heapify, heappush

import networkx as nx

from controller_apps._core import messages as m
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._engine.controller import Controller
from netmodel._settings import Settings
from solvers.routing._methods import solve
from solvers.routing._problem import Options
from solvers.shared import Forwarding
from tests.controller_apps.fake_journeys import assert_no_loop
from tests.controller_apps.fake_legacy import span
from tests.controller_apps.fake_packets import PROBE
from tests.controller_apps.fake_table import is_flow_rule
from tests.controller_apps.fake_wiring import Wiring

TICK_S = 0.01


class FakeNetwork(Wiring):
    """`legacy` nodes are learning switches. `functions` are pairs of a name and a switch.

    With any of these, `mirrors` or a plan, switch n is named "sn" unless `switches` are given.
    If the plan has no such names, node n takes that of its nth node.
    """

    def __init__(
        self,
        wiring,
        *,
        start=True,
        announce=True,
        rule_s=0.0005,
        plan=None,
        legacy=(),
        functions=(),
        mirrors=(),
        **settings,
    ):
        super().__init__(wiring, rule_s, legacy, functions, mirrors)
        self.plan = plan
        if plan and plan.spanning_tree:
            self._set_up_bridges(plan)
        self._options = self._with_equipment(settings)
        self.settings = Settings(**self._options)
        self.controller = Controller(self.settings, b"secret", plan)
        self.commands = []
        self.solve_s = 0.05  # how long a solve apart from the controller takes
        self.frozen = False  # the controller takes no steps
        self._inbox = []
        self._tick()
        if start:
            self.boot(announce)

    def _set_up_bridges(self, plan):
        """For a wiring in the order of the plan's nodes and links."""
        for name, priority in plan.spanning_tree.priorities.items():
            self.bridges[plan.network.position(name) + 1].priority = priority
        forwarding = Forwarding(plan)
        for link, cost in forwarding.port_costs.items():
            for port in self.cables[forwarding.positions[link]]:
                self.bridges[port.switch].costs[port.number] = cost
        span(self.bridges, self.peer, self.dark)

    def _with_equipment(self, settings):
        if not (self.plan or self.bridges or self.functions or self.mirrors):
            return settings
        names = {n: f"s{n}" for n in self.nodes}
        if self.plan and not any(name in self.plan.network for name in names.values()):
            names |= {n: node.id for n, node in enumerate(self.plan.network.nodes, 1)}
        named = [{"dpid": n, "name": names[n]} for n in self.switches]
        switches = {entry["dpid"]: dict(entry) for entry in settings.get("switches", named)}
        for n, mirror in self.mirrors.items():
            switches.setdefault(n, {"dpid": n})["mirror_port"] = mirror.port.number
        hosts = {entry["mac"]: dict(entry) for entry in settings.get("hosts", ())}
        for n in self.bridges:
            mac = self.hosts[n].mac
            hosts[mac] = {"mac": mac, "node": names[n], **hosts.get(mac, {})}
        functions = [
            {"name": name, "dpid": n, "to_port": f.to_port.number, "from_port": f.from_port.number}
            for (name, n), f in self.functions.items()
        ]
        return settings | {
            "switches": list(switches.values()),
            "hosts": list(hosts.values()),
            "functions": functions,
        }

    def boot(self, announce=True):
        for number in self.switches:
            self.switch_up(number)
        # Where spanning tree may speak, a port is on probation for 2.4 s.
        self.run(4 if self.bridges or (self.plan and self.plan.switches is not None) else 2)
        for host in self.hosts.values() if announce else ():
            host.announce()
        self.run(1.5)
        self.forget()

    def forget(self):
        super().forget()
        self.commands.clear()

    # What can happen to it

    def switch_up(self, number):
        if number in self.bridges:
            self._power_bridge(number, True)
            return
        switch = self.switches[number]
        switch.alive, switch.connected, switch.hung = True, True, False
        self._greet(number)

    def _greet(self, number):
        self.switches[number].session += 1
        self._tell(number, self._switch_up(number))

    def _switch_up(self, number):
        ports = sorted(self.switches[number].ports)
        return m.SwitchUp(number, tuple(self._status(Port(number, port)) for port in ports))

    def disconnect(self, number):
        self._tell(number, m.SwitchDown(number))
        self.switches[number].connected = False
        self.switches[number].session += 1

    def switch_down(self, number):
        """Its neighbours keep their carrier."""
        if number in self.bridges:
            self._power_bridge(number, False)
        else:
            self.disconnect(number)
            self.switches[number].power_off()

    def kill_controller(self):
        """Another one starts, and each switch has to connect to it."""
        for switch in self.switches.values():
            switch.connected = False
            switch.session += 1
        self._agenda = [entry for entry in self._agenda if entry[2] != self.hear]
        heapify(self._agenda)
        self._inbox.clear()
        self.controller = Controller(self.settings, b"%d" % next(self.serials), self.plan)

    def remove_rule(self, number, slot, *, idle=False):
        self._tell(number, self.switches[number].remove(slot, idle=idle))

    # What a test can ask

    def key(self, source, target):
        return Selector(self.hosts[source].mac, self.hosts[target].mac)

    def flow_rules(self):
        """For each pair of addresses, the switches that hold a rule for it."""
        found = {}
        for number, switch in self.switches.items():
            for _, _, match in switch.rules:
                if match.eth_src and match.eth_dst:
                    found.setdefault(Selector(match.eth_src, match.eth_dst), set()).add(number)
        return found

    def all_flow_rules(self):
        """The switch and the slot of every flow rule, in either table."""
        held = ((n, slot) for n, switch in self.switches.items() for slot in switch.rules)
        return {(number, slot) for number, slot in held if is_flow_rule(slot)}

    def writes(self):
        """How many flow rules each switch was told to add, change or delete since `forget`."""
        return Counter(c.switch for c in self.commands if _plain_slot(c))

    def graph(self):
        """The nodes and the cables that work in both directions."""
        graph = nx.MultiGraph()
        graph.add_nodes_from(n for n, switch in self.switches.items() if switch.connected)
        graph.add_nodes_from(n for n, bridge in self.bridges.items() if bridge.alive)
        graph.add_edges_from(
            (a.switch, b.switch)
            for a, b in self.cables
            if self.carries(a) and self.carries(b) and a.switch in graph and b.switch in graph
        )
        return graph

    def known_links(self):
        return {link.ends for link in self.controller.topology.links}

    # The control channel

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
                for slot in switch.idle_slots(self.now):
                    self.remove_rule(number, slot, idle=True)

    def _step(self):
        events, self._inbox = self._inbox, []
        commands = () if self.frozen else self.controller.step(events, self.now)
        if isinstance(self.controller, Controller):  # a test may put a stand-in there
            assert not self.controller.context.counts["errors"], "the controller swallowed an error"
        for command in commands:
            self.commands.append(command)
            if isinstance(command, m.Solve):
                self.later(self.solve_s, self.hear, self._solved(command))
            elif isinstance(command, m.Disconnect):
                self.switches[command.switch].connected = False
            else:
                self._queue(command, self._obey, command, self.switches[command.switch].session)

    def _solved(self, command):
        return m.Solved(solve(command.problem, command.method, Options(command.seed))[0])

    def _queue(self, command, action, *args):
        switch = self.switches[command.switch]
        cost_s = switch.rule_s if isinstance(command, m.TableChange) else 0
        switch.busy_until = max(switch.busy_until, self.now + 0.0005) + cost_s
        heappush(self._agenda, (switch.busy_until, next(self.serials), action, args))

    def _obey(self, command, session):
        number, switch = command.switch, self.switches[command.switch]
        if switch.hung or not switch.connected or session != switch.session:
            return
        if isinstance(command, m.DeleteMeter):
            assert not switch.metered_by(command.meter), "the meter would take rules with it"
        for event in switch.obey(command, self.now):
            self._tell(number, event)
        if isinstance(command, m.SendFrame):
            for port in (Port(number, port) for port in command.ports):
                is_apart = command.queue and (port.number, command.queue) in switch.queues
                if is_apart or port not in self.full or command.frame[12:14] != PROBE:
                    self._transmit(port, command.frame)
        elif slot := _plain_slot(command):
            assert_no_loop(self, number, slot)
        elif isinstance(command, m.AddRule) and command.rule.tree:
            assert_no_loop(self, number, command.rule.slot)
        elif isinstance(command, m.AddBranch):
            tree = command.rule.slot.priority
            for slot in [slot for slot, x in switch.rules.items() if x.rule.tree == tree][:1]:
                assert_no_loop(self, number, slot)


def flow_of(match):
    return Selector(match.eth_src, match.eth_dst) if match.eth_src and match.eth_dst else None


def _plain_slot(command):
    slot = command.rule.slot if isinstance(command, m.AddRule) else getattr(command, "slot", None)
    return slot if slot and is_flow_rule(slot) else None


def ring(size):
    return [(n, n % size + 1) for n in range(1, size + 1)]


def line(size):
    return ring(size)[:-1]
