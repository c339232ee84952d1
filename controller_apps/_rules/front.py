"""The tables that stand in front of ours once there are access rules or VLANs.

Table 0 sorts packets by their port. Those from links and functions go straight on. A host's get
their VLAN's tag, and then pass the access rules. These are in table 2 or in table 3, so that new
ones can be written beside the old, and each packet meets all of the one or all of the other.
"""

from collections.abc import Iterator
from typing import NamedTuple

from controller_apps._core.addresses import ANY_LABEL
from controller_apps._core.context import Context
from controller_apps._core.ethertypes import ARP, VLAN_TAGS
from controller_apps._core.frames import PROBE_ETHERTYPE, SPANNING_TREE
from controller_apps._core.headers import EVERYTHING, UNTAGGED, Headers
from controller_apps._core.messages import (
    ACCESS_METERS,
    ACCESS_TABLES,
    ADMIT,
    BEHIND_FRONT,
    PORTS,
    Match,
    Port,
    Rule,
    Slot,
)
from controller_apps._intents.access import ALWAYS_ALLOWED, Access

# In table 0 they lie above all that it holds without them. The rule for all other packets is the
# switch between the two, and its priority says whether there are VLANs.
TURN, TURN_WITH_VLANS, _UNNAMED, _NAMED, _MEMBER, _TRUSTED = range(1000, 1006)
_DEFAULT, _FIRST_RULE, _EXEMPT = 1, 50_000, 50_001
_ONWARD = BEHIND_FRONT + ADMIT
_NO_TAG = Headers(vlan=UNTAGGED)


class Front(NamedTuple):
    """A switch's rules as it is to hold them, and the meters that they use, in kbit/s."""

    rules: list[Rule]
    meters: dict[int, int]


def trust_rule(port: Port) -> Rule:
    """What comes in from a link or a function has been through the front of its first switch."""
    return Rule(Slot(PORTS, _TRUSTED, Match(in_port=port.number)), goto=ADMIT)


def is_trust(slot: Slot) -> bool:
    """For a slot of table 0."""
    return slot.priority == _TRUSTED and slot.match.in_port is not None


def position_of(priority: int) -> int | None:
    """That of the access rule which has this priority in its table."""
    return _FIRST_RULE - priority if _DEFAULT < priority <= _FIRST_RULE else None


def front(context: Context, access: Access, switch: int, table: int, *, meters: bool) -> Front:
    """With the access rules in `table`. Without `meters`, metered packets are simply allowed."""
    found = Front([*_own_frames(), *_port_rules(context, switch, table)], {})
    # A host's stack may look beneath a second tag, where no rule can.
    twice = (Match(eth_type=int.from_bytes(tag, "big")) for tag in VLAN_TAGS)
    found.rules.extend(Rule(Slot(table, _EXEMPT, match)) for match in twice)
    exempt = Match(eth_type=ARP), *(Match(headers=x) for x in ALWAYS_ALLOWED)
    found.rules.extend(Rule(Slot(table, _EXEMPT, x), goto=_ONWARD) for x in exempt if access.rules)
    mirror = next((x.mirror_port for x in context.settings.switches if x.dpid == switch), None)
    metered = (n for n, rule in enumerate(access.rules) if rule.rate_mbps and meters)
    own_meters = ACCESS_METERS[ACCESS_TABLES.index(table) :: len(ACCESS_TABLES)]
    numbers = dict(zip(metered, own_meters, strict=False))
    for position, port, headers in access.parts:
        if port and port.switch != switch:
            continue
        rule, meter = access.rules[position], numbers.get(position)
        match = Match(port and port.number, headers=None if headers == EVERYTHING else headers)
        slot = Slot(table, _FIRST_RULE - position, match)
        copy = mirror if rule.action == "mirror" else None
        goto = None if rule.action == "deny" else _ONWARD
        found.rules.append(Rule(slot, copy, goto=goto, meter=meter))
        if meter and rule.rate_mbps:
            found.meters[meter] = min(max(1, round(rule.rate_mbps * 1000)), 2**32 - 1)
    found.rules.append(Rule(Slot(table, _DEFAULT, Match()), goto=_ONWARD))
    return found


def closed_front(context: Context) -> Front:
    """For a switch that cannot hold its front: it lets nothing in from hosts."""
    turn = TURN_WITH_VLANS if context.vlans.is_on else TURN
    return Front([*_own_frames(), Rule(Slot(0, turn, Match()))], {})


def _own_frames() -> Iterator[Rule]:
    """No host gets these. Labelled ones come in from legacy segments, where hosts are too."""
    matches = Match(eth_type=PROBE_ETHERTYPE), Match(eth_dst=SPANNING_TREE), Match(None, ANY_LABEL)
    return (Rule(Slot(0, _TRUSTED, match), goto=_ONWARD) for match in matches)


def _port_rules(context: Context, switch: int, table: int) -> Iterator[Rule]:
    vlans = context.vlans
    if not vlans.is_on:
        yield Rule(Slot(0, TURN, Match()), goto=table)
        return
    for port in (port for port in vlans.members if port.switch == switch):
        for vlan in sorted(vlans.members[port]):
            is_untagged = vlans.untagged.get(port) == vlan
            match = Match(port.number, headers=_NO_TAG if is_untagged else Headers(vlan=vlan))
            yield Rule(Slot(0, _MEMBER, match), goto=table, tag=vlan if is_untagged else None)
        yield Rule(Slot(0, _NAMED, Match(port.number)))
    yield Rule(Slot(0, _UNNAMED, Match(headers=_NO_TAG)), goto=table)
    yield Rule(Slot(0, TURN_WITH_VLANS, Match()))
