"""What the logic asks for. The commonest commands are not frozen, which would slow them down."""

from dataclasses import dataclass

from controller_apps._core.messages.rules import Failover, Rule, Slot
from solvers.routing.shared import Problem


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
