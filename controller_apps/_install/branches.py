"""Change the branches of shared trees in a safe order.

As for a flow's rules, every write that is safe now is sent now:

- No write may close a loop, whichever of the writes in flight have landed. Two switches that point
  at each other make none, since OpenFlow drops a packet that would go back the way it came.
- A switch whose packets still arrive is turned only to ways that are sure to deliver them, and only
  once packets under way have drained.
- A branch goes only when no destination's rule uses it.
"""

from collections.abc import Callable, Container, Iterable, Mapping
from enum import Enum, auto

from controller_apps._core.context import Context
from controller_apps._core.messages import Place, Port, Rule
from controller_apps._core.timing import Timers
from controller_apps._install.installer import DRAIN_S
from controller_apps._install.tables import Tables
from controller_apps._rules.shared import SharedFamily, branch_slot, ports_in_use
from controller_apps._view.topology import Topology


class _Outcome(Enum):
    ARRIVES = auto()
    MAY_BE_LOST = auto()
    LOOPS = auto()


class _Job:
    """`changes` are yet to be confirmed. None deletes."""

    def __init__(self, tree: int, root: int | None) -> None:
        self.family, self.slot = SharedFamily(tree=tree), branch_slot(tree)
        self.root = root
        self.changes: dict[int, Rule | None] = {}


class Branches:
    """`may_revive` says of a port without a known link that it may yet be passing packets on."""

    def __init__(
        self,
        context: Context,
        tables: Tables,
        topology: Topology,
        may_revive: Callable[[Port], bool],
    ) -> None:
        self.unconfirmed: dict[int, _Job] = {}
        self._context = context
        self._tables = tables
        self._topology = topology
        self._may_revive = may_revive
        self._touched: dict[int, None] = {}
        self._changed_at: dict[int, float] = {}
        self._draining: Timers[int] = Timers()

    def expected(self, tree: int) -> dict[int, Rule]:
        """By switch, once the writes in flight have landed."""
        places, expected = self._tables.places(SharedFamily(tree=tree)), self._tables.expected
        return {place.switch: rule for place in places if (rule := expected(place))}

    def usable(self, tree: int) -> set[int]:
        """The switches that have a branch of the tree, and are to keep one."""
        places, held = self._tables.places(SharedFamily(tree=tree)), self._tables.held
        changes = self.unconfirmed[tree].changes if tree in self.unconfirmed else {}
        return {x.switch for x in places if held(x) and changes.get(x.switch, True) is not None}

    def aim(self, tree: int, root: int | None, changes: Mapping[int, Rule | None]) -> None:
        """They replace any that are yet to be written."""
        job = self.unconfirmed[tree] = _Job(tree, root)
        job.changes.update(changes)
        self._touched[tree] = None

    def touch(self, tree: int) -> None:
        """One of its branches has changed."""
        self._changed_at[tree] = self._context.now
        if tree in self.unconfirmed:
            self._touched[tree] = None

    def give_up(self, tree: int, switch: int) -> None:
        if job := self.unconfirmed.get(tree):
            job.changes.pop(switch, None)

    def advance(self, users: Callable[[int], Container[int]]) -> list[int]:
        """`users` gives the switches whose rules use a tree. Return the trees that are done."""
        touched, self._touched = self._touched, {}
        touched.update(dict.fromkeys(self._draining.pop_due(self._context.now)))
        done = []
        for tree in filter(self.unconfirmed.__contains__, touched):
            job = self.unconfirmed[tree]
            self._lay(tree, job, users(tree) if None in job.changes.values() else ())
            if not job.changes:
                del self.unconfirmed[tree]
                done.append(tree)
        return done

    def _lay(self, tree: int, job: _Job, users: Container[int]) -> None:
        tables, sound = self._tables, set[int]()
        is_new = not tables.places(job.family)
        for switch, rule in list(job.changes.items()):
            place = Place(switch, job.slot)
            if tables.pending(place):
                continue
            if switch not in tables or (held := tables.held(place)) == rule:
                del job.changes[switch]
            elif rule is None:
                if switch in users:
                    self._draining.set(tree, self._context.now + DRAIN_S)
                else:
                    tables.write(place, None, job.family)
            elif is_new or self._may_write(tree, job, switch, held, rule, sound):
                tables.write(place, rule, job.family)

    def _may_write(
        self, tree: int, job: _Job, switch: int, held: Rule | None, rule: Rule, sound: set[int]
    ) -> bool:
        topology = self._topology
        if held and set(ports_in_use(topology, switch, rule)) <= {held.output, *held.spread}:
            return True  # it takes no new way
        works = held is not None and self._walk(job, switch, held, sound) is _Outcome.ARRIVES
        outcome = self._walk(job, switch, rule, sound)
        if not works or outcome is not _Outcome.ARRIVES:
            return outcome is not _Outcome.LOOPS and not works
        if self._context.now < (drained_at := self._changed_at.get(tree, 0.0) + DRAIN_S):
            self._draining.set(tree, drained_at)
            return False
        return True

    def _walk(self, job: _Job, start: int, rule: Rule, sound: set[int]) -> _Outcome:
        """`sound` gathers the switches that deliver, so that none is walked from twice."""
        tables, topology, outcome = self._tables, self._topology, _Outcome.ARRIVES
        known = () if start in sound else sound
        seen: set[Port] = set()
        ahead: list[tuple[Port, Iterable[Rule | None]]] = [(Port(start, 0), [rule])]
        while ahead:
            (switch, in_port), rules = ahead.pop()
            for own in rules:
                ports = ports_in_use(topology, switch, own) if own else ()
                if not ports or in_port in ports:
                    outcome = _Outcome.MAY_BE_LOST
                for leaves in (Port(switch, port) for port in ports if port != in_port):
                    if not topology.is_usable(leaves) and not self._may_revive(leaves):
                        outcome = _Outcome.MAY_BE_LOST
                    enters = topology.beyond(leaves)
                    if enters is None or enters in seen or enters.switch not in tables:
                        continue
                    if enters.switch == start:
                        return _Outcome.LOOPS
                    if enters.switch != job.root and enters.switch not in known:
                        seen.add(enters)
                        place = Place(enters.switch, job.slot)
                        ahead.append((enters, {tables.held(place), tables.expected(place)}))
        if outcome is _Outcome.ARRIVES:
            sound.update(port.switch for port in seen)
        return outcome
