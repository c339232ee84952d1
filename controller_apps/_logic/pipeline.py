"""Every rule that the controller writes.

Table 0 admits packets from links and from hosts where they are known to be, so a host that is new
or has moved reaches the controller. Table 1 holds one rule for each flow that crosses the switch.
"""

from typing import NamedTuple

from controller_apps._logic.frames import PROBE_ETHERTYPE
from controller_apps._logic.messages import TO_CONTROLLER, Match, Port, Rule, Slot

ADMIT = 0
FORWARD = 1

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


def link_rule(port: Port) -> Rule:
    return Rule(Slot(ADMIT, 200, Match(in_port=port.number)), goto=FORWARD)


def host_rule(mac: str, port: Port) -> Rule:
    slot = Slot(ADMIT, 100, Match(in_port=port.number, eth_src=mac))
    return Rule(slot, goto=FORWARD, idle_s=_HOST_IDLE_S)


def flow_slot(key: FlowKey) -> Slot:
    return Slot(FORWARD, 100, Match(eth_src=key.source, eth_dst=key.target))


def flow_of(slot: Slot) -> FlowKey | None:
    if slot.match.eth_src and slot.match.eth_dst:
        return FlowKey(slot.match.eth_src, slot.match.eth_dst)
    return None


def path_rules(key: FlowKey, hops: Hops, idle_s: int) -> dict[int, Rule]:
    """Only the first rule expires. The controller then removes the rest, so no path has holes."""
    slot = flow_slot(key)
    return {
        hop.switch: Rule(slot, output=hop.number, idle_s=0 if position else idle_s)
        for position, hop in enumerate(hops)
    }


def drop_rule(key: FlowKey, idle_s: int) -> Rule:
    """Keeps the packets of a flow that has no path away from the controller."""
    return Rule(flow_slot(key), idle_s=idle_s)
