"""Bring a switch that has just been read into line with the access rules and the VLANs.

Settings change only by a new controller's reading the switches, so this is the one place where the
front changes. What is new is written beside what is in use, table 0 is turned to it, and then the
old goes. Each step follows from what the switch holds, so any controller can take up the work where
another has left it.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from controller_apps._core import messages as m
from controller_apps._core.context import Context, log
from controller_apps._core.messages import ACCESS_METERS, ACCESS_TABLES, PORTS, Port, Rule, Slot
from controller_apps._intents.access import Access
from controller_apps._rules.dialect import Dialect, within_vlans
from controller_apps._rules.front import (
    TURN,
    TURN_WITH_VLANS,
    Front,
    closed_front,
    front,
    trust_rule,
)
from controller_apps._rules.pipeline import link_rule

Held = dict[Slot, m.FoundRule]


def dialect_of(context: Context) -> Dialect:
    return Dialect(context.has_front, context.vlans.is_on)


def is_in_front(slot: Slot) -> bool:
    """For a rule as a switch holds it: whether it could not be there without a front."""
    return slot.table not in (m.FORWARD, m.BRANCHES) and (slot.table > 0 or slot.priority >= TURN)


class Conversion:
    """`held` and `meters` follow what the switch has confirmed. A rule's group stays its own."""

    def __init__(
        self,
        context: Context,
        access: Access,
        switch: int,
        found: Iterable[m.FoundRule],
        meters: dict[int, int],
    ) -> None:
        self.held: Held = {x.rule.slot: x for x in found}
        self.meters = meters
        self.is_closed = False
        self._context = context
        self._access = access
        self._switch = switch
        self._takes_meters = True
        self._dialect = dialect_of(context)
        taken = {x.xid for x in self.held.values()}
        numbers = (n % m.MAX_XID + 1 for n in count(max(taken, default=0)))
        self.xids = (xid for xid in numbers if xid not in taken)
        self._sent: dict[int, m.TableChange] = {}
        self._hopeless: set[Slot] = set()
        self._ours: Held = {}
        self._barred: set[Slot] = set()
        found_meters = (
            x.rule.meter for slot, x in self.held.items() if slot.table in ACCESS_TABLES
        )
        self._old_meters = set(ACCESS_METERS).intersection(found_meters)
        self._carry_over()
        self._front = self._choose_front()

    @property
    def table(self) -> int | None:
        """That of the access rules, once all is done."""
        return next((x.slot.table for x in self._front.rules if x.slot.table), None)

    def outcome(self) -> tuple[list[tuple[int, Rule]], list[int]]:
        """The logic's rules, each with the xid in its cookie, and the xids of the front's."""
        rules = ((x.xid, self._dialect.read_rule(x.rule)) for x in self.held.values())
        ours = [(xid, rule) for xid, rule in rules if rule]
        return ours, [self.held[x.slot].xid for x in self._front.rules if x.slot in self.held]

    def next_step(self) -> list[m.Command]:
        """Call this once the last step is confirmed. Nothing is returned when all is done."""
        for command in self._sent.values():
            self._confirm(command)
        step = next(filter(None, map(list, self._steps())), [])
        self._sent = {getattr(x, "xid", 0) or next(self.xids): x for x in step}
        return list(step)

    def refused(self, error: m.Refused) -> None:
        command, name = self._sent.get(error.xid), self._context.name(self._switch)
        if not isinstance(command, m.AddRule | m.AddMeter):
            return
        del self._sent[error.xid]
        if isinstance(command, m.AddMeter):
            if self._takes_meters:
                log.warning(
                    "switch %s refused a meter (%s); it meters no access", name, error.reason
                )
            self._takes_meters = False
            self._front = self._choose_front()
        elif self.is_closed or command.rule.slot in self._ours:
            self._hopeless.add(command.rule.slot)
        else:
            log.error(
                "switch %s cannot hold the access rules and VLANs (table %d: %s); its hosts are "
                "shut out until it connects again or the settings change",
                *(name, command.rule.slot.table, error.reason),
            )
            self.is_closed, self._front = True, closed_front(self._context)

    def _steps(self) -> Iterator[Iterable[m.TableChange]]:
        """In order. The first that has anything to do is next."""
        held, meters, table = self.held, self._front.meters, self.table
        wanted = {**self._ours, **{x.slot: m.FoundRule(0, x) for x in self._front.rules}}
        missing = [
            found
            for slot, found in wanted.items()
            if slot not in self._hopeless and (slot not in held or held[slot][1:] != found[1:])
        ]
        extra = [slot for slot in held if slot not in wanted]
        lacking = {n: kbps for n, kbps in meters.items() if self.meters.get(n) != kbps}
        in_the_way = [slot for slot in extra if slot.table == table]
        if in_the_way or lacking or any(x.rule.slot.table == table for x in missing):
            # A turn that was cut short has left both tables in use.
            yield self._delete(x for x, found in held.items() if found.rule.goto == table)
        yield self._delete([*self._barred.intersection(extra), *in_the_way])
        yield (
            m.AddMeter(self._switch, next(self.xids), number, kbps, number in self.meters)
            for number, kbps in lacking.items()
        )
        yield self._add(x for x in missing if not _turns(x.rule.slot))
        # From the top, so that no packet meets a rule that is meant for the others.
        for priority in sorted({x.rule.slot.priority for x in missing}, reverse=True):
            yield self._add(x for x in missing if x.rule.slot.priority == priority)
        for priority in sorted({slot.priority for slot in filter(_turns, extra)}):
            yield self._delete(x for x in filter(_turns, extra) if x.priority == priority)
        yield self._delete(extra)
        unused = self._old_meters.intersection(self.meters).difference(meters)
        yield (m.DeleteMeter(self._switch, number) for number in unused)

    def _add(self, rules: Iterable[m.FoundRule]) -> Iterator[m.TableChange]:
        return (m.AddRule(self._switch, next(self.xids), x.rule, x.group) for x in rules)

    def _delete(self, slots: Iterable[Slot]) -> Iterator[m.TableChange]:
        return (m.DeleteRule(self._switch, next(self.xids), slot) for slot in slots)

    def _confirm(self, command: m.TableChange) -> None:
        match command:
            case m.AddRule(rule=rule):
                self.held[rule.slot] = m.FoundRule(command.xid, rule, command.group)
            case m.DeleteRule():
                del self.held[command.slot]
            case m.AddMeter():
                self.meters[command.meter] = command.kbps
                self._old_meters.add(command.meter)
            case m.DeleteMeter():
                del self.meters[command.meter]

    def _choose_front(self) -> Front:
        """In the table that has the right rules already, or else in one that is not in use."""
        if not self._dialect.has_front:
            return Front([], {})
        in_use = {x.rule.goto for slot, x in self.held.items() if _turns(slot)}
        fronts = {
            table: front(
                self._context, self._access, self._switch, table, meters=self._takes_meters
            )
            for table in ACCESS_TABLES
        }

        def is_held(table: int) -> bool:
            rules, meters = fronts[table]
            there = {x.rule for slot, x in self.held.items() if slot.table == table}
            is_same = there == {x for x in rules if x.slot.table == table}
            return is_same and meters.items() <= self.meters.items()

        return fronts[max(ACCESS_TABLES, key=lambda x: (is_held(x), x not in in_use))]

    def _carry_over(self) -> None:
        """Find the logic's rules that are in use, and say how the switch should hold them."""
        old, new = _dialect_in(self.held), self._dialect
        pairs = ((x, old.read_rule(x.rule)) for x in self.held.values())
        rules = [
            (x, rule) for x, rule in pairs if rule and (old.has_front or not _turns(rule.slot))
        ]
        ports = (Port(self._switch, rule.slot.match.in_port or 0) for _, rule in rules)
        slots = {rule.slot for _, rule in rules}
        trusted = {port for port in ports if link_rule(port).slot in slots}
        if new.has_front:
            rules += ((m.FoundRule(0, x), x) for x in map(trust_rule, trusted))
        vlans = self._context.vlans
        for found, rule in rules:
            if rule.goto == m.GARBLED:  # the logic will write it again
                self._ours.update({found.rule.slot: found} if old == new else {})
            elif rule.slot.table == PORTS and not new.has_front:
                continue
            elif (fitted := within_vlans(vlans, self._switch, rule, trusted.__contains__)) is None:
                self._barred.add(found.rule.slot)
            else:
                held = new.rule(fitted, self._switch, vlans)
                self._ours[held.slot] = m.FoundRule(0, held, found.group)


def _turns(slot: Slot) -> bool:
    return slot.table == 0 and slot.priority >= TURN


def _dialect_in(held: Mapping[Slot, m.FoundRule]) -> Dialect:
    plain, with_vlans = (Slot(0, x, m.Match()) in held for x in (TURN, TURN_WITH_VLANS))
    return Dialect(plain or with_vlans, with_vlans)
