"""Read back, from the framework's statistics, the rules and groups that `wire` wrote."""

from typing import Any

from controller_apps._core.messages import (
    BRANCHES,
    GARBLED,
    MAX_XID,
    OUR_TREES,
    Addresses,
    Failover,
    FoundRule,
    Match,
    Rule,
    Send,
    Slot,
)
from controller_apps._openflow.framework import ofproto
from controller_apps._openflow.matches import VID_PRESENT, read_match
from controller_apps._openflow.wire import COUNTED


def read_rule(entry: Any) -> FoundRule | None:
    """None for a match that we never write: that rule is not ours, whatever its cookie."""
    if (match := read_match(entry.match)) is None:
        return None
    slot = Slot(entry.table_id, entry.priority, match)
    rule = Rule(slot, idle_s=entry.idle_timeout)
    watched = bool(entry.cookie & COUNTED) and not rule.starts_plain_flow  # which is always counted
    found = FoundRule(entry.cookie & MAX_XID, rule._replace(watched=watched))
    try:
        for instruction in entry.instructions:
            found = _with(found, instruction)
    except (AttributeError, ValueError):
        return FoundRule(found.xid, Rule(slot, goto=GARBLED))
    return found


def read_group(group: Any) -> Failover | None:
    try:
        (output, output_turns, output_sets), (backup, turns, sets) = map(_bucket, group.buckets)
    except (AttributeError, ValueError):
        return None
    if group.type != ofproto.OFPGT_FF:
        return None
    return Failover(output, backup, turns, output_turns, output_sets, sets)


def read_branch(group: Any) -> FoundRule:
    slot = Slot(BRANCHES, group.group_id, Match())
    try:
        first, *others = buckets = list(map(_bucket, group.buckets))
    except (AttributeError, ValueError):
        return FoundRule(0, Rule(slot, goto=GARBLED))
    ports = tuple(port for port, *_ in others)
    if any(turns_back or any(sets) for _, turns_back, sets in buckets):
        return FoundRule(0, Rule(slot, goto=GARBLED))
    if group.type == ofproto.OFPGT_FF and len(ports) <= 1:
        return FoundRule(0, Rule(slot, first[0], next(iter(ports), None)))
    if group.type == ofproto.OFPGT_SELECT and ports:
        return FoundRule(0, Rule(slot, first[0], spread=ports))
    return FoundRule(0, Rule(slot, goto=GARBLED))


def _bucket(bucket: Any) -> tuple[int, bool, Addresses]:
    *rewrites, output = bucket.actions
    if output.port not in (bucket.watch_port, ofproto.OFPP_IN_PORT):
        raise ValueError(output.port)
    return bucket.watch_port, output.port == ofproto.OFPP_IN_PORT, _addresses(rewrites)


def _with(found: FoundRule, instruction: Any) -> FoundRule:
    rule = found.rule
    if instruction.type == ofproto.OFPIT_GOTO_TABLE:
        return found._replace(rule=rule._replace(goto=instruction.table_id))
    if instruction.type == ofproto.OFPIT_METER:
        return found._replace(rule=rule._replace(meter=instruction.meter_id))
    if instruction.type != ofproto.OFPIT_APPLY_ACTIONS:
        raise ValueError(instruction.type)
    rule, actions = _with_tags(rule, instruction.actions)
    match actions:
        case []:
            return found._replace(rule=rule)
        case [action] if action.type == ofproto.OFPAT_GROUP and action.group_id in OUR_TREES:
            return found._replace(rule=rule._replace(tree=action.group_id))
        case [action] if action.type == ofproto.OFPAT_GROUP:
            return found._replace(rule=rule, group=action.group_id)
        case [action]:
            return found._replace(rule=rule._replace(output=action.port))
        case [*earlier, first, second, action] if action.type == ofproto.OFPAT_GROUP:
            rule = rule._replace(sends=_sends(earlier, rule.slot.match))
            return FoundRule(found.xid, rule, action.group_id, _both_addresses([first, second]))
    return found._replace(rule=rule._replace(sends=_sends(actions, rule.slot.match)))


def _with_tags(rule: Rule, actions: list[Any]) -> tuple[Rule, list[Any]]:
    """Take out the actions on tags and on the TTL."""
    others = []
    for position, action in enumerate(actions):
        if action.type == ofproto.OFPAT_DEC_NW_TTL:
            rule = rule._replace(routes=True)
        elif action.type == ofproto.OFPAT_POP_VLAN:
            rule = rule._replace(
                pops=sum(x.type == ofproto.OFPAT_OUTPUT for x in actions[position:])
            )
        elif action.type == ofproto.OFPAT_SET_FIELD and action.key == "vlan_vid":
            rule = rule._replace(tag=action.value ^ VID_PRESENT)
        elif action.type != ofproto.OFPAT_PUSH_VLAN:
            others.append(action)
    return rule, others


def _sends(actions: list[Any], match: Match) -> tuple[Send, ...]:
    sends = []
    for start in range(0, len(actions), 3):
        *rewrites, output = actions[start : start + 3]
        port = match.in_port if output.port == ofproto.OFPP_IN_PORT else None
        sends.append(Send(port or output.port, *_both_addresses(rewrites)))
    return tuple(sends)


def _both_addresses(rewrites: list[Any]) -> tuple[str, str]:
    source, target = _addresses(rewrites)
    if source is None or target is None:
        raise ValueError(rewrites)
    return source, target


def _addresses(rewrites: list[Any]) -> Addresses:
    fields = {action.key: action.value for action in rewrites}
    addresses = fields.pop("eth_src", None), fields.pop("eth_dst", None)
    if fields:
        raise ValueError(fields)
    return addresses
