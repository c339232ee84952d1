"""What switches tell the logic, and what it tells them: OpenFlow reduced to plain data."""

from dataclasses import dataclass
from typing import NamedTuple

from controller_apps._core.addresses import PORT
from controller_apps._core.headers import Headers
from solvers.routing.shared import Problem, Solution


class Port(NamedTuple):
    switch: int
    number: int


class Match(NamedTuple):
    """OpenFlow match fields, by their OpenFlow names. None matches anything.

    An `eth_src` may have a mask, as in `0e:54:00:00:00:00/ff:ff:00:00:00:00`.
    """

    in_port: int | None = None
    eth_src: str | None = None
    eth_dst: str | None = None
    eth_type: int | None = None
    headers: Headers | None = None  # their `version` stands in for `eth_type`


class Slot(NamedTuple):
    """A rule's identity on a switch: writing to a slot replaces what it held."""

    table: int
    priority: int
    match: Match


class Place(NamedTuple):
    switch: int
    slot: Slot


ADMIT, FORWARD = 0, 1  # the two tables
# With access rules or VLANs a switch has a front: its table 0, and one of the `ACCESS_TABLES`. Our
# two then stand this far behind it, and we know its table 0 as `PORTS`.
ACCESS_TABLES, BEHIND_FRONT, PORTS = (2, 3), 4, 254
# As `Slot.table`: the rule is a switch's branch of a shared tree. The switch holds it as a group,
# whose number is the slot's priority, so that all the hosts at the tree's root share it.
BRANCHES = 255
TO_CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE  # the port of a switch's own network stack
MAX_XID = 0x7FFFFFFF
# As `Rule.goto`: someone gave a rule of ours instructions that we never write.
GARBLED = -1
OUR_GROUPS, OUR_TREES = range(0x53420000, 0x53428000), range(0x53428000, 0x53430000)
# Switches often number their meters from 1 to a few thousand, so ours cannot keep further apart.
OUR_METERS, ACCESS_METERS = range(100, 0x10000), range(1000, 1400)


class Send(NamedTuple):
    """Send a copy of a packet out of a port, with these addresses."""

    port: int
    source: str
    target: str


class Rule(NamedTuple):
    """Without `output`, `goto`, `sends` or a `tree`, a rule drops.

    `backup` stands in for a dead `output`, and `fallback` for the last of `sends`. These two may
    differ in an address only where one of them has a port's. `ReadCounters` reads the rules that
    are `watched`, and the first rule of each flow.

    A rule with a `tree` does what the switch's branch of that tree does. A branch may `spread`
    packets over more ports beside its `output`.

    A rule that `routes` lowers the TTL first. Only as a switch holds it may a rule give the packet
    a `tag`, send its last `pops` copies without one, or have both an `output` and a `goto`.
    """

    slot: Slot
    output: int | None = None
    backup: int | None = None
    goto: int | None = None
    idle_s: int = 0
    sends: tuple[Send, ...] = ()
    meter: int | None = None
    watched: bool = False
    fallback: Send | None = None
    tree: int | None = None
    spread: tuple[int, ...] = ()
    routes: bool = False
    tag: int | None = None
    pops: int = 0

    @property
    def starts_plain_flow(self) -> bool:
        return self.idle_s > 0 and self.slot.table in (FORWARD, BEHIND_FRONT + FORWARD)

    @property
    def failover(self) -> "Failover | None":
        in_port = self.slot.match.in_port
        if self.fallback:
            first, second = self.sends[-1], self.fallback
            sets = _port_addresses(first), _port_addresses(second)
            turns = second.port == in_port, first.port == in_port
            return Failover(first.port, second.port, *turns, *sets)
        if self.backup is None or self.output is None or self.slot.table == BRANCHES:
            return None
        return Failover(self.output, self.backup, self.backup == in_port)

    @property
    def ways(self) -> tuple[int, ...]:
        """A branch's ports, with its backup last."""
        return tuple(filter(None, (self.output, *self.spread, self.backup)))

    @property
    def group_addresses(self) -> tuple[str, str]:
        """With a `fallback`: the source and the target to set before the group takes over."""
        assert self.fallback
        first, second = self.sends[-1], self.fallback
        return (
            second.source if first.source.startswith(PORT) else first.source,
            second.target if first.target.startswith(PORT) else first.target,
        )


Addresses = tuple[str | None, str | None]  # the source and the target to set, if any


def _port_addresses(send: Send) -> Addresses:
    source, target = (mac if mac.startswith(PORT) else None for mac in send[1:])
    return source, target


class Failover(NamedTuple):
    """A fast-failover group. OpenFlow must be told if a bucket's port is the one a packet came by.

    A bucket that leads into a legacy segment sets a port's address, but never one of a flow's own.
    So flows can share the group.
    """

    output: int
    backup: int
    turns_back: bool
    output_turns_back: bool = False
    output_sets: Addresses = (None, None)
    backup_sets: Addresses = (None, None)


# Events. The commonest, like the commonest commands, are not frozen, which would slow them down.


@dataclass(frozen=True)
class PortStatus:
    port: Port
    up: bool
    mac: str
    speed_mbps: float = 0.0
    name: str | None = ""  # None for a port of another master's switch


@dataclass(frozen=True)
class SwitchUp:
    switch: int
    ports: tuple[PortStatus, ...]


@dataclass(frozen=True)
class SwitchDown:
    switch: int


@dataclass(slots=True, unsafe_hash=True)
class PacketIn:
    port: Port
    frame: bytes


@dataclass(slots=True, unsafe_hash=True)
class RuleRemoved:
    """The rule that `AddRule` number `xid` wrote is gone."""

    switch: int
    xid: int
    idle: bool


@dataclass(frozen=True)
class Refused:
    switch: int
    xid: int
    reason: str
    is_full: bool = False  # it lacks room, and not the feature


@dataclass(slots=True, unsafe_hash=True)
class BarrierReply:
    switch: int
    xid: int


class FoundRule(NamedTuple):
    """`xid` is the write's that made it. A rule that names a `group` has no output of its own.

    It may set `addresses` first, which are then its `group_addresses`.
    """

    xid: int
    rule: Rule
    group: int | None = None
    addresses: tuple[str, str] | None = None


@dataclass(frozen=True)
class Found:
    """Part of the answer to `ReadRules`, `ReadGroups`, `ReadMeters` or `ReadSizes`.

    Meters are in kbit/s. `sizes` has the number of rules that each table takes.
    """

    switch: int
    rules: tuple[FoundRule, ...] = ()
    groups: tuple[tuple[int, Failover | None], ...] = ()
    meters: tuple[tuple[int, int], ...] = ()
    sizes: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class RoleReply:
    switch: int
    master: bool
    slave: bool
    generation: int


@dataclass(frozen=True)
class Deposed:
    """The switch refused a role, or a command, because a later master has claimed it."""

    switch: int


@dataclass(frozen=True)
class Counters:
    """The bytes counted by a switch's watched rules, and by the first rules of flows."""

    switch: int
    counts: tuple[tuple[Match, int], ...]


@dataclass(frozen=True)
class Hits:
    """Some of the rules of a table, each as its priority, its packets and its bytes."""

    switch: int
    counts: tuple[tuple[int, int, int], ...]
    has_more: bool = False


@dataclass(frozen=True)
class PortCounters:
    """Each port with the packets that it has received."""

    switch: int
    received: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Loads:
    """Each of a switch's ports with the bytes that it has sent."""

    switch: int
    sent: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Queues:
    """Each of some ports' queues, as the port's number and its own."""

    switch: int
    queues: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Solved:
    """The answer to `Solve`, or None if the solver broke down."""

    solution: Solution | None


@dataclass(frozen=True)
class SolverReady:
    """Whether the solver would start on a `Solve` at once. It cannot while its process starts."""

    ready: bool


class Entry(NamedTuple):
    """A key of the cluster's store, as of a revision. `text` None is a deletion."""

    key: str
    text: str | None
    revision: int


@dataclass(frozen=True)
class Joined:
    """We have a lease in the cluster's store, which holds these `entries`."""

    secret: bytes
    epoch: int
    entries: tuple[Entry, ...]


@dataclass(frozen=True)
class Stored:
    """One revision of the store."""

    entries: tuple[Entry, ...]


@dataclass(frozen=True)
class Expelled:
    """Our lease is gone."""


Answer = (
    Refused | BarrierReply | Found | Counters | Hits | PortCounters | Loads | Queues | RoleReply
)
SwitchEvent = Answer | SwitchDown | RuleRemoved | Deposed
SolverEvent = Solved | SolverReady
Event = SwitchEvent | SwitchUp | PortStatus | PacketIn | SolverEvent | Joined | Stored | Expelled


def switch_of(event: Event) -> int:
    if isinstance(event, PacketIn | PortStatus):
        return event.port.switch
    assert isinstance(event, SwitchEvent | SwitchUp)
    return event.switch


# Commands


@dataclass(slots=True, unsafe_hash=True)
class AddRule:
    switch: int
    xid: int
    rule: Rule
    group: int | None = None


@dataclass(frozen=True)
class AddGroup:
    switch: int
    xid: int
    group: int
    failover: Failover


@dataclass(frozen=True)
class AddBranch:
    """One that `exists` is changed, and keeps the rules that use it."""

    switch: int
    xid: int
    rule: Rule
    exists: bool = False


@dataclass(frozen=True)
class DeleteGroup:
    """The switch also deletes the rules that use it."""

    switch: int
    group: int


@dataclass(frozen=True)
class AddMeter:
    """One that `exists` gets the new rate, and keeps its rules."""

    switch: int
    xid: int
    meter: int
    kbps: int
    exists: bool = False


@dataclass(frozen=True)
class DeleteMeter:
    """The switch also deletes the rules that use it."""

    switch: int
    meter: int


@dataclass(frozen=True)
class ReadRules:
    """Those that carry our cookie, and no others."""

    switch: int


@dataclass(frozen=True)
class ReadGroups:
    switch: int


@dataclass(frozen=True)
class ReadMeters:
    switch: int


@dataclass(frozen=True)
class ReadSizes:
    switch: int


@dataclass(frozen=True)
class ReadCounters:
    """With a `table`, those of all our rules in it."""

    switch: int
    table: int | None = None


@dataclass(frozen=True)
class ReadHits:
    switch: int
    table: int


@dataclass(frozen=True)
class AskForExpired:
    """Have the switch send us the packets whose TTL runs out, which by default it drops."""

    switch: int


@dataclass(frozen=True)
class ReadLoads:
    switch: int


@dataclass(frozen=True)
class ReadPortCounters:
    switch: int
    port: int


@dataclass(frozen=True)
class ReadQueues:
    switch: int
    port: int


@dataclass(slots=True, unsafe_hash=True)
class DeleteRule:
    switch: int
    xid: int
    slot: Slot


@dataclass(frozen=True)
class SetRole:
    """Without a `generation`, only ask for the switch's own."""

    switch: int
    master: bool = False
    generation: int | None = None


@dataclass(slots=True, unsafe_hash=True)
class Barrier:
    switch: int
    xid: int


@dataclass(slots=True, unsafe_hash=True)
class SendFrame:
    switch: int
    ports: tuple[int, ...]
    frame: bytes
    queue: int | None = None


@dataclass(frozen=True)
class Disconnect:
    switch: int


@dataclass(frozen=True)
class Solve:
    """Solve this away from the event loop, and answer with exactly one `Solved`."""

    problem: Problem
    method: str
    seed: int
    time_limit_s: float


@dataclass(frozen=True)
class Commit:
    """Do all this to the store at once, exactly once, and only while our lease holds.

    None deletes. A claim is put only if its key is free, and goes with our lease.
    """

    serial: int
    puts: dict[str, str | None]
    claims: dict[str, str]
    outbox: str


TableChange = AddRule | DeleteRule | AddGroup | AddBranch | DeleteGroup | AddMeter | DeleteMeter
Read = ReadRules | ReadGroups | ReadMeters | ReadSizes
Poll = ReadCounters | ReadHits | ReadLoads | ReadPortCounters | ReadQueues
SwitchCommand = TableChange | Read | Poll | AskForExpired | SetRole | Barrier | SendFrame
Command = SwitchCommand | Disconnect | Solve | Commit
