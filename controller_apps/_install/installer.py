"""Take each flow from the rules it has to the rules it should have, in a safe order.

Only rules that differ are written, and every write that is safe now is sent now:

- No write may close a loop, whichever of the writes in flight have landed.
- While a flow's packets still arrive, a rule is turned only when everything downstream of it is
  confirmed and packets under way have drained. So the flow loses nothing.
- A rule gets its backup only when the detours behind it are confirmed.
- Rules that are no longer needed go last.

A new or broken flow has nothing to lose, so it normally needs a single round.
"""

from dataclasses import dataclass, field

from controller_apps._core.context import Context
from controller_apps._core.messages import Port, Rule
from controller_apps._core.timing import Timers
from controller_apps._install.tables import Tables
from controller_apps._rules.pipeline import FlowKey, Place, place_of
from controller_apps._view.topology import Topology

# Time for packets on the old path to leave it, and for a switch's caches to follow its tables.
DRAIN_S = 0.1

Rules = dict[Place, Rule]


@dataclass
class _Job:
    key: FlowKey
    path: Rules = field(default_factory=dict)  # in order
    spares: Rules = field(default_factory=dict)  # on detours
    drained_at: float = 0.0
    suspended: bool = False


class Rollout:
    """A flow is `unconfirmed` until it has its path, and `unfinished` until it has its backups."""

    def __init__(self, context: Context, topology: Topology, tables: Tables) -> None:
        self._context = context
        self._topology = topology
        self._tables = tables
        self._jobs: dict[FlowKey, _Job] = {}
        self._touched: dict[FlowKey, None] = {}
        self._draining: Timers[FlowKey] = Timers()
        self.unconfirmed: set[FlowKey] = set()
        self.unfinished: set[FlowKey] = set()

    def aim(self, key: FlowKey, path: Rules, spares: Rules | None = None) -> None:
        """Set the rules that a flow should have."""
        job = self._jobs.setdefault(key, _Job(key))
        job.path, job.spares, job.suspended = path, spares or {}, False
        self.touch(key)

    def __contains__(self, key: FlowKey) -> bool:
        return key in self._jobs

    def release(self, key: FlowKey) -> None:
        """Forget a flow, and leave its rules as they are."""
        self._jobs.pop(key, None)
        self.unconfirmed.discard(key)
        self.unfinished.discard(key)

    def suspend(self, key: FlowKey) -> None:
        """Write nothing for this flow until it is aimed again: its path is no longer possible."""
        if job := self._jobs.get(key):
            job.suspended = True

    def touch(self, key: FlowKey) -> None:
        """Look at this flow again: one of its rules has changed."""
        if job := self._jobs.get(key):
            job.drained_at = self._context.now + DRAIN_S
            self._touched[key] = None
            self.unconfirmed.add(key)
            self.unfinished.add(key)

    def path(self, key: FlowKey) -> Rules:
        return self._jobs[key].path if key in self._jobs else {}

    def expected(self, key: FlowKey) -> Rules:
        """The flow's rules once the writes in flight have landed."""
        places = self._tables.places(key)
        return {place: rule for place in places if (rule := self._tables.expected(*place))}

    def delivers(self, key: FlowKey, source: Port, target: Port) -> bool:
        """Whether a flow with failover gets through now, on its path or on a detour."""
        job = self._jobs.get(key)
        return job is not None and self._walks(job, place_of(key, source, by_port=True), target)

    def advance(self) -> list[FlowKey]:
        """Send what can be sent. Return the flows whose paths have just been confirmed."""
        self._touched.update(dict.fromkeys(self._draining.pop_due(self._context.now)))
        confirmed = []
        for job in filter(None, map(self._jobs.get, self._touched)):
            if job.suspended or not self._lay_path(job):
                continue
            if job.key in self.unconfirmed:
                self.unconfirmed.remove(job.key)
                confirmed.append(job.key)
            if self._lay_backups(job):
                self.unfinished.discard(job.key)
                self._clean_up(job)
        self._touched.clear()
        return confirmed

    def _lay_path(self, job: _Job) -> bool:
        tables = self._tables
        if not tables.places(job.key):  # nothing to clash with
            for place, rule in reversed(job.path.items()):
                tables.write(*place, rule)
            return not job.path
        stale = [
            place for place, rule in reversed(job.path.items()) if not self._serves(place, rule)
        ]
        if all(tables.pending(*place) for place in stale):
            return not stale
        working = self._works(job)
        for place in stale:
            if tables.pending(*place) or self._closes_loop(job, place):
                continue
            turns_traffic = working and tables.held(*place) is not None
            if not turns_traffic or (place == stale[0] and self._drained(job)):
                self._tables.write(*place, job.path[place])
        return not stale

    def _lay_backups(self, job: _Job) -> bool:
        tables = self._tables
        if any(place.switch not in tables for place in job.spares):
            return False  # new detours are on their way
        for rules in (job.spares, job.path):
            stale = [
                p for p, rule in rules.items() if tables.pending(*p) or tables.held(*p) != rule
            ]
            for place in stale:
                # A spare that exists may have been on the flow's way until just now.
                in_use = rules is job.spares and tables.held(*place)
                if not tables.pending(*place) and (not in_use or self._drained(job)):
                    self._tables.write(*place, rules[place])
            if stale:
                return False
        return True

    def _clean_up(self, job: _Job) -> None:
        places = self._tables.places(job.key)
        leftovers = [p for p in places if p not in job.path and p not in job.spares]
        if not job.path and not leftovers:
            del self._jobs[job.key]
        elif leftovers and (not job.path or self._drained(job)):
            for place in leftovers:
                if not self._tables.pending(*place):
                    self._tables.write(*place, None)

    def _serves(self, place: Place, rule: Rule) -> bool:
        """Whether a place does, and will go on doing, what `rule` does, backups aside."""
        if (held := self._tables.held(*place)) is None:
            return False
        return all(
            other is not None and (other.output, other.idle_s) == (rule.output, rule.idle_s)
            for other in (held, self._tables.expected(*place))
        )

    def _drained(self, job: _Job) -> bool:
        if self._context.now < job.drained_at:
            self._draining.set(job.key, job.drained_at)
            return False
        return True

    def _works(self, job: _Job) -> bool:
        """Whether the confirmed rules take a packet to where the wanted ones would."""
        last = next(reversed(job.path))
        return self._walks(job, next(iter(job.path)), self._exit(last, job.path[last]))

    def _walks(self, job: _Job, place: Place | None, goal: Port | None) -> bool:
        places = self._tables.places(job.key)
        for _ in places:
            if place is None or place not in places:
                break
            rule = self._tables.held(*place)
            port = self._exit(place, rule)
            if port is None or port == goal or not self._topology.is_usable(port):
                return port is not None and port == goal
            place = self._next(job, place, rule)
        return False

    def _closes_loop(self, job: _Job, start: Place) -> bool:
        places, seen = self._tables.places(job.key), set()
        ahead = [self._next(job, start, job.path[start])]
        while ahead:
            place = ahead.pop()
            if place == start:
                return True
            if place is not None and place in places and place not in seen:
                seen.add(place)
                ahead.append(self._next(job, place, self._tables.held(*place)))
                ahead.append(self._next(job, place, self._tables.expected(*place)))
        return False

    def _exit(self, place: Place, rule: Rule | None) -> Port | None:
        return self._topology.way_out(place.switch, rule) if rule else None

    def _next(self, job: _Job, place: Place, rule: Rule | None) -> Place | None:
        port = self._exit(place, rule)
        entry = port and self._topology.beyond(port)
        return entry and place_of(job.key, entry, by_port=place.slot.match.in_port is not None)
