"""Streams of multicast and broadcast on the simulated network."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller_apps._core.frames import parse_frame
from controller_apps._core.igmp import Report, query, read_report
from simulation._packets import group_mac, ip_frame, membership_report, tagged
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import plan_of
from tests.controller_apps.test_properties import PICK, pick, suffer

MESH = [*ring(6), (2, 5), (1, 7), (7, 8), (8, 5)]
V4, V6, ALL = "239.1.2.3", "ff15::1234", "255.255.255.255"
KINDS = [FakeNetwork, FakeCluster]
MAC = "02:00:00:00:00:01"


def joined(net, group, *numbers):
    for number in numbers:
        net.hosts[number].join(group)
    net.run(0.2)
    return net


def received(net, packets):
    """How many of them each host has, for those that have any. None may come twice."""
    wanted, found = set(packets), {}
    for number, host in net.hosts.items():
        if counts := Counter(filter(wanted.__contains__, host.heard)):
            assert set(counts.values()) == {1}, f"host {number} has duplicates"
            found[number] = len(counts)
    return found


@pytest.mark.parametrize("forwarding", ["flows", "shared"])
@pytest.mark.parametrize("group", [V4, V6])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stream_runs_in_the_switches_to_those_who_joined_and_leaves_no_rule(
    kind, group, forwarding
):
    net = joined(kind(MESH, forwarding=forwarding, idle_timeout_s=2), group, 3, 5, 8)
    packets = net.hosts[1].cast(group, 2)
    net.run(2.5)
    assert received(net, packets) == {3: 1000, 5: 1000, 8: 1000}
    assert set(net.punted).isdisjoint(packets[50:])
    net.run(4)
    assert not net.all_flow_rules()


@pytest.mark.parametrize("group", [ALL, "224.0.0.251", "ff02::1", V4])
def test_broadcasts_and_groups_that_nobody_has_joined_reach_everyone_else(group):
    net = FakeNetwork(MESH)
    packets = net.hosts[1].cast(group, 2)
    net.run(2.5)
    assert received(net, packets) == dict.fromkeys(range(2, 9), 1000)


def test_unknown_groups_can_be_dropped():
    net = FakeNetwork(line(3), unknown_groups="drop")
    packets = net.hosts[1].cast(V4, 1)
    net.run(1.5)
    assert (received(net, packets), set(net.punted) & set(packets[50:])) == ({}, set())


def test_a_trickle_costs_no_rule():
    net = joined(FakeNetwork(line(3)), V4, 3)
    packets = net.hosts[1].cast(V4, 10, interval_s=1)
    net.run(10)
    assert (received(net, packets), net.all_flow_rules()) == ({3: 10}, set())


@pytest.mark.parametrize("kind", KINDS)
def test_receivers_come_and_go_and_the_others_lose_nothing(kind):
    net = joined(kind(MESH), V4, 3, 6)
    packets = net.hosts[1].cast(V4, 8, interval_s=0.01)
    net.run(1)
    net.hosts[8].join(V4)
    net.hosts[6].leave(V4)
    net.run(3.5)
    net.hosts[3].leave(V4)
    net.hosts[8].leave(V4)
    net.run(4)
    assert received(net, packets[:450]).keys() == {3, 6, 8}
    assert received(net, packets[110:450]) | {6: 0} == {3: 340, 6: 0, 8: 340}
    assert received(net, packets[350:]).keys() == {3, 8}
    assert received(net, packets[700:]) == {}, "a group that all have left is not flooded"


def test_a_port_keeps_a_group_while_one_of_its_hosts_wants_it():
    net = FakeNetwork(line(3))
    net.hosts[2].port = net.hosts[3].port
    joined(net, V4, 2, 3)
    packets = net.hosts[1].cast(V4, 4, interval_s=0.01)
    net.hosts[2].leave(V4)
    net.run(5)
    assert received(net, packets)[3] == 400


def test_hosts_that_joined_unheard_are_asked_and_silent_ones_are_dropped():
    net = joined(FakeNetwork(line(4), probe_interval_ms=5000), V4, 2)
    net.hosts[3].groups.add(V4)
    net.hosts[2].groups.clear()
    packets = net.hosts[1].cast(V4, 130, interval_s=0.1)
    net.run(131)
    assert received(net, packets[3:1200]) == {2: 1197, 3: 1197}
    assert received(net, packets[1280:]) == {3: 20}


def test_a_router_gets_every_report_and_group_and_hosts_get_no_reports():
    net = FakeNetwork(line(4))
    asking = query(4, 1)
    net.hosts[4].emit(asking[:6] + bytes.fromhex("020000000004") + asking[12:])
    net.run(0.1)
    report = net.hosts[2].join(V4)
    packets = net.hosts[1].cast(V4, 0.5)
    net.run(1)
    assert {n for n, host in net.hosts.items() if report in host.heard} == {4}
    assert received(net, packets[5:]) == {2: 245, 4: 245}


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_costs_a_moment_and_a_drain_nothing(kind):
    net = joined(kind(ring(6)), V4, 2, 3, 4, 5, 6)
    packets = net.hosts[1].cast(V4, 4)
    net.run(0.5)
    net.cut(cable := net.cable(1, 2))
    net.run(0.5)
    net.mend(cable)
    net.run(2)
    logic = net.logic("A") if kind is FakeCluster else net.controller
    logic.orders.drain(drained := net.cable(1, 6)[0], True)
    net.run(0.5)
    before = [net.switches[x.switch].sent[x.number] for x in (drained, net.peer[drained])]
    net.run(1)
    after = [net.switches[x.switch].sent[x.number] for x in (drained, net.peer[drained])]
    assert sum(after) - sum(before) < 1000, "only probes cross it"
    assert min(received(net, packets).values()) > 1970
    assert received(net, packets[300:]) == dict.fromkeys(range(2, 7), 1700)


def test_a_restart_keeps_the_tree_and_learns_the_listeners_again():
    net = joined(FakeNetwork(MESH), V4, 3, 8)
    packets = net.hosts[1].cast(V4, 6, interval_s=0.01)
    net.run(1)
    before = net.all_flow_rules()
    net.kill_controller()
    for position, number in enumerate(net.switches):
        net.later(0.2 * position, net.switch_up, number)
    net.run(6)
    assert (received(net, packets), net.all_flow_rules()) == ({3: 600, 8: 600}, before)
    [group] = Api(net.controller)("multicast")["groups"]
    assert group.pop("vlan") is None
    assert group == {"group": group_mac(V4), "listeners": ["0x3:1", "0x8:1"], "senders": [MAC]}


def test_a_stream_and_its_listeners_outlive_their_masters():
    net = joined(FakeCluster(ring(6)), V4, 3, 5)
    packets = net.hosts[1].cast(V4, 8, interval_s=0.02)
    net.run(1)
    net.kill(net.masters()[1])
    net.run(4.5)
    assert received(net, packets[:250]) == {3: 250, 5: 250}
    net.cut(net.cable(1, 2))
    net.run(3)
    assert received(net, packets[290:]) == {3: 110, 5: 110}


@pytest.mark.parametrize("sender", [1, 3])
def test_a_stream_crosses_and_enters_legacy_segments_once(sender):
    wiring = [(1, 2), (2, 3), (1, 3), (3, 4), (4, 5)]
    net = FakeNetwork(wiring, plan=plan_of(wiring, legacy={3}), legacy={3})
    joined(net, V4, 2, 3, 5)
    packets = net.hosts[sender].cast(V4, 5, interval_s=0.001)
    net.run(6)
    assert received(net, packets) == dict.fromkeys({2, 3, 5} - {sender}, 5000)
    assert net.controller.differences.found == [], "its copies must not crowd out the probes"


def test_a_cable_between_two_host_ports_makes_no_storm_and_moves_no_host():
    net = FakeNetwork(line(3))
    packets = net.hosts[1].cast(ALL, 3, interval_s=0.02)
    net.run(1)
    first, second = net.hosts[2].port, net.hosts[3].port
    net.peer.update({first: second, second: first})
    net.run(3)
    assert net.controller.hosts.ports(MAC) == (net.hosts[1].port,)
    assert set(packets).isdisjoint(net.hosts[1].heard)


def test_a_full_switch_leaves_the_stream_to_the_controller():
    net = joined(FakeNetwork(line(3)), V4, 3)
    net.switches[2].flow_limit = 0
    packets = net.hosts[1].cast(V4, 3, interval_s=0.02)
    net.run(4)
    assert (received(net, packets), net.all_flow_rules()) == ({3: 150}, set())


@settings(max_examples=settings().max_examples // 5)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["cut", "cut", "mute", "mend", "join", "join", "restart", "drain"]),
            *(PICK, PICK, st.sampled_from([0, 0.003, 0.02, 0.3])),
        ),
        max_size=12,
    )
)
def test_no_mishap_makes_a_loop_or_a_duplicate(steps):
    net = joined(FakeNetwork(MESH, hold_down_ms=10, reconnect_s=1, idle_timeout_s=2), V4, 4)
    packets = net.hosts[1].cast(V4, 10, interval_s=0.02)
    for mishap, first, second, pause_s in steps:
        if mishap == "join":
            pick(net.hosts.values(), first).join(V4)
        elif mishap == "drain":
            net.controller.orders.drain(pick(net.switches, first), second % 2 == 0)
        else:
            suffer(net, mishap, first, second)
        net.run(pause_s)
    for cable in net.cables:
        net.mend(cable)
    for number in (number for number, switch in net.switches.items() if not switch.connected):
        net.switch_up(number)
    net.run(15)
    listeners = {n for n, host in net.hosts.items() if host.groups} - {1}
    assert listeners <= received(net, packets).keys()
    assert received(net, packets[-20:]) == dict.fromkeys(listeners, 20)
    assert not net.all_flow_rules()


def old_report(kind, group):
    """Of IGMPv1, IGMPv2 or MLDv1."""
    packed = read_report(parse_frame(membership_report(MAC, group, joins=True))).joins[0]
    if len(packed) == 4:
        return ip_frame(
            MAC, group_mac(group), "10.0.0.1", group, bytes([kind, 0, 0, 0]) + packed, protocol=2
        )
    message = bytes([58, 0, 5, 2, 0, 0, 1, 0, kind]) + bytes(7) + packed
    return ip_frame(MAC, group_mac(group), "fe80::1", group, message, protocol=0)


@pytest.mark.parametrize("vlan", [None, 7])
def test_reports_of_every_version_are_read_and_none_that_is_cut_short_raises(vlan):
    four, six = bytes([239, 1, 2, 3]), b"\xff\x15" + bytes(12) + b"\x12\x34"
    for data, report in (
        (old_report(0x12, V4), Report((four,))),
        (old_report(0x16, V4), Report((four,))),
        (old_report(0x17, V4), Report((), (four,))),
        (old_report(131, V6), Report((six,))),
        (old_report(132, V6), Report((), (six,))),
        (membership_report(MAC, V6, joins=False), Report((), (six,))),
        (query(4, 1), Report(is_query=True)),
        (query(6, 1), Report(is_query=True)),
    ):
        data = tagged(data, vlan)
        assert read_report(parse_frame(data)) == report
        for size in range(14, len(data)):
            assert read_report(parse_frame(data[:size])) in (None, Report(), report)
