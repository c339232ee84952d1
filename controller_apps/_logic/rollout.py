"""Take each flow from the rules it has to the rules it should have, in a safe order.

Only rules that differ are written, and every write that is safe now is sent now:

- No write may close a loop, whichever of the writes in flight have landed.
- While a flow's packets still arrive, a switch is turned only when everything downstream of it is
  confirmed and packets under way have drained. So the flow loses nothing.
- Rules that are no longer needed go last.

A new or broken flow has nothing to lose, so it normally needs a single round.
"""

from dataclasses import dataclass, field

from controller_apps._logic.context import Context
from controller_apps._logic.messages import Port, Rule, Slot
from controller_apps._logic.pipeline import FlowKey, flow_slot
from controller_apps._logic.tables import Tables
from controller_apps._logic.timing import Timers
from controller_apps._logic.topology import Topology

# Time for packets on the old path to leave it, and for a switch's caches to follow its tables.
DRAIN_S = 0.1


@dataclass
class _Job:
    slot: Slot
    wanted: dict[int, Rule] = field(default_factory=dict)  # in path order
    switches: set[int] = field(default_factory=set)  # where the flow has, or had, a rule
    drained_at: float = 0.0


class Rollout:
    def __init__(self, context: Context, topology: Topology, tables: Tables) -> None:
        self._context = context
        self._topology = topology
        self._tables = tables
        self._jobs: dict[FlowKey, _Job] = {}
        self._touched: dict[FlowKey, None] = {}
        self._draining: Timers[FlowKey] = Timers()
        self.unconfirmed: set[FlowKey] = set()

    def aim(self, key: FlowKey, rules: dict[int, Rule]) -> None:
        """Set the rules that a flow should have, by switch and in path order."""
        self._jobs.setdefault(key, _Job(flow_slot(key))).wanted = rules
        self.touch(key)

    def touch(self, key: FlowKey) -> None:
        """Look at this flow again: one of its rules has changed."""
        if job := self._jobs.get(key):
            job.drained_at = self._context.now + DRAIN_S
            self._touched[key] = None
            self.unconfirmed.add(key)

    def expected(self, key: FlowKey) -> dict[int, Rule]:
        """The flow's rules once the writes in flight have landed."""
        job = self._jobs.get(key)
        if job is None:
            return {}
        return {
            switch: rule
            for switch in job.switches
            if switch in self._tables and (rule := self._tables.expected(switch, job.slot))
        }

    def advance(self) -> list[FlowKey]:
        """Send what can be sent. Return the flows whose wanted rules are now all confirmed."""
        self._touched.update(dict.fromkeys(self._draining.pop_due(self._context.now)))
        confirmed = []
        for key in self._touched:
            if job := self._jobs.get(key):
                job.switches = {switch for switch in job.switches if self._in_use(switch, job.slot)}
                if self._install(key, job):
                    confirmed.append(key)
                    self._clean_up(key, job)
        self._touched.clear()
        self.unconfirmed.difference_update(confirmed)
        return confirmed

    def _in_use(self, switch: int, slot: Slot) -> bool:
        tables = self._tables
        return switch in tables and bool(tables.held(switch, slot) or tables.pending(switch, slot))

    def _install(self, key: FlowKey, job: _Job) -> bool:
        tables, slot = self._tables, job.slot
        stale = [
            switch
            for switch, rule in reversed(job.wanted.items())
            if tables.pending(switch, slot) or tables.held(switch, slot) != rule
        ]
        working = bool(stale) and self._delivers(job)
        for switch in stale:
            rule = job.wanted[switch]
            if tables.pending(switch, slot) or self._closes_loop(job, switch, rule):
                continue
            turns_traffic = working and tables.held(switch, slot) is not None
            if turns_traffic and not (switch == stale[0] and self._drained(key, job)):
                continue
            tables.write(switch, slot, rule)
            job.switches.add(switch)
        return not stale

    def _clean_up(self, key: FlowKey, job: _Job) -> None:
        leftovers = sorted(job.switches.difference(job.wanted))
        if not job.wanted and not leftovers:
            del self._jobs[key]
        elif leftovers and (not job.wanted or self._drained(key, job)):
            for switch in leftovers:
                if not self._tables.pending(switch, job.slot):
                    self._tables.write(switch, job.slot, None)

    def _drained(self, key: FlowKey, job: _Job) -> bool:
        if self._context.now < job.drained_at:
            self._draining.set(key, job.drained_at)
            return False
        return True

    def _delivers(self, job: _Job) -> bool:
        """Whether the confirmed rules take a packet to where the wanted ones would."""
        first, last = next(iter(job.wanted)), next(reversed(job.wanted))
        switch: int | None = first
        for _ in job.switches:
            if switch is None or switch not in job.switches:
                break
            rule = self._tables.held(switch, job.slot)
            if rule is None or rule.output is None:
                break
            if (switch, rule.output) == (last, job.wanted[last].output):
                return True
            port = Port(switch, rule.output)
            switch = self._topology.beyond(port) if self._topology.is_usable(port) else None
        return False

    def _closes_loop(self, job: _Job, switch: int, rule: Rule) -> bool:
        seen = set()
        ahead = [self._next_switch(switch, rule)]
        while ahead:
            other = ahead.pop()
            if other == switch:
                return True
            if other is not None and other in job.switches and other not in seen:
                seen.add(other)
                ahead.append(self._next_switch(other, self._tables.held(other, job.slot)))
                ahead.append(self._next_switch(other, self._tables.expected(other, job.slot)))
        return False

    def _next_switch(self, switch: int, rule: Rule | None) -> int | None:
        if rule is None or rule.output is None:
            return None
        port = Port(switch, rule.output)
        return None if self._topology.is_edge(port) else self._topology.beyond(port)
