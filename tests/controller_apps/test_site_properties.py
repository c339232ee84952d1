"""The rules in the switches, held to a plain reading of random settings."""

from collections import Counter
from ipaddress import ip_address, ip_network

from hypothesis import given, settings
from hypothesis import strategies as st

from controller_apps._core.headers import read_headers
from controller_apps._core.messages import Port
from controller_apps._intents.access import Access
from controller_apps._intents.gateways import Gateways
from netmodel.shared import Settings
from simulation._packets import ip_frame, with_vlan
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork, ring
from tests.controller_apps.stations import Station, at, change, fits, site, vlan

PORTS = [22, 23, 80]
PREFIXES = {
    4: ["10.0.0.0/8", "10.0.10.0/24", "10.0.20.0/23", "10.0.10.11", "10.0.20.12/30", "0.0.0.0/0"],
    6: ["fd00::/8", "fd00:10::/32", "fd00:20::/64", "fd00:10::11", "fd00:20::12/127", "::/0"],
}
SWITCHES = st.integers(1, 4)


@st.composite
def matches(draw):
    prefixes = st.sampled_from(PREFIXES[draw(st.sampled_from([4, 6]))])
    keys = {"source_ip": prefixes, "target_ip": prefixes, "dscp": st.just(46)}
    keys |= {"vlan": st.sampled_from([10, 20]), "protocol": st.sampled_from(["tcp", "udp", "icmp"])}
    keys |= dict.fromkeys(("source_port", "target_port"), st.sampled_from(PORTS))
    match = {
        key: draw(keys[key]) for key in draw(st.sets(st.sampled_from(sorted(keys)), max_size=3))
    }
    is_icmp = match.get("protocol") == "icmp"
    return {key: match[key] for key in sorted(match) if not (is_icmp and key.endswith("port"))}


rules = st.lists(
    st.fixed_dictionaries(
        {"match": matches(), "action": st.sampled_from(["deny", "allow", "deny", "mirror"])},
        optional={"ports": st.lists(SWITCHES.map(at), min_size=1, max_size=2)},
    ),
    max_size=8,
)
ports = dict.fromkeys(("source_port", "target_port"), st.sampled_from(PORTS))
usual = {"version": st.sampled_from([4, 6]), "dscp": st.sampled_from([0, 46])}
packets = st.one_of(
    st.fixed_dictionaries({"protocol": st.sampled_from(["tcp", "udp"]), **ports, **usual}),
    st.fixed_dictionaries({"protocol": st.sampled_from(["icmp", 47]), **usual}),
)
# Each port's VLANs, the untagged one first. Without any it is in none.
memberships = st.lists(
    st.sampled_from([(10,), (20,), (10,), (20,), (None, 10, 20), (10, 20), (30,), ()]),
    min_size=4,
    max_size=4,
)


def decision(access, switch, **packet):
    """The position of the rule, as the manual has it."""
    for position, rule in enumerate(access):
        if at(switch) in rule.get("ports", [at(switch)]) and fits(rule["match"], **packet):
            return position
    return None


@given(rules, SWITCHES, packets, st.data())
def test_the_controller_reads_the_rules_as_the_manual_does(access, switch, fields, data):
    version = (fields := dict(fields)).pop("version")
    addresses = st.sampled_from([str(ip_network(x).broadcast_address) for x in PREFIXES[version]])
    ips = {key: data.draw(addresses) for key in ("source_ip", "target_ip")}
    fields["vlan"] = data.draw(st.sampled_from([None, 10, 20]))
    frame = ip_frame("02:00:00:00:00:01", "02:00:00:00:00:02", *ips.values(), b"data" * 2, **fields)
    given_rules = Settings(access=access, switches=[{"dpid": 1, "mirror_port": 9}]).access
    found = Access(given_rules).decide(Port(switch, 1), read_headers(frame))
    assert found == decision(access, switch, **ips, **fields)


def vlans_of(members):
    """VLAN 30 has no gateway."""
    return [
        vlan(
            number,
            [n for n, own in enumerate(members, 1) if own[:1] == (number,)],
            [n for n, own in enumerate(members, 1) if number in own[1:]],
            gateway=number != 30,
        )
        for number in (10, 20, 30)
    ]


def stations_of(net, members):
    net.stations.clear()
    for switch, own in enumerate(members, 1):
        for position, number in enumerate(own or (None,)):
            if number or not own:
                Station(net, switch, number or 0, tag=number if position else None)
    return net.stations


@settings(max_examples=settings.default.max_examples // 4)
@given(
    st.sampled_from([FakeNetwork, FakeNetwork, FakeCluster]),
    st.sampled_from(["flows", "shared"]),
    st.lists(st.tuples(rules, memberships), min_size=2, max_size=2),
    st.lists(packets, min_size=4, max_size=4),
)
def test_each_packet_arrives_is_copied_and_is_counted_as_the_settings_say(
    kind, forwarding, stages, kinds
):
    """Each pair sends twice: through the controller, and then by the switches' rules alone."""
    net = site(ring(4), kind, mirrors=[1, 2, 3, 4], forwarding=forwarding, stats_interval_s=0.2)
    logic = (lambda: net.logic("A")) if kind is FakeCluster else (lambda: net.controller)
    for access, members in stages:
        change(net, access=access, vlans=vlans_of(members))
        net.run(1.5)
        stations = stations_of(net, members)
        net.run(1.5)
        before = [logic().hits.total(position).packets for position in range(len(access))]
        sent = []
        for _ in range(2):
            pairs = ((a, b) for a in stations for b in stations if a is not b)
            sent += [
                (a, b, x, a.send(b, payload=b"%8d" % next(net.serials), **x))
                for a, b in pairs
                for x in kinds
            ]
            net.run(0.6)
        net.run(1.2 * (kind is FakeCluster))
        hits = [0] * len(access)
        heard = {x: Counter((data[-8:], len(data)) for data in x.heard) for x in stations}
        copied = Counter(with_vlan(x, None)[14:] for m in net.mirrors.values() for x in m.heard)
        for source, target, fields, packet in sent:
            version = (fields := dict(fields)).pop("version")
            ips = {"source_ip": source.ips[version], "target_ip": target.ips[version]}
            position = decision(access, source.port.switch, vlan=source.subnet, **ips, **fields)
            action = "allow" if position is None else access[position]["action"]
            joined = source.subnet == target.subnet or {source.subnet, target.subnet} == {10, 20}
            for station in stations:
                arrives = station is target and joined and action != "deny"
                assert heard[station][packet[-8:], len(packet)] == arrives, (ips, fields)
            assert copied[packet[14:]] == (action == "mirror")
            if position is not None:
                hits[position] += 1
        after = [logic().hits.total(position).packets for position in range(len(access))]
        assert [new - old for old, new in zip(before, after, strict=True)] == hits


ADDRESSES = st.integers(0, 63).map(lambda n: ip_address("192.0.2.0") + 4 * n + 1)


@given(st.dictionaries(st.tuples(ADDRESSES, st.integers(0, 32)), st.integers(2, 9)), ADDRESSES)
def test_a_block_goes_one_way_by_the_longest_prefix_and_could_be_no_wider(table, address):
    routes = {ip_network(key, strict=False): f"10.0.10.{via}" for key, via in table.items()}
    given_routes = [{"prefix": str(prefix), "via": via} for prefix, via in routes.items()]
    way = Gateways(Settings(vlans=[vlan(10)], routes=given_routes)).way(address.packed)

    def longest(address):
        return max((x for x in routes if address in x), key=lambda x: x.prefixlen, default=None)

    best = longest(address)
    assert (way and str(ip_address(way.next_hop.address))) == routes.get(best)
    if way:
        others = [*routes, ip_network("169.254.0.0/16"), ip_network("224.0.0.0/4")]
        assert address in way.block and way.block.subnet_of(best)
        assert not any(x.subnet_of(way.block) for x in others if x != best)
        wider = way.block.supernet()
        assert way.block == best or any(x.subnet_of(wider) for x in others if x != best)
