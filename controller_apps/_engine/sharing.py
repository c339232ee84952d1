"""Shared forwarding: lay a rule for each destination before it is needed, or take them all away.

In a cluster the leader does that. Every member follows where the rules are, since a flow's own
rules must not mix with them.
"""

from collections.abc import Callable, Iterable

from controller_apps._core.addresses import bare, beside
from controller_apps._core.context import Context, log
from controller_apps._core.messages import Place, Rule
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers
from controller_apps._engine.forest import Forest
from controller_apps._engine.withdrawal import Withdrawal
from controller_apps._engine.writer import Writer
from controller_apps._install.destinations import Destination, Destinations, Fence
from controller_apps._intents.intents import Intents
from controller_apps._rules.shared import (
    GUARD_RULE,
    GUARDS,
    SharedFamily,
    branch_slot,
    guard_place,
)
from controller_apps._view.ports import Ports, Role
from controller_apps._view.view import View

# Destinations under way at once: as many as the slowest switch writes in this time, up to a limit.
_QUEUE_MS, _MOST_AT_ONCE = 200.0, 32
_ROUND_S = 1.0
# Frames that go on missing a shared rule, while none is being laid, get a flow after this long.
_PATIENCE_S = 2.0


class Sharing:
    """`review` is told of a host that has gained its first shared rule, or lost its last."""

    def __init__(
        self,
        context: Context,
        view: View,
        ports: Ports,
        intents: Intents,
        writer: Writer,
        forest: Forest,
    ) -> None:
        self.forest = forest
        self.review: Callable[[str], None] = lambda _: None
        self._context = context
        self._view = view
        self._ports = ports
        self._intents = intents
        self._writer, self._tables = writer, writer.tables
        self._destinations = Destinations(context, writer.tables, forest.branches.usable)
        self._withdrawal = Withdrawal(context, view, ports, intents, writer, self._destinations)
        forest.on_reach = self._destinations.touch_tree
        self._new_hosts = view.hosts.changes.follow()
        self._guarded: set[int] = set()
        self._flipped: set[str] = set()
        self._first_miss: dict[tuple[int, str], float] = {}
        self._misses: Timers[tuple[int, str]] = Timers()
        self._was_on = False
        self._has_grown = False
        self._announced: tuple[int, int] | None = None
        self._round_at = 0.0

    @property
    def is_on(self) -> bool:
        return self._intents.shares and not self._context.has_older_peers

    @property
    def is_active(self) -> bool:
        """Whether shared rules may be carrying frames, or be about to."""
        return self._intents.shares or bool(self._guarded)

    def serves(self, flow: Selector) -> bool:
        """Whether confirmed shared rules would take this flow's packets to its target."""
        source, reader = flow.via or self._view.hosts.port(flow.source), self._writer.reader
        if source is None or not self.is_on or not self._intents.is_ordinary(flow):
            return False
        return reader.arrives(reader.trail(reader.shared_place(source, flow.target)), flow.target)

    def awaits(self, switch: int, flow: Selector) -> bool:
        """For a frame that has missed at its first switch: whether a shared rule is on its way."""
        at, now = self._view.hosts.port(flow.target), self._context.now
        if at is None or not self.is_on or not self._intents.is_ordinary(flow):
            return False
        if self._context.leads and not self._has_grown:
            return True
        place = Place(switch, branch_slot(self.forest.tree(at.switch)))
        if not self._tables.expected(guard_place(switch) if switch == at.switch else place):
            return self._context.leads and self.forest.is_busy
        if self._destinations.is_busy:
            return True
        self._misses.set(key := (switch, flow.target), now + _PATIENCE_S)
        return now < self._first_miss.setdefault(key, now) + _PATIENCE_S

    def notice(self, place: Place, family: SharedFamily) -> None:
        """A shared rule has changed."""
        if mac := family.mac:
            self._destinations.notice(mac, place)
            self._flipped.add(mac)
        elif family.tree:
            self.forest.branches.touch(family.tree)
        elif self._tables.held(place):
            self._guarded.add(place.switch)
            self._destinations.touch_all()
        else:
            self._guarded.discard(place.switch)

    def renew(self, targets: Iterable[str]) -> None:
        """What is set apart from these hosts' shared traffic may have changed."""
        self._new_hosts.update(targets)

    def port_changed(self) -> None:
        self.forest.changed()
        if self._intents.plan and self._intents.shares:
            self.renew(x for x, aimed in self._destinations.aimed.items() if aimed and aimed.fences)

    def advance(self) -> None:
        now, forest = self._context.now, self.forest
        for key in self._misses.pop_due(now):
            del self._first_miss[key]
        self._follow_targets()
        is_needed = self.is_on or self._guarded or self._intents.shared_targets
        if not (is_needed and self._context.leads):
            self._new_hosts.clear()
            forest.rest()
            return
        forest.mend()
        if self.is_on:
            self._lay()
        else:
            self._take_away()
        if self._destinations.stale:
            slowest_ms = max(map(self._writer.rule_ms, forest.fit), default=0.0)
            most = max(1, min(_MOST_AT_ONCE, int(_QUEUE_MS / (slowest_ms or 1))))
            guarded = self._guarded.intersection(forest.fit)
            self._destinations.advance(most, guarded, keep_transit=not self._has_grown)
        forest.install(self._destinations.users)

    def _follow_targets(self) -> None:
        targets = self._intents.shared_targets
        while self._flipped:
            has_rules = bool(self._tables.places(SharedFamily(mac := self._flipped.pop())))
            if has_rules != (mac in targets):
                (targets.add if has_rules else targets.remove)(mac)
                if not self._intents.shares:
                    self.review(mac)

    def _lay(self) -> None:
        now, forest, hosts = self._context.now, self.forest, self._view.hosts
        if not self._was_on:
            self._was_on = True
            forest.changed()
            self.renew(hosts)
        if now >= self._round_at or (self._new_hosts and self._tables.sizes.limits):
            self._round_at = now + _ROUND_S
            forest.check_fit()
            self._write_guards(set(forest.fit) - self._guarded, GUARD_RULE)
        if forest.grow():
            self._has_grown = True
            self._write_guards(set(forest.fit) - self._guarded, GUARD_RULE)
            self.renew((*hosts, *(() if forest.is_patient else self._intents.shared_targets)))
        sent_to = self._intents.orders.targets
        self.renew([beside(x, mac) for x in self._new_hosts for mac in sent_to.get(bare(x), ())])
        while self._new_hosts:
            self._aim(self._new_hosts.pop())
        if not (forest.is_busy or self._destinations.is_busy):
            counts = len(forest.fit), len(self._intents.shared_targets)
            if counts != self._announced:
                self._announced = counts
                log.info("shared forwarding: %d switches have rules for %d hosts", *counts)

    def _aim(self, mac: str) -> None:
        hosts, forest = self._view.hosts, self.forest
        port = None if mac in hosts.legacy else hosts.port(mac)
        if port and port.switch not in self._tables and forest.is_patient:
            return
        if port is None or port.switch not in forest.fit:
            self._destinations.aim(mac, None)
            return
        fences = {
            switch: Fence(apart, self._link_ports(switch))
            for switch, apart in self._intents.set_apart(mac).items()
        }
        tree = None if self._intents.is_guarded(mac) else forest.tree(port.switch)
        self._destinations.aim(mac, Destination(port, tree, fences))

    def _take_away(self) -> None:
        self._was_on = False
        if self._withdrawal.advance(self._new_hosts):
            self.forest.fell()
            if self._tables.families(SharedFamily) == [GUARDS]:
                self._write_guards(self._guarded, None)
        self._new_hosts.clear()

    def _write_guards(self, switches: Iterable[int], rule: Rule | None) -> None:
        for place in map(guard_place, switches):
            if place.switch in self._tables and not self._tables.pending(place):
                self._tables.write(place, rule)

    def _link_ports(self, switch: int) -> list[int]:
        ports = self._ports
        own = ports.by_switch.get(switch, ())
        return sorted(x.number for x in own if ports.role(x) is Role.LINK or x in ports.awaited)
