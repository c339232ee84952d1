"""Working flows move without overloading a link, as the switches' tables show after each write."""

import random
from itertools import permutations

import pytest

from tests.controller_apps.fake_load import Loaded
from tests.controller_apps.plans import plan_of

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
