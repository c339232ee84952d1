"""Between the logic's rules and those that a switch with a front holds.

The logic knows two tables, and writes a VLAN as part of an address. Such a switch has the two
behind its front, matches the tag, and sets or removes it. Without a front the rules are the same.
"""

from collections.abc import Callable
from typing import NamedTuple

from controller_apps._core.addresses import ANY_LABEL, LABEL, bare, in_vlan, is_group, vlan_of
from controller_apps._core.headers import EVERYTHING, UNTAGGED
from controller_apps._core.messages import (
    ADMIT,
    BEHIND_FRONT,
    BRANCHES,
    FORWARD,
    GARBLED,
    PORTS,
    TO_CONTROLLER,
    Match,
    Port,
    Rule,
    Send,
    Slot,
)
from controller_apps._core.vlans import Vlans
from controller_apps._rules.front import is_trust

_TABLES = {PORTS: 0, ADMIT: BEHIND_FRONT + ADMIT, FORWARD: BEHIND_FRONT + FORWARD}


class Dialect(NamedTuple):
    has_front: bool = False
    has_vlans: bool = False

    def table(self, table: int) -> int:
        return _TABLES.get(table, table) if self.has_front else table

    def slot(self, slot: Slot) -> Slot:
        if not self.has_front:
            return slot
        match = slot.match
        if self.has_vlans and _names_hosts(match):
            in_port, source, target, _, headers = match
            headers = (headers or EVERYTHING)._replace(vlan=match_vlan(match) or UNTAGGED)
            match = Match(in_port, source and bare(source), target and bare(target), None, headers)
        return Slot(self.table(slot.table), slot.priority, match)

    def rule(self, rule: Rule, switch: int, vlans: Vlans) -> Rule:
        if not self.has_front or rule.slot.table == BRANCHES:
            return rule
        held = Rule(self.slot(rule.slot), *rule[1:])  # several times quicker than `_replace`
        if rule.goto is not None:
            held = held._replace(goto=self.table(rule.goto))
        if not (self.has_vlans and (vlan := match_vlan(rule.slot.match))):
            return held
        if not rule.sends:
            return held._replace(
                pops=int(vlans.untagged.get(Port(switch, rule.output or 0)) == vlan)
            )
        onward = _send_vlan(rule.sends[-1])

        def pops(send: Send) -> bool:
            is_untagged = vlans.untagged.get(Port(switch, send.port)) == onward
            return is_untagged and not send.source.startswith(LABEL)

        return held._replace(
            sends=tuple(_addressed(send, bare) for send in sorted(rule.sends, key=pops)),
            fallback=rule.fallback and _addressed(rule.fallback, bare),
            tag=None if onward == vlan else onward,
            pops=sum(map(pops, rule.sends)),
        )

    def read_match(self, match: Match) -> Match:
        if not (self.has_vlans and match.headers and _names_hosts(match)):
            return match
        in_port, source, target, _, headers = match
        vlan = None if match.headers.vlan == UNTAGGED else match.headers.vlan
        headers = match.headers._replace(vlan=None)
        source, target = (mac and in_vlan(mac, vlan) for mac in (source, target))
        return Match(in_port, source, target, None, None if headers == EVERYTHING else headers)

    def read_rule(self, held: Rule) -> Rule | None:
        """The inverse of `rule`. None for one that stands where the logic has none."""
        slot = held.slot
        if slot.table == BRANCHES:
            return held
        if not self.has_front:
            return held if slot.table in (ADMIT, FORWARD) else None
        tables = {theirs: ours for ours, theirs in _TABLES.items()}
        if slot.table not in tables or (slot.table == 0 and not is_trust(slot)):
            return None
        match = self.read_match(slot.match)
        vlan = held.tag or match_vlan(match)
        sends = [_addressed(send, lambda mac: in_vlan(mac, vlan)) for send in held.sends]
        if held.pops and sends and is_group(sends[-1].target):
            sends.sort()
        return held._replace(
            slot=Slot(tables[slot.table], slot.priority, match),
            goto=None if held.goto is None else tables.get(held.goto, GARBLED),
            sends=tuple(sends),
            fallback=held.fallback and _addressed(held.fallback, lambda mac: in_vlan(mac, vlan)),
            tag=None,
            pops=0,
        )


def within_vlans(
    vlans: Vlans, switch: int, rule: Rule, is_inside: Callable[[Port], bool]
) -> Rule | None:
    """For a rule that was made under other settings. None if nothing of it may stay.

    No frame may come from or go to a port that does not carry its VLAN, unless that `is_inside` the
    network: on a link, a function or a mirror.
    """
    match = rule.slot.match
    vlan = match_vlan(match)
    if not (vlans.is_on and _names_hosts(match)):
        return None if vlan else rule

    def may_use(number: int | None, vlan: int | None, source: str | None) -> bool:
        if number in (None, TO_CONTROLLER) or (source or "").startswith(LABEL):
            return True
        return is_inside(port := Port(switch, number or 0)) or vlans.carries(port, vlan)

    sends = tuple(x for x in rule.sends if may_use(x.port, _send_vlan(x), x.source))
    if (
        (match.headers and match.headers.vlan is not None)
        or not (may_use(match.in_port, vlan, match.eth_src) and may_use(rule.output, vlan, None))
        or (sends != rule.sends and not is_group(rule.sends[-1].target))
    ):
        return None
    return rule._replace(sends=sends)


def match_vlan(match: Match) -> int | None:
    return vlan_of(match.eth_src or "") or vlan_of(match.eth_dst or "")


def _send_vlan(send: Send) -> int | None:
    return vlan_of(send.source) or vlan_of(send.target)


def _names_hosts(match: Match) -> bool:
    return bool(match.eth_src or match.eth_dst) and not (
        match.eth_type or match.eth_src == ANY_LABEL
    )


def _addressed(send: Send, change: Callable[[str], str]) -> Send:
    return Send(send.port, change(send.source), change(send.target))
