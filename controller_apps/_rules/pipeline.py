"""The two tables, and the rules that belong to no flow.

Table 0 admits packets from links and from hosts where they are known to be, so a host that is new
or has moved reaches the controller. It also holds labelled flows' rules. Table 1 holds plain ones.
"""

from controller_apps._core.ethertypes import ARP
from controller_apps._core.frames import (
    CONTROLLER_MAC,
    DISCOVERY_TYPES,
    NEAREST_BRIDGE,
    PROBE_ETHERTYPE,
    echo_mac,
)
from controller_apps._core.headers import ICMPV6, Headers
from controller_apps._core.messages import (
    ADMIT,
    FORWARD,
    TO_CONTROLLER,
    Match,
    Port,
    Rule,
    Send,
    Slot,
)

_HOST_IDLE_S = 300
_UNDELIVERABLE = 4

# The misses have priority 1, not 0, so that they never replace another app's table-miss rule.
BASE_RULES = (
    Rule(Slot(ADMIT, 300, Match(eth_type=PROBE_ETHERTYPE)), output=TO_CONTROLLER),
    Rule(Slot(ADMIT, 1, Match()), output=TO_CONTROLLER),
    Rule(Slot(FORWARD, 1, Match()), output=TO_CONTROLLER),
)

# With a plan or pinned addresses. A flow would carry ARP too: past the check of its claims, and
# showing legacy hosts the real addresses in it.
ARP_RULE = Rule(Slot(ADMIT, 300, Match(eth_type=ARP)), output=TO_CONTROLLER)

# The same for IPv6, in a hybrid network. They lie above the narrowest of flows.
_DISCOVERY = [Match(headers=Headers(6, ICMPV6, icmp_type=kind)) for kind in DISCOVERY_TYPES]
HYBRID_RULES = (ARP_RULE, *(Rule(Slot(ADMIT, 900, x), output=TO_CONTROLLER) for x in _DISCOVERY))

# Never holds a rule. Deleting it times a switch and changes nothing.
TEST_SLOT = Slot(FORWARD, 300, Match(eth_type=PROBE_ETHERTYPE))


def link_rule(port: Port) -> Rule:
    return Rule(Slot(ADMIT, 200, Match(in_port=port.number)), goto=FORWARD)


def echo_rule(port: Port) -> Rule:
    """In a cluster: send a neighbour's probes back, so that it needs no word from our master."""
    slot = Slot(ADMIT, 310, Match(port.number, None, echo_mac(port), PROBE_ETHERTYPE))
    return Rule(slot, sends=(Send(port.number, CONTROLLER_MAC, NEAREST_BRIDGE),))


def drop_rule(port: Port) -> Rule:
    """For a function's or a mirror's port: only a flow's own rule may take packets from it."""
    return Rule(link_rule(port).slot)


def legacy_rule(port: Port) -> Rule:
    """It does what the miss would. After a restart it tells which ports lead to a segment."""
    return Rule(Slot(ADMIT, 3, Match(in_port=port.number)), output=TO_CONTROLLER)


def undeliverable_rule(port: Port, source: str | None, target: str, *, first_table: bool) -> Rule:
    """It lies beneath every flow's rules, in the last table that the port's frames reach."""
    return Rule(
        Slot(ADMIT if first_table else FORWARD, _UNDELIVERABLE, Match(port.number, source, target))
    )


def is_fleeting(slot: Slot) -> bool:
    """Whether its rule is of no use to any controller but the one that wrote it."""
    return slot.priority == _UNDELIVERABLE


def in_one_table(rule: Rule) -> Rule | None:
    """For a switch that has no table 1. All flows are labelled then, and need none."""
    if rule.slot.table == FORWARD:
        return None
    return rule if rule.goto is None else rule._replace(goto=None, output=TO_CONTROLLER)


def shut_out_rules(port: Port, *, hybrid: bool) -> list[Rule]:
    """Drop all that would go from a port to the controller. Its existing flows are not touched."""
    kinds = (ARP_RULE.slot.match.eth_type, PROBE_ETHERTYPE)
    slots = [Slot(ADMIT, 320, Match(port.number, eth_type=kind)) for kind in kinds]
    slots += (Slot(ADMIT, 920, x._replace(in_port=port.number)) for x in _DISCOVERY if hybrid)
    slots += (Slot(table, 2, Match(port.number)) for table in (ADMIT, FORWARD))
    return list(map(Rule, slots))


def host_rule(mac: str, port: Port) -> Rule:
    slot = Slot(ADMIT, 100, Match(in_port=port.number, eth_src=mac))
    return Rule(slot, goto=FORWARD, idle_s=_HOST_IDLE_S)


def host_of(switch: int, rule: Rule) -> tuple[str, Port] | None:
    """The inverse of `host_rule`."""
    mac, port = rule.slot.match.eth_src, Port(switch, rule.slot.match.in_port or 0)
    own = host_rule(mac or "", port)
    return (mac, port) if mac and rule in (own, in_one_table(own)) else None
