from itertools import permutations

import pytest

from controller_apps._core.messages import AddRule, Barrier, PacketIn, PortStatus
from controller_apps._rules.slots import plain_slot
from tests.controller_apps.fake_network import FakeNetwork, flow_of, line, ring

# From 1 to 4 by way of 2, or by way of 3.
DIAMOND = [(1, 2), (2, 4), (1, 3), (3, 4)]


def batches(net):
    return [(update.verb, len(update.flows)) for update in net.controller.flows.updates.recent]


def packet_in(net, source, target):
    host = net.hosts[source]
    return PacketIn(host.port, host.packet_for(net.hosts[target]))


def test_an_idle_controller_sends_a_whole_path_at_once_with_barriers():
    net = FakeNetwork(line(4))
    commands = net.controller.step([packet_in(net, 1, 4)], net.now)
    for switch in net.switches:
        kinds = [type(c) for c in commands if c.switch == switch and type(c) in (AddRule, Barrier)]
        assert kinds == [AddRule, Barrier]


@pytest.mark.parametrize("slow", [1, 2, 3])
def test_no_packet_is_lost_or_doubled_while_the_path_is_installed(slow):
    net = FakeNetwork(line(3))
    net.switches[slow].rule_s = 0.2
    packets = net.stream(1, 3, seconds=0.4)
    net.run(1)
    assert sorted(net.hosts[3].heard) == sorted(packets)


def test_under_load_flows_are_batched_by_time():
    net = FakeNetwork(ring(6), batch_ms=50)
    net.switches[1].rule_s = 0.3
    for target in range(2, 7):
        net.start_flows((1, target), wait_s=0.01)
    assert batches(net) == [("routed", 1)]
    net.run(0.03)
    assert batches(net) == [("routed", 1), ("routed", 4)]


def test_under_load_flows_are_batched_by_count():
    net = FakeNetwork(ring(6), batch_ms=10_000, batch_flows=2)
    net.switches[1].rule_s = 0.3
    for target in range(2, 7):
        net.start_flows((1, target), wait_s=0.01)
    assert batches(net) == [("routed", 1), ("routed", 2), ("routed", 2)]


def test_a_failure_is_one_batch_ahead_of_new_flows():
    net = FakeNetwork(ring(6), method="shortest")
    net.start_flows((1, 2), (2, 1), (1, 3), (6, 2), (4, 5))
    before = len(batches(net))
    failure = [PortStatus(port, up=False, mac="") for port in net.cable(1, 2)]
    commands = net.controller.step([packet_in(net, 5, 6), *failure], net.now)
    commands += net.controller.step([], net.now + 0.05)
    assert batches(net)[before:] == [("rerouted", 4), ("routed", 1)]
    written = [flow_of(c.rule.slot.match) for c in commands if isinstance(c, AddRule)]
    assert written[-2:] == [net.key(5, 6)] * 2


def test_only_the_rules_that_differ_are_written():
    net = FakeNetwork([*line(6), (3, 7), (7, 4)])
    net.start_flows((1, 6), (2, 1))
    net.forget()
    net.cut(net.cable(3, 4))
    net.run(1)
    assert net.path(1, 6) == [1, 2, 3, 7, 4, 5, 6]
    assert net.writes() == {3: 1, 7: 1}


def test_a_parallel_link_takes_over_with_one_rule():
    net = FakeNetwork([(1, 2), (1, 2)], revert=False)
    net.start_flows((1, 2))
    net.forget()
    for cable in net.cables:
        net.cut(cable)
        net.run(0.1)
        assert net.path(1, 2) == [1, 2]
        net.mend(cable)
        net.run(1)
    assert set(net.writes()) == {1}


def test_a_dead_switch_is_routed_round_and_its_flows_resume_when_it_returns():
    net = FakeNetwork(ring(5))
    net.start_flows((1, 3), (1, 2), (2, 4))
    net.switch_down(2)
    net.run(0.3)
    assert net.path(1, 3) == [1, 5, 4, 3]
    net.run(net.settings.reconnect_s)  # its ports have carrier, so it might have been forwarding
    assert net.flow_rules() == {net.key(1, 3): {1, 5, 4, 3}, net.key(1, 2): {1}}
    net.switch_up(2)
    net.run(1.5)
    assert net.path(1, 2) == [1, 2]


def test_flows_cut_off_by_a_partition_resume_without_a_new_packet():
    net = FakeNetwork(line(4))
    net.start_flows((1, 4))
    net.cut(net.cable(2, 3))
    net.run(0.5)
    net.forget()
    net.stream(1, 4, seconds=1)
    net.run(1.1)
    assert not net.writes()
    assert net.flow_rules() == {net.key(1, 4): {1}}
    net.mend(net.cable(2, 3))
    net.run(1)
    assert net.path(1, 4) == [1, 2, 3, 4]


@pytest.mark.parametrize("slow", range(1, 6))
@pytest.mark.parametrize("revert", [True, False])
def test_a_working_flow_moves_back_without_loss(slow, revert):
    net = FakeNetwork(ring(5), revert=revert)
    net.start_flows((1, 3))
    net.cut(net.cable(2, 3))
    net.run(0.5)
    net.forget()
    net.switches[slow].rule_s = 0.1
    net.mend(net.cable(2, 3))
    packets = net.stream(1, 3, seconds=2)
    net.run(2.5)
    assert sorted(net.hosts[3].heard) == sorted(packets)
    assert set(packets).isdisjoint(net.punted)
    assert net.path(1, 3) == ([1, 2, 3] if revert else [1, 5, 4, 3])


@pytest.mark.parametrize("slow", [2, 3])
def test_a_path_that_reverses_a_link_forms_no_loop_and_turns_back_without_loss(slow):
    net = FakeNetwork([(1, 2), (2, 3), (3, 4), (1, 5), (5, 6), (6, 3), (2, 7), (7, 8), (8, 4)])
    net.start_flows((1, 4))
    assert net.path(1, 4) == [1, 2, 3, 4]
    net.switches[slow].rule_s = 0.1
    net.cut([*net.cable(1, 2), *net.cable(3, 4)])
    net.run(1)
    assert net.path(1, 4) == [1, 5, 6, 3, 2, 7, 8, 4]

    net.forget()
    net.cable_s = 0.02
    net.mend([*net.cable(1, 2), *net.cable(3, 4)])
    packets = net.stream(1, 4, seconds=2)
    net.run(2.5)
    assert net.path(1, 4) == [1, 2, 3, 4]
    assert sorted(net.hosts[4].heard) == sorted(packets)
    assert set(packets).isdisjoint(net.punted)


@pytest.mark.parametrize("unplug", [True, False])
@pytest.mark.parametrize("to", [1, 2, 3, 5])
def test_a_host_that_moves_is_followed(to, unplug):
    net = FakeNetwork(ring(6))
    net.start_flows((1, 3), (3, 1))
    net.move(1, to, unplug=unplug)
    net.run(0.5)
    packets = net.start_flows((1, 3)) + net.start_flows((3, 1))
    assert packets[0] in net.hosts[3].heard
    assert packets[1] in net.hosts[1].heard
    for pair in ((1, 3), (3, 1)):
        assert net.flow_rules()[net.key(*pair)] == set(net.path(*pair))


def test_a_full_switch_is_routed_round_and_logged(caplog):
    net = FakeNetwork(ring(5))
    net.switches[2].flow_limit = 0
    [packet] = net.start_flows((1, 3))
    assert net.hosts[3].heard == [packet]
    assert net.path(1, 3) == [1, 5, 4, 3]
    assert "switch 0x2 refused a rule in table 1 (table full)" in caplog.text


def test_a_full_switch_keeps_the_flows_that_it_has():
    net = FakeNetwork([*line(3), (2, 4), (4, 3)])
    net.switches[2].flow_limit = 1
    net.start_flows((1, 3))
    net.start_flows((3, 1))
    net.cut(net.cable(2, 3))
    net.run(0.3)
    assert net.path(1, 3) == [1, 2, 4, 3]
    assert net.path(3, 1) is None


@pytest.mark.parametrize("full", [1, 2, 3])
def test_a_flow_with_no_way_round_a_full_switch_waits_quietly_for_room(full):
    net = FakeNetwork(line(3))
    net.switches[full].flow_limit = 0
    net.stream(1, 3, seconds=4, interval_s=0.01)
    net.run(4)
    assert sum(net.writes().values()) <= 6
    net.switches[full].flow_limit = 1
    net.run(2)
    assert net.path(1, 3) == [1, 2, 3]


@pytest.mark.parametrize("method", ["balanced", "shortest"])
def test_capacity_holds_and_an_idle_flow_frees_it(method, caplog):
    wiring = [(5, 1), (6, 1), (7, 1), *DIAMOND]
    net = FakeNetwork(wiring, flow_rate_mbps=600, idle_timeout_s=2, method=method)
    net.start_flows((5, 4), (6, 4))
    net.stream(5, 4, seconds=4, interval_s=0.1)
    net.stream(7, 4, seconds=4, interval_s=0.1)
    net.run(0.5)
    assert {net.path(5, 4)[2], net.path(6, 4)[2]} == {2, 3}
    assert net.path(7, 4) is None
    assert "no path has 600 Mbit/s free" in caplog.text
    net.run(2.5)
    assert net.key(6, 4) not in net.flow_rules()
    assert {net.path(5, 4)[2], net.path(7, 4)[2]} == {2, 3}


def test_settings_give_capacities_and_rates():
    direct = FakeNetwork(ring(3), start=False).cable(1, 2)[1]
    net = FakeNetwork(
        ring(3),
        links=[{"dpid": direct.switch, "port": direct.number, "capacity_mbps": 5}],
        flows=[{"source": "02:00:00:00:00:01", "target": "02:00:00:00:00:02", "rate_mbps": 6}],
    )
    net.start_flows((1, 2), (2, 1))
    assert (net.path(1, 2), net.path(2, 1)) == ([1, 3, 2], [2, 1])


def test_the_hop_limit_holds(caplog):
    net = FakeNetwork(ring(6), max_hops=2)
    net.start_flows((1, 3), (1, 4))
    assert (net.path(1, 3), net.path(1, 4)) == ([1, 2, 3], None)
    assert "has 3 hops, and the limit is 2" in caplog.text


def test_without_settings_a_long_network_is_served():
    net = FakeNetwork(line(20))
    net.start_flows((1, 20))
    assert net.path(1, 20) == list(range(1, 21))


def test_balanced_spreads_a_batch_that_shortest_piles_up():
    hub = [(1, spoke) for spoke in range(2, 12)]
    rim = [(a + 1, b + 1) for a, b in ring(10)]
    pairs = [(a, (a + 1) % 10 + 2) for a in range(2, 12)]

    def busiest(method):
        net = FakeNetwork(hub + rim, method=method, rule_ms=50)
        net.start_flows(*pairs)
        assert all(net.path(*pair) for pair in pairs)
        return max(net.writes().values())

    assert busiest("shortest") == 10
    assert busiest("balanced") == 4


def test_everything_idle_expires_hosts_too():
    net = FakeNetwork(ring(3), probe_interval_ms=5000)
    net.start_flows(*permutations(net.hosts, 2))
    net.run(31)
    assert not net.flow_rules()
    assert not net.controller.flows.all
    net.run(300)
    assert not any(net.controller.hosts.port(host.mac) for host in net.hosts.values())
    assert not any(slot.match.eth_src for s in net.switches.values() for slot in s.rules)


def test_a_host_that_only_receives_is_kept():
    net = FakeNetwork(line(2), probe_interval_ms=5000)
    packets = net.stream(1, 2, seconds=320, interval_s=10)
    net.run(320)
    assert net.hosts[2].heard == packets


def test_rules_that_someone_deletes_are_put_back():
    net = FakeNetwork(line(3))
    net.start_flows((1, 3))
    before = {slot: entry.rule for slot, entry in net.switches[2].rules.items()}
    assert plain_slot(net.key(1, 3)) in before
    for slot in before:
        net.remove_rule(2, slot)
    net.run(0.1)
    assert {slot: entry.rule for slot, entry in net.switches[2].rules.items()} == before


def test_a_switch_that_reconnects_unannounced_is_set_up_again():
    net = FakeNetwork(line(3))
    net.start_flows((1, 3), (3, 2))
    net.switch_up(2)
    net.run(2)
    assert (net.path(1, 3), net.path(3, 2)) == ([1, 2, 3], [3, 2])
