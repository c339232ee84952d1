"""Every rule that the controller writes.

Table 0 admits packets from links and from hosts where they are known to be, so a host that is new
or has moved reaches the controller. Table 1 holds one rule for each flow that crosses the switch.
"""

from collections.abc import Sequence
from typing import NamedTuple

from controller_apps._core.frames import CONTROLLER_MAC, NEAREST_BRIDGE, PROBE_ETHERTYPE, echo_mac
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

CIRCUIT_PRIORITY = 250

_HOST_IDLE_S = 300


class FlowKey(NamedTuple):
    """A flow is all that one MAC address sends to another."""

    source: str
    target: str

    def __str__(self) -> str:
        return f"{self.source} > {self.target}"


# The ports by which a flow leaves each switch, in order. The last is its target's.
Hops = tuple[Port, ...]

# The misses have priority 1, not 0, so that they never replace another app's table-miss rule.
BASE_RULES = (
    Rule(Slot(ADMIT, 300, Match(eth_type=PROBE_ETHERTYPE)), output=TO_CONTROLLER),
    Rule(Slot(ADMIT, 1, Match()), output=TO_CONTROLLER),
    Rule(Slot(FORWARD, 1, Match()), output=TO_CONTROLLER),
)

# With a plan or pinned addresses. A flow would carry ARP too: past the check of its claims, and
# showing legacy hosts the real addresses in it.
ARP_RULE = Rule(Slot(ADMIT, 300, Match(eth_type=0x0806)), output=TO_CONTROLLER)

# Never holds a rule. Deleting it times a switch and changes nothing.
TEST_SLOT = Slot(FORWARD, 300, Match(eth_type=PROBE_ETHERTYPE))


def link_rule(port: Port) -> Rule:
    return Rule(Slot(ADMIT, 200, Match(in_port=port.number)), goto=FORWARD)


def echo_rule(port: Port) -> Rule:
    """In a cluster: send a neighbour's probes back, so that it needs no word from our master."""
    slot = Slot(ADMIT, 310, Match(port.number, None, echo_mac(port), PROBE_ETHERTYPE))
    return Rule(slot, sends=(Send(port.number, CONTROLLER_MAC, NEAREST_BRIDGE),))


def drop_rule(port: Port) -> Rule:
    """For a function's or a mirror's port: only a circuit may take packets from it."""
    return Rule(link_rule(port).slot)


def shut_out_rules(port: Port) -> list[Rule]:
    """Drop all that would go from a port to the controller. Its existing flows are not touched."""
    kinds = (ARP_RULE.slot.match.eth_type, PROBE_ETHERTYPE)
    slots = [Slot(ADMIT, 320, Match(port.number, eth_type=kind)) for kind in kinds]
    slots += (Slot(table, 2, Match(port.number)) for table in (ADMIT, FORWARD))
    return list(map(Rule, slots))


def host_rule(mac: str, port: Port) -> Rule:
    slot = Slot(ADMIT, 100, Match(in_port=port.number, eth_src=mac))
    return Rule(slot, goto=FORWARD, idle_s=_HOST_IDLE_S)


def host_of(switch: int, rule: Rule) -> tuple[str, Port] | None:
    """The inverse of `host_rule`."""
    mac, port = rule.slot.match.eth_src, Port(switch, rule.slot.match.in_port or 0)
    return (mac, port) if mac and rule == host_rule(mac, port) else None


def flow_slot(key: FlowKey, in_port: int | None = None) -> Slot:
    return Slot(FORWARD, 100, Match(in_port, key.source, key.target))


def flow_of(match: Match) -> FlowKey | None:
    return FlowKey(match.eth_src, match.eth_dst) if match.eth_src and match.eth_dst else None


def routed_flow(slot: Slot) -> FlowKey | None:
    """The flow whose rollout owns a slot. A plan's circuits match two addresses too, in table 0."""
    return flow_of(slot.match) if slot.table == FORWARD else None


def is_of_circuit(slot: Slot) -> bool:
    return (slot.table, slot.priority) == (ADMIT, CIRCUIT_PRIORITY)


def is_of_flow(slot: Slot) -> bool:
    return is_of_circuit(slot) or routed_flow(slot) is not None


class Place(NamedTuple):
    """One of a flow's rules. A flow with failover has one for each port that it can enter by."""

    switch: int
    slot: Slot


def place_of(key: FlowKey, entry: Port, by_port: bool) -> Place:
    return Place(entry.switch, flow_slot(key, entry.number if by_port else None))


def path_rules(
    key: FlowKey, entries: Sequence[Port], hops: Hops, by_port: bool, idle_s: int = 0
) -> dict[Place, Rule]:
    """The rules, in order, for a flow that enters switches by `entries` and leaves by `hops`.

    Only the first rule expires. The controller then removes the rest, so no path has holes.
    """
    slot = flow_slot(key)
    places = (place_of(key, x, by_port) if by_port else Place(x.switch, slot) for x in entries)
    return {
        place: Rule(place.slot, output=hop.number, idle_s=0 if position else idle_s)
        for position, (place, hop) in enumerate(zip(places, hops, strict=True))
    }
