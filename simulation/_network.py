"""Switches, cables and hosts in simulated time, driven by the controller's logic.

Packets walk the tables that the logic wrote, and take time on each cable. Each switch applies its
commands in order and at its own speed. Any forwarding loop raises `AssertionError` as it forms.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from heapq import heapify, heappush
from typing import Any

import networkx as nx

from controller_apps.shared import Controller, Port
from controller_apps.shared import messages as m
from netmodel import Plan
from netmodel.shared import Settings
from simulation._journeys import assert_no_loop
from simulation._legacy import span
from simulation._packets import PROBE
from simulation._table import is_flow_rule
from simulation._wiring import Wiring
from solvers.routing.shared import Options, solve
from solvers.shared import Forwarding

TICK_S = 0.01
LONE = ""  # in place of a member's name, the only controller
_DOWNLINK_S = 0.0005


class SimulatedNetwork(Wiring):
    """`legacy` nodes are learning switches. `functions` are pairs of a name and a switch.

    With any of these, `mirrors` or a plan, switch n is named "sn" unless `switches` are given.
    If the plan has no such names, node n takes that of its nth node.
    """

    def __init__(
        self,
        wiring: Sequence[tuple[int, int]],
        *,
        nodes: Iterable[int] = (),
        rule_s: float = 0.0005,
        plan: Plan | None = None,
        legacy: Collection[int] = (),
        functions: Iterable[tuple[str, int]] = (),
        mirrors: Iterable[int] = (),
        settings: Mapping[str, Any],
    ) -> None:
        super().__init__(wiring, rule_s, legacy, functions, mirrors, nodes)
        self.plan = plan
        if plan and plan.spanning_tree:
            self._set_up_bridges(plan)
        self._options = self._with_equipment(dict(settings))
        self.settings = Settings(**self._options)
        self.controller = Controller(self.settings, b"secret", plan)
        self.commands: list[m.Command] = []  # since `forget`
        self.solve_s = 0.05  # how long a solve apart from the controller takes
        self.solver: Callable[[m.Solve], m.Solved] = _solve
        self.frozen = False  # the controller takes no steps, and loses what it hears
        self.paused = False  # it takes no steps, and what it hears waits
        self.stepping = LONE  # the controller that took the latest step
        self.control_delay_s: dict[tuple[str, int], float] = {}  # one way, by member and switch
        self.on_command: Callable[[m.SwitchCommand], None] | None = None  # as a switch obeys it
        self._inbox: list[m.Event] = []
        self._tick()

    def _set_up_bridges(self, plan: Plan) -> None:
        """For a wiring in the order of the plan's nodes and links."""
        assert plan.spanning_tree
        for name, priority in plan.spanning_tree.priorities.items():
            self.bridges[plan.network.position(name) + 1].priority = priority
        forwarding = Forwarding(plan)
        for link, cost in forwarding.port_costs.items():
            for port in self.cables[forwarding.positions[link]]:
                self.bridges[port.switch].costs[port.number] = cost
        span(self.bridges, self.peer, self.no_carrier)

    def _with_equipment(self, settings: dict[str, Any]) -> dict[str, Any]:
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

    def forget(self) -> None:
        super().forget()
        self.commands.clear()

    # What can happen to it

    def switch_up(self, number: int) -> None:
        if number in self.bridges:
            self._power_bridge(number, True)
            return
        switch = self.switches[number]
        switch.alive, switch.connected, switch.hung = True, True, False
        self._greet(number)

    def _greet(self, number: int) -> None:
        self.switches[number].session += 1
        self._tell(number, self._switch_up(number))

    def _switch_up(self, number: int) -> m.SwitchUp:
        ports = sorted(self.switches[number].ports)
        return m.SwitchUp(number, tuple(self._status(Port(number, port)) for port in ports))

    def disconnect(self, number: int) -> None:
        self._tell(number, m.SwitchDown(number))
        self.switches[number].connected = False
        self.switches[number].session += 1

    def switch_down(self, number: int) -> None:
        """Its neighbours keep their carrier."""
        if number in self.bridges:
            self._power_bridge(number, False)
        else:
            self.disconnect(number)
            self.switches[number].power_off()

    def kill_controller(self) -> None:
        """Another one starts, and each switch has to connect to it."""
        for switch in self.switches.values():
            switch.connected = False
            switch.session += 1
        self._agenda = [entry for entry in self._agenda if entry[2] != self.hear]
        heapify(self._agenda)
        self._inbox.clear()
        self.controller = Controller(self.settings, b"%d" % next(self.serials), self.plan)

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """For the controllers that start or reload from now on."""
        self._options |= changes
        self.settings = Settings(**self._options)

    def remove_rule(self, number: int, slot: m.Slot, *, idle: bool = False) -> None:
        self._tell(number, self.switches[number].remove(slot, idle=idle))

    def graph(self) -> Any:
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

    # The control channel

    def _tell(self, number: int, event: m.Event) -> None:
        switch = self.switches[number]
        if switch.connected and not switch.hung:
            switch.heard_at = max(switch.heard_at, self.now + self._uplink_s(LONE, number))
            heappush(self._agenda, (switch.heard_at, next(self.serials), self.hear, (event,)))

    def _uplink_s(self, member: str, number: int) -> float:
        return self.switches[number].uplink_s + self.control_delay_s.get((member, number), 0.0)

    def hear(self, event: m.Event) -> None:
        if not self._inbox:
            self.later(0, self._step)
        self._inbox.append(event)

    def _tick(self) -> None:
        self.later(TICK_S, self._tick)
        self._step()
        if round(self.now / TICK_S) % 25 == 0:
            for number, switch in self.switches.items():
                for slot in switch.idle_slots(self.now):
                    self.remove_rule(number, slot, idle=True)

    def _step(self) -> None:
        if self.paused:
            return
        events, self._inbox = self._inbox, []
        commands = () if self.frozen else self.controller.step(events, self.now)
        if isinstance(self.controller, Controller):  # a test may put a stand-in there
            assert not self.controller.context.counts["errors"], "the controller swallowed an error"
        for command in commands:
            self.commands.append(command)
            if isinstance(command, m.Solve):
                self.later(self.solve_s, self.hear, self.solver(command))
            elif isinstance(command, m.Disconnect):
                self.switches[command.switch].connected = False
            else:
                assert not isinstance(command, m.Commit), "a lone controller has no store"
                session = self.switches[command.switch].session
                self._queue(command, LONE, self._obey, command, session)

    def _queue(
        self, command: m.SwitchCommand, member: str, action: Callable[..., None], *args: Any
    ) -> None:
        switch = self.switches[command.switch]
        cost_s = switch.rule_s if isinstance(command, m.TableChange) else 0
        due = self.now + _DOWNLINK_S + self.control_delay_s.get((member, command.switch), 0.0)
        switch.busy_until = max(switch.busy_until, due) + cost_s
        heappush(self._agenda, (switch.busy_until, next(self.serials), action, args))

    def _obey(self, command: m.SwitchCommand, session: int) -> None:
        number, switch = command.switch, self.switches[command.switch]
        if switch.hung or not switch.connected or session != switch.session:
            return
        if isinstance(command, m.DeleteMeter):
            assert not switch.metered_by(command.meter), "the meter would take rules with it"
        if self.on_command:
            self.on_command(command)
        for event in switch.obey(command, self.now):
            self._tell(number, event)
        if isinstance(command, m.SendFrame):
            for port in (Port(number, port) for port in command.ports):
                is_apart = command.queue and (port.number, command.queue) in switch.queues
                if is_apart or port not in self.full or command.frame[12:14] != PROBE:
                    self._transmit(port, command.frame)
        elif slot := flow_slot(command):
            assert_no_loop(self, number, slot)
        elif isinstance(command, m.AddRule) and command.rule.tree:
            assert_no_loop(self, number, command.rule.slot)
        elif isinstance(command, m.AddBranch):
            tree = command.rule.slot.priority
            for slot in [slot for slot, x in switch.rules.items() if x.rule.tree == tree][:1]:
                assert_no_loop(self, number, slot)


def _solve(job: m.Solve) -> m.Solved:
    """With time enough that a busy machine changes nothing."""
    return m.Solved(solve(job.problem, job.method, Options(job.seed))[0])


def flow_slot(command: m.Command) -> m.Slot | None:
    """That of the flow's rule which a command adds, changes or deletes."""
    slot = command.rule.slot if isinstance(command, m.AddRule) else getattr(command, "slot", None)
    return slot if slot and is_flow_rule(slot) else None
