"""What switches tell the logic, and what it tells them: OpenFlow reduced to plain data."""

from dataclasses import dataclass
from typing import NamedTuple


class Port(NamedTuple):
    switch: int
    number: int


class Match(NamedTuple):
    """OpenFlow match fields, by their OpenFlow names. None matches anything."""

    in_port: int | None = None
    eth_src: str | None = None
    eth_dst: str | None = None
    eth_type: int | None = None


class Slot(NamedTuple):
    """A rule's identity on a switch: writing to a slot replaces what it held."""

    table: int
    priority: int
    match: Match


TO_CONTROLLER = 0xFFFFFFFD


@dataclass(frozen=True)
class Rule:
    """With neither `output` nor `goto`, a rule drops."""

    slot: Slot
    output: int | None = None
    goto: int | None = None
    idle_s: int = 0


# Events


@dataclass(frozen=True)
class PortStatus:
    port: Port
    up: bool
    mac: str
    speed_mbps: float = 0.0


@dataclass(frozen=True)
class SwitchUp:
    switch: int
    ports: tuple[PortStatus, ...]


@dataclass(frozen=True)
class SwitchDown:
    switch: int


@dataclass(frozen=True)
class PacketIn:
    port: Port
    frame: bytes


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class BarrierReply:
    switch: int
    xid: int


Event = PortStatus | SwitchUp | SwitchDown | PacketIn | RuleRemoved | Refused | BarrierReply


# Commands


@dataclass(frozen=True)
class AddRule:
    switch: int
    xid: int
    rule: Rule


@dataclass(frozen=True)
class DeleteRule:
    switch: int
    xid: int
    slot: Slot


@dataclass(frozen=True)
class ClearRules:
    """Delete the rules that carry our cookie, and no others."""

    switch: int


@dataclass(frozen=True)
class Barrier:
    switch: int
    xid: int


@dataclass(frozen=True)
class SendFrame:
    switch: int
    ports: tuple[int, ...]
    frame: bytes


@dataclass(frozen=True)
class Disconnect:
    switch: int


Command = AddRule | DeleteRule | ClearRules | Barrier | SendFrame | Disconnect
