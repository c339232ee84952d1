"""What the logic is told. The commonest events are not frozen, which would slow them down."""

from dataclasses import dataclass
from typing import NamedTuple

from controller_apps._core.messages.rules import Failover, Match, Port, Rule
from solvers.routing.shared import Solution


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
