"""An OpenFlow switch without cables or a clock. An end-to-end test holds it to Open vSwitch."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import eq
from zlib import crc32

from controller_apps.shared import burst_kbit
from controller_apps.shared import messages as m
from simulation._checks import TABLES, check
from simulation._packets import hopped, rewritten, with_vlan
from simulation._table import FORWARD_TABLES, Entry, Table, is_flow_rule

Copy = tuple[int, bytes]  # the port that a frame leaves by, and its bytes


@dataclass(eq=False)
class Switch:
    """`no_carrier` holds the ports that are down, and may be shared with other switches."""

    number: int
    no_carrier: set[m.Port] = field(default_factory=set)
    rules: Table = field(default_factory=Table)
    groups: dict[int, m.Failover] = field(default_factory=dict)
    meters: dict[int, int] = field(default_factory=dict)  # in kbit/s
    branches: dict[int, m.Rule] = field(default_factory=dict)  # the groups of trees, as rules
    takes_meters: bool = True
    takes_select: bool = True
    table_sizes: dict[int, int] = field(default_factory=dict)  # the limits that it tells of
    tables: int = TABLES
    tells_expired: bool = False
    queues: set[tuple[int, int]] = field(default_factory=set)  # each as its port and its number
    received: Counter[int] = field(default_factory=Counter)  # packets, by port
    sent: Counter[int] = field(default_factory=Counter)  # bytes, by port
    ports: set[int] = field(default_factory=set)
    alive: bool = False
    connected: bool = False
    hung: bool = False
    session: int = 0
    rule_s: float = 0.0
    uplink_s: float = 0.0005
    flow_limit: float = float("inf")
    group_limit: float = float("inf")
    busy_until: float = 0.0
    heard_at: float = 0.0
    # Each meter's kilobits, and when it had them.
    _tokens: dict[int, tuple[float, float]] = field(default_factory=dict)

    def power_off(self) -> None:
        self.alive = self.tells_expired = False
        for held in (self.rules, self.groups, self.branches, self.meters, self._tokens):
            held.clear()

    # Packets

    def forward(self, in_port: int, data: bytes, now: float | None = None) -> list[Copy]:
        """Each port that a packet leaves by, with its bytes. Without a time, nothing is counted."""
        table, copies = 0, list[Copy]()
        self.received[in_port] += now is not None
        while entries := self.rules.look_up(table, in_port, data):
            entry, rule = entries[0], entries[0].rule
            for other in entries[1:]:
                effects = (self._effect(x, in_port, data) for x in (entry, other))
                assert eq(*effects), f"a tie between {rule} and {other.rule}"
            if now is not None:
                entry.used_at = now
                entry.bytes += len(data)
                entry.packets += 1
                if rule.meter is not None and not self._is_within_rate(rule.meter, data, now):
                    break
            copies += self._act(entry, in_port, data)
            if rule.goto in (None, m.GARBLED):
                break
            table, data = rule.goto or 0, with_vlan(data, rule.tag) if rule.tag else data
        for port in dict(copies) if now is not None else ():
            self.sent[port] += len(data)
        return copies

    def might_forward(self, in_port: int, data: bytes, table: int) -> Iterator[Copy]:
        """Every copy that could leave, whichever way a tie between rules were broken."""
        for entry in self.rules.look_up(table, in_port, data):
            if entry.rule.tree:
                yield from ((x, data) for x in self._ways(entry.rule.tree) if x != in_port)
                continue
            yield from self._act(entry, in_port, data)
            if (goto := entry.rule.goto) and goto != m.GARBLED:
                onward = with_vlan(data, entry.rule.tag) if entry.rule.tag else data
                yield from self.might_forward(in_port, onward, goto)

    def _effect(self, entry: Entry, in_port: int, data: bytes) -> object:
        return entry.rule.meter, entry.rule.goto, entry.rule.tag, self._act(entry, in_port, data)

    def _act(self, entry: Entry, in_port: int, data: bytes) -> list[Copy]:
        """As in OpenFlow, naming the port that a packet came by drops it.

        A send says IN_PORT instead, but only if its rule matches that port.
        """
        rule, copies = entry.rule, list[Copy]()
        if rule.routes and (data := hopped(whole := data) or b"") == b"":
            return [(m.TO_CONTROLLER, whole)] * self.tells_expired
        data = with_vlan(data, rule.tag) if rule.tag else data
        sends = rule.sends if entry.group is None else rule.sends[:-1]
        for position, (port, source, target) in enumerate(sends):
            if rule.pops and position == len(sends) - rule.pops:
                data = with_vlan(data, None)
            if port != in_port or port == rule.slot.match.in_port:
                copies.append((port, rewritten(data, source, target)))
        if entry.group is not None:
            data = rewritten(data, *rule.group_addresses) if rule.fallback else data
            copies += self._fail_over(self.groups[entry.group], in_port, data)
        elif rule.tree and (ways := self._ways(rule.tree)):
            port = ways[crc32(data[:12] + data[23:24] + data[26:38]) % len(ways)]
            copies += [(port, data)] * (port != in_port)
        elif rule.output is not None and rule.output != in_port:
            copies.append((rule.output, with_vlan(data, None) if rule.pops else data))
        return copies

    def _ways(self, tree: int) -> list[int]:
        branch = self.branches[tree]
        live = [
            x for x in branch.ways if x in self.ports and (self.number, x) not in self.no_carrier
        ]
        return live if branch.spread else live[:1]

    def _fail_over(self, group: m.Failover, in_port: int, data: bytes) -> list[Copy]:
        for port, turns_back, sets in (
            (group.output, group.output_turns_back, group.output_sets),
            (group.backup, group.turns_back, group.backup_sets),
        ):
            if port in self.ports and (self.number, port) not in self.no_carrier:
                if port == in_port and not turns_back:
                    break
                return [(in_port if turns_back else port, rewritten(data, *sets))]
        return []

    def _is_within_rate(self, meter: int, data: bytes, now: float) -> bool:
        kbps, cost = self.meters[meter], len(data) * 8 / 1000
        burst = burst_kbit(kbps)
        tokens, then = self._tokens.get(meter, (burst, now))
        tokens = min(burst, tokens + (now - then) * kbps)
        self._tokens[meter] = tokens - cost if tokens >= cost else tokens, now
        return tokens >= cost

    # Commands

    def obey(self, command: m.Command, now: float) -> list[m.Event]:
        """Return what the switch answers. The frames of a `SendFrame` are the caller's to carry."""
        check(command)
        number = self.number
        match command:
            case m.SendFrame():
                return []
            case m.AskForExpired():
                self.tells_expired = True
                return []
            case m.Barrier():
                return [m.BarrierReply(number, command.xid)]
            case m.AddRule() | m.AddGroup() | m.AddBranch() | m.AddMeter():
                if reason := self._refusal(command):
                    return [m.Refused(number, command.xid, reason, reason == "table full")]
                self._add(command, now)
                return []
            case m.DeleteRule():
                return [self.remove(command.slot)] if command.slot in self.rules else []
            case m.DeleteMeter():
                self.meters.pop(command.meter, None)
                self._tokens.pop(command.meter, None)
                for slot in self.metered_by(command.meter):
                    del self.rules[slot]
                return []  # OpenFlow 1.3 has no such reason for a removal, so none is told
            case m.DeleteGroup():
                used = ((x.group, x.rule.tree) for x in self.rules.values())
                assert all(command.group not in groups for groups in used), "it is in use"
                self.branches.pop(command.group, None)
                self.groups.pop(command.group, None)
                return []
            case m.ReadPortCounters(port=port):
                return [m.PortCounters(number, ((port, self.received[port]),))]
            case m.ReadQueues(port=port):
                return [m.Queues(number, tuple(x for x in self.queues if x[0] == port))]
            case m.ReadGroups():
                branches = tuple(m.FoundRule(0, rule) for rule in self.branches.values())
                return [m.Found(number, branches, tuple(self.groups.items()))]
            case m.ReadSizes():
                sizes = ((n, self.table_sizes.get(n, 1_000_000)) for n in range(self.tables))
                return [m.Found(number, sizes=tuple(sizes))]
            case m.ReadLoads():
                return [m.Loads(number, tuple((port, self.sent[port]) for port in self.ports))]
            case m.ReadMeters():
                return [m.Found(number, meters=tuple(self.meters.items()))]
            case m.ReadRules():
                return [m.Found(number, rules=tuple(map(_as_found, self.rules.values())))]
            case m.ReadHits(table=table):
                read = (e for e in self.rules.values() if e.rule.slot.table == table)
                return [
                    m.Hits(number, tuple((e.rule.slot.priority, e.packets, e.bytes) for e in read))
                ]
            case m.ReadCounters(table=table):
                read = (e for e in self.rules.values() if _is_counted(e.rule, table))
                return [m.Counters(number, tuple((e.rule.slot.match, e.bytes) for e in read))]
        raise AssertionError(f"the simulated switch cannot obey {command}")

    def remove(self, slot: m.Slot, *, idle: bool = False) -> m.RuleRemoved:
        return m.RuleRemoved(self.number, self.rules.pop(slot).xid, idle)

    def idle_slots(self, now: float) -> list[m.Slot]:
        return [slot for slot, e in self.rules.items() if 0 < e.rule.idle_s <= now - e.used_at]

    def metered_by(self, meter: int) -> list[m.Slot]:
        return [slot for slot, entry in self.rules.items() if entry.rule.meter == meter]

    def _refusal(self, command: m.Command) -> str | None:
        match command:
            case m.AddRule(rule=rule) if max(rule.slot.table, rule.goto or 0) >= self.tables:
                return "no such table"
            case m.AddRule() if self._is_full_for(command.rule.slot):
                return "table full"
            case m.AddRule() if command.group is not None and command.group not in self.groups:
                return "no such group"
            case m.AddRule(rule=rule) if rule.tree and rule.tree not in self.branches:
                return "no such group"
            case m.AddBranch(rule=rule) if (rule.slot.priority in self.branches) != command.exists:
                return "no such group" if command.exists else "the group exists"
            case m.AddBranch(rule=rule) if rule.spread and not self.takes_select:
                return "no select groups"
            case m.AddBranch(exists=False) if len(self.branches) >= self.group_limit:
                return "out of groups"
            case m.AddRule(rule=rule) if rule.meter is not None and rule.meter not in self.meters:
                return "no such meter"
            case m.AddGroup() if command.group in self.groups:
                raise AssertionError("the group exists")
            case m.AddGroup() if len(self.groups) >= self.group_limit:
                return "out of groups"
            case m.AddMeter() if not self.takes_meters:
                return "no meters"
            case m.AddMeter() if (command.meter in self.meters) != command.exists:
                return "no such meter" if command.exists else "the meter exists"
        return None

    def _is_full_for(self, slot: m.Slot) -> bool:
        if slot not in self.rules and (size := self.table_sizes.get(slot.table)):
            return sum(other.table == slot.table for other in self.rules) >= size
        grows = slot not in self.rules and (slot.table in FORWARD_TABLES or is_flow_rule(slot))
        return grows and self.rules.flow_count >= self.flow_limit

    def _add(self, command: m.Command, now: float) -> None:
        match command:
            case m.AddRule(rule=rule):
                # A rule takes over the counters of the one that it replaces.
                old = self.rules.get(rule.slot)
                counts = (old.bytes, old.packets) if old else (0, 0)
                self.rules[rule.slot] = Entry(rule, command.xid, now, command.group, *counts)
            case m.AddGroup():
                self.groups[command.group] = command.failover
            case m.AddBranch(rule=rule):
                self.branches[rule.slot.priority] = rule
            case m.AddMeter():
                self.meters[command.meter] = command.kbps


def _is_counted(rule: m.Rule, table: int | None) -> bool:
    return rule.watched or rule.starts_plain_flow if table is None else rule.slot.table == table


def _as_found(entry: Entry) -> m.FoundRule:
    """No more than a switch can tell: it knows of a backup only through its group."""
    rule, addresses = entry.rule, None
    watched = rule.watched and not rule.starts_plain_flow
    found = rule._replace(backup=None, fallback=None, watched=watched)
    if entry.group is not None:
        found = found._replace(output=None, sends=rule.sends[:-1])
        addresses = rule.group_addresses if rule.fallback else None
    return m.FoundRule(entry.xid, found, entry.group, addresses)
