"""Read back, from the framework's statistics, the rules and groups that `_wire` wrote."""

from dataclasses import replace
from typing import Any

from controller_apps._core.messages import (
    ADMIT,
    GARBLED,
    MAX_XID,
    Failover,
    FoundRule,
    Match,
    Rule,
    Send,
    Slot,
)
from controller_apps._openflow.framework import ofproto
from controller_apps._openflow.wire import COUNTED


def read_match(fields: Any) -> Match:
    return Match(*map(fields.get, Match._fields[:4]))


def read_rule(entry: Any) -> FoundRule | None:
    """None for a match that we never write: that rule is not ours, whatever its cookie."""
    if any(
        name not in Match._fields[:4] or isinstance(v, tuple) for name, v in entry.match.items()
    ):
        return None
    slot = Slot(entry.table_id, entry.priority, read_match(entry.match))
    watched = slot.table == ADMIT and bool(entry.cookie & COUNTED)
    found = FoundRule(
        entry.cookie & MAX_XID, Rule(slot, idle_s=entry.idle_timeout, watched=watched)
    )
    try:
        for instruction in entry.instructions:
            found = _with(found, instruction)
    except (AttributeError, KeyError, ValueError):
        return FoundRule(found.xid, Rule(slot, goto=GARBLED))
    return found


def read_group(group: Any) -> Failover | None:
    try:
        first, second = group.buckets
        [to_output], [to_backup] = first.actions, second.actions
        turns_back = to_backup.port == ofproto.OFPP_IN_PORT
        sound = to_output.port == first.watch_port and (
            turns_back or to_backup.port == second.watch_port
        )
    except (AttributeError, ValueError):
        return None
    if sound and group.type == ofproto.OFPGT_FF:
        return Failover(first.watch_port, second.watch_port, turns_back)
    return None


def _with(found: FoundRule, instruction: Any) -> FoundRule:
    rule = found.rule
    if instruction.type == ofproto.OFPIT_GOTO_TABLE:
        return found._replace(rule=replace(rule, goto=instruction.table_id))
    if instruction.type == ofproto.OFPIT_METER:
        return found._replace(rule=replace(rule, meter=instruction.meter_id))
    if instruction.type != ofproto.OFPIT_APPLY_ACTIONS:
        raise ValueError(instruction.type)
    match instruction.actions:
        case [action] if action.type == ofproto.OFPAT_GROUP:
            return found._replace(group=action.group_id)
        case [action]:
            return found._replace(rule=replace(rule, output=action.port))
    return found._replace(rule=replace(rule, sends=_sends(instruction.actions, rule.slot.match)))


def _sends(actions: list[Any], match: Match) -> tuple[Send, ...]:
    sends = []
    for start in range(0, len(actions), 3):
        *rewrites, output = actions[start : start + 3]
        fields = {action.key: action.value for action in rewrites}
        port = match.in_port if output.port == ofproto.OFPP_IN_PORT else None
        sends.append(Send(port or output.port, fields["eth_src"], fields["eth_dst"]))
    return tuple(sends)
