"""Keep a shared tree towards each switch that may have hosts.

After a failure the trees that lose packets are mended at once, with as few changes as will do. Once
the network is calm every tree is grown again, for the shortest ways and new backups.
"""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from itertools import count

from controller_apps._core.addresses import digest
from controller_apps._core.context import Context, log
from controller_apps._core.messages import FORWARD, OUR_TREES, Place, Port, Rule
from controller_apps._core.timing import Timers
from controller_apps._install.branches import Branches
from controller_apps._install.contents import Write
from controller_apps._install.speeds import Speeds
from controller_apps._install.tables import Tables
from controller_apps._install.updates import Updates
from controller_apps._intents.orders import Orders
from controller_apps._routing.trees import Mesh, Ways
from controller_apps._rules.shared import SharedFamily, branch_rule, branch_slot, ports_in_use
from controller_apps._view.ports import Ports
from controller_apps._view.view import View

# Trees are grown when nothing has changed for the first time, and after the second in any case.
_CALM_S, _LONGEST_WAIT_S = 0.2, 2.0
_BRANCHES_PER_STEP = 1500
_UNFIT_S = 30.0
# A switch takes shared rules only if they leave this share of its table to flows.
_SPARE_SHARE = 0.2


class Forest:
    """`on_reach` is told of a tree that some switch has gained, or is to lose."""

    def __init__(
        self,
        context: Context,
        view: View,
        ports: Ports,
        orders: Orders,
        tables: Tables,
        speeds: Speeds,
        updates: Updates,
    ) -> None:
        self.branches = Branches(context, tables, view.topology, ports.may_revive)
        self.on_reach: Callable[[int], None] = lambda _: None
        self.fit: list[int] = []  # the switches that can hold shared rules
        self._context = context
        self._view = view
        self._ports = ports
        self._orders = orders
        self._tables = tables
        self._speeds = speeds
        self._updates = updates
        self._roots: dict[int, int] = {}  # by tree
        self._trees: dict[int, int] = {}  # by root
        self._unfit: Timers[int] = Timers()
        self._without_select: set[int] = set()
        self._reported: set[int] = set()
        self._cut: set[Port] = set()
        self._lost: Timers[int] = Timers()
        self._found_until = 0.0
        self._mesh: Mesh | None = None
        self._version: int | None = None
        self._grow_at = self._grow_by = math.inf
        self._growing: list[int] = []
        self._widened: set[int] = set()

    @property
    def is_busy(self) -> bool:
        return bool(self._growing or self.branches.unconfirmed) or self._grow_at < math.inf

    @property
    def is_patient(self) -> bool:
        """Whether a switch that we do not control may still be forwarding by its shared rules."""
        lost = (x for x in self._lost if x not in self._tables)
        has_lost = not all(map(self._view.topology.is_unplugged, lost))
        return has_lost or self._context.now < self._found_until

    def tree(self, root: int) -> int:
        """Its number comes from the datapath id, so it outlasts a restart.

        Two ids may give one number. A switch that has a branch of that tree is then not its root.
        """
        if root not in self._trees:
            trees = (OUR_TREES[n % len(OUR_TREES)] for n in count(_first_choice(root)))
            free = (x for x in trees if not (x in self._roots or self._has_branch(root, x)))
            tree = self._trees[root] = next(free)
            self._roots[tree] = root
        return self._trees[root]

    def changed(self) -> None:
        """Something that trees depend on has."""
        now, self._mesh = self._context.now, None
        self._grow_by = min(self._grow_by, now + _LONGEST_WAIT_S)
        self._grow_at = min(now + _CALM_S, self._grow_by)

    def found(self) -> None:
        """A switch has come with shared rules, and others that they lead to may be yet to come."""
        if not self._found_until:
            self._found_until = self._context.now + self._context.settings.reconnect_s

    def link_down(self, ends: Iterable[Port]) -> None:
        self._cut.update(ends)

    def switch_down(self, switch: int) -> None:
        self._lost.set(switch, self._context.now + self._context.settings.reconnect_s)
        self._without_select.discard(switch)
        self._unfit.cancel(switch)

    def refused(self, write: Write) -> None:
        switch, rule = write.place.switch, write.rule
        if rule is None:
            return
        if rule.spread:
            self._without_select.add(switch)
            self._report(switch, "has no select groups, and spreads no traffic")
        else:
            self._unfit.set(switch, self._context.now + _UNFIT_S)
            self._report(switch, "refuses shared rules; its hosts' flows get rules of their own")
        if isinstance(write.family, SharedFamily) and write.family.tree:
            self.branches.give_up(write.family.tree, switch)
        self.check_fit()
        self.changed()
        self._grow_at = self._context.now

    def check_fit(self) -> None:
        """Call this whenever the switches, their sizes or the number of hosts may have changed."""
        self._unfit.pop_due(self._context.now)
        if (fit := list(filter(self._is_fit, self._view.topology.switches))) != self.fit:
            self.fit = fit
            self.changed()

    def rest(self) -> None:
        """For a controller that has no trees to look after."""
        for known in (self._cut, self._roots, self._trees):
            known.clear()
        self._lost.pop_due(self._context.now)

    def mend(self) -> None:
        if self._version != self._view.topology.version:
            self._version = self._view.topology.version
            self.check_fit()
            self.changed()
        cut, self._cut = self._cut, set()
        if not cut:
            return
        trees = (self.tree(root) for root in self.fit)
        damaged = [x for x in trees if x in self.branches.unconfirmed or self._is_damaged(x, cut)]
        if not damaged:
            return
        mesh, topology = self._current_mesh(), self._view.topology
        rule_ms = [max(self._speeds.rule_ms(switch), 0.1) for switch in mesh.switches]
        load = list(map(self._tables.backlog, mesh.switches))
        changes: Counter[int] = Counter()
        for tree in damaged:
            held = self.branches.expected(tree)
            in_use = {x: ports_in_use(topology, x, rule) for x, rule in held.items()}
            changes.update(
                self._aim(tree, held, mesh.mend(self._roots[tree], in_use, rule_ms, load))
            )
        self._updates.begin("mended", damaged, changes, "trees")

    def grow(self) -> bool:
        """Say whether a new round has begun."""
        now, ports = self._context.now, self._ports
        if self._lost.pop_due(now) or 0 < self._found_until <= now:
            self._found_until = -1.0 if self._found_until <= now else self._found_until
            self.changed()
        is_settling = ports.on_probation and now < self._grow_by
        if begins := now >= self._grow_at and not (ports.awaited or is_settling):
            self._grow_at = self._grow_by = math.inf
            held = (x.tree for x in self._tables.families(SharedFamily) if x.tree)
            self._growing = list({*map(self.tree, self.fit), *held})
        if self._growing and self._grow_at == math.inf:
            mesh = self._current_mesh()
            rule_ms = list(map(self._speeds.rule_ms, mesh.switches))
            for _ in range(min(len(self._growing), 1 + _BRANCHES_PER_STEP // (len(rule_ms) + 1))):
                self._grow(self._growing.pop(), mesh, rule_ms)
        return begins

    def install(self, users: Callable[[int], Container[int]]) -> None:
        for tree in self.branches.advance(users):
            self._updates.confirm(tree)
            if tree in self._widened:
                self._widened.remove(tree)
                self.on_reach(tree)

    def fell(self) -> None:
        """Delete every tree, and grow none."""
        self._grow_at, self._grow_by, self._growing = math.inf, math.inf, []
        for tree in (x.tree for x in self._tables.families(SharedFamily) if x.tree):
            self.branches.aim(tree, None, dict.fromkeys(self.branches.expected(tree)))

    def _grow(self, tree: int, mesh: Mesh, rule_ms: list[float]) -> None:
        root, held = self._roots.get(tree), self.branches.expected(tree)
        wanted: dict[int, Ways | None] = {}
        if root is not None and root in mesh.number and self._may_have_hosts(root):
            old = {x: Ways((r.output or 0,), r.backup) for x, r in held.items() if not r.spread}
            wanted.update(mesh.grow(root, rule_ms, old))
        self._aim(tree, held, {**wanted, **dict.fromkeys(held.keys() - wanted.keys())})

    def _aim(
        self, tree: int, held: Mapping[int, Rule], wanted: Mapping[int, Ways | None]
    ) -> list[int]:
        """Return the switches that are to change."""
        slot, rules = branch_slot(tree), dict[Ways | None, Rule | None]({None: None})
        for ways in set(wanted.values()):
            rules[ways] = ways and branch_rule(slot, *ways)
        changes = {x: rules[ways] for x, ways in wanted.items() if rules[ways] != held.get(x)}
        if None in changes.values() and self.is_patient:
            changes = {x: r for x, r in changes.items() if r or x not in self.fit}
        before = self.branches.unconfirmed.get(tree)
        had_losses = before and None in before.changes.values()
        self.branches.aim(tree, self._roots.get(tree), changes)
        if not changes.keys() <= held.keys():
            self._widened.add(tree)
        if had_losses or None in changes.values():
            self.on_reach(tree)
        return list(changes)

    def _has_branch(self, switch: int, tree: int) -> bool:
        return self._tables.held(Place(switch, branch_slot(tree))) is not None

    def _current_mesh(self) -> Mesh:
        if self._mesh is None:
            terms = self._orders.drained, self._without_select, self._context.settings.max_hops
            self._mesh = Mesh(self._view, self.fit, *terms)
        return self._mesh

    def _is_damaged(self, tree: int, cut: Iterable[Port]) -> bool:
        slot, topology = branch_slot(tree), self._view.topology
        for switch, number in cut:
            if (rule := self._tables.expected(Place(switch, slot))) and number in rule.ways:
                ports = [Port(switch, x) for x in ports_in_use(topology, switch, rule)]
                if not ports or not all(map(topology.is_usable, ports)):
                    return True
        return False

    def _may_have_hosts(self, switch: int) -> bool:
        return bool(self._view.topology.edge_ports[switch]) or switch in self._view.hosts.switches()

    def _is_fit(self, switch: int) -> bool:
        tables, hosts = self._tables, self._view.hosts
        if switch not in tables or switch in self._unfit or switch in tables.one_table:
            return False
        size = tables.sizes.size(switch, FORWARD)
        if is_small := (1 - _SPARE_SHARE) * size < len(hosts) - len(hosts.legacy):
            self._report(switch, "has no room for shared rules; its hosts' flows get their own")
        return not is_small

    def _report(self, switch: int, text: str) -> None:
        if switch not in self._reported and self._context.settings.forwarding == "shared":
            self._reported.add(switch)
            log.warning("switch %s %s", self._context.name(switch), text)


def _first_choice(root: int) -> int:
    return root if root < len(OUR_TREES) else digest(str(root))
