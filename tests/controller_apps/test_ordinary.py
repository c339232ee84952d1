"""Streams with no receiver, tagged frames, a switch's own ports, and switches that lack things."""

from itertools import permutations

import pytest

from controller_apps._core import messages as m
from simulation._host import Host
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import plan_of
from tests.controller_apps.test_restart import lost, restart, streaming


def standing(net):
    return {(n, slot) for n, switch in net.switches.items() for slot in switch.rules}


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
@pytest.mark.parametrize("legacy", [(), {1}], ids=["on a switch", "on a bridge"])
def test_a_stream_whose_receiver_is_unplugged_is_dropped_in_the_switch(kind, legacy, caplog):
    if legacy and kind is FakeCluster:
        net = kind(line(5), "A", legacy=legacy, plan=plan_of(line(5), legacy=legacy))
    else:
        net = kind(line(5), legacy=legacy, plan=plan_of(line(5), legacy=legacy) if legacy else None)
    net.start_flows((1, 5), wait_s=2)
    stream = net.stream(1, 5, 6, interval_s=0.001)
    net.cut([net.hosts[5].port])
    net.run(3)
    net.forget()
    answers = net.start_flows((1, 2), (1, 3), (1, 4), wait_s=2)
    assert all(packet in net.hosts[n].heard for n, packet in enumerate(answers, 2))
    assert sum(len(data) == len(stream[-1]) for data in net.punted) < 100
    assert "refusing packets" not in caplog.text


def test_the_stream_resumes_when_its_silent_receiver_is_back_and_no_drop_stays():
    net = FakeNetwork(line(3), idle_timeout_s=2)
    before = standing(net)
    stream = net.stream(1, 3, 5, interval_s=0.002)
    net.cut([port := net.hosts[3].port])
    net.later(3, net.mend, [port])
    net.run(10)
    assert lost(net, {(1, 3): stream[-650:]}) == 0
    assert standing(net) == before


def test_a_restart_removes_a_drop_at_once():
    net = FakeNetwork(line(3))
    net.cut([port := net.hosts[3].port])
    net.stream(1, 3, 0.5)
    net.run(0.6)
    net.mend([port])
    restart(net)
    net.run(1.2)
    [packet] = net.start_flows((1, 3))
    assert packet in net.hosts[3].heard


@pytest.mark.parametrize("tag", [None, 5, 0xA005, 0x6000], ids=str)
def test_a_stream_to_a_host_that_has_not_spoken_arrives_whole_and_unchanged(tag):
    net = FakeNetwork(line(3), announce=False)
    stream = net.stream(1, 3, 2, interval_s=0.01, vlan=tag)
    net.run(3)
    assert lost(net, {(1, 3): stream}) == 0


@pytest.mark.parametrize("number", [m.LOCAL, 9], ids=["LOCAL", "internal"])
def test_a_port_of_the_switch_itself_is_a_host_once_it_has_an_address(number):
    net = FakeNetwork(line(2))
    net.switches[1].ports.add(number)
    host = net.hosts[7] = Host(net, 7, port := m.Port(1, number))
    host.mac = net._status(port).mac
    net.mend([port])
    net.run(1)
    streams = {pair: net.stream(*pair, 1, interval_s=0.1) for pair in permutations(net.hosts, 2)}
    net.run(2)
    assert lost(net, streams) == 0
    assert all(net.path(*pair) for pair in streams)


@pytest.mark.parametrize("late", [False, True])
def test_a_switch_with_one_table_is_used_and_named_once(late, caplog):
    net = FakeNetwork(line(4), start=False)
    net.switches[2].tables = 1
    for number in (1, 3, 4) if late else net.switches:
        net.switch_up(number)
    net.run(2)
    running = streaming(net, [(3, 4)], 8)
    if late:
        net.switch_up(2)
    net.run(2)
    streams = {pair: net.stream(*pair, 5, interval_s=0.1) for pair in [(1, 4), (2, 3), (4, 2)]}
    net.run(7)
    assert lost(net, streams | running) == 0
    assert {flow["status"] for flow in Api(net.controller)("flows")["flows"]} == {"installed"}
    assert [x.message[:26] for x in caplog.records if x.levelname == "WARNING"] == [
        "switch 0x2 has no table 1 "
    ]
    streams = streaming(net, list(streams), 6)
    restart(net)
    net.run(7)
    assert lost(net, streams) == 0


@pytest.mark.parametrize("restarts", [False, True])
def test_groups_go_when_no_rule_has_used_them_for_a_while(restarts):
    net = FakeNetwork(ring(5), failover=True, idle_timeout_s=5)
    streams = streaming(net, [(1, 2)], 50)
    used = {(n, group) for n, switch in net.switches.items() for group in switch.groups}
    net.start_flows((3, 5), (4, 2), wait_s=2)
    assert sum(len(switch.groups) for switch in net.switches.values()) > len(used) > 0
    if restarts:
        restart(net)
    net.run(45)
    assert {(n, group) for n, switch in net.switches.items() for group in switch.groups} == used
    net.run(45)
    assert not any(switch.groups for switch in net.switches.values())
    assert lost(net, streams) == 0
    net.start_flows((1, 2), wait_s=1)
    assert Api(net.controller)("flows/0x1/0x2")["failover"]


def test_a_switch_that_was_out_of_groups_gets_backups_once_old_ones_are_gone(caplog):
    net = FakeNetwork(ring(3), failover=True, idle_timeout_s=2)
    net.switches[1].group_limit = 1
    net.start_flows((1, 2), wait_s=1)
    net.start_flows((1, 3), wait_s=45)
    net.start_flows((1, 3), wait_s=1)
    assert Api(net.controller)("flows/0x1/0x3")["failover"]
    assert caplog.text.count("refused a group") == 1
