"""The logic's commands as OpenFlow 1.3 messages.

The frameworks take 0.2 ms to serialise a rule, which was a third of the time to reroute a batch.
This takes a twentieth of that. The tests hold it to their output, byte for byte.
"""

from dataclasses import replace
from functools import lru_cache
from struct import Struct, pack

from controller_apps._core import messages as m
from controller_apps._core.frames import mac_bytes
from controller_apps._core.headers import UNTAGGED
from controller_apps._openflow.matches import (
    ETH_DST,
    ETH_SRC,
    VID_PRESENT,
    encode_match,
    field_head,
)

# The top half of a cookie marks a rule as ours ("SBOX"). The next bit marks a rule whose counters
# we read, and the rest is the write's xid.
COOKIE = 0x53424F58 << 32
COOKIE_MASK = 0xFFFFFFFF << 32
COUNTED = m.MAX_XID + 1
# Tells the rules that we read in full from those whose counters we read.
READ_RULES_XID = 0xD3424F58
# And all of a switch's ports from the one whose link is in doubt.
READ_LOADS_XID = 0xD3424F5B
READ_HITS_XID = 0xD3424F5C
READ_XIDS = 0, READ_RULES_XID, READ_LOADS_XID, READ_HITS_XID
_XIDS = {m.ReadRules: READ_RULES_XID, m.ReadLoads: READ_LOADS_XID, m.ReadHits: READ_HITS_XID}

# The specification's constants, under its names less the prefix.
_VERSION = 4
_PACKET_OUT, _FLOW_MOD, _GROUP_MOD, _MULTIPART_REQUEST, _BARRIER_REQUEST = 13, 14, 15, 18, 20
_ROLE_REQUEST, _CR_ROLE_NOCHANGE, _CR_ROLE_MASTER, _CR_ROLE_SLAVE = 24, 0, 2, 3
_FC_ADD, _FC_DELETE_STRICT = 0, 4
_GC_ADD, _GC_MODIFY, _GC_DELETE, _GT_SELECT, _GT_FF = 0, 1, 2, 1, 3
_MP_FLOW, _MP_PORT_STATS, _MP_QUEUE, _MP_GROUP_DESC, _MP_METER_CONFIG = 1, 4, 5, 7, 10
_MP_TABLE_FEATURES = 12
_METER_MOD, _MC_ADD, _MC_MODIFY, _MC_DELETE, _MF_KBPS_BURST, _MBT_DROP = 29, 0, 1, 2, 1 | 4, 1
_IT_GOTO_TABLE, _IT_APPLY_ACTIONS, _IT_METER = 1, 4, 6
_AT_OUTPUT, _AT_SET_QUEUE, _AT_GROUP, _AT_SET_FIELD = 0, 21, 22, 25
_AT_PUSH_VLAN, _AT_POP_VLAN, _AT_DEC_NW_TTL = 17, 18, 24
_SET_ASYNC = 28
_FF_SEND_FLOW_REM = 1
_P_IN_PORT = 0xFFFFFFF8
_ANY = _NO_BUFFER = 0xFFFFFFFF
_CML_NO_BUFFER = 0xFFFF
_TT_ALL = 0xFF
# What a packet-out has for its frame and its outputs, and what each output takes.
_ROOM_BYTES, _OUTPUT_BYTES = 0xFFFF - 32, 16

_HEADER, _FLOW_MOD_HEAD = Struct("!BBHI").pack, Struct("!BBHIQ").pack
_FLOW_MOD_FIELDS = Struct("!QBBHHHIIIH2x").pack


def encode(command: m.SwitchCommand) -> bytes:
    """Commands without an xid go as 0, which tells the replies to our reads from other apps'.

    A message holds 64 kB, so a frame for many ports takes several.
    """
    if isinstance(command, m.AddRule):
        cookie, tail = _rule_parts(command.rule, command.group)
        return (
            _FLOW_MOD_HEAD(_VERSION, _FLOW_MOD, 16 + len(tail), command.xid, cookie | command.xid)
            + tail
        )
    if isinstance(command, m.Barrier):
        return _HEADER(_VERSION, _BARRIER_REQUEST, 8, command.xid)
    if isinstance(command, m.SendFrame):
        most = (_ROOM_BYTES - len(command.frame)) // _OUTPUT_BYTES
        if len(command.ports) > most:
            starts = range(0, len(command.ports), most) if most > 0 else ()
            parts = (replace(command, ports=command.ports[n : n + most]) for n in starts)
            return b"".join(map(encode, parts))
    kind, body = _body(command)
    xid = getattr(command, "xid", None) or _XIDS.get(type(command), 0)
    return _HEADER(_VERSION, kind, 8 + len(body), xid) + body


def burst_kbit(kbps: int) -> int:
    """A meter allows a tenth of a second, and some frames, so that TCP can reach the rate."""
    return max(kbps // 10, 120)


def _body(command: m.SwitchCommand) -> tuple[int, bytes]:
    match command:
        case m.SendFrame():
            actions = _outputs(command.ports)
            if command.queue is not None:
                actions = pack("!HHI", _AT_SET_QUEUE, 8, command.queue) + actions
            header = pack("!IIH6x", _NO_BUFFER, m.TO_CONTROLLER, len(actions))
            return _PACKET_OUT, header + actions + command.frame
        case m.DeleteRule():
            return _FLOW_MOD, pack("!Q", COOKIE) + _flow_mod(_FC_DELETE_STRICT, command.slot)
        case m.AddGroup():
            group = command.failover
            buckets = _bucket(group.output, group.output_turns_back, group.output_sets)
            buckets += _bucket(group.backup, group.turns_back, group.backup_sets)
            return _GROUP_MOD, pack("!HBxI", _GC_ADD, _GT_FF, command.group) + buckets
        case m.AddBranch():
            return _GROUP_MOD, _branch(command.rule, _GC_MODIFY if command.exists else _GC_ADD)
        case m.DeleteGroup():
            return _GROUP_MOD, pack("!HBxI", _GC_DELETE, _GT_FF, command.group)
        case m.AddMeter():
            band = pack("!HHII4x", _MBT_DROP, 16, command.kbps, burst_kbit(command.kbps))
            how = _MC_MODIFY if command.exists else _MC_ADD
            return _METER_MOD, pack("!HHI", how, _MF_KBPS_BURST, command.meter) + band
        case m.DeleteMeter():
            return _METER_MOD, pack("!HHI", _MC_DELETE, 0, command.meter)
        case m.AskForExpired():
            # For a master and for a slave: the reasons for packet-ins, ports' news and removals.
            return _SET_ASYNC, pack("!6I", 0b111, 0, 0b111, 0b111, 0b1111, 0)
        case m.ReadCounters() | m.ReadHits() | m.ReadRules():
            table = _TT_ALL if isinstance(command, m.ReadRules) else command.table
            counted, table = (COUNTED, _TT_ALL) if table is None else (0, table)
            cookie = COOKIE | counted, COOKIE_MASK | counted
            request = pack("!HH4xB3xII4xQQ", _MP_FLOW, 0, table, _ANY, _ANY, *cookie)
            return _MULTIPART_REQUEST, request + encode_match(m.Match())
        case m.ReadPortCounters():
            return _MULTIPART_REQUEST, pack("!HH4xI4x", _MP_PORT_STATS, 0, command.port)
        case m.ReadLoads():
            return _MULTIPART_REQUEST, pack("!HH4xI4x", _MP_PORT_STATS, 0, _ANY)
        case m.ReadSizes():
            return _MULTIPART_REQUEST, pack("!HH4x", _MP_TABLE_FEATURES, 0)
        case m.ReadQueues():
            return _MULTIPART_REQUEST, pack("!HH4xII", _MP_QUEUE, 0, command.port, _ANY)
        case m.ReadGroups():
            return _MULTIPART_REQUEST, pack("!HH4x", _MP_GROUP_DESC, 0)
        case m.ReadMeters():
            return _MULTIPART_REQUEST, pack("!HH4xI4x", _MP_METER_CONFIG, 0, _ANY)
        case m.SetRole():
            role = _CR_ROLE_MASTER if command.master else _CR_ROLE_SLAVE
            role = _CR_ROLE_NOCHANGE if command.generation is None else role
            return _ROLE_REQUEST, pack("!I4xQ", role, command.generation or 0)
    raise TypeError(command)


@lru_cache(maxsize=256)
def _rule_parts(rule: m.Rule, group: int | None) -> tuple[int, bytes]:
    """Its cookie without the xid, and all that follows. Many switches get the same shared rule."""
    counted = COUNTED if rule.watched or rule.starts_plain_flow else 0
    return COOKIE | counted, _flow_mod(_FC_ADD, rule.slot, rule.idle_s) + _instructions(rule, group)


@lru_cache(maxsize=256)
def _flow_mod(command: int, slot: m.Slot, idle_s: int = 0) -> bytes:
    """From after the cookie to the end of the match, which a plain flow's rules have in common."""
    fixed = COOKIE_MASK, slot.table, command, idle_s, 0, slot.priority, _NO_BUFFER, _ANY, _ANY
    return _FLOW_MOD_FIELDS(*fixed, _FF_SEND_FLOW_REM) + encode_match(slot.match)


def _instructions(rule: m.Rule, group: int | None) -> bytes:
    """Without a `group`, as on a switch that has none, a rule goes without its backup."""
    meter = b"" if rule.meter is None else pack("!HHI", _IT_METER, 8, rule.meter)
    goto = b"" if rule.goto is None else pack("!HHB3x", _IT_GOTO_TABLE, 8, rule.goto)
    if rule.sends:
        ways = [_send(send, rule.slot.match.in_port) for send in rule.sends]
        if rule.fallback and group is not None:
            ways[-1] = _rewrites(*rule.group_addresses) + pack("!HHI", _AT_GROUP, 8, group)
    elif rule.tree or group:
        ways = [pack("!HHI", _AT_GROUP, 8, rule.tree or group)]
    else:
        ways = [] if rule.output is None else [_outputs((rule.output,))]
    if rule.pops:
        ways.insert(-rule.pops, pack("!HH4x", _AT_POP_VLAN, 8))
    if rule.tag:
        ways.insert(0, _tagging(rule.tag, rule.slot.match))
    if rule.routes:
        ways.insert(0, pack("!HH4x", _AT_DEC_NW_TTL, 8))
    actions = b"".join(ways)
    return meter + (actions and pack("!HH4x", _IT_APPLY_ACTIONS, 8 + len(actions))) + actions + goto


def _tagging(vlan: int, match: m.Match) -> bytes:
    lacks_tag = match.headers is not None and match.headers.vlan == UNTAGGED
    push = pack("!HHH2x", _AT_PUSH_VLAN, 8, 0x8100) * lacks_tag
    return push + pack("!HH4sH6x", _AT_SET_FIELD, 16, field_head("vlan_vid"), VID_PRESENT | vlan)


def _send(send: m.Send, in_port: int | None) -> bytes:
    port = _P_IN_PORT if send.port == in_port else send.port
    return _rewrites(send.source, send.target) + _outputs((port,))


def _rewrites(source: str | None, target: str | None) -> bytes:
    return b"".join(
        pack("!HH4s6s2x", _AT_SET_FIELD, 16, field, mac_bytes(mac))
        for field, mac in ((ETH_SRC, source), (ETH_DST, target))
        if mac is not None
    )


@lru_cache(maxsize=1024)
def _outputs(ports: tuple[int, ...]) -> bytes:
    return b"".join(pack("!HHIH6x", _AT_OUTPUT, 16, port, _CML_NO_BUFFER) for port in ports)


def _branch(rule: m.Rule, command: int) -> bytes:
    """Either kind of group passes over a port that is down."""
    kind, weight = (_GT_SELECT, 1) if rule.spread else (_GT_FF, 0)
    buckets = b"".join(_bucket(port, False, (None, None), weight) for port in rule.ways)
    return pack("!HBxI", command, kind, rule.slot.priority) + buckets


def _bucket(port: int, turns_back: bool, sets: m.Addresses, weight: int = 0) -> bytes:
    actions = _rewrites(*sets) + _outputs((_P_IN_PORT if turns_back else port,))
    return pack("!HHII4x", 16 + len(actions), weight, port, _ANY) + actions
