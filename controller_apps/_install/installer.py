"""Take each flow from the rules it has to the rules it should have, in a safe order.

Only rules that differ are written, and every write that is safe now is sent now:

- No write may close a loop, whichever of the writes in flight have landed.
- While a flow's packets still arrive, a rule is turned only when everything downstream of it is
  confirmed and packets under way have drained. So the flow loses nothing.
- No packet gets past a function or a trap by a mix of old and new rules.
- A rule gets its backup only when the detours behind it are confirmed.
- Rules that are no longer needed go last, an entry before the rest.

A new or broken flow has nothing to lose, so it normally needs a single round. A flow that is held
gets every rule but those that would move its traffic.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import takewhile

from controller_apps._core.addresses import is_group
from controller_apps._core.context import Context
from controller_apps._core.messages import ADMIT, Place, Rule
from controller_apps._core.selector import Selector
from controller_apps._core.timing import Timers
from controller_apps._install.hazards import Hazards
from controller_apps._install.meters import Meters
from controller_apps._install.overlaps import Overlaps
from controller_apps._install.tables import Tables
from controller_apps._rules.program import NOTHING, Program, Rules
from controller_apps._rules.reader import Reader
from controller_apps._rules.shared import SharedFamily
from controller_apps._rules.slots import in_port, is_trap, plain_flow

# Time for packets on the old path to leave it, and for a switch's caches to follow its tables.
DRAIN_S = 0.1
# The same where that path may lead through functions and legacy switches.
_LONG_DRAIN_S = 0.5
_LOOK_AGAIN_S = 0.05


@dataclass(slots=True)
class _Job:
    """`claims` are its places in table 0, whose slots do not say which flow they serve.

    There is nothing to decide while one of `awaited` is in flight. One that `is_cut` is known to
    lose its packets.
    """

    flow: Selector
    aimed: Program = NOTHING
    program: Program = NOTHING  # the same, but for the rules that it leaves to another flow
    claims: dict[Place, None] = field(default_factory=dict)
    awaited: list[Place] = field(default_factory=list)
    changed_at: float = 0.0
    suspended: bool = False
    is_cut: bool = False


class Installer:
    """A flow is `unconfirmed` until it has its path, and `unfinished` until it has its backups."""

    def __init__(self, context: Context, tables: Tables, reader: Reader) -> None:
        self.meters = Meters(context, tables)
        self.unconfirmed: set[Selector] = set()
        self.unfinished: set[Selector] = set()
        self._context = context
        self._tables = tables
        self._reader = reader
        self._jobs: dict[Selector, _Job] = {}
        self._claimants: dict[Place, tuple[Selector, ...]] = {}
        self._touched: dict[Selector, None] = {}
        self._held: set[Selector] = set()
        self._draining: Timers[Selector] = Timers()
        self._hazards = Hazards(tables, reader)
        self._overlaps = Overlaps(tables, self.owners)

    def __contains__(self, flow: Selector) -> bool:
        return flow in self._jobs

    def aim(self, flow: Selector, program: Program) -> None:
        """Set the rules that a flow should have."""
        job = self._jobs.get(flow) or self._jobs.setdefault(flow, _Job(flow))
        if job.claims or program.returns:
            self._overlaps.aim(flow, program, is_open=any(map(self._is_entry, job.claims)))
        if (entry := program.entry) and program.limit:
            rule = program.path[entry]._replace(meter=self.meters.use(flow, entry, program.limit))
            program = program._replace(path={**program.path, entry: rule})
        else:
            self.meters.release(flow)
        if entry and entry.slot.table == ADMIT:
            self._claim(job, (*program.path, *program.spares, *program.traps))
        job.aimed, job.program, job.suspended = program, program, False
        for place in (place for place in job.claims if not is_trap(place.slot)):
            for other in self._claimants[place]:
                self.touch(other)
        job.awaited.clear()
        self.touch(flow)

    def claim(self, flow: Selector, places: Iterable[Place]) -> None:
        """Count labelled rules that were found in the switches as this flow's."""
        self._claim(self._jobs.setdefault(flow, _Job(flow, suspended=True)), places)
        self.touch(flow)

    def release(self, flow: Selector) -> list[Place]:
        """Forget a flow, and leave its rules as they are. Return the places that it had claimed."""
        self.unconfirmed.discard(flow)
        self.unfinished.discard(flow)
        self._overlaps.forget(flow)
        self._held.discard(flow)
        self.meters.release(flow)
        if (job := self._jobs.pop(flow, None)) is None or not job.claims:
            return []
        places = list(job.claims)
        for place in places:
            self._unclaim(job, place)
        return places

    def suspend(self, flow: Selector, *, is_cut: bool = False) -> None:
        """Write nothing for this flow until it is aimed again: its path is no longer possible."""
        if job := self._jobs.get(flow):
            job.suspended, job.is_cut = True, is_cut

    def hold(self, flow: Selector) -> None:
        self._held.add(flow)

    def let_go(self, flow: Selector) -> None:
        if flow in self._held:
            self._held.remove(flow)
            self._touched[flow] = None
            self.unconfirmed.update([flow] * (flow in self._jobs))

    def touch(self, flow: Selector) -> None:
        """Look at this flow again: one of its rules has changed."""
        if job := self._jobs.get(flow):
            job.changed_at = self._context.now
            self._touched[flow] = None
            self.unconfirmed.add(flow)
            self.unfinished.add(flow)

    def owners(self, place: Place) -> tuple[Selector, ...]:
        """A plain rule's flow counts even if it is not ours."""
        flow = plain_flow(place.slot)
        return (flow,) if flow else self._claimants.get(place, ())

    def program(self, flow: Selector) -> Program:
        return self._jobs[flow].program if flow in self._jobs else NOTHING

    def expected(self, flow: Selector) -> Rules:
        """The flow's rules once the writes in flight have landed."""
        job = self._jobs.get(flow)
        places = self._places(job) if job else self._tables.places(flow)
        known, expected = self._tables.places(flow), self._tables.expected
        return {place: rule for place in places if (rule := known.get(place) or expected(place))}

    def changes(self, program: Program) -> list[Place]:
        """The rules that a program's path would need written."""
        entry, held = program.entry, self._tables.held
        rules = {**program.traps, **program.path}
        if entry and program.limit and (rule := held(entry)):
            if rule.meter is not None or entry.switch in self.meters.lacking:
                rules[entry] = rules[entry]._replace(meter=rule.meter)
            else:
                return [entry]
        return [place for place, rule in rules.items() if not self._serves(place, rule)]

    def delivers(self, flow: Selector) -> bool:
        """Whether the confirmed rules take a flow to its target now, perhaps on a detour."""
        job = self._jobs.get(flow)
        if job is None or (entry := job.program.entry) is None:
            return False
        entries = [entry]
        if entry.slot.table == ADMIT and not self._tables.held(entry):
            entries = list(filter(self._is_entry, self._places(job)))
        return any(self._reader.arrives(self._reader.trail(x), flow.target) for x in entries)

    def advance(self) -> list[Selector]:
        """Send what can be sent. Return the flows whose paths have just been confirmed."""
        touched, self._touched, confirmed = self._touched, {}, []
        if not self._context.is_hurried:
            touched.update(dict.fromkeys(self._draining.pop_due(self._context.now)))
        for job in filter(None, map(self._jobs.get, touched)):
            if job.claims:
                job.program = self._shared(job)
            if job.suspended or not self._lay_path(job):
                continue
            if job.flow in self.unconfirmed:
                self.unconfirmed.remove(job.flow)
                job.is_cut = False
                confirmed.append(job.flow)
            if self._has_just_its_path(job):
                self.unfinished.discard(job.flow)
            elif self._lay_backups(job):
                self.unfinished.discard(job.flow)
                self._clean_up(job)
        self.meters.advance()
        return confirmed

    def _has_just_its_path(self, job: _Job) -> bool:
        path, spares, *_ = job.program
        return bool(path) and not (spares or job.claims) and self._tables.places(job.flow) == path

    def _shared(self, job: _Job) -> Program:
        """Flows from a host's several ports meet behind a function. The first's rule holds."""
        path = job.aimed.path
        for place in (place for place in job.aimed.path if self._claimants.get(place, ())[1:]):
            paths = (self._jobs[flow].aimed.path for flow in self._claimants[place])
            path = {**path, place: next(x[place] for x in paths if place in x)}
        return job.aimed if path is job.aimed.path else job.aimed._replace(path=path)

    def _lay_path(self, job: _Job) -> bool:
        tables, path = self._tables, job.program.path
        is_held, known = job.flow in self._held, tables.places(job.flow)
        if not (job.claims or is_held or known):  # nothing to clash with
            job.awaited = list(path)
            for place in reversed(job.awaited):
                self._write(place, path[place], job.flow)
            return not path
        while job.awaited:
            if tables.pending(job.awaited[-1]):
                return False
            job.awaited.pop()
        if known == path and not job.claims:
            return not is_held
        traps = self._lay(job.program.traps)
        if job.claims and self._overlaps_wait(job, traps):
            return False
        differing = [place for place, rule in path.items() if known.get(place) != rule]
        stale = [place for place in reversed(differing) if not self._serves(place, path[place])]
        if all(map(tables.pending, stale)):
            return not (stale or is_held) and traps and self._close(self._old_entries(job))
        entry, working = job.program.entry, not job.is_cut and self.delivers(job.flow)
        job.is_cut = False
        if entry and job.program.returns and self._hazards.would_skip(job.program, entry):
            self._close([entry])
            return False
        sound = set(takewhile(lambda place: place != differing[-1], reversed(list(path))))
        # Until its entry is written, the controller or shared rules carry such a flow.
        is_carried = is_group(job.flow.target) or bool(tables.places(SharedFamily(job.flow.target)))
        for place in stale:
            if is_held and (place == entry or tables.held(place)):
                continue
            if tables.pending(place) or self._hazards.closes_loop(
                job.flow, job.program, place, sound
            ):
                continue
            if place == entry and place.slot.table == ADMIT:
                # An older member drops a labelled packet that reaches a switch before its rule.
                turns = working or is_carried or (self._context.has_older_peers and len(path) > 1)
                if not self._may_enter(job, place, stale, traps):
                    continue
            else:
                turns = (working or is_group(job.flow.target)) and tables.held(place) is not None
            if turns and (place != stale[0] or (working and not self._drained(job))):
                continue
            if self._may_rewrite(job, place):
                self._write(place, path[place])
        if all(map(tables.pending, stale)) and not job.claims:
            job.awaited = stale
        return False

    def _overlaps_wait(self, job: _Job, has_traps: bool) -> bool:
        now = self._context.now
        if has_traps:
            self._overlaps.seal(job.flow, now + _LONG_DRAIN_S)
        if waits := self._overlaps.must_wait(job.flow, job.program, now):
            self._draining.set(job.flow, now + _LOOK_AGAIN_S)
        return waits

    def _may_enter(self, job: _Job, entry: Place, stale: Collection[Place], traps: bool) -> bool:
        """An old entry on another port closes first: a legacy switch may flood a packet to both."""
        elsewhere = [place for place in self._old_entries(job) if in_port(place) != in_port(entry)]
        returns = (place for place, _ in job.program.returns)
        return self._close(elsewhere) and traps and not any(place in stale for place in returns)

    def _may_rewrite(self, job: _Job, place: Place) -> bool:
        """Behind an entry that has just been closed, packets may still be among the functions."""
        entry, held = job.program.entry, self._tables.held
        if entry is None or not job.program.returns or held(entry) or not held(place):
            return True
        return not self._tables.pending(entry) and self._drained(job, _LONG_DRAIN_S)

    def _lay_backups(self, job: _Job) -> bool:
        tables, program = self._tables, job.program
        if any(place.switch not in tables for place in program.spares):
            return False  # new detours are on their way
        stale = [place for place, rule in program.spares.items() if not self._holds(place, rule)]
        for place in stale:
            # A spare that exists may have been on the flow's way until just now.
            if not tables.pending(place) and (not tables.held(place) or self._drained(job)):
                tables.write(place, program.spares[place])
        known = tables.places(job.flow)
        return not stale and self._lay({x: r for x, r in program.path.items() if known.get(x) != r})

    def _clean_up(self, job: _Job) -> None:
        leftovers = [place for place in self._places(job) if not job.program.has(place)]
        for place in [place for place in leftovers if place in job.claims]:
            if self._is_empty(place) or len(self._claimants[place]) > 1:
                self._unclaim(job, place)
                leftovers.remove(place)
        if not leftovers:
            if not job.program.path:
                self.release(job.flow)
        elif any(place in job.claims for place in leftovers):
            if self._drained(job, _LONG_DRAIN_S):
                self._close(leftovers)
        elif not job.program.path and self._tables.places(SharedFamily(job.flow.target)):
            if self._drained(job):
                self._close(self._hazards.upstream(leftovers))
        elif not job.program.path or self._drained(job):
            self._close(leftovers)

    def _lay(self, rules: Rules) -> bool:
        """Write those that differ, and say whether the switches hold them all."""
        stale = [place for place, rule in rules.items() if not self._holds(place, rule)]
        for place in stale:
            if not self._tables.pending(place):
                self._write(place, rules[place])
        return not stale

    def _close(self, places: Collection[Place]) -> bool:
        """Delete these rules, and say whether they are all gone."""
        for place in places:
            if self._tables.held(place) and not self._tables.pending(place):
                self._tables.write(place, None)
        return all(map(self._is_empty, places))

    def _write(self, place: Place, rule: Rule, family: Selector | None = None) -> None:
        if place.switch in self._tables:  # or else the flow is about to be rerouted
            self._tables.write(place, rule, family)

    def _places(self, job: _Job) -> Collection[Place]:
        plain = self._tables.places(job.flow)
        return [*plain, *job.claims] if job.claims else plain.keys()

    def _old_entries(self, job: _Job) -> list[Place]:
        """They hide the rest of a new program, so it is not confirmed before they are gone."""
        return [x for x in job.claims if not job.program.has(x) and self._is_entry(x)]

    def _is_entry(self, place: Place) -> bool:
        rules = self._tables.held(place), self._tables.expected(place)
        return any(rule and rule.idle_s for rule in rules)

    def _is_empty(self, place: Place) -> bool:
        return not (self._tables.held(place) or self._tables.pending(place))

    def _holds(self, place: Place, rule: Rule) -> bool:
        return not self._tables.pending(place) and self._tables.held(place) == rule

    def _serves(self, place: Place, rule: Rule) -> bool:
        """Whether a place does, and will go on doing, what `rule` does, backups aside."""
        if (held := self._tables.held(place)) is None:
            return False
        if held is not rule and _usual_way(held) != _usual_way(rule):
            return False
        coming = self._tables.expected(place)
        return coming is held or (coming is not None and _usual_way(coming) == _usual_way(rule))

    def _drained(self, job: _Job, wait_s: float = DRAIN_S) -> bool:
        if self._context.now < job.changed_at + wait_s:
            self._draining.set(job.flow, job.changed_at + wait_s)
            return False
        return True

    def _claim(self, job: _Job, places: Iterable[Place]) -> None:
        for place in places:
            if place not in job.claims:
                job.claims[place] = None
                self._claimants[place] = (*self._claimants.get(place, ()), job.flow)

    def _unclaim(self, job: _Job, place: Place) -> None:
        del job.claims[place]
        if others := tuple(flow for flow in self._claimants.pop(place) if flow != job.flow):
            self._claimants[place] = others


def _usual_way(rule: Rule) -> object:
    return rule.output, rule.idle_s, rule.sends, rule.meter, rule.watched, rule.routes
