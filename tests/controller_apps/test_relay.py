from hypothesis import given
from hypothesis import strategies as st

from controller_apps._core.messages import SendFrame
from simulation._packets import BROADCAST, IPV4, frame
from tests.controller_apps.fake_network import FakeNetwork, line, ring

LOOPED = [*ring(5), (1, 3), (1, 3), (2, 2)]


def hearers(net, data):
    return [n for n, host in net.hosts.items() for heard in host.heard if heard == data]


def shout(net, number, payload=b"hello"):
    host = net.hosts[number]
    return host.emit(frame(host.mac, BROADCAST, IPV4, payload))


def test_a_broadcast_reaches_every_other_host_once():
    net = FakeNetwork(LOOPED)
    data = shout(net, 2)
    net.run(2)
    assert hearers(net, data) == [1, 3, 4, 5]


def test_a_repeated_broadcast_is_repeated():
    net = FakeNetwork(ring(3))
    data = shout(net, 1)
    shout(net, 1)
    net.run(0.1)
    assert hearers(net, data) == [2, 2, 3, 3]


def test_a_link_that_is_not_yet_discovered_causes_no_storm_and_moves_no_host():
    net = FakeNetwork(ring(3), start=False)
    net.mute.update(net.cables[0])
    for number in net.switches:
        net.switch_up(number)
    net.run(2)
    net.mute.clear()
    assert all(map(net.controller.topology.is_edge, net.cables[0]))
    data = shout(net, 3)
    net.run(0.05)
    assert hearers(net, data) == [1, 2]
    assert net.controller.hosts.port(net.hosts[3].mac) == net.hosts[3].port


def test_nothing_crosses_a_partition_by_way_of_the_controller():
    net = FakeNetwork(line(4))
    net.cut(net.cable(2, 3))
    net.run(0.1)
    data, question = shout(net, 1), net.hosts[1].ask(net.hosts[4].ip)
    net.start_flows((1, 4))
    assert hearers(net, data) == hearers(net, question) == [2]
    assert not net.hosts[4].heard


def test_arp_goes_to_the_owner_alone_and_installs_no_flow():
    net = FakeNetwork(LOOPED)
    question = net.hosts[1].ask(net.hosts[4].ip)
    net.run(0.1)
    assert hearers(net, question) == [4]
    assert [reply[6:12].hex(":") for reply in net.hosts[1].heard] == [net.hosts[4].mac]
    assert not net.flow_rules()


def test_an_address_that_passed_to_another_host_is_found_at_the_second_try():
    net = FakeNetwork(ring(3))
    net.hosts[2].ip, net.hosts[3].ip = net.hosts[3].ip, net.hosts[2].ip
    for _ in range(2):
        net.hosts[1].ask(net.hosts[3].ip)
        net.run(1)
    assert [reply[6:12].hex(":") for reply in net.hosts[1].heard] == [net.hosts[3].mac]


def test_a_host_that_never_spoke_gets_its_first_packet_and_is_found():
    net = FakeNetwork(ring(4), announce=False)
    packets = net.stream(1, 3, seconds=0.5, interval_s=0.02)
    net.run(1)
    assert [data for data in net.hosts[3].heard if data in packets] == packets
    assert net.path(1, 3)


def test_a_host_that_speaks_as_its_port_comes_up_is_heard():
    net = FakeNetwork(ring(3))
    net.move(1, 2)
    [packet] = net.start_flows((1, 3), wait_s=1)
    assert net.hosts[3].heard == [packet]


def test_link_local_frames_are_not_passed_on():
    net = FakeNetwork(ring(3))
    host = net.hosts[1]
    host.emit(frame(host.mac, "01:80:c2:00:00:0e", 0x88CC, bytes(46)))
    host.emit(frame(host.mac, "01:80:c2:00:00:00", 0x0026, bytes(46)))
    host.emit(frame(BROADCAST, BROADCAST, IPV4, bytes(46)))
    net.run(0.1)
    assert not net.hosts[2].heard


def test_one_hosts_flood_is_limited_and_others_are_still_heard():
    net = FakeNetwork(ring(3))
    for number in range(2000):
        shout(net, 1, b"%d" % number)
    data = shout(net, 2)
    net.run(0.1)
    assert len(net.hosts[3].heard) == 501
    assert hearers(net, data) == [1, 3]


def test_packets_for_an_absent_host_are_flooded_sparingly():
    net = FakeNetwork(ring(3))
    net.cut([net.hosts[2].port])
    net.run(0.1)
    net.stream(1, 2, seconds=1)
    net.run(1)
    assert 10 <= sum(data[12:14] == b"\x08\0" for data in net.hosts[3].heard) <= 15


@given(
    st.lists(
        st.tuples(st.sampled_from([0x0800, 0x0806, 0x86DD, 0x88B5]), st.binary(max_size=80)),
        max_size=10,
    ),
    st.integers(0, 100),
)
def test_malformed_frames_harm_nothing(payloads, cut):
    net = FakeNetwork(line(2))
    one, two = net.hosts.values()
    for ethertype, payload in payloads:
        for target in (BROADCAST, two.mac, "02:00:00:00:00:99"):
            one.emit(frame(one.mac, target, ethertype, payload)[:cut])
    [packet] = net.start_flows((2, 1))
    assert packet in one.heard
    assert all(len(c.frame) >= 14 for c in net.commands if isinstance(c, SendFrame))
