"""Working flows move without overloading a link, as the switches' tables show after each write."""

import math
import random
from collections import Counter
from itertools import permutations

import pytest

from controller_apps._core import messages as m
from tests.controller_apps.fake_network import FakeNetwork
from tests.controller_apps.plans import plan_of


class Loaded(FakeNetwork):
    """`rates` are by pair of hosts, in Mbit/s. `worst` is the most that a link has had."""

    def __init__(self, wiring, rates, capacity=100, takes_meters=True, **options):
        self.rates, self.worst, self.slowed = {}, 0, set()
        flows = [
            {
                "source": f"02:00:00:00:00:{a:02x}",
                "target": f"02:00:00:00:00:{b:02x}",
                "rate_mbps": x,
            }
            for (a, b), x in rates.items()
        ]
        super().__init__(wiring, start=False, flows=flows, idle_timeout_s=600, **options)
        self.speeds.update({port: capacity for cable in self.cables for port in cable})
        for switch in self.switches.values():
            switch.takes_meters = takes_meters
        self.boot()
        for pair in rates:
            self.start_flows(pair, wait_s=0.2)
        self.rates = {pair: mbps for pair, mbps in rates.items() if self.path(*pair)}

    def loads(self):
        loads = Counter()
        for pair, mbps in self.rates.items():
            switch, source, target = self.switches[pair[0]], *self.key(*pair)[:2]
            for slot, entry in switch.rules.items():
                limit = switch.meters.get(entry.rule.meter, math.inf) / 1000
                if slot.match[1:3] == (source, target) and limit < mbps:
                    mbps = limit
                    self.slowed.add(pair)
            loads.update({x: mbps for x in self.journey(*pair).ports if x in self.peer})
        return loads

    def _obey(self, command, session):
        super()._obey(command, session)
        if isinstance(command, m.AddRule):
            self.worst = max(self.worst, *self.loads().values(), 0)


# Hosts 1 and 2 send to 3 and 4. Each pair has a way over 5-6, and one over 7-8.
TWO_WAYS = [(a, b) for a in (1, 2) for b in (5, 7)] + [(a, b) for a in (3, 4) for b in (6, 8)]
TWO_WAYS += [(5, 6), (7, 8)]
THIRD_WAY = [(1, 9), (2, 9), (9, 10), (10, 3), (10, 4)]


def swap(wiring, **options):
    def plan(first, second):
        return plan_of(wiring, rates=[([1, *first, 3], 500), ([2, *second, 4], 500)])

    rates = {(1, 3): 60, (2, 4): 70}
    net = Loaded(wiring, rates, plan=plan((5, 6), (7, 8)), **options)
    return net, plan((7, 8), (5, 6))


@pytest.mark.parametrize(("wiring", "slowed"), [(TWO_WAYS + THIRD_WAY, 0), (TWO_WAYS, 1)])
def test_two_flows_swap_ways_by_a_detour_or_else_by_a_brief_meter(wiring, slowed):
    net, plan = swap(wiring)
    net.controller.apply(plan)
    net.run(3)
    assert (net.path(1, 3), net.path(2, 4)) == ([1, 7, 8, 3], [2, 5, 6, 4])
    assert (net.worst <= 100.001, len(net.slowed)) == (True, slowed)
    assert max(net.loads().values()) == 70


def test_without_a_detour_or_a_meter_the_swap_is_made_and_reported(caplog):
    net, plan = swap(TWO_WAYS, takes_meters=False)
    net.controller.apply(plan)
    net.run(3)
    assert (net.path(1, 3), net.path(2, 4)) == ([1, 7, 8, 3], [2, 5, 6, 4])
    assert caplog.text.count("a link may be overloaded for a moment") == 1


def grid(width, height):
    across = [(n, n + 1) for n in range(1, width * height) if n % width]
    return across + [(n, n + width) for n in range(1, width * (height - 1) + 1)]


@pytest.mark.parametrize("seed", range(6))
def test_draining_a_link_of_a_full_network_overloads_none_and_drops_no_flow(seed):
    draw = random.Random(seed)
    pairs = draw.sample(list(permutations(range(1, 13), 2)), 26)
    net = Loaded(grid(4, 3), {pair: draw.choice([20, 30, 45]) for pair in pairs})
    for switch in net.switches.values():
        switch.rule_s = draw.choice([0.001, 0.05])
    [(busiest, before)] = net.loads().most_common(1)
    net.controller.orders.drain(busiest, True)
    net.run(6)
    assert net.worst <= 100.001
    assert net.loads()[busiest] < before
    assert not net.controller.writer.installer.unconfirmed
