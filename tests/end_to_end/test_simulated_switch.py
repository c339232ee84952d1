"""The simulated switch against Open vSwitch: the same rules, the same packets, the same result."""

from ipaddress import ip_network
from itertools import count, product

import pytest

from controller_apps._core import messages as m
from controller_apps._core.addresses import ANY_LABEL
from controller_apps._core.headers import UNTAGGED, Headers, read_headers
from controller_apps._openflow import quick
from simulation._packets import ARP, frame, ip_frame, read_fields, rewritten, tagged
from tests.controller_apps.fake_reader import FRAMEWORKS, read_back
from tests.controller_apps.fake_twins import Twins
from tests.controller_apps.test_headers import ODD_PACKETS, TELNET, UDP4, A, B, v4, v6

pytestmark = pytest.mark.sandboxed

LABEL, NEAR, FAR = "0e:54:00:00:00:01", "0e:56:00:00:00:01", "0e:56:00:00:00:02"
XIDS = count(2)
PACKETS = [
    *(data for data, *_ in ODD_PACKETS.values()),
    *(
        make(**TELNET | {"protocol": name})
        for make, name in product((v4, v6), ("tcp", "udp", "sctp"))
    ),
    *(make(protocol=name) for make, name in product((v4, v6), ("icmp", "tcp", "udp", 50, 253))),
    v4("10.0.127.255", "10.128.0.0", vlan=7),
    v4("10.0.128.0", "10.127.0.0", vlan=4095, dscp=63),
    v6("fd00:0:0:0:7fff::", "fc00::", vlan=7),
    v6("fd00:0:0:0:8000::", "fe00::", dscp=1),
    frame(A, B, ARP, bytes(28)),
    tagged(frame(A, B, ARP, bytes(28)), 7),
    rewritten(UDP4, B, A),
    rewritten(UDP4, LABEL, B),
]
HEADERS = [
    *(Headers(vlan=vlan) for vlan in (0, 7, 4095)),
    *(Headers(version) for version in (4, 6)),
    *(Headers(version, dscp=dscp) for version, dscp in product((4, 6), (0, 46))),
    *(Headers(version, protocol) for version, protocol in product((4, 6), (0, 17))),
    *(Headers(v, p, source_port=1000) for v, p in product((4, 6), (6, 17, 132))),
    *(Headers(v, p, target_port=23) for v, p in product((4, 6), (6, 17, 132))),
    Headers(4, source_ip=ip_network("10.0.0.0/17")),
    Headers(4, target_ip=ip_network("10.128.0.0/9")),
    Headers(6, source_ip=ip_network("fd00::/65")),
    Headers(6, target_ip=ip_network("fc00::/7")),
]
MATCHES = [
    m.Match(1),
    m.Match(eth_src=B),
    m.Match(eth_dst=A),
    m.Match(eth_src=ANY_LABEL),
    m.Match(eth_type=ARP),
    m.Match(eth_type=ARP, headers=Headers(vlan=7)),
    *(m.Match(headers=headers) for headers in HEADERS),
]


def slot(*match, table=m.ADMIT, priority=250, **fields):
    return m.Slot(table, priority, m.Match(*match, **fields))


def add(twins, *rules):
    commands = []
    for rule in rules:
        group = rule.failover and m.OUR_GROUPS[next(XIDS)]
        commands += [m.AddGroup(1, next(XIDS), group, rule.failover)] if group else []
        commands.append(m.AddRule(1, next(XIDS), rule, group))
    return twins.obey(*commands)[0]


def delete(twins, *rules):
    assert len(twins.obey(*(m.DeleteRule(1, 0, rule.slot) for rule in rules))[1]) == len(rules)


def ports_of(copies):
    return sorted(port for port, _ in copies.elements())


def compare_matches(twins):
    for match in MATCHES:
        rule = m.Rule(slot(*match), output=2)
        assert not add(twins, rule)
        assert twins.carry(1, PACKETS), match
        delete(twins, rule)


def compare_the_controllers_reading(twins):
    """A rule for the headers that the controller reads in a packet takes that packet."""
    for packet in PACKETS:
        headers = read_headers(packet)
        rule = m.Rule(slot(headers=None if headers == Headers() else headers), output=2)
        assert not add(twins, rule)
        assert twins.carry(1, [packet]) == {(2, packet): 1}, headers
        delete(twins, rule)


def compare_actions(twins):
    """Each rule has a source address of its own, and stays to be read back."""
    mirror, out, back = m.Send(4, A, B), m.Send(2, LABEL, B), m.Send(1, LABEL, B)
    cases = [  # a rule, and the ports that its packet leaves by: with all up, without 2, without 3
        (1, {}, [], [], []),
        (1, {"output": m.TO_CONTROLLER}, *[[m.TO_CONTROLLER]] * 3),
        (1, {"output": 1}, [], [], []),
        (1, {"goto": m.FORWARD, "idle_s": 300}, [4], [4], [4]),
        (1, {"sends": (mirror, back), "watched": True}, [1, 4], [1, 4], [1, 4]),
        (None, {"sends": (mirror, back)}, [4], [4], [4]),
        (1, {"output": 2, "backup": 3}, [2], [3], []),
        (1, {"output": 2, "backup": 1}, [2], [1], [1]),
        (None, {"output": 2, "backup": 1}, [2], [], []),
        (1, {"sends": (mirror, out), "fallback": m.Send(3, LABEL, FAR)}, [2, 4], [3, 4], [4]),
        (1, {"sends": (m.Send(2, NEAR, FAR),), "fallback": back}, [2], [1], [1]),
        (1, {"sends": (m.Send(1, NEAR, B),), "fallback": out}, [1], [1], [1]),
    ]
    add(twins, m.Rule(slot(table=m.FORWARD, priority=1), output=4))
    sources = [f"02:00:00:00:01:{n:02x}" for n in range(len(cases))]
    for source, (in_port, actions, *_) in zip(sources, cases, strict=True):
        assert not add(twins, m.Rule(slot(in_port, source), **actions))
    for stage, down in enumerate([None, 2, 3]):
        if down:
            twins.set_up(down, False)
        for source, (_, actions, *ports) in zip(sources, cases, strict=True):
            packet = rewritten(v4(vlan=7 if stage else None), source, A)
            assert ports_of(twins.carry(1, [packet])) == ports[stage], (actions, down)
    for number in (2, 3):
        twins.set_up(number, True)
    assert ports_of(twins.carry(1, [rewritten(UDP4, sources[6], B)])) == [2]


def compare_what_a_front_matches(twins):
    """The absence of a tag, a second tag, and the type of ICMPv6."""
    asks, pings = (
        ip_frame(A, B, "fd00::1", "fd00::2", bytes([x]) + bytes(23), protocol=58)
        for x in (135, 128)
    )
    once = tagged(UDP4, 7)
    twice, stacked = tagged(once, 8), tagged(tagged(UDP4, 7, 0x88A8), 8)
    packets = [UDP4, asks, pings, tagged(asks, 7), tagged(UDP4, 0), once, twice, stacked]
    cases = [
        (m.Match(headers=Headers(vlan=UNTAGGED)), [UDP4, asks, pings]),
        (m.Match(headers=Headers(6, 58, icmp_type=135)), [asks, tagged(asks, 7)]),
        (m.Match(headers=Headers(vlan=8)), [twice, stacked]),
        (m.Match(eth_type=0x8100), [twice]),
        (m.Match(eth_type=0x88A8), [stacked]),
    ]
    for match, taken in cases:
        rule = m.Rule(slot(*match), output=2)
        assert not add(twins, rule)
        assert twins.carry(1, packets) == {(2, packet): 1 for packet in taken}, match
        delete(twins, rule)


def compare_tags_and_hops(twins):
    """A packet gets its tag in table 0, is mirrored in table 2, and leaves from table 4."""
    front = [
        m.Rule(slot(1, headers=Headers(vlan=UNTAGGED)), goto=2, tag=7),
        m.Rule(slot(table=2), output=4, goto=4),
    ]
    assert not add(twins, *front)
    twins.obey(m.AskForExpired(1))
    one, other = m.Send(2, LABEL, B), m.Send(3, A, B)
    cases = [  # actions, and the tag of the copy that leaves by each port
        ({"output": 2}, {2: 7}),
        ({"output": 2, "pops": 1}, {2: None}),
        ({"sends": (one, other), "pops": 1}, {2: 7, 3: None}),
        ({"sends": (one,), "routes": True, "tag": 9}, {2: 9}),
        ({"sends": (one, other), "routes": True, "tag": 9, "pops": 1}, {2: 9, 3: None}),
        ({"sends": (one,), "fallback": m.Send(3, LABEL, FAR), "routes": True, "tag": 9}, {2: 9}),
    ]
    ends = {4: ("10.0.0.1", "10.0.0.2"), 6: ("fd00::1", "fd00::2")}
    for (actions, tags), version in product(cases, ends):
        rule = m.Rule(slot(1, table=4, headers=Headers(version, vlan=7)), **actions)
        assert not add(twins, rule)
        for ttl in (64, 2, 1):
            copies = twins.carry(1, [ip_frame(A, B, *ends[version], bytes(30), ttl=ttl)])
            wanted = {m.TO_CONTROLLER: 7} if rule.routes and ttl == 1 else tags
            assert {port: read_fields(data).vlan for port, data in copies} == {4: 7, **wanted}
        delete(twins, rule)
    delete(twins, *front)


def compare_branches(twins):
    """The two hash differently, so a select group is tried with only one port up."""
    where, packet = m.Slot(m.BRANCHES, m.OUR_TREES[1], m.Match()), rewritten(UDP4, FAR, NEAR)
    rule = m.Rule(slot(eth_dst=NEAR), tree=where.priority)
    assert add(twins, rule), "it has no group yet"
    twins.set_up(2, False)
    cases = [({}, []), ({"backup": 1}, []), ({"backup": 3}, [3]), ({"spread": (4,)}, [4])]
    for position, (more, ports) in enumerate(cases):
        branch = m.AddBranch(1, next(XIDS), m.Rule(where, 2, **more), exists=position > 0)
        assert twins.obey(branch) == ([], [])
        assert position or not add(twins, rule)
        assert ports_of(twins.carry(1, [packet])) == ports
    twins.set_up(2, True)
    assert twins.obey(m.AddBranch(1, 9, m.Rule(where, 2)))[0] == [9]


def compare_counters(twins):
    """They outlive a change to their rule."""
    where = slot(1, A, B, headers=Headers(4, 17, target_ip=ip_network("10.0.0.0/8")))
    for port in (2, 3):
        add(twins, m.Rule(where, output=port, watched=True))
        twins.carry(1, [UDP4])
    twins.ovs("ovs-appctl revalidator/purge")
    [reply] = twins.ask(m.ReadCounters(1))
    [simulated] = twins.simulated.obey(m.ReadCounters(1), twins.now)
    assert dict(quick.decode(1, reply[1], 0, reply).counts) == dict(simulated.counts)
    assert dict(simulated.counts)[where.match] == 2 * len(UDP4)
    delete(twins, m.Rule(where))


def compare_refusals(twins):
    twins.ovs("ovs-vsctl --id=@t create Flow_Table flow_limit=3 -- set Bridge br flow_tables:1=@t")
    twins.simulated.flow_limit = twins.simulated.rules.flow_count + 2
    sizes = (quick.decode(1, x[1], 0, x).sizes for x in twins.ask(m.ReadSizes(1)))
    assert [size for some in sizes for size in some] == [
        (n, 3 if n == 1 else 1_000_000) for n in range(6)
    ]
    rules = [m.Rule(slot(n, A, B, table=m.FORWARD), output=4, idle_s=300) for n in (1, 2, 3)]
    assert [len(add(twins, rule)) for rule in (*rules, rules[0])] == [0, 0, 1, 0]
    delete(twins, rules[0])
    assert not add(twins, rules[2])
    twins.simulated.flow_limit = float("inf")
    assert add(twins, m.Rule(slot(1), output=2, meter=999))
    assert twins.obey(m.AddRule(1, 1, m.Rule(slot(1), output=2, backup=3), group=999))[0]


def compare_what_is_read_back(twins):
    twins.obey(m.AddMeter(1, next(XIDS), 101, 5000))
    sends = {"sends": (m.Send(4, A, B), m.Send(2, LABEL, B)), "fallback": m.Send(3, LABEL, FAR)}
    matches = [*MATCHES, *(m.Match(1, A, B, headers=read_headers(x)) for x in PACKETS[:-4])]
    rules = [m.Rule(slot(*match, priority=5), meter=101, **sends) for match in matches]
    assert not add(twins, *rules, m.Rule(slot(priority=6), goto=m.FORWARD, meter=101))
    written = sorted((entry.xid, entry.rule) for entry in twins.simulated.rules.values())
    written[:0] = ((0, branch) for branch in twins.simulated.branches.values())
    reads = m.ReadGroups(1), m.ReadMeters(1), m.ReadRules(1)
    groups, meters, found = (twins.simulated.obey(read, twins.now)[0] for read in reads)
    for framework in FRAMEWORKS:
        arrival = read_back(framework, twins.ask(*reads))
        assert sorted(arrival.rules()) == written
        assert set(arrival.found) == {*found.rules, *groups.rules}
        assert (arrival.groups, arrival.meters) == (dict(groups.groups), dict(meters.meters))
    assert twins.obey(m.DeleteMeter(1, 101)) == ([], [])
    add(twins, m.Rule(slot(1, priority=4), output=3))
    assert ports_of(twins.carry(1, [UDP4])) == [3], "the meter takes its rules with it"


def compare_meters(twins):
    twins.ovs("ovs-appctl time/stop")
    assert twins.obey(m.AddMeter(1, 7, 100, 800), m.AddMeter(1, 8, 100, 900))[0] == [8]
    add(twins, m.Rule(slot(1, A), sends=(m.Send(4, A, B), m.Send(2, LABEL, B)), meter=100))
    for pause_ms, passed in ((0, 15), (55, 5), (1000, 15)):
        if pause_ms:
            twins.ovs(f"ovs-appctl time/warp {pause_ms}")
            twins.now += pause_ms / 1000
        assert ports_of(twins.carry(1, [v4(size=1000)] * 25)) == [2] * passed + [4] * passed


def test_the_simulated_switch_does_what_open_vswitch_does(tmp_path_factory):
    with Twins(tmp_path_factory.mktemp("ovs")) as twins:
        twins.start()
        compare_matches(twins)
        compare_the_controllers_reading(twins)
        compare_what_a_front_matches(twins)
        compare_tags_and_hops(twins)
        compare_actions(twins)
        compare_branches(twins)
        compare_counters(twins)
        compare_refusals(twins)
        compare_what_is_read_back(twins)
        compare_meters(twins)
