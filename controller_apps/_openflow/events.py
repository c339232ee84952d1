"""The framework's OpenFlow 1.3 messages as the logic's events."""

from typing import Any

from controller_apps._core.messages import (
    LOCAL,
    MAX_XID,
    OUR_GROUPS,
    OUR_TREES,
    BarrierReply,
    Counters,
    Deposed,
    Event,
    Found,
    Hits,
    Loads,
    PacketIn,
    Port,
    PortCounters,
    PortStatus,
    Queues,
    Refused,
    RoleReply,
    RuleRemoved,
    SwitchUp,
)
from controller_apps._openflow.found import read_branch, read_group, read_rule
from controller_apps._openflow.framework import ofproto
from controller_apps._openflow.matches import read_match
from controller_apps._openflow.wire import COOKIE, COOKIE_MASK, READ_HITS_XID, READ_XIDS

_DEPOSED = {
    (ofproto.OFPET_BAD_REQUEST, ofproto.OFPBRC_IS_SLAVE),
    (ofproto.OFPET_ROLE_REQUEST_FAILED, ofproto.OFPRRFC_STALE),
}


def switch_up(datapath: Any) -> SwitchUp:
    ports = (port for port in datapath.ports.values() if _is_served(port))
    return SwitchUp(datapath.id, tuple(_port_status(datapath.id, port) for port in ports))


def decode(message: Any) -> Event | None:
    switch = message.datapath.id
    match message.msg_type:
        case ofproto.OFPT_PACKET_IN if "in_port" in message.match:
            return PacketIn(Port(switch, message.match["in_port"]), bytes(message.data))
        case ofproto.OFPT_BARRIER_REPLY:
            return BarrierReply(switch, message.xid)
        case ofproto.OFPT_PORT_STATUS if _is_served(message.desc):
            return _port_status(switch, message.desc, message.reason != ofproto.OFPPR_DELETE)
        case ofproto.OFPT_FLOW_REMOVED if message.cookie & COOKIE_MASK == COOKIE:
            idle = message.reason == ofproto.OFPRR_IDLE_TIMEOUT
            return RuleRemoved(switch, message.cookie & MAX_XID, idle)
        case ofproto.OFPT_MULTIPART_REPLY if message.xid in READ_XIDS:
            return _answer(switch, message)
        case ofproto.OFPT_ROLE_REPLY:
            roles = (
                message.role == r for r in (ofproto.OFPCR_ROLE_MASTER, ofproto.OFPCR_ROLE_SLAVE)
            )
            master, slave = roles
            return RoleReply(switch, master, slave, message.generation_id)
        case ofproto.OFPT_ERROR if (message.type, getattr(message, "code", None)) in _DEPOSED:
            return Deposed(switch)
        case ofproto.OFPT_ERROR:
            return Refused(switch, message.xid, _error_text(message), _is_full(message))
    return None


def _answer(switch: int, reply: Any) -> Event | None:
    match reply.type:
        case ofproto.OFPMP_FLOW if reply.xid == READ_HITS_XID:
            hits = tuple((x.priority, x.packet_count, x.byte_count) for x in reply.body)
            return Hits(switch, hits, bool(reply.flags & ofproto.OFPMPF_REPLY_MORE))
        case ofproto.OFPMP_FLOW if reply.xid:
            return Found(switch, rules=tuple(filter(None, map(read_rule, reply.body))))
        case ofproto.OFPMP_FLOW:
            counts = ((read_match(x.match), x.byte_count) for x in reply.body)
            return Counters(switch, tuple((match, n) for match, n in counts if match is not None))
        case ofproto.OFPMP_PORT_STATS if reply.xid:
            return Loads(switch, tuple((x.port_no, x.tx_bytes) for x in reply.body))
        case ofproto.OFPMP_PORT_STATS:
            return PortCounters(switch, tuple((x.port_no, x.rx_packets) for x in reply.body))
        case ofproto.OFPMP_QUEUE:
            return Queues(switch, tuple((x.port_no, x.queue_id) for x in reply.body))
        case ofproto.OFPMP_GROUP_DESC:
            ours = (group for group in reply.body if group.group_id in OUR_GROUPS)
            branches = tuple(read_branch(x) for x in reply.body if x.group_id in OUR_TREES)
            return Found(switch, branches, tuple((x.group_id, read_group(x)) for x in ours))
        case ofproto.OFPMP_METER_CONFIG:
            meters = ((x.meter_id, x.bands[0].rate) for x in reply.body if x.bands)
            return Found(switch, meters=tuple(meters))
    return None


def _is_served(port: Any) -> bool:
    return bool(port.port_no <= ofproto.OFPP_MAX or port.port_no == LOCAL)


def _port_status(switch: int, port: Any, present: bool = True) -> PortStatus:
    down = port.state & ofproto.OFPPS_LINK_DOWN or port.config & ofproto.OFPPC_PORT_DOWN
    name = port.name.decode(errors="replace") if isinstance(port.name, bytes) else port.name
    name = "".join(filter(str.isprintable, name))
    is_up = present and not down
    return PortStatus(Port(switch, port.port_no), is_up, port.hw_addr, port.curr_speed / 1000, name)


def _is_full(error: Any) -> bool:
    full = ofproto.OFPET_FLOW_MOD_FAILED, ofproto.OFPFMFC_TABLE_FULL
    return (error.type, getattr(error, "code", None)) == full


def _error_text(error: Any) -> str:
    if error.type == ofproto.OFPET_EXPERIMENTER:
        return "a vendor's error"
    if _is_full(error):
        return "table full"
    return str(ofproto.ofp_error_code_to_str(error.type, error.code))
