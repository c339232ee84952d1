"""The simulated network catches what it should, and runs every kind of plan."""

from dataclasses import dataclass, replace
from ipaddress import ip_network
from itertools import permutations

import pytest

from controller_apps._core import messages as m
from controller_apps._core.headers import Headers
from netmodel import Chain, Flow, Function, Plan, Services, load_network
from simulation._packets import ip_frame
from simulation._switch import Switch
from solvers.chains import plan_chains
from solvers.rates import plan_rates
from solvers.sensors import plan_sensors
from solvers.upgrade import plan_upgrade
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring

A, B = "02:00:00:00:00:01", "02:00:00:00:00:02"
X, Y, Z = (f"0e:54:00:00:00:0{n}" for n in (1, 2, 3))
PACKET = ip_frame(A, B, "10.0.0.1", "10.0.0.2", protocol="udp", target_port=23, size=1000)
TELNET = Headers(4, 17, target_port=23)
RING = load_network("ring:4")


def slot(*match, table=0, priority=250, **fields):
    return m.Slot(table, priority, m.Match(*match, **fields))


def switch_with(*rules):
    switch = Switch(1, ports={1, 2, 3})
    for rule in rules:
        assert switch.obey(m.AddRule(1, 1, rule), 0) == []
    return switch


# One switch


def test_a_tie_between_rules_fails_only_for_a_packet_that_they_treat_differently():
    switch = switch_with(
        m.Rule(slot(1), output=2),
        m.Rule(slot(None, A), output=2),
        m.Rule(slot(headers=TELNET), output=3),
    )
    other = ip_frame(A, B, "10.0.0.1", "10.0.0.2")
    assert switch.forward(1, other) == [(2, other)]
    with pytest.raises(AssertionError, match="a tie"):
        switch.forward(1, PACKET)


@dataclass(frozen=True)
class RicherRule(m.Rule):
    queue: int = 0


@pytest.mark.parametrize(
    "rule",
    [
        RicherRule(slot()),
        m.Rule(slot(table=6)),
        m.Rule(slot(table=1), goto=1),
        m.Rule(slot(), goto=1, output=2),
        m.Rule(slot(), output=0xFFFFFFFB),
        m.Rule(slot(), sends=(m.Send(2, X, B),), fallback=m.Send(3, Y, B)),
        m.Rule(slot(eth_type=0x0800)),
        m.Rule(slot(headers=Headers())),
        m.Rule(slot(headers=Headers(protocol=6))),
        m.Rule(slot(headers=Headers(4, 1, target_port=23))),
        m.Rule(slot(headers=Headers(4, source_ip=ip_network("fd00::/8")))),
        m.Rule(slot(headers=Headers(4, dscp=64))),
    ],
)
def test_a_rule_that_no_switch_would_take_as_meant_fails(rule):
    with pytest.raises(AssertionError):
        switch_with(rule)


def test_an_unknown_command_fails():
    with pytest.raises(AssertionError, match="knows no Disconnect"):
        Switch(1).obey(m.Disconnect(1), 0)


def test_the_limit_counts_the_flow_rules_of_both_tables():
    switch = switch_with(m.Rule(slot(1, X)), m.Rule(slot(None, A, B, table=1)))
    switch.flow_limit = 2
    assert switch.obey(m.AddRule(1, 7, m.Rule(slot(1, Y))), 0) == [
        m.Refused(1, 7, "table full", is_full=True)
    ]
    for fits in (slot(1, X), slot(1, A, priority=100)):
        assert switch.obey(m.AddRule(1, 8, m.Rule(fits)), 0) == []
    switch.rules.pop(slot(1, X))
    assert switch.obey(m.AddRule(1, 9, m.Rule(slot(1, Y))), 0) == []


def test_a_meter_passes_its_burst_and_then_its_rate():
    switch = switch_with()
    switch.obey(m.AddMeter(1, 1, 100, 800), 0)
    switch.obey(m.AddRule(1, 2, m.Rule(slot(), output=2, meter=100)), 0)
    assert sum(len(switch.forward(1, PACKET, 0)) for _ in range(50)) == 15
    passed = sum(len(switch.forward(1, PACKET, n / 1000)) for n in range(1001))
    assert passed == pytest.approx(100, abs=1)


# Loops


def unmanaged(wiring, **options):
    net = FakeNetwork(wiring, start=False, **options)
    net.frozen = True
    for number in net.switches:
        net.switch_up(number)
    return net


def write(net, number, where, *send):
    rule = m.Rule(where, sends=(m.Send(*send),))
    net._obey(m.AddRule(number, 1, rule), net.switches[number].session)


def test_labels_may_pass_a_link_twice_but_not_come_round():
    net = unmanaged(line(2))
    write(net, 1, slot(1, A, B), 2, X, B)
    write(net, 2, slot(2, X), 2, Y, B)
    write(net, 1, slot(2, Y), 2, Z, B)
    write(net, 2, slot(2, Z), 1, A, B)
    assert net.path(1, 2) == [1, 2, 1, 2]
    assert len(net.all_flow_rules()) == 4
    with pytest.raises(AssertionError, match="a loop"):
        write(net, 2, slot(2, Z), 2, Y, B)


def test_a_loop_through_a_function_for_some_packets_fails_when_it_is_closed():
    net = unmanaged(line(2), functions=[("f", 1)])
    function = net.functions["f", 1]
    write(net, 1, slot(function.from_port.number, A, B, headers=TELNET), 2, X, B)
    write(net, 2, slot(2, X), 2, Y, B)
    with pytest.raises(AssertionError, match="a loop"):
        write(net, 1, slot(2, Y), function.to_port.number, A, B)


def test_a_live_packet_that_circles_fails():
    net = unmanaged(ring(3))
    for number, port in ((1, 2), (2, 3), (3, 3)):
        net.switches[number].obey(m.AddRule(number, 1, m.Rule(slot(), output=port)), 0)
    with pytest.raises(AssertionError, match="a loop"):
        net.start_flows((1, 2))


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_an_error_that_the_controller_swallows_fails(kind):
    net = kind(line(2))
    (net.logic("B") if kind is FakeCluster else net.controller).context.counts["errors"] += 1
    with pytest.raises(AssertionError, match="swallowed"):
        net.run(0.1)


# Plans


@pytest.mark.parametrize(
    "fields",
    [{"protocol": "tcp", "target_port": 80, "vlan": 7}, {"version": 6, "protocol": 17, "dscp": 46}],
)
def test_any_packet_arrives(fields):
    net = FakeNetwork(line(3))
    packets = net.stream(1, 3, 0.1, size=200, **fields)
    net.run(0.5)
    assert sorted(net.hosts[3].heard) == sorted(packets)
    assert {len(packet) for packet in packets} == {200}
    assert net.journey(1, 3, **fields).ports == [(1, 2), (2, 3), (3, 1)]


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_chain_passes_its_functions_in_order_or_not_at_all(kind):
    functions = Function("f", ("s3",)), Function("g", ("s4",))
    services = Services(functions, (Chain("s1", "s2", ("g", "f")),))
    plan = Plan(RING, chains=plan_chains(RING, services, time_limit_s=0))
    net = kind(ring(4), plan=plan, functions=[("f", 3), ("g", 4)])
    assert net.cables == FakeNetwork(ring(4), start=False).cables
    assert net.new_port(3) == (3, 4)
    there, back = net.start_flows((1, 2), (2, 1))
    assert (net.hosts[2].heard, net.functions["f", 3].seen) == ([there], [there])
    assert net.functions_passed(there) == net.journey(1, 2).functions == [("g", 4), ("f", 3)]
    assert net.path(1, 2) == [1, 4, 4, 3, 3, 2]
    assert net.functions_passed(back) == []
    net.functions["f", 3].working = False
    assert net.journey(1, 2) is None
    net.run(4)
    assert net.start_flows((1, 2))[0] not in net.hosts[2].heard


def test_a_sensor_mirrors_what_it_watches():
    sensors = plan_sensors(RING, ["s2"], sources=["s1"], count=1, sites=["s4"])
    net = FakeNetwork(ring(4), plan=Plan(RING, sensors=sensors), mirrors=[4])
    net.start_flows((1, 2))
    net.forget()
    watched, _ = net.start_flows((1, 2), (2, 1))
    assert net.mirrors[4].heard == net.hosts[2].heard == [watched]
    assert (net.journey(1, 2).mirrors, net.journey(2, 1).mirrors) == ([4], [])


def test_a_planned_rate_is_enforced():
    rates = replace(plan_rates(RING, [Flow("s1", "s2")]), rates_mbps=(1.0,))
    net = FakeNetwork(ring(4), plan=Plan(RING, rates=rates))
    net.start_flows((1, 2))
    net.stream(1, 2, 2, size=1000)
    net.run(2.5)
    assert len(net.hosts[2].heard) == pytest.approx(250 + 15, abs=3)


def hybrid(kind=FakeNetwork):
    """Nodes 1 and 4 of a ring of five speak OpenFlow."""
    network = load_network("ring:5")
    plan = Plan(network, plan_upgrade(network, 10, flows={"s1": 1, "s4": 1}))
    return kind(ring(5), plan=plan, legacy={2, 3, 5})


def assert_all_are_served(net):
    pairs = list(permutations(net.hosts, 2))
    net.start_flows(*pairs, wait_s=3)
    for (a, b), packet in zip(pairs, net.start_flows(*pairs), strict=True):
        assert net.hosts[b].heard.count(packet) == net.journey(a, b).copies == 1, (a, b)
        assert not {1, 4}.isdisjoint(net.path(a, b))


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_hybrid_network_serves_every_pair_through_an_sdn_switch(kind):
    net = hybrid(kind)
    assert_all_are_served(net)
    assert net.path(2, 3) == [2, 1, 2, 3]
    assert net.hosts[2].arp.get(net.hosts[3].ip).startswith("0e:55")


@pytest.mark.parametrize("ends", [(2, 3), (1, 2), (4, 5)])
def test_a_hybrid_network_outlives_a_cut(ends):
    net = hybrid()
    assert_all_are_served(net)
    for change in (net.cut, net.mend):
        change(net.cable(*ends))
        net.run(6)
        assert_all_are_served(net)


def test_a_legacy_stream_outlasts_its_arp_entry_and_loses_nothing():
    net = hybrid()
    packets = net.stream(2, 5, 45, interval_s=0.1)
    net.run(46)
    assert [packet for packet in net.hosts[5].heard if packet in packets] == packets


def test_spanning_tree_blocks_a_loop_and_opens_it_at_a_cut():
    net = unmanaged(ring(4), legacy={1, 2, 3, 4})
    [packet] = net.start_flows((3, 4))
    assert (net.hosts[4].heard.count(packet), net.path(3, 4)) == (1, [3, 2, 1, 4])
    assert packet not in net.hosts[2].heard
    net.cut(net.cable(1, 2))
    assert net.path(3, 4) == [3, 4]
    net.mend(net.cable(1, 2))
    net.switch_down(1)
    assert net.path(3, 4) == [3, 4]
