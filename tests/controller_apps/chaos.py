"""Random events on random simulated networks, for the tests and for `benchmarks.chaos`.

`FakeNetwork` itself fails on any loop.
"""

import random
from collections import Counter
from itertools import pairwise, permutations

import networkx as nx

from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork
from tests.controller_apps.plans import chain, plan_of

# A legacy host whose gateway died while no controller ran must first ask for its peers again.
_PATIENCE_S = 70
_IDLE_S = 4


class Episode:
    """One network. It may have a bridge, a bond, two plans, failover and three controllers."""

    def __init__(self, seed, forwarding="flows"):
        draw = self.draw = random.Random(seed)
        size = draw.randint(4, 6)
        wiring = [(draw.randint(1, n - 1), n) for n in range(2, size + 1)]
        wiring += (tuple(draw.sample(range(1, size + 1), 2)) for _ in range(draw.randint(1, 4)))
        legacy = {size} if draw.random() < 0.4 else set()
        self.plans = [self._plan(wiring, legacy) for _ in range(2 * (draw.random() < 0.4))]
        kind = FakeCluster if draw.random() < 0.15 else FakeNetwork
        net = self.net = kind(
            wiring,
            start=False,
            legacy=legacy,
            plan=self.plans[0] if self.plans else None,
            functions=[("f", 2)] if self.plans else [],
            failover=draw.random() < 0.3,
            forwarding=forwarding,
            idle_timeout_s=_IDLE_S,
            reconnect_s=3,
            hold_down_ms=10,
        )
        for bridge in net.bridges.values():
            bridge.says_hello = draw.random() < 0.5 or bool(self.plans)
        # With a plan a host's node is its main port's switch, so its ports stay on one.
        self.legs = [net.hosts[1].port]
        if draw.random() < 0.4:
            self.legs.append(net.bond(1, 1 if self.plans else draw.choice(list(net.switches))))
        net.boot()
        self.played, self.story = Counter(), []

    def play(self, events):
        """Raises `AssertionError` if a connected pair stays silent or a rule stays behind."""
        while self.played.total() < events:
            for _ in range(min(self.draw.randint(1, 12), events - self.played.total())):
                self._event()
                self.net.run(self.draw.choice([0, 0.003, 0.02, 0.15, 0.4]))
            self._assert_served()
        for _, action, *args in self._repairs():
            action(*args)
        self._assert_served()
        for _ in range(20):
            if self.net.all_flow_rules():
                self.net.run(1)
        assert not self.net.all_flow_rules(), "a rule is left"

    def _plan(self, wiring, legacy):
        graph, nodes = nx.Graph(wiring), sorted({n for link in wiring for n in link} - legacy)
        (a, b), (c, d) = (self.draw.sample(nodes, 2) for _ in range(2))
        legs = (nx.shortest_path(graph, *ends) for ends in pairwise([a, 2, b]))
        rates = [(nx.shortest_path(graph, c, d), 100)]
        watched = {"sensors": self.draw.sample(nodes, 1), "targets": self.draw.sample(nodes, 1)}
        return plan_of(wiring, legacy=legacy, chains=[chain(*legs)], rates=rates, **watched)

    def _event(self):
        repairs = list(self._repairs())
        if self.draw.random() < len(repairs) / 5:
            kind, action, *args = self.draw.choice(repairs)
        else:
            failures = list(self._failures())
            kind = self.draw.choice(sorted({failure[0] for failure in failures}))
            kind, action, *args = self.draw.choice([x for x in failures if x[0] == kind])
        self.played[kind] += 1
        self.story.append((round(self.net.now, 3), kind, *args))
        action(*args)

    def _failures(self):
        net = self.net
        for cable in (cable for cable in net.cables if all(map(net.carries, cable))):
            if any(port.switch in net.bridges for port in cable):
                yield "bridge_cable_down", net.cut, cable
                continue
            yield "link_down", net.cut, cable
            yield "link_silent", net.mute.update, cable[: self.draw.randint(1, 2)]
            if net.full.isdisjoint(cable):
                yield "congestion", self._congest, cable[0]
        for number in (number for number, switch in net.switches.items() if switch.alive):
            yield "switch_down", net.switch_down, number
        for leg in self.legs if len(self.legs) > 1 and net.no_carrier.isdisjoint(self.legs) else ():
            yield "bond_leg_down", net.cut, [leg]
        if self.plans:
            yield "new_plan", self._swap_plans
        for name in getattr(net, "processes", [None]):
            yield "controller_restart", self._restart, name
        processes = getattr(net, "processes", {}).values()
        for process in processes if not any(x.paused for x in processes) else ():
            yield "controller_pause", self._pause, process.name, True

    def _repairs(self):
        net = self.net
        for ports in (*net.cables, *([leg] for leg in self.legs)):
            if not all(map(net.carries, ports)):
                yield "repair", net.mend, ports
        for number in (number for number, switch in net.switches.items() if not switch.alive):
            yield "switch_up", net.switch_up, number
        for process in (x for x in getattr(net, "processes", {}).values() if x.paused):
            yield "controller_resume", self._pause, process.name, False

    def _pause(self, name, paused):
        self.net.processes[name].paused = paused

    def _congest(self, port):
        """For two seconds a stream fills the queue, which delays all and drops every probe."""
        net = self.net
        net.full.add(port)
        net.delay_s[port] = self.draw.choice([0.05, 0.5, 1.2])
        net.stream(port.switch, net.peer[port].switch, 2, interval_s=0.05)
        net.later(2, net.full.discard, port)
        net.later(2, net.delay_s.pop, port, None)

    def _swap_plans(self):
        net = self.net
        self.plans.reverse()
        net.plan = self.plans[0]
        members = [process.member for process in getattr(net, "processes", {}).values()]
        for logic in members or [net.controller]:
            logic.apply(net.plan)

    def _restart(self, name):
        net = self.net
        if name:
            net.start(name)
            return
        net.kill_controller()
        for number in net.switches:
            net.later(self.draw.random() / 2, self._reconnect, number)

    def _reconnect(self, number):
        if (switch := self.net.switches[number]).alive and not switch.connected:
            self.net.switch_up(number)

    def _connected(self):
        """The pairs that only a fault of the controller can keep apart."""
        net = self.net
        parts = {n: min(x) for x in nx.connected_components(net.graph()) for n in x}
        homes = {n: parts.get(host.port.switch) for n, host in net.hosts.items()}
        legs = {parts.get(leg.switch) for leg in self.legs if leg not in net.no_carrier}
        homes[1] = legs.pop() if len(legs) == 1 else None
        chained = {(x.source, x.target) for x in net.plan.chains.chains} if net.plan else ()
        return [
            (a, b)
            for a, b in permutations(net.hosts, 2)
            if homes[a] is not None and homes[a] == homes[b]
            if (f"s{a}", f"s{b}") not in chained or parts.get(2) == homes[a]
        ]

    def _assert_served(self):
        net, deadline = self.net, self.net.now + _PATIENCE_S
        net.run(0.5 * any(x.alive and not x.connected for x in net.switches.values()))
        silent = self._connected()
        while silent and net.now < deadline:
            net.forget()
            net.originals.clear()
            packets = net.start_flows(*silent, wait_s=0.3)
            heard = [net.hosts[b].heard.count(x) for (_, b), x in zip(silent, packets, strict=True)]
            silent = [pair for pair, count in zip(silent, heard, strict=True) if count != 1]
        assert not silent, f"{silent} are connected and not served"
