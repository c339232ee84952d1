import pytest

from controller_apps._core.frames import link_probe
from controller_apps._core.messages import Disconnect, Port
from simulation._packets import BROADCAST, frame
from tests.controller_apps.fake_network import FakeNetwork, line, ring


def cables(net):
    return {tuple(sorted(cable)) for cable in net.cables}


def test_finds_every_link_parallel_ones_too_and_every_host():
    net = FakeNetwork([*ring(4), (1, 2), (1, 2), (3, 3)])
    assert net.known_links() == cables(net)
    for host in net.hosts.values():
        assert net.controller.hosts.port(host.mac) == host.port


def test_finds_a_switch_that_connects_long_after_its_neighbours():
    net = FakeNetwork(ring(3), start=False)
    net.switch_up(1)
    net.switch_up(2)
    net.run(10)
    net.switch_up(3)
    net.run(0.5)
    assert net.known_links() == cables(net)


def test_finds_a_cable_that_is_added_later():
    net = FakeNetwork(line(3))
    net.cables.append(net.wire(1, 3))
    net.run(0.1)
    assert net.known_links() == cables(net)


def test_follows_a_cable_that_is_plugged_elsewhere():
    net = FakeNetwork(line(3))
    first, old = net.cables[0]
    net.cut([first, old])
    new = net.new_port(3)
    net.peer.update({first: new, new: first})
    del net.peer[old]
    net.cables[0] = (first, new)
    net.mend([first, new])
    net.run(0.5)
    assert net.known_links() == cables(net)


def test_a_port_that_had_a_link_can_take_a_host():
    net = FakeNetwork(ring(3))
    port, other = net.cable(1, 3)
    net.cut([port, other])
    del net.peer[port], net.peer[other]
    net.hosts[2].port = port
    net.mend([port])
    net.run(1)
    [packet] = net.start_flows((2, 1))
    assert net.hosts[1].heard == [packet]
    assert net.controller.hosts.port(net.hosts[2].mac) == port


@pytest.mark.parametrize("ends", [slice(0, 2), slice(0, 1), slice(1, 2)])
def test_missed_probes_reveal_a_silent_link(ends):
    net = FakeNetwork(ring(4))
    net.mute.update(net.cables[0][ends])
    net.run(1.2)
    assert net.known_links() == cables(net) - {net.cables[0]}


def test_a_silent_link_is_no_edge_port_and_comes_back():
    net = FakeNetwork(ring(4))
    net.mute.update(net.cables[0])
    net.run(30)
    assert not any(map(net.controller.topology.is_edge, net.cables[0]))
    net.mute.clear()
    net.run(1.5)
    assert net.known_links() == cables(net)


def test_a_lost_probe_or_two_fail_nothing():
    net = FakeNetwork(ring(4))
    version = net.controller.topology.version
    for _ in range(10):
        net.mute.update(net.cables[0])
        net.run(0.3)
        net.mute.clear()
        net.run(0.37)
    assert net.controller.topology.version == version


def test_probes_queued_behind_slow_rules_are_not_missed():
    net = FakeNetwork(ring(6))
    version = net.controller.topology.version
    net.switches[1].rule_s = 0.4
    pairs = [pair for n in range(2, 7) for pair in ((1, n), (n, 1))]
    net.start_flows(*pairs, wait_s=8)
    assert net.controller.topology.version == version
    assert all(net.path(*pair) for pair in pairs)


def test_probes_queued_behind_other_packets_are_not_missed():
    net = FakeNetwork(ring(4))
    version = net.controller.topology.version
    for _ in range(400):  # the backlog from switch 2 grows to three seconds
        net.switches[2].uplink_s += 0.0075
        net.hosts[2].emit(b"runt")
        net.run(0.005)
    net.run(4)
    assert net.controller.topology.version == version


def test_a_hung_switch_is_routed_round_and_then_dropped():
    net = FakeNetwork([*ring(5), (2, 4)])
    net.start_flows((1, 3))
    assert net.path(1, 3) == [1, 2, 3]
    net.switches[2].hung = True
    net.run(1.5)
    assert net.path(1, 3) == [1, 5, 4, 3]
    net.run(6)
    assert Disconnect(2) in net.commands
    assert net.controller.topology.switches == [1, 3, 4, 5]


def test_hold_down_doubles_with_each_flap_and_is_forgiven():
    net = FakeNetwork(ring(4))
    cable = net.cables[0]

    def flap():
        net.cut(cable)
        net.run(0.1)
        net.mend(cable)
        started = net.now
        while cable not in net.known_links():
            net.run(0.05)
        return net.now - started

    assert [flap() for _ in range(4)] == pytest.approx([0.5, 1, 2, 4], abs=0.11)
    net.run(65)
    assert flap() == pytest.approx(0.5, abs=0.11)


def test_a_flapping_link_moves_a_flow_only_once():
    net = FakeNetwork(ring(5))
    net.start_flows((1, 2))
    net.cut(net.cable(1, 2))
    net.run(0.3)
    net.forget()
    for _ in range(10):
        net.mend(net.cable(1, 2))
        net.run(0.3)
        net.cut(net.cable(1, 2))
        net.run(0.3)
    assert not net.writes()
    assert net.path(1, 2) == [1, 5, 4, 3, 2]


def test_a_link_that_is_held_down_serves_once_it_is_the_only_way():
    net = FakeNetwork(ring(5), hold_down_ms=30_000)
    net.stream(1, 2, seconds=5, interval_s=0.1)
    net.cut(net.cable(1, 2))
    net.run(0.5)
    net.mend(net.cable(1, 2))
    net.run(1)
    assert net.path(1, 2) == [1, 5, 4, 3, 2]
    net.cut(net.cable(3, 4))
    net.run(0.1)
    assert net.path(1, 2) == [1, 2]


def test_a_host_cannot_forge_a_link(caplog):
    net = FakeNetwork(line(3), announce=False)
    one, three = net.hosts[1], net.hosts[3]
    for serial in range(200):
        one.emit(link_probe(b"guess", three.port, serial))
        three.emit(link_probe(b"guess", one.port, serial))
    own = one.probes[-1]
    one.emit(own)
    one.emit(own[:21] + b"\3" + own[22:])  # its own probe, with another switch's number
    one.emit(own[:20])
    net.run(1)
    assert net.known_links() == cables(net)
    assert net.controller.topology.is_edge(one.port)
    assert "signature is not ours" in caplog.text


def test_an_old_probe_cannot_be_replayed():
    net = FakeNetwork(line(3), announce=False)
    one, three = net.hosts[1], net.hosts[3]
    old = one.probes[-1], three.probes[-1]
    net.run(5)
    three.emit(old[0])
    one.emit(old[1])
    net.run(0.05)
    assert net.known_links() == cables(net)


def test_a_known_host_cannot_make_a_link_by_swapping_fresh_probes(caplog):
    net = FakeNetwork(line(3), announce=False)
    net.hosts[1].announce()
    net.run(1)
    one, three = net.hosts[1], net.hosts[3]
    three.emit(one.probes[-1])
    one.emit(three.probes[-1])
    net.run(0.05)
    assert net.known_links() == cables(net)
    assert "serves hosts" in caplog.text


def test_a_stray_probe_costs_a_host_its_port_only_briefly():
    net = FakeNetwork(line(3), announce=False)
    net.hosts[3].emit(net.hosts[1].probes[-1])
    net.run(2)
    assert net.known_links() == cables(net)
    [packet] = net.start_flows((1, 3))
    assert packet in net.hosts[3].heard


def test_a_switchs_own_chatter_is_no_host():
    net = FakeNetwork(line(2))
    port_mac = "06:00:00:00:01:01"
    net.arrive(Port(1, 1), frame(port_mac, BROADCAST, 0x86DD, bytes(60)))
    net.run(0.1)
    assert net.controller.hosts.port(port_mac) is None
    assert not net.hosts[2].heard


def test_a_switch_that_bridged_hosts_before_it_connected_is_still_found():
    net = FakeNetwork(line(2), start=False)
    net.switch_up(1)
    net.run(10)
    net.arrive(net.cables[0][0], net.hosts[2].announce())
    net.run(1)
    assert net.controller.hosts.port(net.hosts[2].mac) == net.cables[0][0]
    net.switch_up(2)
    net.run(0.5)
    assert net.known_links() == cables(net)
    assert net.controller.hosts.port(net.hosts[2].mac) is None
