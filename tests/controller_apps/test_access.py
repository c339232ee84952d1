"""Access rules, on the simulated network."""

import pytest

from controller_apps._core import messages as m
from simulation._packets import BROADCAST, ip_frame, tagged
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.stations import at, change
from tests.controller_apps.test_restart import changes, lost, restart, streaming

TELNET = {"protocol": "tcp", "target_port": 23}
WEB = {"protocol": "tcp", "target_port": 80}
NO_TELNET = [{"match": TELNET, "action": "deny"}]
MODES = pytest.mark.parametrize("forwarding", ["flows", "shared"])
KINDS = pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])


def arrived(net, target, packets):
    return len(set(packets).intersection(net.hosts[target].heard))


def passes(net, source=1, target=3, **fields):
    return bool(arrived(net, target, net.start_flows((source, target), **fields)))


@MODES
@pytest.mark.parametrize("version", [4, 6])
def test_the_first_rule_that_fits_decides_and_the_default_is_allow(forwarding, version):
    own = "10.0.0.2" if version == 4 else "fd00::2"
    access = [{"match": TELNET | {"source_ip": own}, "action": "allow"}, *NO_TELNET]
    net = FakeNetwork(line(3), access=access, forwarding=forwarding)
    for _ in range(2):  # through the controller, and then by the rules
        assert not passes(net, version=version, **TELNET)
        assert passes(net, 2, version=version, **TELNET)
        assert passes(net, version=version, **WEB)
    assert not any(
        x[12:14] != b"\x88\xb5" and b"\0\x17" in x[34:] for x in net.punted if x[11] == 1
    )


def test_a_rule_with_ports_holds_only_there():
    net = FakeNetwork(line(3), access=[{"action": "deny", "ports": [at(1)]}])
    assert (passes(net, 1, 3), passes(net, 2, 3), passes(net, 3, 1)) == (False, True, True)


def test_denying_everything_leaves_arp_neighbour_discovery_and_links():
    net = FakeNetwork(line(3), access=[{"action": "deny"}])
    one, three = net.hosts[1], net.hosts[3]
    one.ask(three.ip)
    body = b"\x87" + bytes(7) + three.ipv6
    asking = one.emit(ip_frame(one.mac, BROADCAST, one.ipv6, three.ipv6, body, protocol=58))
    assert not passes(net) and not passes(net, version=6, protocol="icmp")
    assert asking in three.heard
    assert one.heard[-1][20:22] == b"\0\2"
    assert len(net.known_links()) == 2


def test_neither_broadcasts_nor_fragments_nor_two_tags_get_a_denied_packet_through():
    net = FakeNetwork(line(3), access=NO_TELNET)
    assert passes(net, **WEB)
    one, three = net.hosts[1], net.hosts[3]
    packet = one.packet_for(three, **TELNET)
    tricks = [
        b"\xff" * 6 + packet[6:],
        packet[:20] + b"\x20" + packet[21:],
        tagged(packet, 0),
        tagged(tagged(packet, 0), 0),
        tagged(tagged(packet, 0, 0x88A8), 0),
    ]
    for trick in tricks:
        one.emit(trick)
        net.hear(m.PacketIn(one.port, trick))  # as if it had left the switch before the rules came
    net.run(1)
    assert arrived(net, 3, tricks) == 0


def test_a_meter_holds_its_packets_to_their_rate_and_a_mirror_gets_copies():
    access = [
        {"match": TELNET, "action": "meter", "rate_mbps": 1},
        {"match": WEB, "action": "mirror"},
    ]
    net = FakeNetwork(line(3), mirrors=[1, 2], access=access)
    net.start_flows((1, 3))
    slow, copied = (net.stream(1, 3, 2, size=1000, **x) for x in (TELNET, WEB))
    net.run(3)
    assert arrived(net, 3, slow) == pytest.approx(2 * 125 + 15, abs=5)
    assert arrived(net, 3, copied) == len(copied)
    assert (net.mirrors[1].heard, net.mirrors[2].heard) == (copied, [])


def test_a_switch_without_meters_allows_what_it_should_meter(caplog):
    access = [{"match": WEB, "action": "meter", "rate_mbps": 1}, *NO_TELNET]
    net = FakeNetwork(line(3), start=False, access=access)
    net.switches[1].takes_meters = False
    net.boot()
    assert passes(net, **WEB) and not passes(net, **TELNET)
    assert caplog.text.count("it meters no access") == 1


@KINDS
def test_each_rule_counts_a_packet_once(kind):
    net = kind(line(3), access=[{"match": WEB, "action": "allow"}, *NO_TELNET])
    net.stream(1, 3, 0.1, size=100, **WEB)
    net.stream(3, 1, 0.02, size=100, version=6, **TELNET)
    net.stream(2, 1, 0.02, size=100, **TELNET)
    net.run(5)
    for logic in map(net.logic, "ABC") if kind is FakeCluster else [net.controller]:
        assert [logic.hits.total(n) for n in (0, 1)] == [(50, 5000), (20, 2000)]


@MODES
@KINDS
def test_a_denial_holds_through_a_cut_a_restart_and_a_takeover(kind, forwarding):
    net = kind(ring(4), access=NO_TELNET, forwarding=forwarding)
    denied, allowed = (net.stream(1, 2, 9, 0.01, **x) for x in (TELNET, WEB))
    net.run(1)
    net.cut(net.cable(1, 2))
    net.run(1)
    net.forget()
    net.kill(net.masters()[1]) if kind is FakeCluster else restart(net, 0.3)
    net.run(8)
    assert arrived(net, 2, denied) == 0
    assert arrived(net, 2, allowed[200:]) == 700
    assert kind is FakeCluster or changes(net) == []


@MODES
@KINDS
@pytest.mark.parametrize("failover", [False, True])
def test_rules_come_change_and_go_and_other_flows_lose_nothing(kind, forwarding, failover):
    net = kind(ring(4), forwarding=forwarding, failover=failover)
    streams = streaming(net, [(1, 3), (3, 1), (2, 4)], 9)
    before = {number: set(switch.rules) for number, switch in net.switches.items()}
    metered = {"match": WEB, "action": "meter", "rate_mbps": 5}
    for access in (NO_TELNET, [metered, *NO_TELNET], [*NO_TELNET, metered], []):
        was_denied = bool(net._options.get("access"))
        denied = net.stream(1, 3, 1, **TELNET)
        net.later(0.1, lambda x=access: change(net, access=x))
        net.run(2)
        assert not (was_denied and access and arrived(net, 3, denied))
        assert passes(net, wait_s=0.2, **TELNET) == (not access)
    net.run(1)
    assert lost(net, streams) == 0
    assert {number: set(switch.rules) for number, switch in net.switches.items()} == before
    assert not any(switch.meters for switch in net.switches.values())


@pytest.mark.parametrize("after_s", [0.003, 0.008, 0.012, 0.016, 0.02, 0.025])
@pytest.mark.parametrize("old", [[], [{"match": WEB, "action": "allow"}, *NO_TELNET]])
def test_a_controller_that_dies_in_the_middle_of_a_change_leaves_no_gap(old, after_s):
    net = FakeNetwork(line(3), access=old)
    streams = streaming(net, [(1, 3), (3, 1)], 3)
    denied = net.stream(1, 3, 3, 0.001, **TELNET)
    change(net, access=NO_TELNET)
    net.run(after_s)
    restart(net)
    net.run(4)
    assert lost(net, streams) == 0
    assert arrived(net, 3, denied[0 if old else 600 :]) == 0
    fresh = FakeNetwork(line(3), access=NO_TELNET)
    fresh.start_flows((1, 3), (3, 1))
    assert len(net.switches[1].rules) == len(fresh.switches[1].rules)


def test_a_chain_and_a_legacy_host_meet_the_rules_once():
    wiring = [(1, 2), (2, 3), (3, 4)]
    plan = plan_of(wiring, legacy={4}, chains=[chain([1, 2], [2, 3])])
    access = [*NO_TELNET, {"match": WEB, "action": "allow"}]
    net = FakeNetwork(wiring, plan=plan, legacy={4}, functions=[("f", 2)], access=access)
    for pair in ((1, 3), (4, 1), (1, 4)):
        assert passes(net, *pair, **WEB) and passes(net, *pair, **WEB)
        assert not passes(net, *pair, **TELNET)
    net.run(3)
    assert net.journey(1, 3).functions == [("f", 2)]
    assert net.controller.hits.total(1).packets == 6


@pytest.mark.parametrize("lack", [{"table_sizes": {2: 3, 3: 3}}, {"tables": 2}])
def test_a_switch_that_cannot_hold_the_rules_lets_no_host_in(lack, caplog):
    net = FakeNetwork(ring(4))
    assert passes(net, 2, 1, **TELNET)
    vars(net.switches[2]).update(lack)
    change(net, access=NO_TELNET)
    net.run(12)
    assert not passes(net, 2, 1, **TELNET) and not passes(net, 2, 1, **WEB)
    assert passes(net, 1, 3, **WEB)
    assert net.controller.hits.closed == {2}
    assert caplog.text.count("cannot hold the access rules") == 1
    change(net, access=[])
    net.run(3)
    assert passes(net, 2, 1)


def test_a_rule_that_someone_deletes_is_put_back():
    net = FakeNetwork(line(3), access=NO_TELNET)
    net.remove_rule(1, next(x for x in net.switches[1].rules if x.priority == 50_000))
    net.run(0.1)
    assert not net.switches[1].connected
    net.switch_up(1)
    net.run(2)
    assert passes(net, **WEB) and not passes(net, **TELNET)
