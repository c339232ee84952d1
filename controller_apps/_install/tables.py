"""What each switch's tables hold, and the writes that a barrier has yet to confirm."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

from controller_apps._core.context import Context, log
from controller_apps._core.messages import (
    ADMIT,
    BRANCHES,
    FORWARD,
    GARBLED,
    MAX_XID,
    AddBranch,
    AddGroup,
    AddMeter,
    AddRule,
    Barrier,
    BarrierReply,
    DeleteGroup,
    DeleteMeter,
    DeleteRule,
    Failover,
    Place,
    Refused,
    Rule,
    RuleRemoved,
    TableChange,
)
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._install.arrivals import Arrival
from controller_apps._install.contents import Contents, Fence, Write
from controller_apps._install.conversion import dialect_of
from controller_apps._install.groups import Groups
from controller_apps._install.sizes import BOTH, Sizes
from controller_apps._install.speeds import Speeds
from controller_apps._rules.shared import is_shared
from controller_apps._rules.slots import family, is_routed

# A switch is given up when a barrier takes longer than this. Published per-rule times reach 450 ms.
_PATIENCE_S = 5.0
_PATIENCE_PER_RULE_S = 0.5
# How long a switch that refused a rule gets no new ones.
_CLOSED_S = 5.0
_TIDY_S = 15.0

_F = TypeVar("_F")
_NOWHERE: Mapping[Place, Rule | None] = {}


class Tables:
    """A slot has at most one write in flight, so a switch holds one of two known rules in it."""

    def __init__(self, context: Context, speeds: Speeds) -> None:
        self._context = context
        self._speeds = speeds
        self._switches: dict[int, Contents] = {}
        self._places: dict[Hashable, dict[Place, Rule | None]] = {}
        self._remote_writes: list[Write] = []
        self._written: dict[int, None] = {}
        self._barriers_sent: Counter[int] = Counter()  # marks outlast a connection
        self._xid = 0
        self._tidy: Timers[int] = Timers()
        self._overdue: Timers[int] = Timers()
        self._complaints: RateLimit[int] = RateLimit(per_second=1, burst=3)
        self.closed: Timers[int] = Timers()
        self.sizes = Sizes(context)
        self.dialect, self._vlans = dialect_of(context), context.vlans
        self.one_table: set[int] = set()  # the switches that lack table 1

    def __contains__(self, switch: object) -> bool:
        return switch in self._switches

    def __iter__(self) -> Iterator[int]:
        return iter(self._switches)

    def is_local(self, switch: int) -> bool:
        return switch in self._switches and not self._switches[switch].remote

    def is_remote(self, switch: int) -> bool:
        """Whether another controller is its master, and writes to it on our behalf."""
        return switch in self._switches and self._switches[switch].remote

    def connect(self, arrival: Arrival) -> None:
        switch, rules = arrival.switch, arrival.rules()
        used = {rule.meter for _, rule in rules}  # any other meter may be another app's
        meters = {meter: kbps for meter, kbps in arrival.meters.items() if meter in used}
        state = self._switches[switch] = Contents(Groups(arrival.groups), meters)
        if arrival.conversion:
            # The switch may yet report the removal of rules that it held before, by their xids.
            self._xid = max(self._xid, next(arrival.conversion.xids))
            state.front.update(arrival.conversion.outcome()[1])
        taken = {xid for xid, _ in rules}
        for xid, rule in rules:
            unique = self._next_xid(taken) if xid in state.by_xid else xid
            place = Place(switch, rule.slot)
            state.hold(write := Write(place, unique, rule, family(place)))
            state.by_xid[unique] = write
            self._index(place, write.family)
        self.sizes.report(switch, arrival.sizes, front=len(state.front))
        self._tidy.set(switch, self._context.now + _TIDY_S)
        self._fence(switch)  # an empty barrier times the round trip

    def mirror(self, switch: int, rules: Iterable[Rule], meters: Mapping[int, int]) -> None:
        """As `connect`, for a remote switch."""
        self._switches[switch] = Contents(Groups({}), dict(meters), remote=True)
        for rule in rules:
            self.mirror_rule(Place(switch, rule.slot), rule)

    def mirror_rule(self, place: Place, rule: Rule | None) -> None:
        state, key = self._switches[place.switch], family(place)
        if rule:
            state.hold(Write(place, 0, rule, key))
        else:
            state.drop(place.slot)
        self._index(place, key)

    def take_remote_writes(self) -> list[Write]:
        writes, self._remote_writes = self._remote_writes, []
        return [w for w in writes if self.is_remote(w.place.switch) and self.pending(w.place) is w]

    def on_written(
        self, switch: int, xid: int, holds: Rule | None, refused: bool, closed: bool, groups: bool
    ) -> list[Write]:
        """As `on_barrier`, for one write to a remote switch."""
        if not self.is_remote(switch) or not (
            write := self._switches[switch].by_xid.pop(xid, None)
        ):
            return []
        state, write.refused = self._switches[switch], refused
        del state.pending[write.place.slot]
        state.groups.refused = not groups
        if closed and refused:
            self.closed.set(switch, self._context.now + _CLOSED_S)
        self.mirror_rule(write.place, holds)
        return [write]

    def disconnect(self, switch: int) -> list[Place]:
        """Forget a switch, and return the places that were in use on it."""
        state = self._switches.pop(switch)
        self._written.pop(switch, None)
        self._overdue.cancel(switch)
        self._tidy.cancel(switch)
        self.closed.cancel(switch)
        self.sizes.forget(switch)
        writes = (state.held | state.pending).values()
        for write in writes:
            self._index(write.place, write.family)
        return [write.place for write in writes]

    def rules(self, switch: int) -> list[Rule]:
        return [write.rule for write in self._switches[switch].held.values() if write.rule]

    def count(self, switch: int) -> int:
        counts = self._switches[switch].counts
        return counts[ADMIT] + counts[FORWARD]

    def room(self, switch: int) -> dict[int, float]:
        """By table, how many rules it takes beyond those on their way. Empty if that is unknown."""
        if switch not in self.sizes.limits:
            return {}
        return self.sizes.room(switch, self._switches[switch].taken())

    def sizes_for_flows(self, switch: int) -> dict[int, int]:
        """Its limits, less the rules that other members of a cluster do not hear of."""
        if not (limits := self.sizes.limits.get(switch)):
            return {}
        own = Counter(slot.table for slot in self._switches[switch].held if not is_routed(slot))
        own[BOTH] = own.total()
        return {table: max(1, size - own[table]) for table, size in limits.items()}

    def meters(self, switch: int) -> dict[int, int]:
        return self._switches[switch].meters

    def families(self, kind: type[_F]) -> list[_F]:
        """Those of one kind that have a rule anywhere."""
        return [key for key in self._places if isinstance(key, kind)]

    def places(self, family: Hashable) -> Mapping[Place, Rule | None]:
        """The rules of one `slots.family`, with None where a write is on its way."""
        return self._places.get(family, _NOWHERE)

    def held(self, place: Place) -> Rule | None:
        state = self._switches.get(place.switch)
        write = state and state.held.get(place.slot)
        return write.rule if write else None

    def pending(self, place: Place) -> Write | None:
        state = self._switches.get(place.switch)
        return state.pending.get(place.slot) if state else None

    def expected(self, place: Place) -> Rule | None:
        """What the slot will hold once the write in flight has landed."""
        if (state := self._switches.get(place.switch)) is None:
            return None
        write = state.pending.get(place.slot)
        if write is None or write.refused:
            write = state.held.get(place.slot)
        return write.rule if write else None

    def is_of_front(self, removed: RuleRemoved) -> bool:
        state = self._switches[removed.switch]
        return removed.xid in state.front and removed.xid not in state.by_xid

    def is_busy(self, switch: int) -> bool:
        return bool(self._switches[switch].pending)

    def backlog(self, switch: int) -> float:
        """An estimate of the changes that a switch has yet to make."""
        state = self._switches[switch]
        if state.remote:
            return len(state.pending)
        if not state.barriers:
            return state.unfenced.changes
        queued = state.unfenced.changes + sum(fence.changes for fence in state.barriers)
        if not (rule_ms := self._speeds.rule_ms(switch)):
            return queued
        head = state.barriers[0]
        working_ms = (self._context.now - max(head.sent_at, state.replied_at)) * 1000
        return queued - min(head.changes, working_ms / rule_ms)

    def takes_groups(self, switch: int) -> bool:
        return not self._switches[switch].groups.refused

    def mark(self, switch: int) -> int:
        """A point in the switch's queue, for `passed`: behind all that was written so far."""
        return self._barriers_sent[switch] + (switch in self._written)

    def passed(self, switch: int, mark: int) -> bool:
        return self._barriers_sent[switch] - len(self._switches[switch].barriers) >= mark

    def request_barrier(self, switch: int) -> None:
        self._written[switch] = None

    def write(self, place: Place, rule: Rule | None, key: Hashable = None) -> Write:
        """A caller that knows the place's family saves us finding it, with `key`."""
        switch, slot = place
        state, group = self._switches[switch], None
        if rule and (rule.backup or rule.fallback) and not state.remote:
            group = self._group(switch, failover) if (failover := rule.failover) else None
        xid = self._next_xid(state.by_xid)
        while xid in state.front:
            xid = self._next_xid(state.by_xid)
        write = state.pending[slot] = state.by_xid[xid] = Write(
            place, xid, rule, key or family(place)
        )
        if write.family is not None:
            if (places := self._places.get(write.family)) is None:
                places = self._places[write.family] = {}
            places[place] = None
        if state.remote:
            self._remote_writes.append(write)
            return write
        command: TableChange
        if slot.table != BRANCHES:
            if (dialect := self.dialect).has_front:
                slot, rule = dialect.slot(slot), rule and dialect.rule(rule, switch, self._vlans)
            command = AddRule(switch, xid, rule, group) if rule else DeleteRule(switch, xid, slot)
        elif rule:
            command = AddBranch(switch, xid, rule, slot in state.held)
        else:
            command = DeleteGroup(switch, slot.priority)
        self._context.commands.append(command)
        state.unfenced.writes.append(write)
        state.unfenced.changes += 1
        self._written[switch] = None
        return write

    def add_meter(self, switch: int, meter: int, kbps: int) -> int:
        """Replaces any meter of that number. Returns the xid that a refusal would name."""
        self._switches[switch].meters[meter] = kbps
        if (in_use := self._switches[switch].is_metered(meter)) or self.is_remote(switch):
            self._change(AddMeter(switch, xid := self._next_xid(), meter, kbps, exists=in_use))
            return xid
        self._change(DeleteMeter(switch, meter))
        self._fence(switch)
        self._change(AddMeter(switch, xid := self._next_xid(), meter, kbps))
        self._fence(switch)  # it must exist before the rule that names it
        return xid

    def meter_refused(self, switch: int, meter: int) -> None:
        self._switches[switch].meters.pop(meter, None)

    def delete_meter(self, switch: int, meter: int) -> None:
        """Not if rules would go with it. A cluster's leader may not have heard of them yet."""
        if self._switches[switch].is_metered(meter):
            return
        self._switches[switch].meters.pop(meter, None)
        self._change(DeleteMeter(switch, meter))

    def tidy(self) -> None:
        """Delete the groups that no rule has used for a while."""
        now = self._context.now
        for switch in self._tidy.pop_due(now):
            state = self._switches[switch]
            self._tidy.set(switch, now + (1 if state.pending else _TIDY_S))
            rules = self.rules(switch) if state.groups and not state.pending else None
            if rules is not None and all(rule.goto != GARBLED for rule in rules):
                for group in sorted(state.groups.sweep({rule.failover for rule in rules})):
                    self._change(DeleteGroup(switch, group))
                    self._fence(switch)  # before its number is used again

    def flush(self) -> None:
        """Follow this step's writes with one barrier for each switch."""
        for switch in list(self._written):
            self._fence(switch)

    def overdue(self) -> list[int]:
        return self._overdue.pop_due(self._context.now)

    def on_barrier(self, reply: BarrierReply) -> list[Write]:
        """Return the writes that are now decided, refused ones too."""
        state = self._switches[reply.switch]
        if not state.barriers or state.barriers[0].xid != reply.xid:
            return []  # another app's barrier
        fence, now = state.barriers.popleft(), self._context.now
        self._speeds.observe(reply.switch, fence.changes, fence.sent_at)
        state.replied_at = now
        for write in fence.writes:
            slot = write.place.slot
            del state.pending[slot]
            if write.rule and not (write.refused or write.removed):
                state.hold(write)
                if write.family is not None:
                    self._places[write.family][write.place] = write.rule
                continue
            del state.by_xid[write.xid]
            # A refused deletion counts as done: asking again would only be refused again.
            if not (write.refused and write.rule):
                state.drop(slot)
            self._index(write.place, write.family)
        for table in fence.full_tables:
            self.sizes.refused(reply.switch, table, state.counts[table])
        self.sizes.confirmed(reply.switch, state.counts)
        self._watch(reply.switch)
        return fence.writes

    def on_refused(self, error: Refused) -> None:
        state = self._switches[error.switch]
        if state.groups.on_refused(error.xid):
            name = self._context.name(error.switch)
            log.warning("switch %s refused a group (%s); no failover there", name, error.reason)
        write = state.by_xid.get(error.xid)
        if write is None:
            return
        write.refused = True
        if is_shared(write.place.slot) and not error.is_full:
            return
        if write.rule and write.rule.failover and not state.groups.find(write.rule.failover):
            return  # it was the group that did not fit, not the rule
        if write.rule and write.rule.meter is not None and write.rule.meter not in state.meters:
            return  # or the meter
        if _needs_second_table(write) and not error.is_full:
            if error.switch not in self.one_table:
                self.one_table.add(error.switch)
                log.warning(
                    "switch %s has no table 1 for us (%s); all flows now get labelled rules",
                    *(self._context.name(error.switch), error.reason),
                )
            return
        if error.is_full and state.barriers:
            state.barriers[0].full_tables += (write.place.slot.table,)
        self.closed.set(error.switch, self._context.now + _CLOSED_S)
        if self._complaints.allow(error.switch, self._context.now):
            log.warning(
                "switch %s refused a rule in table %d (%s); routing round it for %g s",
                self._context.name(error.switch),
                write.place.slot.table,
                error.reason,
                _CLOSED_S,
            )

    def on_removed(self, removed: RuleRemoved) -> Place | None:
        """Return the place that is now empty, unless a write to it is on its way anyhow."""
        state = self._switches[removed.switch]
        write = state.by_xid.get(removed.xid)
        if write is None:
            return None
        if state.held.get(write.place.slot) is not write:
            write.removed = True
            return None
        state.drop(write.place.slot)
        self._index(write.place, write.family)
        return None if write.place.slot in state.pending else write.place

    def _index(self, place: Place, key: Hashable) -> None:
        if key is None:
            return
        state, places = self._switches.get(place.switch), self._places.setdefault(key, {})
        if state and (place.slot in state.held or place.slot in state.pending):
            places[place] = None if place.slot in state.pending else state.held[place.slot].rule
        else:
            places.pop(place, None)
            if not places:
                del self._places[key]

    def _group(self, switch: int, failover: Failover) -> int:
        groups = self._switches[switch].groups
        if group := groups.find(failover):
            return group
        xid = self._next_xid()
        group = groups.add(failover, xid)
        self._change(AddGroup(switch, xid, group, failover))
        self._fence(switch)  # it must exist before the rule that names it
        return group

    def _change(self, command: TableChange) -> None:
        self._context.commands.append(command)
        if self.is_local(command.switch):
            self._switches[command.switch].unfenced.changes += 1
            self.request_barrier(command.switch)

    def _fence(self, switch: int) -> None:
        state = self._switches[switch]
        fence, state.unfenced = state.unfenced, Fence()
        fence.xid, fence.sent_at = self._next_xid(), self._context.now
        self._context.counts["rule_changes"] += fence.changes
        state.barriers.append(fence)
        self._written.pop(switch, None)
        self._barriers_sent[switch] += 1
        self._context.commands.append(Barrier(switch, fence.xid))
        if len(state.barriers) == 1:
            self._watch(switch)

    def _watch(self, switch: int) -> None:
        if barriers := self._switches[switch].barriers:
            rule_s = max(_PATIENCE_PER_RULE_S, 2 * self._speeds.rule_ms(switch) / 1000)
            patience = _PATIENCE_S + rule_s * barriers[0].changes
            self._overdue.set(switch, self._context.now + patience)
        else:
            self._overdue.cancel(switch)

    def _next_xid(self, taken: Collection[int] = ()) -> int:
        """Rules keep their xids in their cookies, also those of an earlier run."""
        self._xid = self._xid % MAX_XID + 1
        while self._xid in taken:
            self._xid = self._xid % MAX_XID + 1
        return self._xid


def _needs_second_table(write: Write) -> bool:
    """Of a rule so simple that a switch can have no other reason to refuse it."""
    slot = write.place.slot
    return not is_routed(slot) and (slot.table == FORWARD or bool(write.rule and write.rule.goto))
