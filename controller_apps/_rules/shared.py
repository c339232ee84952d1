"""Shared rules: a rule in table 1 for each destination, and a group for each tree.

They lie beneath every flow's own rules. Where some packets for a destination belong to such flows,
traps catch those at their first switch, and rules for the links' ports let others pass above them.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller_apps._core.addresses import ANY_LABEL
from controller_apps._core.headers import EVERYTHING, Headers
from controller_apps._core.messages import (
    BRANCHES,
    FORWARD,
    TO_CONTROLLER,
    Match,
    Place,
    Port,
    Rule,
    Slot,
)
from controller_apps._view.topology import Topology

_DESTINATION, _TRAP, _TRANSIT, _SENDER_TRAP, _GUARD = 50, 60, 70, 80, 90

# A labelled frame that has outrun its own rule must not take the short way past its functions.
GUARD_RULE = Rule(Slot(FORWARD, _GUARD, Match(eth_src=ANY_LABEL)), output=TO_CONTROLLER)


class SharedFamily(NamedTuple):
    """The rules for one destination, those of one tree, or with neither, the guards."""

    mac: str | None = None
    tree: int | None = None


GUARDS = SharedFamily()


def is_shared(slot: Slot) -> bool:
    return slot.table == BRANCHES or (
        slot.table == FORWARD and _DESTINATION <= slot.priority <= _GUARD
    )


def shared_family(slot: Slot) -> SharedFamily:
    if slot.table == BRANCHES:
        return SharedFamily(None, slot.priority)
    return SharedFamily(slot.match.eth_dst)


def branch_slot(tree: int) -> Slot:
    return Slot(BRANCHES, tree, Match())


def branch_rule(slot: Slot, ports: Sequence[int], backup: int | None) -> Rule:
    return Rule(slot, ports[0], backup, spread=tuple(ports[1:]))


def ports_in_use(topology: Topology, switch: int, branch: Rule) -> Sequence[int]:
    """Those that a branch sends by now, with the carrier that its ports have."""
    ports = branch.ways
    if topology.no_carrier:
        if not branch.spread and ports and topology.has_carrier(Port(switch, ports[0])):
            return ports[:1]
        ports = tuple(port for port in ports if topology.has_carrier(Port(switch, port)))
    return ports if branch.spread else ports[:1]


def destination_slot(mac: str) -> Slot:
    return Slot(FORWARD, _DESTINATION, Match(None, None, mac))


def transit_slot(mac: str, in_port: int) -> Slot:
    return Slot(FORWARD, _TRANSIT, Match(in_port, None, mac))


def is_shared_trap(slot: Slot) -> bool:
    return slot.priority in (_TRAP, _SENDER_TRAP)


def fenced_rules(
    way: Rule, apart: Iterable[tuple[str | None, Headers]], link_ports: Iterable[int]
) -> list[Rule]:
    """What stands in for a destination's rule where these packets must not take it.

    Each is given by its source, or None for every host of the switch. Where that is all packets,
    the rule is left out, so a host that has just come cannot slip past the plan.
    """
    mac, apart = way.slot.match.eth_dst or "", set(apart)
    rules = [] if (None, EVERYTHING) in apart else [way]
    for source, headers in apart if rules else ():
        match = Match(None, source, mac, None, None if headers == EVERYTHING else headers)
        rules.append(Rule(Slot(FORWARD, _SENDER_TRAP if source else _TRAP, match), TO_CONTROLLER))
    if way.tree is not None and any(source is None for source, _ in apart):
        rules += (Rule(transit_slot(mac, port), tree=way.tree) for port in link_ports)
    return rules


def guard_place(switch: int) -> Place:
    return Place(switch, GUARD_RULE.slot)
