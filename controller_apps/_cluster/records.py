"""What members keep in the store, and the letters that they send each other through it.

This is a stored format, number 1: see docs/cluster.md. Keys are `kind/name`, and values JSON.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, TypeAdapter

from controller_apps._core.messages import Match, Port, Rule, Slot
from controller_apps._rules.pipeline import FlowKey, Place

FORMAT = 1
STEWARD = "steward"

# One master's unbroken control of a switch: its generation id, and a count of its own.
Term = tuple[int, int]


@dataclass(frozen=True)
class MemberRecord:
    """Each switch that is connected to it, with its place in that switch's line of masters."""

    ranks: dict[int, int]


@dataclass(frozen=True)
class Holder:
    name: str


@dataclass(frozen=True)
class PortRecord:
    """A port that is up. `works` says that probes cross its cable to `peer` both ways."""

    number: int
    mac: str
    speed_mbps: float
    role: Literal["PROBATION", "EDGE", "LINK", "LEGACY", "RESERVED"]
    peer: Port | None = None
    works: bool = False
    serves_hosts: bool = False


@dataclass(frozen=True)
class SwitchRecord:
    term: Term
    ports: tuple[PortRecord, ...]
    rule_ms: float
    meters: dict[int, int]


@dataclass(frozen=True)
class HostRecord:
    port: Port
    addresses: tuple[bytes, ...] = ()
    legacy: bool = False


@dataclass(frozen=True)
class FlowRecord:
    source: Port
    hops: tuple[Port, ...]
    reserved_mbps: float | None
    measured_mbps: float
    home: tuple[Port, ...] = ()


@dataclass(frozen=True)
class KeptFlow:
    rate_mbps: float | None
    failover: bool | None


@dataclass(frozen=True)
class PlanRecord:
    """A plan file, compressed with zlib."""

    packed: bytes


@dataclass(frozen=True)
class Mark:
    """A record whose key says all."""


# Letters to a switch's master


@dataclass(frozen=True)
class WriteRule:
    switch: int
    term: Term
    xid: int
    slot: Slot
    rule: Rule | None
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
    ports: list[Port]
    kind: Literal["emit"] = "emit"


@dataclass(frozen=True)
class AskCounters:
    switch: int
    kind: Literal["ask"] = "ask"


# Letters from a switch's master


@dataclass(frozen=True)
class Written:
    """`holds` is what the slot has now. A `closed` switch takes no new rules for a while."""

    switch: int
    xid: int
    holds: Rule | None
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
    switch: int
    counts: tuple[tuple[Match, int], ...]
    kind: Literal["counted"] = "counted"


@dataclass(frozen=True)
class Idle:
    place: Place
    kind: Literal["idle"] = "idle"


@dataclass(frozen=True)
class Referred:
    """A packet-in that is another member's business."""

    port: Port
    frame: bytes
    kind: Literal["frame"] = "frame"


@dataclass(frozen=True)
class EndFlow:
    key: FlowKey
    kind: Literal["end"] = "end"


Request = WriteRule | WriteMeter | Emit | AskCounters
Letter = Request | Written | MeterRefused | Counted | Idle | Referred | EndFlow


@dataclass(frozen=True)
class Mail:
    """Each letter with the name of its reader. A member sends some, if empty, as its heartbeat."""

    letters: tuple[tuple[str, Annotated[Letter, Field(discriminator="kind")]], ...] = ()


_KINDS: dict[str, Any] = {
    "members": MemberRecord,
    "masters": Holder,
    STEWARD: Holder,
    "switches": SwitchRecord,
    "rules": Rule,
    "hosts": HostRecord,
    "flows": FlowRecord,
    "blocks": Mark,
    "kept": KeptFlow,
    "drains": Mark,
    "plan": PlanRecord,
    "mail": Mail,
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


def pair_name(key: FlowKey) -> str:
    return f"{key.source}/{key.target}"


def read_pair(name: str) -> FlowKey:
    source, target = name.split("/")
    return FlowKey(source, target)


def place_name(place: Place) -> str:
    table, priority, match = place.slot
    return "/".join(
        "" if x is None else str(x) for x in (place.switch, table, priority, *match[:4])
    )


def read_place(name: str) -> Place:
    switch, table, priority, in_port, source, target, ethertype = name.split("/")
    numbers = [int(text) if text else None for text in (in_port, ethertype)]
    match = Match(numbers[0], source or None, target or None, numbers[1])
    return Place(int(switch), Slot(int(table), int(priority), match))
