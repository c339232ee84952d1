"""VLANs, on the simulated network."""

from itertools import permutations

import pytest

from netmodel import Match
from simulation._packets import BROADCAST, group_mac, ip_frame, membership_report, tagged
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, line, ring
from tests.controller_apps.plans import chain, plan_of
from tests.controller_apps.stations import Station, at, change, site, vlan
from tests.controller_apps.test_access import KINDS, MODES
from tests.controller_apps.test_restart import changes, restart

# Switch 5 has a trunk, and the port of switch 6 is in no VLAN.
VLANS = [vlan(10, [1, 3], [5], gateway=False), vlan(20, [2, 4], [5], gateway=False)]


def twins(kind=FakeNetwork, **settings):
    """Both VLANs have the same three MAC and IP addresses."""
    net = site(ring(6), kind, vlans=VLANS, **settings)
    ten = [Station(net, 1, 0, 11), Station(net, 3, 0, 12), Station(net, 5, 0, 13, tag=10)]
    twenty = [Station(net, 4, 0, 11), Station(net, 2, 0, 12), Station(net, 5, 0, 13, tag=20)]
    net.run(1)
    return net, ten, twenty


def streams_among(groups, seconds):
    return [(b, a.stream(b, seconds, 0.05)) for x in groups for a, b in permutations(x, 2)]


def assert_only_targets_got(net, streams):
    for target, packets in streams:
        for station in net.stations:
            assert set(station.copies(packets)) == {int(station is target)}


def cast(station, group, seconds):
    ips = station.ips[4], group
    payloads = (b"<%d>" % next(station.net.serials) for _ in range(round(seconds / 0.02)))
    packets = [ip_frame(station.mac, group_mac(group), *ips, x) for x in payloads]
    for position, packet in enumerate(packets):
        station.net.later(position * 0.02, station.emit, packet)
    return packets


@MODES
@KINDS
def test_the_same_addresses_live_in_two_vlans(kind, forwarding):
    net, ten, twenty = twins(kind, forwarding=forwarding)
    Station(net, 6, 0, 12)
    streams = streams_among((ten, twenty), 1)
    net.run(1)
    net.forget()
    streams += streams_among((ten, twenty), 1)
    net.run(1.5)
    assert_only_targets_got(net, streams)
    assert all(frame[12:14] == b"\x88\xb5" for frame in net.punted)


@KINDS
def test_a_broadcast_stays_in_its_vlan_by_the_controller_and_by_its_tree(kind):
    net, ten, twenty = twins(kind)
    outsider = Station(net, 6, 0, 16)
    for sender in (ten[0], twenty[2], outsider):
        net.forget()
        packets = cast(sender, "255.255.255.255", 1)
        net.run(1.5)
        group = next((x for x in (ten, twenty) if sender in x), ())
        for station in net.stations:
            assert set(station.copies(packets)) == {int(station in group and station is not sender)}
        assert sum(b"<" in x[30:] and x[12:14] != b"\x88\xb5" for x in net.punted) < 15


def test_a_group_is_joined_in_one_vlan():
    net, ten, twenty = twins()
    for station in (ten[1], twenty[2]):
        station.emit(membership_report(station.mac, "239.1.1.1", joins=True))
    net.run(0.5)
    packets = cast(ten[0], "239.1.1.1", 1)
    net.run(1.5)
    assert_only_targets_got(net, [(ten[1], packets)])


@MODES
def test_no_tag_takes_a_frame_into_another_vlan(forwarding):
    net, ten, twenty = twins(forwarding=forwarding)
    streams_among((ten, twenty), 0.2)
    net.run(1)
    net.forget()
    packet = ten[0].packet(ten[1])
    for data in (packet, b"\xff" * 6 + packet[6:]):
        for switch, tags in (
            (1, [20]),
            (1, [20, 10]),
            (5, []),
            (5, [30]),
            (5, [20, 10]),
            (6, [10]),
        ):
            trick = data
            for tag in tags:
                trick = tagged(trick, tag)
            net.arrive(net.hosts[switch].port, trick)
    net.run(1)
    assert not any(packet[14:] in x for host in net.hosts.values() for x in host.frames)


@MODES
@pytest.mark.parametrize("failover", [False, True])
def test_a_cut_is_mended_and_a_restart_changes_nothing(forwarding, failover):
    net, ten, twenty = twins(forwarding=forwarding, failover=failover)
    streams = streams_among((ten, twenty), 8)
    broadcast = cast(ten[0], "255.255.255.255", 8)
    net.run(1)
    net.cut(net.cable(2, 3))
    net.run(2)
    net.forget()
    restart(net, 0.1)
    net.run(6)
    assert_only_targets_got(net, [(target, packets[25:]) for target, packets in streams])
    assert {n for x in ten[1:] for n in x.copies(broadcast[60:])} == {1}
    assert changes(net) == []


@MODES
@KINDS
def test_vlans_come_change_and_go_and_other_ports_lose_nothing(kind, forwarding):
    net = site(ring(6), kind, forwarding=forwarding)
    one, two, three, four, five, six = (Station(net, n, 0) for n in range(1, 7))
    net.run(1)
    outside = streams_among([(five, six)], 17)
    assert one.gets(two) and one.gets(three)
    change(net, vlans=[vlan(10, [1, 2, 3], gateway=False), vlan(20, [4], gateway=False)])
    net.run(3)
    assert not (one.gets(four) or one.gets(five) or five.gets(one))
    one.gets(two), one.gets(three), two.gets(one), three.gets(one)  # each is found again
    inside, broadcast = streams_among([(one, two)], 5), cast(one, "255.255.255.255", 5)
    leaking = one.stream(three, 4)
    net.run(1)
    change(net, vlans=[vlan(10, [1, 2], gateway=False), vlan(20, [3, 4], gateway=False)])
    net.run(0.5)
    net.forget()
    net.run(4)
    assert not any(x[14:] in y for x in (*leaking, *broadcast) for y in net.hosts[3].frames)
    assert set(two.copies(broadcast)) == {1}
    assert three.gets(four) and four.gets(three)
    change(net, vlans=[])
    net.run(3)
    assert one.gets(five) and one.gets(four)
    net.run(1)
    assert_only_targets_got(net, outside + inside)


def test_a_match_on_a_vlan_holds_for_its_untagged_ports():
    plan = plan_of(line(4), chains=[chain([1, 2], [2, 3], match=Match(vlan=10))])
    vlans = [vlan(10, [1, 3], gateway=False), vlan(20, [], [1, 3], gateway=False)]
    access = [{"match": {"vlan": 10, "protocol": "udp"}, "action": "deny"}]
    net = site(line(4), plan=plan, functions=[("f", 2)], vlans=vlans, access=access)
    a, b, c, d = (Station(net, n, 0, tag=tag) for tag in (None, 20) for n in (1, 3))
    net.run(1)
    assert b.gets(a) and b.gets(a) and d.gets(c, protocol="udp") and not b.gets(a, protocol="udp")
    assert [x[14:16] for x in net.functions["f", 2].seen] == [b"\0\x0a"] * 2


def test_a_cable_between_untagged_ports_is_no_link_and_one_between_tagged_ports_is(caplog):
    ports = {"untagged": [at(1), at(2), at(1, 2)], "tagged": [at(3, 2), at(2, 3)]}
    net = site(ring(3), vlans=[{"id": 10, **ports}])
    one, two = Station(net, 1, 0), Station(net, 2, 0)
    net.run(2)
    assert len(net.known_links()) == 2
    assert "`untagged` in a VLAN" in caplog.text
    assert two.gets(one) and one.gets(two) and two.gets(one)


@pytest.mark.parametrize("kind", [FakeNetwork, FakeCluster])
def test_a_legacy_segment_has_its_vlan_and_carries_the_others(kind):
    vlans = [vlan(10, [3], gateway=False), vlan(20, [1], [3], gateway=False)]
    vlans[0]["untagged"] += [at(1, 2), at(3, 2)]
    net = site(line(3), kind, legacy={2}, vlans=vlans)
    behind, near = Station(net, 2, 10), Station(net, 3, 10)
    first, second = Station(net, 1, 20), Station(net, 3, 20, tag=20)
    net.run(2)
    behind.ask(near.ips[4])
    net.run(1)
    streams = streams_among([(behind, near), (first, second)], 1)
    net.run(2)
    assert_only_targets_got(net, streams)
    assert behind.cache[near.ips[4]] not in (near.mac, BROADCAST)
