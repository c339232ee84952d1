"""Labelled rules for a multicast tree, and their inverse.

As on a labelled route, each hop has a label of its own. A tree that only gains or loses branches
keeps its labels. Any other change gives it new ones throughout, so each frame follows either the
old tree or the new one from its entry on. No frame can then loop, or reach a receiver twice.
"""

from collections.abc import Callable

from controller_apps._core.addresses import LABEL, bare
from controller_apps._core.frames import BROADCAST
from controller_apps._core.headers import ICMPV6, UDP, Headers
from controller_apps._core.igmp import IGMP, ip_version
from controller_apps._core.messages import TO_CONTROLLER, Place, Port, Rule, Send
from controller_apps._core.selector import Selector
from controller_apps._routing.trees import Fan
from controller_apps._rules.program import Program, Rules
from controller_apps._rules.slots import labelled_place, trap_place
from controller_apps._view.view import Hop, View

# A sender's own reports, and its neighbour discovery, may go to the address of its stream.
_CONTROL = {4: Headers(4, IGMP), 6: Headers(6, ICMPV6)}
_DHCP = Headers(4, UDP, target_port=67)


def fan_program(
    view: View,
    stream: Selector,
    entry: Place,
    fan: Fan,
    held: Rules,
    new_label: Callable[[], str],
    idle_s: int,
    *,
    relays_dhcp: bool = False,
) -> Program:
    source, group, *_ = stream
    old, labels = read_fan(view, entry, held)
    parents = {hop.enters.switch: hop for hop in old.hops}
    moves = any(parents.get(hop.enters.switch, hop) != hop for hop in fan.hops)
    if moves or (old.exits - fan.exits and fan.exits - old.exits):
        labels = {}
    places, sends = {entry.switch: entry}, {entry.switch: list[Send]()}
    for hop in fan.hops:
        label, target = labels.get(hop) or new_label(), view.address(hop.enters) or group
        sends[hop.leaves.switch].append(Send(hop.leaves.number, label, target))
        places[hop.enters.switch] = labelled_place(hop.enters, label, target)
        sends[hop.enters.switch] = []
    for port in fan.exits:
        sends[port.switch].append(Send(port.number, view.address(port) or source, group))
    path = {x: Rule(x.slot, sends=tuple(sorted(sends[x.switch]))) for x in places.values()}
    path[entry] = path[entry]._replace(idle_s=idle_s)
    is_dhcp = relays_dhcp and bare(group) == BROADCAST
    control = _DHCP if is_dhcp else _CONTROL.get(ip_version(group) or 0)
    traps = [trap_place(entry, control)] if control else []
    return Program(path, traps={x: Rule(x.slot, output=TO_CONTROLLER) for x in traps})


def read_fan(view: View, entry: Place, rules: Rules) -> tuple[Fan, dict[Hop, str]]:
    """The tree that these rules make from an entry, and the label of each hop."""
    by_label = {place.slot.match.eth_src: place for place in rules}
    labels: dict[Hop, str] = {}
    exits, ahead = set(), [entry]
    for place in ahead:
        for number, source, target in rules[place].sends if place in rules else ():
            leaves = Port(place.switch, number)
            if not source.startswith(LABEL):
                exits.add(leaves)
            elif (after := by_label.pop(source, None)) and after.slot.match.in_port:
                hop = Hop(leaves, Port(after.switch, after.slot.match.in_port))
                if view.hop_from(leaves, target) in (hop, None):
                    labels[hop] = source
                ahead.append(after)
    return Fan(tuple(labels), frozenset(exits)), labels
