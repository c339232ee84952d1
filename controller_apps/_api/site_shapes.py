"""What the API gives of access rules, VLANs and routes. Ports are written as SWITCH:PORT."""

from dataclasses import dataclass
from typing import Literal

from netmodel import Match


@dataclass(frozen=True)
class AccessRule:
    """`number` counts from 1. `packets` and `bytes` are sums over all switches, as last read."""

    number: int
    name: str | None
    action: Literal["allow", "deny", "meter", "mirror"]
    match: Match | None
    rate_mbps: float | None
    ports: list[str]
    packets: int
    bytes: int


@dataclass(frozen=True)
class AccessRules:
    total: int
    access: list[AccessRule]


@dataclass(frozen=True)
class Vlan:
    id: int
    name: str | None
    gateways: list[str]
    untagged: list[str]
    tagged: list[str]
    dhcp_server: str | None
    hosts: int


@dataclass(frozen=True)
class Vlans:
    vlans: list[Vlan]


@dataclass(frozen=True)
class StaticRoute:
    """`mac` is that of the host in `vlan` which has the address `via`, once one has claimed it."""

    prefix: str
    via: str
    vlan: int
    mac: str | None


@dataclass(frozen=True)
class StaticRoutes:
    routes: list[StaticRoute]
