"""Where a flow's rules go, and what a slot says about the rule in it.

A plain flow matches its two addresses in table 1 of every switch. A labelled flow is in table 0:
its `entry` picks its packets out, and from there on they are known by their source address, a
label. What comes back from a function has its own addresses again, and is picked out anew.
"""

from collections.abc import Hashable

from controller_apps._core.addresses import LABEL
from controller_apps._core.headers import Headers
from controller_apps._core.messages import ADMIT, BRANCHES, FORWARD, Match, Place, Port, Slot
from controller_apps._core.selector import Selector
from controller_apps._rules.shared import is_shared, shared_family

_PLAIN = 100
# A narrower selector goes above a wider one, and each one's traps directly above itself. Only
# selectors for IP reach the priorities of the rules for ARP and probes.
_LABELLED = 250


def plain_slot(flow: Selector, in_port: int | None = None) -> Slot:
    return Slot(FORWARD, _PLAIN, Match(in_port, flow.source, flow.target))


def plain_place(flow: Selector, enters: Port, by_port: bool) -> Place:
    """A flow with failover has a rule for each port that it can enter a switch by."""
    return Place(enters.switch, plain_slot(flow, enters.number if by_port else None))


def labelled_place(enters: Port, source: str, target: str, headers: Headers | None = None) -> Place:
    priority = _LABELLED + 2 * headers.rank if headers else _LABELLED
    return Place(
        enters.switch, Slot(ADMIT, priority, Match(enters.number, source, target, None, headers))
    )


def trap_place(entry: Place, headers: Headers) -> Place:
    """For the packets that an entry must leave to a narrower flow, which may not exist yet."""
    table, priority, match = entry.slot
    return Place(entry.switch, Slot(table, priority + 1, match._replace(headers=headers)))


def in_port(place: Place) -> Port:
    return Port(place.switch, place.slot.match.in_port or 0)


def plain_flow(slot: Slot) -> Selector | None:
    table, priority, (_, source, target, _, _) = slot
    is_plain = table == FORWARD and priority == _PLAIN
    return Selector(source, target) if is_plain and source and target else None


def is_labelled(slot: Slot) -> bool:
    """Whether it is any of a labelled flow's rules."""
    return slot.table == ADMIT and slot.priority >= _LABELLED and slot.match.eth_src is not None


def is_trap(slot: Slot) -> bool:
    """For a labelled flow's rule."""
    return slot.priority % 2 == 1


def is_of_flow(slot: Slot) -> bool:
    return is_labelled(slot) or plain_flow(slot) is not None


def is_routed(slot: Slot) -> bool:
    """Whether routing has made it. A cluster shares these rules, and no others."""
    return is_of_flow(slot) or is_shared(slot)


def label_of(slot: Slot) -> str | None:
    source = slot.match.eth_src
    return source if source and source.startswith(LABEL) else None


def family(place: Place) -> Hashable:
    """What to find a rule by: a plain one's flow, a label, the `traps_of` an entry, and so on.

    The rules that pick out one pair's packets at one port are a family too.
    """
    slot = place.slot
    if slot.table in (FORWARD, BRANCHES):
        return shared_family(slot) if is_shared(slot) else plain_flow(slot)
    if not is_labelled(slot):
        return None
    if is_trap(slot):
        return place.switch, slot.priority, *slot.match[:3]
    return label_of(slot) or (place.switch, *slot.match[:3])


def traps_of(entry: Place) -> Hashable:
    return entry.switch, entry.slot.priority + 1, *entry.slot.match[:3]
