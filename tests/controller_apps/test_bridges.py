"""Legacy segments that no plan names."""

from collections import Counter
from itertools import permutations

import pytest

from controller_apps._core import messages as m
from simulation._legacy import Bridge
from simulation._packets import BROADCAST, frame, octets, rewritten
from simulation._switch import Switch
from tests.controller_apps.fake_api import Api
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.test_restart import changes, lost, restart, streaming

# Node 2 is the bridge.
WIRINGS = {
    "the only way": line(3),
    "beside a link": ring(3),
    "twice on one switch": [(1, 2), (1, 2), (1, 3)],
    "on three switches": [(1, 2), (3, 2), (4, 2), (1, 3)],
}


def bridged(wiring, kind=FakeNetwork, bridge="plain", **options):
    net = kind(wiring, legacy={2}, start=False, **options)
    net.bridges[2].says_hello, net.bridges[2].is_hub = bridge == "spanning tree", bridge == "hub"
    net.boot()
    return net


def assert_all_pairs_talk(net):
    pairs = list(permutations(net.hosts, 2))
    assert lost(net, streams := streaming(net, pairs, 1)) == 20 * len(pairs)
    net.run(2)
    assert lost(net, streams) == 0
    assert all(net.path(*pair) for pair in pairs)


def assert_broadcasts_arrive_once(net):
    for host in net.hosts.values():
        net.forget()
        host.emit(frame(host.mac, BROADCAST, 0x88B6, payload := b"from %d" % host.number))
        net.run(0.5)
        heard = Counter(n for n, x in net.hosts.items() for y in x.frames if y.endswith(payload))
        assert heard == dict.fromkeys(set(net.hosts) - {host.number}, 1)


@pytest.mark.parametrize(
    ("kind", "bridge"),
    [(FakeNetwork, x) for x in ("plain", "spanning tree", "hub")] + [(FakeCluster, "plain")],
)
@pytest.mark.parametrize("wiring", WIRINGS)
def test_all_pairs_talk_broadcasts_arrive_once_and_idle_is_quiet(kind, bridge, wiring):
    net = bridged(WIRINGS[wiring], kind, bridge)
    assert_all_pairs_talk(net)
    assert_broadcasts_arrive_once(net)
    net.run(35)
    net.forget()
    net.run(10)
    assert (net.all_flow_rules(), changes(net)) == (set(), [])
    assert not any(host.frames for host in net.hosts.values() if not host.is_legacy)
    assert len(net.hosts[2].frames) <= 21  # it is polled twice a second


@pytest.mark.parametrize("bridge", ["plain", "spanning tree"])
def test_a_bridge_with_one_cable_is_an_ordinary_port(bridge):
    net = bridged([(2, 1), (1, 3)], bridge=bridge)
    assert_all_pairs_talk(net)
    assert {slot.table for _, slot in net.all_flow_rules()} == {m.FORWARD}


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_second_cable_to_a_busy_bridge_costs_its_flows_a_moment_and_others_nothing(kind):
    net = bridged([(2, 1), (1, 3), (3, 4)], kind)
    streams = streaming(net, [(2, 4), (4, 2), (1, 4)], 12)
    net.run(6)
    net.wire(2, 3)
    net.run(7)
    assert lost(net, {(1, 4): streams.pop((1, 4))}) == 0
    assert lost(net, streams) <= 6
    assert net.path(2, 4) and net.path(4, 2)
    assert_broadcasts_arrive_once(net)


@pytest.mark.parametrize("every_s", [0, 0.01, -0.01, 0.7])
@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_restart_finds_the_segment_by_its_rules_and_changes_nothing(wiring, every_s, caplog):
    """Switches that come one by one hear each other's probes in one direction first."""
    net = bridged(WIRINGS[wiring], probe_interval_ms=800)
    streams = streaming(net, list(permutations(net.hosts, 2)), 13)
    restart(net, every_s)
    net.run(14)
    assert (lost(net, streams), changes(net)) == (0, [])
    assert "has no path" not in caplog.text


def test_hosts_keep_their_gateway_when_the_other_cable_is_gone_across_a_restart():
    net = bridged(ring(3))
    streams = streaming(net, [(2, 3), (3, 2)], 12)
    net.cut(net.cable(1, 2))
    net.run(4)
    restart(net)
    net.run(9)
    assert lost(net, {pair: packets[60:] for pair, packets in streams.items()}) == 0


def test_a_segment_that_the_plan_does_not_know_leaves_its_chains_whole(caplog):
    plan = plan_of([(1, 3), (3, 4)], chains=[chain([1, 3, 4], [4, 3])])
    net = FakeNetwork([*ring(3), (3, 4)], legacy={2}, start=False, functions=[("f", 4)])
    net.settings = net.settings.model_copy(update={"hosts": ()})
    net.plan = plan
    net.kill_controller()
    net.boot()
    assert_all_pairs_talk(net)
    assert net.journey(1, 3).functions == [("f", 4)]
    assert "the legacy segment between s1, s3 is not in the plan" in caplog.text


def test_such_flows_are_not_said_to_be_planned():
    net = bridged(ring(3))
    net.start_flows((1, 3))
    api = Api(net.controller)
    assert not api("flows/s1/s3")["planned"]
    assert api("topology")["islands"] == [["s1", "s3"]]


def test_two_settled_hosts_cannot_pose_as_a_bridge(caplog):
    net = FakeNetwork(line(3))
    one, three = net.hosts[1], net.hosts[3]
    for _ in range(12):
        net.run(1)
        for host, other in ((one, three), (three, one)) if net.now > 8 else ():
            host.emit(other.broadcast_probes[-1])
    assert not net.controller.view.segments.legacy
    assert "both ports serve hosts" in caplog.text


def test_a_segment_that_is_slow_stays_in_use():
    net = bridged(line(3))
    streams = streaming(net, [(1, 3)], 9)
    for step in range(1, 21):
        net.later(step / 5, net.delay_s.__setitem__, net.cable(1, 2)[0], step / 10)
    net.run(12)
    assert lost(net, streams) == 0


def test_a_bridge_that_turns_out_to_be_a_switch_becomes_one():
    net = bridged(line(3))
    assert_all_pairs_talk(net)
    host, alias = net.hosts[2], net.hosts[2].arp.get(net.hosts[3].ip)
    net.switches[2] = net.nodes[2] = Switch(2, net.no_carrier, ports=net.bridges.pop(2).ports)
    net.switch_up(2)
    net.run(2)
    assert len(net.known_links()) == 2
    host.emit(rewritten(host.packet_for(net.hosts[3]), None, alias))
    net.run(0.5)
    assert host.frames[-1][22:32] == octets(net.hosts[3].mac) + net.hosts[3].ip
    assert_all_pairs_talk(net)
    assert {slot.table for _, slot in net.all_flow_rules()} == {m.FORWARD}


@pytest.mark.parametrize("trouble", ["late port status", "lost probes"])
def test_a_link_that_comes_back_is_not_taken_for_a_segment(trouble):
    net = FakeNetwork(ring(3))
    net.cut(cable := net.cable(1, 2))
    net.run(0.1)
    if trouble == "late port status":
        net.no_carrier.clear()
        net.mend(cable[:1])
        net.later(0.2, net.mend, cable)
    else:
        hear, lose = net.hear, set(cable)

        def lossy(event):
            if isinstance(event, m.PacketIn) and event.port in lose and event.frame[0] != 0xFF:
                lose.remove(event.port)
            else:
                hear(event)

        net.hear = lossy
        net.mend(cable)
    net.run(2)
    assert (len(net.known_links()), net.controller.view.segments.legacy) == (3, set())


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_bridge_in_a_switchs_place_is_found_although_no_port_was_seen_to_bounce(kind):
    net = kind(ring(3))
    net.switch_down(2)
    net.bridges[2] = net.nodes[2] = Bridge(2, net.switches.pop(2).ports, says_hello=False)
    net.run(6)
    for host in net.hosts.values():
        host.announce()
    net.run(1)
    assert_all_pairs_talk(net)


def doubled(net, streams):
    heard = {n: Counter(x[12:] for x in host.frames) for n, host in net.hosts.items()}
    assert all(heard[target][sent[-1][12:]] for target, sent in streams.items())
    return sum(heard[target][x[12:]] > 1 for target, sent in streams.items() for x in sent)


def flooded_streams(net, seconds):
    """To real addresses that the bridge has not learnt, as from a host with static ARP."""
    host = net.hosts[2]
    host.transmit = lambda _, packet: host.emit(packet)
    return {target: net.stream(2, target, seconds, interval_s=0.05) for target in (1, 3, 4)}


@pytest.mark.parametrize(("lag_s", "store_s"), [(0.2, 0), (0.9, 0), (3, 0), (0.4, 0.5)])
def test_a_bridge_in_a_switchs_place_doubles_nothing_as_its_cables_come_up(lag_s, store_s):
    net = FakeCluster(ring(4))
    streams = flooded_streams(net, 8)
    net.run(1)
    net.cut(net.cable(1, 2) + net.cable(2, 3))
    net.run(0.5)
    net.switch_down(2)
    net.bridges[2] = net.nodes[2] = Bridge(2, net.switches.pop(2).ports, says_hello=False)
    net.run(0.03)
    net.mend(net.cable(1, 2))
    net.later(lag_s, net.mend, net.cable(2, 3))
    net.store_up = False
    net.later(store_s, setattr, net, "store_up", True)
    net.run(7)
    assert doubled(net, streams) == 0


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_second_cable_doubles_none_of_what_a_bridge_floods(kind):
    net = bridged([(2, 1), (1, 3), (3, 4)], kind)
    streams = flooded_streams(net, 11)
    net.run(6)
    net.bridges[2].learnt.clear()
    net.wire(2, 3)
    net.run(6)
    assert doubled(net, streams) == 0


def test_ports_of_two_masters_wait_for_each_others_word_on_a_bridge():
    net = bridged([(2, 1), (2, 4), (1, 3), (3, 4)], FakeCluster)
    assert net.masters()[1] != net.masters()[4]
    net.cut(ports := net.cable(1, 2) + net.cable(2, 4))
    streams = flooded_streams(net, 5)
    net.run(1)
    net.bridges[2].learnt.clear()
    net.mend(ports)
    net.store_up = False
    net.later(0.6, setattr, net, "store_up", True)
    net.run(5)
    assert doubled(net, streams) == 0
