"""Translate between the framework's OpenFlow 1.3 messages and the logic's plain data."""

from typing import Any

from controller_apps._framework import ofproto, parser
from controller_apps._logic.messages import (
    AddRule,
    Barrier,
    BarrierReply,
    ClearRules,
    DeleteRule,
    Event,
    PacketIn,
    Port,
    PortStatus,
    Refused,
    Rule,
    RuleRemoved,
    SendFrame,
    Slot,
    SwitchUp,
)

# The top half of a cookie marks a rule as ours ("SBOX"); the bottom half is the write's xid.
COOKIE = 0x53424F58 << 32
COOKIE_MASK = 0xFFFFFFFF << 32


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
            return RuleRemoved(switch, message.cookie & ~COOKIE_MASK, idle)
        case ofproto.OFPT_ERROR:
            return Refused(switch, message.xid, _error_text(message))
    return None


def encode(
    datapath: Any, command: AddRule | DeleteRule | ClearRules | Barrier | SendFrame
) -> bytes:
    match command:
        case SendFrame():
            outputs = [parser.OFPActionOutput(port) for port in command.ports]
            message = parser.OFPPacketOut(
                datapath, ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER, outputs, command.frame
            )
        case AddRule():
            message = parser.OFPFlowMod(
                datapath,
                cookie=COOKIE | command.xid,
                idle_timeout=command.rule.idle_s,
                flags=ofproto.OFPFF_SEND_FLOW_REM,
                instructions=_instructions(command.rule),
                **_slot_fields(command.rule.slot),
            )
        case DeleteRule():
            message = _delete(datapath, ofproto.OFPFC_DELETE_STRICT, **_slot_fields(command.slot))
        case ClearRules():
            message = _delete(datapath, ofproto.OFPFC_DELETE, table_id=ofproto.OFPTT_ALL)
        case Barrier():
            message = parser.OFPBarrierRequest(datapath)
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


def _instructions(rule: Rule) -> list[Any]:
    if rule.goto is not None:
        return [parser.OFPInstructionGotoTable(rule.goto)]
    if rule.output is None:
        return []
    output = parser.OFPActionOutput(rule.output, ofproto.OFPCML_NO_BUFFER)
    return [parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, [output])]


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
