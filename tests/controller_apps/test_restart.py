"""A controller that starts, or a switch that reconnects, repairs only the difference."""

from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest

from controller_apps._core import messages as m
from controller_apps._rules.dialect import Dialect
from controller_apps._rules.pipeline import TEST_SLOT
from controller_apps._rules.slots import plain_slot
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.test_plan import GUARDED, LONG_WAY, running


def changes(net):
    """All changes to tables since `forget`, but the one that only times a switch."""
    found = (c for c in net.commands if isinstance(c, m.TableChange))
    timing = TEST_SLOT, Dialect(has_front=True).slot(TEST_SLOT)
    return [c for c in found if getattr(c, "slot", None) not in timing]


def restart(net, every_s=0.0):
    net.kill_controller()
    for position, number in enumerate(net.switches):
        net.later(0.5 + position * every_s, net.switch_up, number)


def lost(net, streams):
    heard = {n: Counter(host.heard) for n, host in net.hosts.items()}
    return sum(heard[b][packet] != 1 for (_, b), sent in streams.items() for packet in sent)


def streaming(net, pairs, seconds):
    net.start_flows(*pairs, wait_s=3)
    net.forget()
    return {pair: net.stream(*pair, seconds, interval_s=0.05) for pair in pairs}


@pytest.mark.parametrize("every_s", [0, 1.5])
@pytest.mark.parametrize("failover", [False, True])
def test_a_restart_loses_nothing_and_writes_nothing(failover, every_s):
    net = FakeNetwork([*ring(6), (1, 4)], failover=failover)
    streams = streaming(net, list(permutations(net.hosts, 2)), 20)
    restart(net, every_s)
    net.run(21)
    assert lost(net, streams) == 0
    assert changes(net) == []
    assert len(net.controller.flows.all) == 30


@pytest.mark.parametrize("plan", [LONG_WAY, GUARDED], ids=["metered", "guarded"])
def test_planned_flows_keep_their_labels_and_meters(plan):
    net = running(plan)
    streams = streaming(net, [(1, 2), (2, 1)], 20)
    restart(net, every_s=1)
    net.run(21)
    assert lost(net, streams) == 0
    assert changes(net) == []
    net.cut(net.cable(3, 4))
    net.run(1)
    assert net.path(1, 2)[-2:] == [1, 2]


def test_what_happened_meanwhile_is_repaired_and_nothing_else():
    net = FakeNetwork(ring(6))
    streaming(net, [(1, 2), (3, 5), (5, 6), (6, 1)], 5)
    net.kill_controller()
    net.cut(net.cable(1, 2))
    del net.switches[4].rules[plain_slot(net.key(3, 5))]
    first = net.switches[5].rules.pop(plain_slot(net.key(5, 6)))
    net.switches[3].rules[plain_slot(net.key(2, 4))] = replace(
        first, xid=99999, rule=m.Rule(plain_slot(net.key(2, 4)), output=3)
    )
    restart(net)
    net.run(1.5)
    assert net.path(1, 2) == [1, 6, 5, 4, 3, 2]
    assert net.path(3, 5) == [3, 4, 5]
    assert net.path(5, 6) == [5, 6]
    assert net.key(2, 4) not in net.flow_rules()
    slots = Counter(c.rule.slot if isinstance(c, m.AddRule) else c.slot for c in changes(net))
    assert slots[plain_slot(net.key(3, 5))] == 1
    assert slots[plain_slot(net.key(6, 1))] == 0


def test_adopted_flows_expire_and_hold_their_capacity():
    net = FakeNetwork(ring(4), flow_rate_mbps=600, idle_timeout_s=5)
    net.start_flows((1, 2))
    restart(net)
    net.run(1.5)
    net.start_flows((1, 3))
    assert net.path(1, 3) == [1, 4, 3]
    net.run(7)
    assert not net.flow_rules()


@pytest.mark.parametrize("switch", [1, 2, 3])
def test_a_switch_that_reconnects_has_forwarded_all_along(switch):
    net = FakeNetwork(line(3))
    streams = streaming(net, [(1, 3), (3, 1), (1, 2)], 15)
    net.disconnect(switch)
    net.later(3, net.switch_up, switch)
    net.run(16)
    assert lost(net, streams) == 0
    assert changes(net) == []


def test_a_switch_that_never_returns_is_given_up():
    net = FakeNetwork(ring(4), reconnect_s=3)
    net.start_flows((1, 3), (2, 4))
    gone = net.path(1, 3)[1]
    net.kill_controller()
    net.switch_down(gone)
    for number in set(net.switches) - {gone}:
        net.switch_up(number)
    net.run(4.5)
    assert net.path(1, 3) == [1, 6 - gone, 3]
    assert net.key(2, 4) not in net.flow_rules()
