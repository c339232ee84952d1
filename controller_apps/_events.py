"""The framework's OpenFlow 1.3 messages as the logic's events."""

from typing import Any

from controller_apps._framework import ofproto
from controller_apps._logic.messages import (
    MAX_XID,
    OUR_GROUPS,
    BarrierReply,
    Counters,
    Event,
    Match,
    OldGroups,
    PacketIn,
    Port,
    PortStatus,
    Refused,
    RuleRemoved,
    SwitchUp,
)
from controller_apps._wire import COOKIE, COOKIE_MASK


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


def _match(fields: Any) -> Match:
    return Match(*map(fields.get, Match._fields))
