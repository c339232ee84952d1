"""Our own serialiser against os-ken's."""

from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controller_apps._core import messages as m
from controller_apps._openflow.wire import READ_RULES_XID, encode
from controller_apps._rules.pipeline import BASE_RULES, FlowKey, flow_slot, host_rule

SWITCH = SimpleNamespace(ofproto=of, ofproto_parser=parser)
A, B = "02:00:00:00:00:0a", "02:00:00:00:00:0b"
FLOW = flow_slot(FlowKey(A, B))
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
    made = [parser.OFPBucket(watch_port=watch, actions=[output(port)]) for watch, port in buckets]
    return parser.OFPGroupMod(SWITCH, of.OFPGC_ADD, of.OFPGT_FF, 5, made)


PAIR = {"eth_src": A, "eth_dst": B}
CASES = [
    (m.AddRule(1, 9, m.Rule(FLOW, output=3)), flow_mod(PAIR, instructions=apply(output(3)))),
    (
        m.AddRule(1, 9, m.Rule(FLOW, idle_s=30)),
        flow_mod(PAIR, cookie=OURS | 0x80000009, idle_timeout=30),
    ),
    (
        m.AddRule(1, 9, m.Rule(flow_slot(FlowKey(A, B), 2), output=3, backup=2), group=5),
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
            m.Rule(flow_slot(FlowKey(A, B), 2), sends=(m.Send(2, B, A),), meter=7, watched=True),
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
    message.set_xid(READ_RULES_XID if command == m.ReadRules(1) else getattr(command, "xid", 0))
    message.serialize()
    assert encode(command) == bytes(message.buf)
