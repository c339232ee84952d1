"""How legacy hosts find addresses and take them: neighbour discovery, and DHCP."""

from itertools import permutations

import pytest

from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from simulation._journeys import journey
from simulation._packets import BROADCAST, group_mac, ip_frame, octets, rewritten
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.nodes import (
    ALL_NODES,
    ALL_ROUTERS,
    NS,
    RA,
    REDIRECT,
    RS,
    Node,
    message,
    option,
    packed,
)
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.stations import Station, at, site, vlan
from tests.controller_apps.test_gateway import bootp, punted
from tests.controller_apps.test_restart import restart

# Bridges 2 and 5 are one segment, and bridge 4 is another.
WIRING = [(1, 2), (2, 5), (5, 3), (3, 4), (4, 1), (1, 3)]
BORDERS = [at(1, 2), at(1, 3), at(3, 2), at(3, 3)]
VLANS = [{**vlan(10), "untagged": [at(1), *BORDERS]}, vlan(20, [3])]
KINDS = pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
ASKING = {"protocol": "udp", "source_port": 68, "target_port": 67}
ANSWERING = {"protocol": "udp", "source_port": 67, "target_port": 68}
MTU = bytes([5, 1, 0, 0, 0, 0, 5, 0])


def hybrid(kind=FakeNetwork, host=Node, **settings):
    """With a host on an SDN port, two neighbours on a segment, and one on the other segment."""
    net = site(WIRING, kind, legacy={2, 4, 5}, **settings)
    return net, *(host(net, switch, 10) for switch in (1, 2, 5, 4))


def assert_all_talk(net, nodes):
    sent = [(b, a.send(b)) for a, b in permutations(nodes, 2)]
    net.run(0.5)
    assert [b.copies([packet]) for b, packet in sent] == [[1]] * len(sent)


def assert_only_aliases(*nodes):
    known = {mac[:5] for x in nodes for ip, mac in x.cache.items() if "fe80::e56" not in ip}
    assert known == {"0e:55"}


@pytest.mark.parametrize(("kind", "vlans"), [(FakeNetwork, []), (FakeCluster, VLANS)])
def test_hosts_that_have_never_spoken_talk_by_aliases_and_through_a_restart(kind, vlans):
    net, *nodes = hybrid(kind, vlans=vlans)
    assert_all_talk(net, nodes)
    net.run(1.5)
    assert_all_talk(net, nodes)
    for a, b in permutations(nodes, 2):  # none of these may ride on the flows, past our eyes
        a.ask(b.ip, unicast=True)
    net.run(0.2)
    assert_only_aliases(*nodes[1:])
    assert {nodes[0].cache[x.ip] for x in nodes[1:]} == {x.mac for x in nodes[1:]}
    streams = [(b, a.stream(b, 5, 0.25)) for a, b in permutations(nodes, 2)]
    net.forget()
    net.run(1)
    assert not [x for x in punted(net) if x[-1:] == b">" and b"<" in x]
    net.kill(net.masters()[3]) if kind is FakeCluster else restart(net)
    net.run(5)
    assert {n for b, sent in streams for n in b.copies(sent)} == {1}
    assert_all_talk(net, [*nodes, Node(net, 2, number=99)])
    net.run(1.5)
    assert_only_aliases(*nodes[1:])


@KINDS
def test_the_gateway_advertises_itself_and_routes(kind):
    net, _, behind, *_ = hybrid(kind, vlans=VLANS)
    behind.say(ALL_ROUTERS, RS, bytes(4) + option(1, behind.mac))
    net.run(0.3)
    assert any(x == RA and options.keys() >= {1, 3} for x, _, options in behind.messages)
    assert_all_talk(net, [behind, Node(net, 3, 20)])
    assert_only_aliases(behind)


@pytest.mark.parametrize("position", range(4))
def test_a_real_router_is_asked_and_heard_wherever_it_is(position):
    net, *nodes = hybrid()
    assert_all_talk(net, nodes)
    net.run(1.5)
    router, legacy = nodes.pop(position), nodes[position > 0 :]
    advert = bytes(12) + option(1, router.mac) + MTU
    for node in nodes:
        node.say(ALL_ROUTERS, RS, bytes(4) + option(1, node.mac))
    net.run(0.2)
    assert {ip for x, ip, _ in router.messages if x == RS} == {node.ip for node in nodes}
    for targets in ([ALL_NODES] * 8, [node.ip for node in nodes]):
        for node in nodes:
            node.messages.clear()
        for number, target in enumerate(targets):
            net.later(number * 0.02, router.say, target, RA, advert)
        net.run(0.5)
        assert all(any(x == RA and o[5] == MTU[2:] for x, _, o in n.messages) for n in nodes)
        assert_only_aliases(*legacy, *[router] * (position > 0))


def test_a_redirect_names_no_real_address_and_nothing_invalid_becomes_valid():
    net, router, behind, other, _ = hybrid()
    assert_all_talk(net, [router, behind])
    behind.messages.clear()
    advert = bytes(12) + option(1, router.mac)
    router.say(behind.ip, RA, advert, ttl=254)
    whole = message(router.mac, behind.mac, router.ip, behind.ip, RA, advert)
    router.emit(whole[:58] + b"\1" + whole[59:])
    for size in range(55, len(whole)):
        router.emit(whole[:size])
    router.say(behind.ip, REDIRECT, bytes(4) + 2 * packed(other.ip) + option(2, other.mac))
    net.run(0.2)
    assert [x for x in behind.messages if x[0] != NS] == [(REDIRECT, router.ip, {})]


def test_an_unsolicited_advertisement_leaves_the_alias_in_place():
    net, *nodes = hybrid()
    assert_all_talk(net, nodes)
    net.run(1.5)
    for node in nodes:
        node.advertise(ALL_NODES)
    net.run(0.2)
    assert_only_aliases(*nodes[1:])


@pytest.mark.parametrize("known", [False, True])
def test_a_duplicate_address_is_found_and_a_free_one_is_not_taken_for_one(known):
    net, *nodes = hybrid()
    if known:
        assert_all_talk(net, nodes)
    for node in nodes:
        for ip in (f"{node.ip}ff", *(x.ip for x in nodes if x is not node)):
            node.check(ip)
    net.run(1)
    for node in nodes:
        assert node.duplicates == {x.ip for x in nodes if x is not node}


@pytest.mark.parametrize("trouble", ["none", "restart", "address given up"])
def test_polls_find_a_host_when_its_segment_splits(trouble):
    net, sdn, near, far, _ = hybrid()
    assert_all_talk(net, [sdn, near, far])
    streams = [(b, a.stream(b, 10, 0.1)) for x in (near, far) for a, b in ((sdn, x), (x, sdn))]
    if trouble == "restart":
        restart(net)
    for node in (near, far) if trouble == "address given up" else ():
        rest = bytes(4) + packed(f"{node.ip}ff") + option(2, node.mac)
        node.say(ALL_NODES, 136, rest)
    net.run(4)
    net.cut(net.cable(2, 5))
    net.run(6.5)
    assert {n for b, sent in streams for n in b.copies(sent[-10:])} == {1}
    assert [net.controller.hosts.port(x.mac) for x in (near, far)] == [Port(1, 2), Port(3, 2)]


def test_chains_and_sensors_hold_even_between_neighbours():
    wiring, legacy = [*ring(4), (4, 5), (5, 1)], {2, 3}
    plan = plan_of(
        wiring, legacy=legacy, chains=[chain([2, 1], [1, 2, 3])], sensors=[5], targets=[2]
    )
    net = site(wiring, plan=plan, legacy=legacy, functions=[("f", 1)], mirrors=[5])
    first, second = (Node(net, n, mac=net.hosts[n].mac) for n in (2, 3))
    assert_all_talk(net, [first, second])
    net.run(1.5)
    second.send(first)
    packets = first.stream(second, 0.2)
    net.run(0.5)
    assert second.copies(packets) == [1] * 10
    assert [net.functions_passed(x) for x in packets] == [[("f", 1)]] * 10
    back = rewritten(second.packet(first), None, second.cache[first.ip])
    net.hosts[3].addressed = lambda _, packet: packet
    assert journey(net, net.hosts[3], net.hosts[2], back).mirrors == [5]


def test_a_host_that_leaves_its_segment_is_told_the_real_addresses():
    net, sdn, behind, *_ = hybrid()
    assert_all_talk(net, [sdn, behind])
    behind.port = net.hosts[3].port
    behind.send(sdn)
    net.run(1)
    assert behind.cache[sdn.ip] == sdn.mac
    assert_all_talk(net, [sdn, behind])


def test_each_port_asks_a_bridge_that_snoops_for_all_groups():
    net, _, behind, querier, _ = hybrid()
    query = b"\x3a\0\5\2\0\0\1\0\x82" + bytes(23)
    querier.emit(
        ip_frame(querier.mac, group_mac(ALL_NODES), "fe80::1", ALL_NODES, query, protocol=0)
    )
    net.run(0.1)
    notices = [x for x in behind.heard if x[38:54] == packed("ff02::6a") and x[62] == 151]
    assert len({x[6:12] for x in notices}) == 2


@pytest.mark.parametrize("is_new", [False, True])
def test_a_client_that_checks_its_lease_hears_no_rivals_check(is_new):
    """By RFC 5227 it would decline the lease."""
    net, _, client, *_ = hybrid(host=Station)
    net.run(2)
    client.answers, address = False, packed("10.0.10.77" if is_new else client.ips[4])
    ends = client.mac, BROADCAST, "0.0.0.0", "255.255.255.255"
    client.emit(ip_frame(*ends, bootp(1, client.mac), **ASKING))
    net.run(0.1)
    net.forget()
    probe = client._arp(1, BROADCAST, address)
    for at_s in (1, 3, 5):
        net.later(at_s, client.emit, probe[:28] + bytes(4) + probe[32:])
    net.run(7)
    assert not [
        x for x in net.hosts[2].frames if x[38:42] == address and x[22:28] != octets(client.mac)
    ]


def renew(net, client, server, mac):
    """The server answers to the client's real address, which is in the request."""
    request = client.emit(rewritten(client.packet(server, **ASKING), None, mac))
    net.run(0.3)
    answer = server.emit(rewritten(server.packet(client, **ANSWERING), None, client.mac))
    net.run(0.3)
    assert server.copies([request]) + client.copies([answer]) == [1, 1]
    return client.heard[-1][6:12].hex(":")


@pytest.mark.parametrize(
    ("kind", "ends"), [(FakeNetwork, (1, 0)), (FakeNetwork, (0, 1)), (FakeCluster, (1, 3))]
)
def test_a_lease_is_renewed_by_any_address_that_a_client_may_have_for_its_server(kind, ends):
    net, *hosts = hybrid(kind, Station, vlans=VLANS)
    client, server = (hosts[n] for n in ends)
    net.run(0.5)
    client.ask(server.ips[4])
    net.run(0.3)
    answered_by = renew(net, client, server, client.cache[server.ips[4]])
    for mac in (answered_by, server.mac):
        renew(net, client, server, mac)


@pytest.mark.parametrize("position", [0, 3])
def test_the_first_renewal_reaches_a_server_that_has_been_forgotten(position):
    net, *hosts = hybrid(host=Station)
    client, server = hosts[1], hosts[position]
    client.ask(server.ips[4])
    net.run(2)
    net.controller.presence.forget(server.mac)
    renew(net, client, server, client.cache[server.ips[4]])


def test_a_held_renewal_is_dropped_with_the_switch_that_it_came_by():
    wiring, legacy = [(1, 2), (2, 3), (3, 4)], {1, 4}
    net = site(wiring, legacy=legacy, plan=plan_of(wiring, legacy=legacy))
    client, server = (Station(net, switch, 10) for switch in (1, 4))
    net.run(0.5)
    controller = net.controller
    alias = controller.hosts.aliases.peek(Selector(client.mac, server.mac))
    controller.presence.forget(server.mac)
    controller.services.relay.search = lambda *_, **__: None  # the server is slow to answer
    request = client.emit(rewritten(client.packet(server, **ASKING), None, alias))
    net.run(0.05)
    net.disconnect(controller.hosts.port(client.mac).switch)
    server.ask(server.ips[4])
    net.run(2)  # fails on any error that the controller logs
    assert server.copies([request]) == [0]


@pytest.mark.parametrize(("kind", "ends"), [(FakeCluster, (2, 3)), (FakeNetwork, (3, 2))])
def test_a_relayed_lease_is_given_and_rebound_with_either_end_on_a_segment(kind, ends):
    subnets = {2: 10, 3: 20}
    near, far = (subnets[n] for n in ends)
    vlans = [x | {"dhcp_server": f"10.0.{far}.9"} for x in VLANS]
    net = site(WIRING, kind, legacy={2, 4, 5}, vlans=vlans)
    client, server = (Station(net, n, subnets[n], 9, announce=False) for n in ends)
    for own in ("0.0.0.0", client.ips[4]):
        asking = bootp(1, client.mac)
        client.emit(ip_frame(client.mac, BROADCAST, own, "255.255.255.255", asking, **ASKING))
        net.run(0.5)
        answer = bootp(2, client.mac, yours=client.ips[4], relay=f"10.0.{near}.1")
        server.send(f"10.0.{near}.1", payload=answer, **ASKING)
        net.run(0.5)
    assert [sum(b"<id>" in x for x in host.heard) for host in (client, server)] == [2, 2]
    renew_by = next(x[6:12].hex(":") for x in client.heard if b"<id>" in x)
    request = client.emit(rewritten(client.packet(server, **ASKING), None, renew_by))
    net.run(0.5)
    assert server.copies([request]) == [1]
