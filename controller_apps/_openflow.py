"""Translate between the framework's OpenFlow 1.3 messages and the logic's plain data."""

from typing import Any

from controller_apps._framework import ofproto, parser
from controller_apps._logic.messages import (
    MAX_XID,
    OUR_GROUPS,
    AddGroup,
    AddRule,
    Barrier,
    BarrierReply,
    ClearRules,
    Counters,
    DeleteGroup,
    DeleteRule,
    Event,
    Failover,
    Match,
    OldGroups,
    PacketIn,
    Port,
    PortStatus,
    ReadCounters,
    ReadGroups,
    Refused,
    Rule,
    RuleRemoved,
    SendFrame,
    Slot,
    SwitchCommand,
    SwitchUp,
)
from controller_apps._logic.pipeline import FORWARD

# The top half of a cookie marks a rule as ours ("SBOX"). The next bit marks a flow's first rule,
# whose counters we read, and the rest is the write's xid.
COOKIE = 0x53424F58 << 32
COOKIE_MASK = 0xFFFFFFFF << 32
_FIRST = MAX_XID + 1


def switch_up(datapath: Any) -> SwitchUp:
    ports = (port for port in datapath.ports.values() if port.port_no <= ofproto.OFPP_MAX)
    return SwitchUp(datapath.id, tuple(_port_status(datapath.id, port) for port in ports))


def decode(message: Any) -> Event | None:
    switch = message.datapath.id
    match message.msg_type:
        case ofproto.OFPT_PACKET_IN if "in_port" in message.match:
            return PacketIn(Port(switch, message.match["in_port"]), bytes(message.data))
        case ofproto.OFPT_BARRIER_REPLY:
            return BarrierReply(switch, message.xid)
        case ofproto.OFPT_PORT_STATUS if message.desc.port_no <= ofproto.OFPP_MAX:
            return _port_status(switch, message.desc, message.reason != ofproto.OFPPR_DELETE)
        case ofproto.OFPT_FLOW_REMOVED if message.cookie & COOKIE_MASK == COOKIE:
            idle = message.reason == ofproto.OFPRR_IDLE_TIMEOUT
            return RuleRemoved(switch, message.cookie & MAX_XID, idle)
        case ofproto.OFPT_MULTIPART_REPLY if (
            message.type == ofproto.OFPMP_GROUP_DESC and not message.xid
        ):
            groups = (group.group_id for group in message.body)
            return OldGroups(switch, tuple(group for group in groups if group in OUR_GROUPS))
        case ofproto.OFPT_MULTIPART_REPLY if message.type == ofproto.OFPMP_FLOW and not message.xid:
            return Counters(switch, tuple((_match(x.match), x.byte_count) for x in message.body))
        case ofproto.OFPT_ERROR:
            return Refused(switch, message.xid, _error_text(message))
    return None


def encode(datapath: Any, command: SwitchCommand) -> bytes:
    match command:
        case SendFrame():
            outputs = [parser.OFPActionOutput(port) for port in command.ports]
            message = parser.OFPPacketOut(
                datapath, ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER, outputs, command.frame
            )
        case AddRule():
            first = command.rule.idle_s and command.rule.slot.table == FORWARD
            message = parser.OFPFlowMod(
                datapath,
                cookie=COOKIE | command.xid | (_FIRST if first else 0),
                idle_timeout=command.rule.idle_s,
                flags=ofproto.OFPFF_SEND_FLOW_REM,
                instructions=_instructions(command.rule, command.group),
                **_slot_fields(command.rule.slot),
            )
        case DeleteRule():
            message = _delete(datapath, ofproto.OFPFC_DELETE_STRICT, **_slot_fields(command.slot))
        case ClearRules():
            message = _delete(datapath, ofproto.OFPFC_DELETE, table_id=ofproto.OFPTT_ALL)
        case AddGroup():
            message = parser.OFPGroupMod(
                datapath,
                ofproto.OFPGC_ADD,
                ofproto.OFPGT_FF,
                command.group,
                _buckets(command.failover),
            )
        case DeleteGroup():
            message = parser.OFPGroupMod(datapath, ofproto.OFPGC_DELETE, group_id=command.group)
        case ReadGroups():
            message = parser.OFPGroupDescStatsRequest(datapath)
        case ReadCounters():
            message = parser.OFPFlowStatsRequest(
                datapath, table_id=FORWARD, cookie=COOKIE | _FIRST, cookie_mask=COOKIE_MASK | _FIRST
            )
        case Barrier():
            message = parser.OFPBarrierRequest(datapath)
    # Replies to other apps' requests reach us too. Those to our reads are the ones with xid 0.
    message.set_xid(getattr(command, "xid", 0))
    message.serialize()
    return bytes(message.buf)


def _port_status(switch: int, port: Any, present: bool = True) -> PortStatus:
    down = port.state & ofproto.OFPPS_LINK_DOWN or port.config & ofproto.OFPPC_PORT_DOWN
    return PortStatus(
        Port(switch, port.port_no), present and not down, port.hw_addr, port.curr_speed / 1000
    )


def _error_text(error: Any) -> str:
    if error.type == ofproto.OFPET_EXPERIMENTER:
        return "a vendor's error"
    if (error.type, error.code) == (ofproto.OFPET_FLOW_MOD_FAILED, ofproto.OFPFMFC_TABLE_FULL):
        return "table full"
    return str(ofproto.ofp_error_code_to_str(error.type, error.code))


def _slot_fields(slot: Slot) -> dict[str, Any]:
    fields = {name: value for name, value in slot.match._asdict().items() if value is not None}
    return {"table_id": slot.table, "priority": slot.priority, "match": parser.OFPMatch(**fields)}


def _match(fields: Any) -> Match:
    return Match(*map(fields.get, Match._fields))


def _buckets(failover: Failover) -> list[Any]:
    backup = ofproto.OFPP_IN_PORT if failover.turns_back else failover.backup
    return [
        parser.OFPBucket(watch_port=watched, actions=[parser.OFPActionOutput(output)])
        for watched, output in ((failover.output, failover.output), (failover.backup, backup))
    ]


def _instructions(rule: Rule, group: int | None) -> list[Any]:
    if rule.goto is not None:
        return [parser.OFPInstructionGotoTable(rule.goto)]
    if rule.output is None:
        return []
    if group is None:
        action = parser.OFPActionOutput(rule.output, ofproto.OFPCML_NO_BUFFER)
    else:
        action = parser.OFPActionGroup(group)
    return [parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, [action])]


def _delete(datapath: Any, command: int, **fields: Any) -> Any:
    return parser.OFPFlowMod(
        datapath,
        command=command,
        cookie=COOKIE,
        cookie_mask=COOKIE_MASK,
        out_port=ofproto.OFPP_ANY,
        out_group=ofproto.OFPG_ANY,
        **fields,
    )
