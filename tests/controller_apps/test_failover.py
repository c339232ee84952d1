from itertools import permutations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller_apps._core.messages import AddRule
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.test_properties import PICK, networks, pick


def assert_protected(net, pairs):
    """Try each further link failure on the tables as they stand, unknown to the controller."""
    for cable in [cable for cable in net.cables if net.no_carrier.isdisjoint(cable)]:
        net.no_carrier.update(cable)
        graph = net.graph()
        for a, b in pairs:
            assert bool(net.path(a, b)) == nx.has_path(graph, a, b), (a, b, cable)
        net.no_carrier.difference_update(cable)


@given(
    networks(failover=True, hold_down_ms=10), st.lists(st.tuples(PICK, st.booleans()), max_size=4)
)
def test_any_single_failure_is_survived_and_flows_are_protected_again_after_each(net, events):
    pairs = list(permutations(list(net.hosts)[-4:], 2))
    net.start_flows(*pairs, wait_s=4)
    assert_protected(net, pairs)
    for number, fails in events:
        (net.cut if fails else net.mend)(pick(net.cables, number))
        net.run(5)
        assert_protected(net, pairs)


@given(networks(failover=True), PICK, PICK, PICK)
def test_once_on_its_detour_a_flow_loses_nothing_while_it_is_rerouted_and_brought_back(
    net, a, b, c
):
    source, target, cable = pick(net.hosts, a), pick(net.hosts, b), pick(net.cables, c)
    if source == target:
        return
    net.start_flows((source, target), wait_s=2)
    net.cut(cable)
    if not nx.has_path(net.graph(), source, target):
        return
    net.forget()
    packets = net.stream(source, target, seconds=4, interval_s=0.005)
    net.run(2)
    net.mend(cable)
    net.run(2.5)
    assert sorted(net.hosts[target].heard) == sorted(packets)
    assert set(packets).isdisjoint(net.punted)


def test_on_a_ring_packets_turn_back_without_the_controller():
    net = FakeNetwork(ring(7), failover=True)
    net.start_flows((1, 4), wait_s=1)
    net.frozen = True
    net.cut(net.cable(3, 4))
    [packet] = net.start_flows((1, 4))
    assert net.hosts[4].heard.count(packet) == 1
    assert net.path(1, 4) == [1, 2, 3, 2, 1, 7, 6, 5, 4]


@pytest.mark.parametrize("usual", [True, False])
def test_failover_for_chosen_flows(usual):
    chosen = {"source": "02:00:00:00:00:01", "target": "02:00:00:00:00:02", "failover": not usual}
    net = FakeNetwork(ring(4), failover=usual, flows=[chosen])
    net.start_flows((1, 2), (2, 1), wait_s=1)
    net.no_carrier.update(net.cable(1, 2))
    assert (bool(net.path(1, 2)), bool(net.path(2, 1))) == (not usual, usual)


def test_the_path_comes_before_any_detour_and_flows_share_groups():
    net = FakeNetwork([*ring(4), (5, 1), (6, 1)], failover=True)
    net.start_flows((5, 2), wait_s=1)
    assert [c.switch for c in net.commands if isinstance(c, AddRule)][:3] == [2, 1, 5]
    net.start_flows((6, 2), wait_s=1)
    assert sum(len(switch.groups) for switch in net.switches.values()) == 1


def test_a_switch_without_groups_still_carries_the_flow(caplog):
    net = FakeNetwork(ring(7), failover=True)
    net.switches[2].group_limit = 0
    net.start_flows((1, 4), wait_s=2)
    assert net.path(1, 4) == [1, 2, 3, 4]
    assert "switch 0x2 refused a group (out of groups)" in caplog.text
    net.no_carrier.update(net.cable(3, 4))
    assert net.path(1, 4)
    net.no_carrier.clear()
    net.forget()
    net.run(12)
    assert not net.writes()


@pytest.mark.parametrize("full", [1, 2, 3, 5])
def test_a_table_too_full_for_detours_costs_only_protection_until_there_is_room(full):
    net = FakeNetwork(ring(6), failover=True)
    net.switches[full].flow_limit = int(full <= 3)
    packets = net.stream(1, 3, seconds=3, interval_s=0.01)
    net.run(3.1)
    assert sorted(net.hosts[3].heard) == sorted(packets)
    assert sum(net.writes().values()) < 30
    net.switches[full].flow_limit = 10
    net.run(6)
    assert_protected(net, [(1, 3)])


def test_a_silent_link_is_repaired_by_the_controller():
    net = FakeNetwork(ring(5), failover=True)
    net.start_flows((1, 3), wait_s=1)
    net.mute.update(net.cable(2, 3))
    net.run(1.2)
    assert net.path(1, 3) == [1, 5, 4, 3]


def test_groups_from_an_earlier_connection_are_used_again():
    net = FakeNetwork([*line(2), (1, 2)], failover=True)
    net.start_flows((1, 2), wait_s=1)
    groups = dict(net.switches[1].groups)
    net.switch_up(1)
    net.run(1.5)
    assert_protected(net, [(1, 2)])
    assert groups
    assert net.switches[1].groups == groups
