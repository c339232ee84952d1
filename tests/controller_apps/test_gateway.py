"""Gateways, static routes and the relay of DHCP, on the simulated network."""

from ipaddress import ip_address, ip_network

import pytest

from simulation._packets import BROADCAST, ip_frame, octets, read_fields
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.stations import GATEWAY, Station, at, change, is_summed, site, vlan
from tests.controller_apps.test_access import KINDS, MODES, NO_TELNET, TELNET
from tests.controller_apps.test_restart import changes, restart

VLANS = [vlan(10, [1, 2], [5]), vlan(20, [3], [5]), vlan(30, [4])]
ROUTES = [
    {"prefix": "0.0.0.0/0", "via": "10.0.10.12"},
    {"prefix": "192.0.2.0/24", "via": "10.0.30.14"},
    {"prefix": "192.0.2.128/25", "via": "10.0.20.13"},
]
VERSIONS = pytest.mark.parametrize("version", [4, 6])
ECHO = {4: b"\x08" + bytes(7), 6: b"\x80" + bytes(7)}


def campus(kind=FakeNetwork, **settings):
    """Only the first station has made itself known."""
    net = site(ring(5), kind, **{"vlans": VLANS, **settings})
    homes = {1: 10, 2: 10, 3: 20, 4: 30}
    stations = [Station(net, n, subnet, announce=n == 1) for n, subnet in homes.items()]
    net.run(1)
    return net, *stations


def punted(net):
    return [x for x in net.punted if x[12:14] != b"\x88\xb5"]


@MODES
@KINDS
@VERSIONS
def test_a_routed_packet_is_what_a_router_would_make_of_it(kind, forwarding, version):
    net, one, _, three, _ = campus(kind, forwarding=forwarding)
    for _ in range(2):  # through the controller, and then by the rules
        net.forget()
        assert three.gets(one, version=version)
        data = [x for x in three.heard if not x[0] & 1][-1]
        assert (data[:12], data[22 if version == 4 else 21]) == (octets(three.mac + GATEWAY), 63)
        assert version == 6 or data[24:26] == b"\1\0"  # the sum of 0, as the lower TTL amends it
    assert punted(net) == []
    assert one.gets(three, version=version)


@VERSIONS
def test_it_answers_for_its_addresses_and_to_ping(version):
    net, one, *_ = campus()
    if version == 4:
        one.ask("10.0.10.1"), one.ask("10.0.20.1")
    else:
        body = b"\x87" + bytes(7) + ip_address("fd00:10::1").packed
        asked = "33:33:ff:00:00:01", one.ips[6], "ff02::1:ff00:1"
        one.emit(ip_frame(one.mac, *asked, body, protocol=58))
    own = ["10.0.10.1", "10.0.30.1"] if version == 4 else ["fd00:10::1", "fd00:30::1"]
    for address in own:
        one.send(address, protocol="icmp", payload=ECHO[version] + b"odd")
    net.run(0.5)
    assert one.cache == ({"10.0.10.1": GATEWAY} if version == 4 else {})
    told = [(own[0], 136, 0)] * (version == 6)
    assert one.icmp() == told + [(address, 0 if version == 4 else 129, 0) for address in own]
    assert b"odd" in one.heard[-1]


@KINDS
@VERSIONS
def test_traceroute_gets_its_errors(kind, version):
    net, one, _, three, _ = campus(kind)
    own, absent, far = {
        4: ("10.0.10.1", "10.0.20.99", "192.0.2.1"),
        6: ("fd00:10::1", "fd00:20::99", "2001:db8::1"),
    }[version]
    expired = one.send(three, version=version, ttl=1)
    assert three.gets(one, version=version, ttl=2)
    assert not three.gets(one, version=version, ttl=1)  # now in the switch
    one.send(own, protocol="udp"), one.send(far), one.send(absent)
    net.run(4)
    kinds = [(11, 0), (11, 0), (3, 3), (3, 0), (3, 1)], [(3, 0), (3, 0), (1, 4), (1, 0), (1, 3)]
    assert one.icmp() == [(own, *x) for x in kinds[version == 6]]
    assert any(expired[14:] in data for data in one.heard)


def test_errors_are_limited_and_never_answer_errors():
    net, one, *_ = campus()
    one.send("192.0.2.1", protocol="icmp", payload=b"\3" + bytes(7))
    one.send("224.0.0.9", ttl=1), one.send("169.254.0.9"), one.send("10.0.20.255", ttl=9)
    net.run(0.5)
    assert one.icmp() == [("10.0.10.1", 3, 0)]  # no directed broadcast is routed
    one.stream("192.0.2.1", 2, 0.005)
    net.run(2.5)
    assert len(one.icmp()) == pytest.approx(50 + 2 * 20, abs=3)


def test_routers_are_advertised_when_asked_and_unasked():
    net, one, _, three, _ = campus()
    for station in (one, three):
        station.heard.clear()
    one.emit(
        ip_frame(one.mac, "33:33:00:00:00:02", "::", "ff02::2", b"\x85" + bytes(7), protocol=58)
    )
    net.run(0.1)
    [answer] = one.heard
    net.run(220)
    assert answer[6:] == one.heard[-1][6:]
    for data, prefix in ((answer, "fd00:10::"), (three.heard[-1], "fd00:20::")):
        assert (data[21], data[54], data[22:24]) == (255, 134, b"\xfe\x80")
        assert is_summed(data[22:54] + bytes([0, 0, 0, 56, 0, 0, 0, 58]) + data[54:])
        assert (data[-30:-28], data[-16:]) == (b"\x40\xc0", ip_address(prefix).packed)


@MODES
def test_the_longest_prefix_wins_in_any_order_and_one_flow_serves_many_addresses(forwarding):
    net, one, two, three, four = campus(routes=ROUTES, forwarding=forwarding)
    wanted = {"8.8.8.8": two, "192.0.2.5": four, "192.0.2.200": three, "192.0.3.1": two}
    wanted |= {"9.9.9.9": two, "192.0.2.6": four, "10.0.30.14": four}
    for address, station in (*wanted.items(), *reversed(wanted.items())):
        packet = one.send(address)
        net.run(0.3)
        assert [x.copies([packet]) for x in net.stations] == [[x is station] for x in net.stations]
    assert len(net.controller.flows.all) == 5


@KINDS
def test_it_routes_between_two_vlans_of_one_trunk(kind):
    net, *_ = campus(kind)
    first, second = (Station(net, 5, n, tag=n, mac="02:00:00:00:00:05") for n in (10, 20))
    net.run(0.5)
    assert second.gets(first) and second.gets(first) and first.gets(second)


def test_a_vlan_without_a_gateway_is_not_routed_and_access_rules_hold():
    _, one, _, three, four = campus(
        vlans=[*VLANS[:2], vlan(30, [4], gateway=False)], access=NO_TELNET
    )
    assert not (four.gets(one) or one.gets(four))
    assert three.gets(one) and not three.gets(one, **TELNET)


def test_no_host_can_claim_the_gateways_address(caplog):
    net, one, two, *_ = campus()
    one.ask("10.0.10.1")
    two.ips[4] = "10.0.10.1"
    net.later(0.1, two.ask, one.ips[4])
    net.run(0.5)
    assert one.cache == {"10.0.10.1": GATEWAY}
    assert "claims 10.0.10.1, the gateway's" in caplog.text


@KINDS
@pytest.mark.parametrize("announces", [True, False])
def test_a_flow_follows_its_next_hops_address_to_another_host(kind, announces):
    net, one, _, three, _ = campus(kind)
    packets = one.stream(three, 2 if announces else 36, 0.1)
    net.run(1)
    three.answers = False
    heir = Station(net, 5, 20, 13, tag=20, mac="02:00:00:00:00:99", announce=announces)
    net.run(1.5 if announces else 36)
    assert (heir.copies(packets[-5:]), three.copies(packets[-5:])) == ([1] * 5, [0] * 5)


@MODES
@KINDS
def test_routed_flows_outlast_a_cut_a_restart_and_new_settings(kind, forwarding):
    net, one, two, three, four = campus(kind, routes=ROUTES, forwarding=forwarding, failover=True)
    streams = [(three, one.stream(three, 12)), (one, three.stream(one, 12, version=6))]
    streams += [(two, four.stream("8.8.8.8", 12))]
    moved = one.stream("192.0.2.5", 12)
    net.run(2)
    net.forget()
    if kind is FakeCluster:
        net.kill(net.masters()[1])
    else:
        restart(net, 0.2)
        net.later(0.1, net.cut, net.cable(2, 3))
    net.run(6)
    assert kind is FakeNetwork or changes(net) == []
    change(net, routes=[ROUTES[0], ROUTES[1] | {"via": "10.0.20.13"}], access=NO_TELNET)
    net.run(5)
    for target, packets in streams:
        assert sum(n != 1 for n in target.copies(packets)) <= (kind is FakeNetwork)
    assert (set(four.copies(moved[:390])), set(three.copies(moved[-50:]))) == ({1}, {1})


def test_a_restart_changes_no_rule_of_a_routed_flow():
    net, one, two, three, _ = campus(routes=ROUTES)
    streams = [(three, one.stream(three, 14)), (two, one.stream("8.8.8.8", 14))]
    net.run(1)
    net.forget()
    restart(net)
    net.run(14)
    assert ({n for x, packets in streams for n in x.copies(packets)}, changes(net)) == ({1}, [])


@KINDS
def test_a_routed_flow_passes_its_chain_and_its_sensor(kind):
    plan = plan_of(ring(5), chains=[chain([1, 5], [5, 4, 3])], sensors=[4], targets=[3])
    net, one, _, three, _ = campus(kind, plan=plan, functions=[("f", 5)], mirrors=[4])
    packets = one.stream(three, 1)
    net.run(2)
    assert set(three.copies(packets)) == {1}
    assert len(net.functions["f", 5].seen) == len(net.mirrors[4].heard) == len(packets)
    assert read_fields(net.mirrors[4].heard[0]).vlan == 20


def test_a_flow_that_the_settings_keep_is_routed_and_backed_up():
    kept = {"source": "02:00:00:00:0a:0b", "target": "02:00:00:00:14:0d", "keep": True}
    net, one, _, three, _ = campus(flows=[kept | {"failover": True}])
    three.ask(three.ips[4])
    net.run(2)
    net.frozen = True
    net.cut(net.cable(1, 2))
    assert three.gets(one)


@KINDS
def test_a_legacy_host_is_routed_both_ways(kind):
    vlans = [{**vlan(10), "untagged": [at(1, 2), at(3, 2)]}, vlan(20, [1, 3])]
    net = site(line(3), kind, legacy={2}, vlans=vlans)
    behind, other = Station(net, 2, 10, announce=False), Station(net, 3, 20)
    net.run(1)
    assert behind.gets(other, 1.5)
    behind.ask("10.0.10.1")
    net.run(0.5)
    behind.send("10.0.10.1", protocol="icmp", payload=ECHO[4])
    there, back = behind.stream(other, 6), other.stream(behind, 6)
    net.run(1)
    net.forget()
    net.run(1)
    assert not any(b"<" in x[38:] for x in punted(net))
    net.kill(net.masters()[3]) if kind is FakeCluster else restart(net)
    net.run(5)
    assert set(other.copies(there) + behind.copies(back)) == {1}
    assert behind.icmp() == [("10.0.10.1", 0, 0)]


def bootp(operation, mac, *, yours="0.0.0.0", relay="0.0.0.0", flags=0, hops=0):
    addresses = b"".join(ip_address(x).packed for x in ("0.0.0.0", yours, "0.0.0.0", relay))
    head = bytes([operation, 1, 6, hops]) + b"<id>" + bytes([0, 0, flags, 0])
    return (head + addresses + octets(mac)).ljust(240, b"\0")


@KINDS
@pytest.mark.parametrize("flags", [0, 0x80])
def test_dhcp_is_relayed_to_its_server_and_back(kind, flags):
    vlans = [VLANS[0] | {"dhcp_server": "10.0.30.14"}, *VLANS[1:]]
    net, one, two, three, server = campus(kind, vlans=vlans)
    ports = {"protocol": "udp", "source_port": 68, "target_port": 67}
    for client in (one, three):
        for position in range(30):  # enough for a tree in the switches
            chatter = ip_frame(client.mac, BROADCAST, client.ips[4], "255.255.255.255")
            net.later(position * 0.01, client.emit, chatter)
        asking = bootp(1, client.mac, flags=flags)
        data = ip_frame(client.mac, BROADCAST, "0.0.0.0", "255.255.255.255", asking, **ports)
        net.later(0.5, client.emit, data)
    net.run(1.5)
    [request] = (x for x in server.heard if b"<id>" in x)
    assert request[42:] == bootp(1, one.mac, relay="10.0.10.1", flags=flags, hops=1)
    assert request[26:38] == ip_address("10.0.10.1").packed + bytes([10, 0, 30, 14, 0, 67, 0, 67])
    offer = bootp(2, one.mac, yours="10.0.10.77", relay="10.0.10.1", flags=flags)
    for sender in (server, two, three):
        sender.send("10.0.10.1", payload=offer, protocol="udp", source_port=67, target_port=67)
    net.run(0.5)
    [answer] = (x for x in one.heard if b"<id>" in x)
    target = ip_address(answer[30:34])
    assert (answer[42:], answer[34:38]) == (offer, bytes([0, 67, 0, 68]))
    assert target in ip_network("255.255.255.255" if flags else "10.0.10.77")
