"""Keep each destination's shared rules in the switches.

- A rule waits for its switch's guard, for its branch and for the traps above it.
- When a host has moved, its old rules all go before a new one comes: a mix of two trees could loop.
  The controller hands the host its packets meanwhile.
- Traps go last.

Only a few destinations are under way at once, so that a repair never waits behind a long queue.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from typing import NamedTuple

from controller_apps._core.context import Context
from controller_apps._core.headers import Headers
from controller_apps._core.messages import Place, Port, Rule
from controller_apps._core.timing import Timers
from controller_apps._install.tables import Tables
from controller_apps._rules.shared import (
    SharedFamily,
    destination_slot,
    fenced_rules,
    is_shared_trap,
)

# A switch that does not answer holds the next destinations up no longer than this.
_PATIENCE_S = 1.0


class Fence(NamedTuple):
    """What `fenced_rules` needs to know of one switch."""

    apart: Collection[tuple[str | None, Headers]]
    link_ports: Sequence[int]


class Destination(NamedTuple):
    """A host at `port`. Without a `tree`, only that port's switch has a rule for it."""

    port: Port
    tree: int | None
    fences: Mapping[int, Fence]


class Destinations:
    """`usable` gives the switches whose branch of a tree can be used."""

    def __init__(
        self, context: Context, tables: Tables, usable: Callable[[int], Collection[int]]
    ) -> None:
        self.aimed: dict[str, Destination | None] = {}
        self.stale: dict[str, None] = {}
        self._context = context
        self._tables = tables
        self._usable = usable
        self._of_tree: defaultdict[int, set[str]] = defaultdict(set)  # those that have used it
        self._waiting: dict[str, set[Place]] = {}
        self._under_way: Timers[str] = Timers()

    @property
    def is_busy(self) -> bool:
        return bool(self.stale or self._waiting)

    def aim(self, mac: str, destination: Destination | None) -> None:
        if mac not in self.aimed or self.aimed[mac] != destination:
            self.aimed[mac], self.stale[mac] = destination, None
            if destination and destination.tree:
                self._of_tree[destination.tree].add(mac)

    def touch_tree(self, tree: int) -> None:
        self.stale.update((mac, None) for mac in self._of_tree.get(tree, ()) if mac in self.aimed)

    def touch_all(self) -> None:
        self.stale.update(dict.fromkeys(self.aimed))

    def notice(self, mac: str, place: Place) -> None:
        """One of its rules has changed."""
        if (waiting := self._waiting.get(mac)) and place in waiting:
            waiting.remove(place)
            if waiting:
                return
            del self._waiting[mac]
            self._under_way.cancel(mac)
        elif (rule := self._tables.held(place)) and rule.tree:
            self._of_tree[rule.tree].add(mac)
        if mac in self.aimed:
            self.stale[mac] = None

    def users(self, tree: int) -> set[int]:
        """The switches that have a rule which uses this tree, or may be about to."""
        tables, found = self._tables, set[int]()
        for mac in list(self._of_tree.get(tree, ())):
            switches = {
                place.switch
                for place in tables.places(SharedFamily(mac))
                for rule in (tables.held(place), tables.expected(place))
                if rule and rule.tree == tree
            }
            found |= switches
            if not switches and not ((aimed := self.aimed.get(mac)) and aimed.tree == tree):
                self._of_tree[tree].remove(mac)
        return found

    def advance(self, most: int, guarded: Container[int], *, keep_transit: bool) -> None:
        """Have at most this many under way. Only `guarded` switches get new rules."""
        self._under_way.pop_due(self._context.now)
        usable: dict[int | None, Collection[int]] = {None: ()}
        for _ in range(min(len(self.stale), most)):
            if len(self._under_way) >= most:
                return
            del self.stale[mac := next(iter(self.stale))]
            if (destination := self.aimed.get(mac)) and destination.tree not in usable:
                usable[destination.tree] = self._usable(destination.tree or 0)
            wanted = _rules(mac, destination, usable[destination.tree]) if destination else {}
            self._lay(mac, destination, wanted, guarded, keep_transit)

    def _lay(
        self,
        mac: str,
        destination: Destination | None,
        wanted: Mapping[Place, Rule],
        guarded: Container[int],
        keep_transit: bool,
    ) -> None:
        tables, family = self._tables, SharedFamily(mac)
        writes: dict[Place, Rule | None] = dict(wanted)
        astray = False
        for place in tables.places(family):
            rule = tables.held(place)
            if tables.pending(place):
                coming = tables.expected(place)
                astray |= any(x and _leads_astray(place, x, destination) for x in (rule, coming))
                writes[place] = None
            elif rule is None or rule == wanted.get(place):
                writes.pop(place, None)
            elif _leads_astray(place, rule, destination):
                astray, writes[place] = True, None
            elif place not in wanted and not (keep_transit and place.slot.match.in_port):
                writes[place] = None
        self._write(mac, writes, () if astray else guarded)
        if destination is None and not tables.places(family):
            self.aimed.pop(mac, None)

    def _write(
        self, mac: str, writes: Mapping[Place, Rule | None], guarded: Container[int]
    ) -> None:
        tables, family, sent = self._tables, SharedFamily(mac), set[Place]()
        traps = {
            x.switch
            for x, rule in writes.items()
            if is_shared_trap(x.slot) and (rule or tables.pending(x))
        }
        leaving = {x.switch for x, rule in writes.items() if not (rule or is_shared_trap(x.slot))}
        for place, rule in writes.items():
            switch, is_trap = place.switch, is_shared_trap(place.slot)
            if rule is None:
                if not (is_trap and switch in leaving) and not tables.pending(place):
                    tables.write(place, None, family)
                    sent.add(place)
            elif switch in guarded and (is_trap or switch not in traps):
                tables.write(place, rule, family)
                sent.add(place)
        if sent:
            self._waiting.setdefault(mac, set()).update(sent)
            self._under_way.set(mac, self._context.now + _PATIENCE_S)


def _rules(mac: str, destination: Destination, switches: Collection[int]) -> dict[Place, Rule]:
    slot, (port, tree, fences) = destination_slot(mac), destination
    way = Rule(slot, tree=tree)
    rules = {Place(switch, slot): way for switch in switches}
    rules[Place(port.switch, slot)] = Rule(slot, output=port.number)
    for switch, fence in fences.items():
        if own := rules.pop(Place(switch, slot), None):
            rules.update((Place(switch, x.slot), x) for x in fenced_rules(own, *fence))
    return rules


def _leads_astray(place: Place, rule: Rule, destination: Destination | None) -> bool:
    """Whether it takes packets towards another switch than the host's."""
    if destination is None or is_shared_trap(place.slot):
        return False
    is_home = place.switch == destination.port.switch
    return rule.tree is not None if is_home else rule.tree is None or rule.tree != destination.tree
