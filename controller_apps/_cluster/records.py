"""What members keep in the store, and the messages that they send each other through it.

This is a stored format, number 1: see docs/cluster.md. Keys are `kind/name`, and values JSON. These
types are the format's own, so the logic's classes can change without it.

A reader skips the fields, messages and kinds of key that it does not know. The first release skips
only fields and kinds of key, so whatever it would misread goes where it does not look: into `more`
of an outbox, or under the kinds `selective`, `shared`, `routes`, `matched`, `proposals`, `beacons`,
`doubts` and `tagged`.
"""

from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, TypeAdapter

FORMAT = 1
LEADER = "steward"  # the key's name is part of the format
# What a member understands. Level 2 adds headers above Ethernet, and fallbacks. Level 3 adds trees,
# access rules and VLANs.
LEVEL = 3
_BRANCHES = 255  # as a table: the rule is a group of a shared tree, whose number is its priority

# One master's unbroken control of a switch: its generation id, and a count of its own.
Term = tuple[int, int]
PortRecord = tuple[int, int]  # a switch and a number
MatchRecord = tuple[int | None, str | None, str | None, int | None]  # port, source, target, type
SlotRecord = tuple[int, int, MatchRecord]  # after the table and the priority
SendRecord = tuple[int, str, str]


@dataclass(frozen=True)
class MemberRecord:
    """Each switch that is connected to it, with its place in that switch's line of masters."""

    ranks: dict[int, int]
    level: int = 1


@dataclass(frozen=True)
class BeaconRecord:
    """Where a member listens, on which `machine`, what it says there, and the id of its lease."""

    host: IPv4Address | IPv6Address
    port: Annotated[int, Field(ge=1, le=65_535)]
    machine: str
    greeting: str
    lease: str


@dataclass(frozen=True)
class Holder:
    name: str


@dataclass(frozen=True)
class PortState:
    """A port that is up. `works` says that probes cross its cable to `peer` both ways."""

    number: int
    mac: str
    speed_mbps: float
    role: Literal["PROBATION", "EDGE", "LINK", "LEGACY", "RESERVED"]
    peer: PortRecord | None = None
    works: bool = False
    serves_hosts: bool = False


@dataclass(frozen=True)
class SwitchRecord:
    """`requests` are packet-ins a second. `delays_ms` has, by port, the links that are slow.

    `sizes` has what each table leaves for routed rules, and under -1 both together. By port,
    `groups` has the multicast groups that are wanted, and `loads_mbps` the traffic that is no
    flow's. `hits` has the packets and bytes of access rules, by position. It is `closed` if it
    cannot hold them.
    """

    term: Term
    ports: tuple[PortState, ...]
    rule_ms: float
    meters: dict[int, int]
    requests: float = 0.0
    delays_ms: dict[int, float] = field(default_factory=dict)
    sizes: dict[int, int] = field(default_factory=dict)
    groups: dict[int, tuple[str, ...]] = field(default_factory=dict)
    loads_mbps: dict[int, float] = field(default_factory=dict)
    hits: dict[int, tuple[int, int]] = field(default_factory=dict)
    closed: bool = False


@dataclass(frozen=True)
class RuleRecord:
    """`headers` are part of its match, written as in a key's name."""

    slot: SlotRecord
    output: int | None = None
    backup: int | None = None
    goto: int | None = None
    idle_s: int = 0
    sends: tuple[SendRecord, ...] = ()
    meter: int | None = None
    watched: bool = False
    fallback: SendRecord | None = None
    headers: str | None = None
    tree: int | None = None
    spread: tuple[int, ...] = ()
    routes: bool = False


@dataclass(frozen=True)
class HostRecord:
    port: PortRecord
    addresses: tuple[bytes, ...] = ()
    legacy: bool = False
    others: tuple[PortRecord, ...] = ()


@dataclass(frozen=True)
class FlowRecord:
    """`hops` and `home` are the ports that it leaves by. Without `hops` it has a `refusal`.

    With them, that says what it has to do without.
    """

    source: PortRecord
    hops: tuple[PortRecord, ...]
    reserved_mbps: float | None
    measured_mbps: float
    home: tuple[PortRecord, ...] = ()
    refusal: str | None = None
    installing: bool = False


@dataclass(frozen=True)
class KeptFlow:
    rate_mbps: float | None
    failover: bool | None


@dataclass(frozen=True)
class PlanRecord:
    """A plan file, compressed with zlib.

    If there is a `whole` one, `packed` is for the first release, and lacks what that would refuse.
    """

    packed: bytes
    whole: bytes = b""


@dataclass(frozen=True)
class ProposalRecord:
    """`packed` is as a plan's. `network`, `plan` and `result` are digests."""

    planner: str
    reason: str
    summary: str
    score: str
    before: float
    after: float
    rule_changes: int
    time: float
    advice: bool
    state: Literal["open", "applied", "undone", "dropped"]
    note: str | None
    network: str
    plan: str
    result: str
    packed: bytes


@dataclass(frozen=True)
class Mark:
    """A record whose key says all."""


# Messages to a switch's master


@dataclass(frozen=True)
class WriteRule:
    switch: int
    term: Term
    xid: int
    slot: SlotRecord
    rule: RuleRecord | None
    headers: str | None = None
    kind: Literal["write"] = "write"


@dataclass(frozen=True)
class WriteMeter:
    """Without `kbps` it is deleted."""

    switch: int
    meter: int
    kbps: int | None = None
    xid: int = 0
    kind: Literal["meter"] = "meter"


@dataclass(frozen=True)
class Emit:
    frame: bytes
    ports: list[PortRecord]
    kind: Literal["emit"] = "emit"


@dataclass(frozen=True)
class AskCounters:
    switch: int
    kind: Literal["ask"] = "ask"


# Messages from a switch's master


@dataclass(frozen=True)
class Written:
    """`holds` is what the slot has now. A `closed` switch takes no new rules for a while."""

    switch: int
    xid: int
    holds: RuleRecord | None
    refused: bool
    closed: bool
    takes_groups: bool
    kind: Literal["written"] = "written"


@dataclass(frozen=True)
class MeterRefused:
    switch: int
    xid: int
    reason: str
    kind: Literal["refused"] = "refused"


@dataclass(frozen=True)
class Counted:
    """`selective` has the counts of the rules that match headers too."""

    switch: int
    counts: tuple[tuple[MatchRecord, int], ...]
    selective: tuple[tuple[MatchRecord, str, int], ...] = ()
    kind: Literal["counted"] = "counted"


@dataclass(frozen=True)
class Idle:
    place: tuple[int, SlotRecord]
    headers: str | None = None
    kind: Literal["idle"] = "idle"


@dataclass(frozen=True)
class Referred:
    """A packet-in that is another member's business."""

    port: PortRecord
    frame: bytes
    kind: Literal["frame"] = "frame"


@dataclass(frozen=True)
class EndFlow:
    key: tuple[str, str]
    headers: str | None = None
    kind: Literal["end"] = "end"
    routed: bool = False


@dataclass(frozen=True)
class Heavy:
    """A flow that shared rules carry, and that the leader may give rules of its own."""

    source: str
    port: PortRecord
    target: str
    mbps: float
    kind: Literal["heavy"] = "heavy"


Request = WriteRule | WriteMeter | Emit | AskCounters
Message = Request | Written | MeterRefused | Counted | Idle | Referred | EndFlow | Heavy
# One of an unknown kind is left as a dictionary.
_Addressed = tuple[
    str,
    Annotated[
        Annotated[Message, Field(discriminator="kind")] | dict[str, Any],
        Field(union_mode="left_to_right"),
    ],
]


@dataclass(frozen=True)
class Outbox:
    """Each message with the name of its reader. A member sends one, if empty, as its heartbeat."""

    letters: list[_Addressed] = field(default_factory=list)
    more: list[_Addressed] = field(default_factory=list)

    def add(self, reader: str, message: Message) -> None:
        rule = message.rule if isinstance(message, WriteRule) else None
        is_new = getattr(message, "headers", None) or (rule and rule.fallback)
        is_branch = isinstance(message, WriteRule) and message.slot[0] == _BRANCHES
        is_tagged = isinstance(message, WriteRule) and "." in str(message.slot)
        is_new = is_new or is_branch or is_tagged or isinstance(message, Heavy)
        (self.more if is_new else self.letters).append((reader, message))

    def messages_for(self, name: str) -> list[Message]:
        addressed = (*self.letters, *self.more)
        return [x for reader, x in addressed if reader == name and not isinstance(x, dict)]


RULES, FLOWS, KEPT = ("rules", "selective", "shared"), ("flows", "routes"), ("kept", "matched")
HOSTS = "hosts", "tagged"
_KINDS: dict[str, Any] = {
    "members": MemberRecord,
    "beacons": BeaconRecord,
    "masters": Holder,
    LEADER: Holder,
    "switches": SwitchRecord,
    **dict.fromkeys(RULES, RuleRecord),
    **dict.fromkeys(HOSTS, HostRecord),
    **dict.fromkeys(FLOWS, FlowRecord),
    "blocks": Mark,
    **dict.fromkeys(KEPT, KeptFlow),
    "drains": Mark,
    "plan": PlanRecord,
    "proposals": ProposalRecord,
    "mail": Outbox,
}
_BYTES = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")
# As an optional: pydantic lets only a type without settings of its own be given some.
_ADAPTERS: dict[str, TypeAdapter[Any]] = {
    kind: TypeAdapter(record | None, config=_BYTES) for kind, record in _KINDS.items()
}


def encode(key: str, record: object) -> str:
    return _ADAPTERS[key.partition("/")[0]].dump_json(record).decode()


def decode(key: str, text: str) -> Any:
    """None for a kind that a later release has added. Raises `ValueError` if it is garbled."""
    adapter = _ADAPTERS.get(key.partition("/")[0])
    return adapter.validate_json(text) if adapter else None
