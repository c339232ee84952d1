"""Read what a switch holds, and give it its front, before the logic writes anything to it."""

from dataclasses import dataclass, field

from controller_apps._core.context import Context
from controller_apps._core.messages import (
    ADMIT,
    FORWARD,
    GARBLED,
    AskForExpired,
    Barrier,
    BarrierReply,
    Event,
    Failover,
    Found,
    FoundRule,
    PacketIn,
    PortStatus,
    ReadGroups,
    ReadMeters,
    ReadRules,
    ReadSizes,
    Refused,
    Rule,
    Send,
    SwitchUp,
)
from controller_apps._core.timing import Timers
from controller_apps._install.conversion import Conversion, dialect_of, is_in_front
from controller_apps._intents.access import Access

_PATIENCE_S, _PATIENCE_PER_RULE_S = 30.0, 0.5
_MAX_WAITING_EVENTS = 256
# Above every write's, so that no other barrier is taken for this one.
_BARRIER_XID = 0xD3424F59


@dataclass
class Arrival:
    """A switch with all that it holds of ours, and the `events` that came while it was read."""

    switch: int
    ports: dict[int, PortStatus]
    found: list[FoundRule] = field(default_factory=list)
    groups: dict[int, Failover | None] = field(default_factory=dict)
    meters: dict[int, int] = field(default_factory=dict)
    sizes: dict[int, int] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    conversion: Conversion | None = None

    def rules(self) -> list[tuple[int, Rule]]:
        """Each with the xid in its cookie."""
        if self.conversion:
            return self.conversion.outcome()[0]
        return [(found.xid, self.resolved(found)) for found in self.found]

    def resolved(self, found: FoundRule) -> Rule:
        if found.group is None:
            return found.rule
        if (group := self.groups.get(found.group)) is None:
            return Rule(found.rule.slot, goto=GARBLED)
        if found.addresses is None:
            return found.rule._replace(output=group.output, backup=group.backup)
        source, target = found.addresses
        buckets = (group.output, group.output_sets), (group.backup, group.backup_sets)
        first, second = (Send(port, sets[0] or source, sets[1] or target) for port, sets in buckets)
        return found.rule._replace(sends=(*found.rule.sends, first), fallback=second)


class Arrivals:
    def __init__(self, context: Context, access: Access) -> None:
        self._context = context
        self._access = access
        self._tables = {dialect_of(context).table(table): table for table in (ADMIT, FORWARD)}
        self._reading: dict[int, Arrival] = {}
        self._deadlines: Timers[int] = Timers()

    def __contains__(self, switch: int) -> bool:
        return switch in self._reading

    def begin(self, event: SwitchUp, *, with_sizes: bool) -> None:
        """To tell its tables' sizes, Open vSwitch sends a megabyte."""
        switch = event.switch
        self._reading[switch] = Arrival(switch, {x.port.number: x for x in event.ports})
        self._deadlines.set(switch, self._context.now + _PATIENCE_S)
        reads = ReadGroups(switch), ReadMeters(switch), ReadRules(switch)
        has_gateways = any(vlan.gateways for vlan in self._context.settings.vlans)
        self._context.commands += [AskForExpired(switch)] * has_gateways
        self._context.commands += [ReadSizes(switch)] * with_sizes
        self._context.commands += (*reads, Barrier(switch, _BARRIER_XID))

    def cancel(self, switch: int) -> None:
        self._reading.pop(switch, None)
        self._deadlines.cancel(switch)

    def overdue(self) -> list[int]:
        return self._deadlines.pop_due(self._context.now)

    def hear(self, switch: int, event: Event) -> Arrival | None:
        """Return the switch once all of it has been read."""
        arrival = self._reading[switch]
        match event:
            case Found():
                arrival.found += event.rules
                arrival.groups.update(event.groups)
                arrival.meters.update(event.meters)
                arrival.sizes |= {self._tables[x]: n for x, n in event.sizes if x in self._tables}
            case PortStatus():
                arrival.ports[event.port.number] = event
            case BarrierReply() if event.xid == _BARRIER_XID:
                if not self._converts(arrival):
                    self.cancel(switch)
                    return arrival
            case Refused() if arrival.conversion:
                arrival.conversion.refused(event)
            case Refused() | BarrierReply():
                pass  # a switch need not have groups or meters, or tell its tables' sizes
            case PacketIn() if len(arrival.events) >= _MAX_WAITING_EVENTS:
                pass
            case _:
                arrival.events.append(event)
        return None

    def _converts(self, arrival: Arrival) -> bool:
        """Send the next step, if the switch needs one."""
        context, switch = self._context, arrival.switch
        if arrival.conversion is None:
            if not (context.has_front or any(is_in_front(x.rule.slot) for x in arrival.found)):
                return False
            found = (FoundRule(x.xid, arrival.resolved(x), x.group) for x in arrival.found)
            arrival.conversion = Conversion(context, self._access, switch, found, arrival.meters)
        if step := arrival.conversion.next_step():
            context.commands += (*step, Barrier(switch, _BARRIER_XID))
            patience_s = _PATIENCE_S + _PATIENCE_PER_RULE_S * len(step)
            self._deadlines.set(switch, context.now + patience_s)
        return bool(step)
