"""Our own serialiser against os-ken's, and what the framework reads back from its bytes."""

from ipaddress import IPv4Network, IPv6Network, ip_network
from struct import iter_unpack, pack, unpack_from
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller_apps._core import messages as m
from controller_apps._core.headers import UNTAGGED, Headers
from controller_apps._core.selector import Selector
from controller_apps._openflow.matches import read_match
from controller_apps._openflow.wire import READ_HITS_XID, READ_RULES_XID, encode
from controller_apps._rules.pipeline import BASE_RULES, host_rule
from controller_apps._rules.slots import plain_slot
from tests.controller_apps.fake_reader import FRAMEWORKS, read_back

SWITCH = SimpleNamespace(ofproto=of, ofproto_parser=parser)
A, B = "02:00:00:00:00:0a", "02:00:00:00:00:0b"
FLOW = plain_slot(Selector(A, B))
OURS = 0x53424F58_00000000


def output(port):
    return parser.OFPActionOutput(port, of.OFPCML_NO_BUFFER)


def apply(*actions):
    return [parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, list(actions))]


def flow_mod(match, table_id=1, priority=100, cookie=OURS | 9, **fields):
    return parser.OFPFlowMod(
        SWITCH,
        cookie=cookie,
        cookie_mask=0xFFFFFFFF_00000000,
        table_id=table_id,
        priority=priority,
        out_port=of.OFPP_ANY,
        out_group=of.OFPG_ANY,
        flags=of.OFPFF_SEND_FLOW_REM,
        match=parser.OFPMatch(**match),
        **fields,
    )


def group(*buckets):
    made = [
        parser.OFPBucket(watch_port=watch, actions=[*rewrites, output(port)])
        for watch, port, *rewrites in buckets
    ]
    return parser.OFPGroupMod(SWITCH, of.OFPGC_ADD, of.OFPGT_FF, 5, made)


def sets(**fields):
    return [parser.OFPActionSetField(**{name: mac}) for name, mac in fields.items()]


def matching(headers, **fields):
    rule = m.Rule(m.Slot(1, 100, m.Match(headers=headers)))
    return m.AddRule(1, 9, rule), flow_mod(fields)


LABEL, GATE = "0e:54:00:00:00:01", "0e:56:00:00:00:01"
MIRRORED = m.Rule(
    m.Slot(0, 250, m.Match(2, A)),
    sends=(m.Send(9, A, B), m.Send(2, GATE, B)),
    fallback=m.Send(3, LABEL, B),
)
PAIR = {"eth_src": A, "eth_dst": B}
ROUTING = {"routes": True, "tag": 20, "pops": 1}
CASES = [
    (m.AddRule(1, 9, m.Rule(FLOW, output=3)), flow_mod(PAIR, instructions=apply(output(3)))),
    (
        m.AddRule(1, 9, m.Rule(FLOW, idle_s=30)),
        flow_mod(PAIR, cookie=OURS | 0x80000009, idle_timeout=30),
    ),
    (
        m.AddRule(1, 9, m.Rule(plain_slot(Selector(A, B), 2), output=3, backup=2), group=5),
        flow_mod({**PAIR, "in_port": 2}, instructions=apply(parser.OFPActionGroup(5))),
    ),
    (
        m.AddRule(1, 9, BASE_RULES[0]),
        flow_mod({"eth_type": 0x88B5}, 0, 300, instructions=apply(output(of.OFPP_CONTROLLER))),
    ),
    (
        m.AddRule(1, 9, host_rule(A, m.Port(1, 4))),
        flow_mod(
            {"in_port": 4, "eth_src": A},
            0,
            idle_timeout=300,
            instructions=[parser.OFPInstructionGotoTable(1)],
        ),
    ),
    (m.DeleteRule(1, 9, FLOW), flow_mod(PAIR, cookie=OURS, command=of.OFPFC_DELETE_STRICT)),
    (m.ReadRules(1), parser.OFPFlowStatsRequest(SWITCH, cookie=OURS, cookie_mask=0xFFFFFFFF << 32)),
    (m.ReadMeters(1), parser.OFPMeterConfigStatsRequest(SWITCH)),
    (m.SetRole(1), parser.OFPRoleRequest(SWITCH, of.OFPCR_ROLE_NOCHANGE, 0)),
    (m.SetRole(1, True, 7), parser.OFPRoleRequest(SWITCH, of.OFPCR_ROLE_MASTER, 7)),
    (m.SetRole(1, False, 7), parser.OFPRoleRequest(SWITCH, of.OFPCR_ROLE_SLAVE, 7)),
    (m.AddGroup(1, 9, 5, m.Failover(3, 2, False)), group((3, 3), (2, 2))),
    (m.AddGroup(1, 9, 5, m.Failover(3, 2, True)), group((3, 3), (2, of.OFPP_IN_PORT))),
    (m.ReadGroups(1), parser.OFPGroupDescStatsRequest(SWITCH)),
    (
        m.ReadCounters(1),
        parser.OFPFlowStatsRequest(
            SWITCH, cookie=OURS | 0x80000000, cookie_mask=0xFFFFFFFF_80000000
        ),
    ),
    (
        m.AddRule(
            1,
            9,
            m.Rule(plain_slot(Selector(A, B), 2), sends=(m.Send(2, B, A),), meter=7, watched=True),
        ),
        flow_mod(
            {**PAIR, "in_port": 2},
            cookie=OURS | 0x80000009,
            instructions=[
                parser.OFPInstructionMeter(7),
                *apply(
                    parser.OFPActionSetField(eth_src=B),
                    parser.OFPActionSetField(eth_dst=A),
                    output(of.OFPP_IN_PORT),
                ),
            ],
        ),
    ),
    (
        m.AddMeter(1, 9, 7, 5000),
        parser.OFPMeterMod(
            SWITCH,
            of.OFPMC_ADD,
            of.OFPMF_KBPS | of.OFPMF_BURST,
            7,
            [parser.OFPMeterBandDrop(5000, 500)],
        ),
    ),
    (m.DeleteMeter(1, 7), parser.OFPMeterMod(SWITCH, of.OFPMC_DELETE, 0, 7)),
    matching(Headers(vlan=0), vlan_vid=0x1000),
    matching(
        Headers(4, 17, ip_network("10.0.0.0/8"), ip_network("10.0.0.2"), 0, 23, 7, 46),
        eth_type=0x0800,
        ip_proto=17,
        ipv4_src=("10.0.0.0", "255.0.0.0"),
        ipv4_dst="10.0.0.2",
        udp_src=0,
        udp_dst=23,
        vlan_vid=0x1007,
        ip_dscp=46,
    ),
    matching(
        Headers(6, 132, ip_network("fd00::1"), ip_network("fd00::/17"), target_port=5),
        eth_type=0x86DD,
        ip_proto=132,
        ipv6_src="fd00::1",
        ipv6_dst=("fd00::", "ffff:8000::"),
        sctp_dst=5,
    ),
    matching(Headers(4, 6, source_port=80), eth_type=0x0800, ip_proto=6, tcp_src=80),
    (
        m.AddRule(1, 9, MIRRORED, group=5),
        flow_mod(
            {"in_port": 2, "eth_src": A},
            0,
            250,
            instructions=apply(
                *sets(eth_src=A, eth_dst=B),
                output(9),
                *sets(eth_src=LABEL, eth_dst=B),
                parser.OFPActionGroup(5),
            ),
        ),
    ),
    (
        m.AddGroup(1, 9, 5, MIRRORED.failover),
        group((2, of.OFPP_IN_PORT, *sets(eth_src=GATE)), (3, 3)),
    ),
    (m.DeleteGroup(1, 5), parser.OFPGroupMod(SWITCH, of.OFPGC_DELETE, of.OFPGT_FF, 5)),
    (m.ReadPortCounters(1, 2), parser.OFPPortStatsRequest(SWITCH, 0, 2)),
    (m.ReadQueues(1, 2), parser.OFPQueueStatsRequest(SWITCH, 0, 2, of.OFPQ_ALL)),
    (
        m.SendFrame(1, (2,), b"frame", queue=7),
        parser.OFPPacketOut(
            SWITCH,
            of.OFP_NO_BUFFER,
            of.OFPP_CONTROLLER,
            [parser.OFPActionSetQueue(7), output(2)],
            b"frame",
        ),
    ),
    (m.AskForExpired(1), parser.OFPSetAsync(SWITCH, [7, 0], [7, 7], [15, 0])),
    (
        m.ReadHits(1, 2),
        parser.OFPFlowStatsRequest(SWITCH, table_id=2, cookie=OURS, cookie_mask=0xFFFFFFFF << 32),
    ),
    matching(Headers(6, 58, icmp_type=135), eth_type=0x86DD, ip_proto=58, icmpv6_type=135),
    (
        m.AddRule(
            1, 9, m.Rule(m.Slot(0, 9, m.Match(headers=Headers(vlan=UNTAGGED))), goto=2, tag=10)
        ),
        flow_mod(
            {"vlan_vid": 0},
            0,
            9,
            instructions=[
                *apply(parser.OFPActionPushVlan(), *sets(vlan_vid=0x100A)),
                parser.OFPInstructionGotoTable(2),
            ],
        ),
    ),
    (
        m.AddRule(1, 9, m.Rule(FLOW, sends=(m.Send(9, A, B), m.Send(2, B, A)), **ROUTING)),
        flow_mod(
            PAIR,
            instructions=apply(
                parser.OFPActionDecNwTtl(),
                *sets(vlan_vid=0x1014, eth_src=A, eth_dst=B),
                output(9),
                parser.OFPActionPopVlan(),
                *sets(eth_src=B, eth_dst=A),
                output(2),
            ),
        ),
    ),
    (m.Barrier(1, 9), parser.OFPBarrierRequest(SWITCH)),
    (
        m.SendFrame(1, (2, 7), b"frame"),
        parser.OFPPacketOut(
            SWITCH, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, [output(2), output(7)], b"frame"
        ),
    ),
]


@pytest.mark.parametrize(("command", "message"), CASES, ids=[type(c).__name__ for c, _ in CASES])
def test_the_same_bytes(command, message):
    reads = {m.ReadRules: READ_RULES_XID, m.ReadHits: READ_HITS_XID}
    message.set_xid(reads.get(type(command), getattr(command, "xid", 0)))
    message.serialize()
    assert encode(command) == bytes(message.buf)


@pytest.mark.parametrize(("count", "size"), [(5000, 60), (4000, 9000), (3, 65_480)])
def test_a_frame_for_many_ports_goes_in_messages_of_64_kb(count, size):
    frame, ports = b"x" * size, tuple(range(1, count + 1))
    data, sent = encode(m.SendFrame(1, ports, frame)), []
    while data:
        length, actions = unpack_from("!2xH12xH", data)
        assert data[24 + actions : length] == frame
        sent += (port for (port,) in iter_unpack("!4xI8x", data[24 : 24 + actions]))
        data = data[length:]
    assert tuple(sent) == ports


def test_without_a_group_a_rule_goes_without_its_fallback():
    plain = MIRRORED._replace(fallback=None)
    assert encode(m.AddRule(1, 9, MIRRORED)) == encode(m.AddRule(1, 9, plain))


def maybe(values):
    return st.none() | values


macs = st.sampled_from([A, B, LABEL])
ports = st.integers(1, 4)


@st.composite
def matches(draw):
    headers, ethertype = Headers(vlan=draw(maybe(st.integers(UNTAGGED, 4095)))), None
    if version := draw(st.sampled_from([None, 4, 6])):
        kind, bits = (IPv4Network, 32) if version == 4 else (IPv6Network, 128)
        pairs = st.tuples(st.integers(0, 2**bits - 1), st.integers(1, bits) | st.just(bits))
        prefixes = maybe(pairs.map(lambda pair: kind(pair, strict=False)))
        protocol = draw(st.sampled_from([None, 0, 1, 6, 17, 132]))
        numbers = maybe(st.integers(0, 0xFFFF)) if protocol in (6, 17, 132) else st.none()
        fields = map(draw, (prefixes, prefixes, numbers, numbers))
        headers = Headers(version, protocol, *fields, headers.vlan, draw(maybe(st.integers(0, 63))))
    else:
        ethertype = draw(st.sampled_from([None, 0x0806, 0x88B5]))
    fields = map(draw, (maybe(ports), maybe(macs), maybe(macs)))
    return m.Match(*fields, ethertype, None if headers == Headers() else headers)


@st.composite
def rules(draw):
    slot = m.Slot(draw(st.sampled_from([0, 1, 4, 5])), 250, draw(matches()))
    rule = m.Rule(slot, meter=draw(maybe(st.just(100))), watched=draw(st.booleans()))
    source, target = draw(macs), draw(macs)
    sends = st.builds(
        m.Send, ports, st.sampled_from([source, GATE]), st.sampled_from([target, GATE])
    )
    some_sends = st.tuples(sends) | st.tuples(sends, sends)
    tags = maybe(st.integers(1, 4094))
    routing = {"routes": st.booleans(), "tag": tags}
    actions = st.one_of(
        st.fixed_dictionaries({"meter": st.none(), "watched": st.just(False), "idle_s": ports}),
        st.fixed_dictionaries({"goto": st.just(6), "tag": tags, "output": maybe(ports)}),
        st.fixed_dictionaries({"output": ports, "pops": st.just(1)}),
        st.fixed_dictionaries({"sends": some_sends, "pops": st.integers(0, 1), **routing}),
        st.fixed_dictionaries({"output": ports, "backup": maybe(ports)}),
        st.fixed_dictionaries({"sends": some_sends}),
        st.fixed_dictionaries({"sends": some_sends, "fallback": sends, **routing}),
    )
    return rule._replace(**draw(actions))


def statistics(kind, body):
    return pack("!BBHIHH4x", 4, 19, 16 + len(body), READ_RULES_XID, kind, 0) + body


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_rules_read_back_as_they_were_written(framework):
    written, replies = [], []

    @settings(max_examples=200)
    @given(rules())
    def write(rule):
        xid, number = len(written), rule.failover and m.OUR_GROUPS[len(written)]
        if number:
            data = encode(m.AddGroup(1, 0, number, rule.failover))
            replies.append(statistics(of.OFPMP_GROUP_DESC, pack("!H", len(data) - 8) + data[10:]))
        data = encode(m.AddRule(1, xid, rule, number))
        head = pack("!HB9xHH8x8s16x", len(data), *rule.slot[:2], rule.idle_s, data[8:16])
        replies.append(statistics(of.OFPMP_FLOW, head + data[48:]))
        written.append((xid, rule))

    write()
    assert any(rule.fallback for _, rule in written)
    assert read_back(framework, replies).rules() == written


@pytest.mark.parametrize(
    "fields",
    [
        {"metadata": 1},
        {"eth_src": (A, "ff:ff:00:00:00:00")},
        {"vlan_vid": 5},
        {"vlan_vid": (0x1000, 0x1000)},
        {"eth_type": 0x0800, "ipv4_src": ("10.0.0.1", "255.0.0.255")},
        {"eth_type": 0x0800, "ipv4_src": ("0.0.0.1", "0.0.0.255")},
        {"eth_type": 0x0800, "ip_proto": 6, "tcp_dst": (0, 0xFF00)},
        {"eth_type": 0x0800, "ip_proto": 1, "icmpv4_type": 8},
    ],
    ids=str,
)
def test_a_match_that_we_never_write_is_not_ours(fields):
    assert read_match(parser.OFPMatch(**fields)) is None
