"""What the API takes and gives. The OpenAPI description is made from these."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from controller_apps._api.site_shapes import AccessRule
from controller_apps._planning.desk import Proposal
from netmodel import Match
from netmodel.shared import MatchField, MatchKeys, Name, NotNegative, Schema

MAX_PAGE = 1000

FlowStatus = Literal["installing", "installed", "failed"]
TraceState = Literal["delivered", "idle", "broken", "denied"]


class Page(Schema):
    offset: Annotated[int, Field(ge=0, le=10**9)] = 0
    limit: Annotated[int, Field(ge=1, le=MAX_PAGE)] = 200


class FlowQuery(Page):
    """`switch` keeps the flows that start, end or pass there."""

    switch: Name | None = None
    status: FlowStatus | None = None


class Pair(Schema):
    """Each host by its MAC address, MAC.VLAN, its IP address, or a switch with no other."""

    source: Name
    target: Name


class Packet(MatchKeys, Pair):
    """Each host by its MAC address, MAC.VLAN, its IP address, or its switch.

    Behind a gateway, `target` may be any IP address. The rest is the packet's, and `vlan` chooses
    among sources that have the same address.
    """


class NewFlow(Pair):
    """Without `rate_mbps` or `failover`, the controller's settings hold."""

    rate_mbps: NotNegative | None = None
    failover: bool | None = None
    match: MatchField = None


class AlertQuery(Schema):
    after: Annotated[int, Field(ge=0)] = 0


class Parallel(Schema):
    """`port` of the first switch chooses among parallel links. Without it, all are meant."""

    port: Annotated[int, Field(ge=1)] | None = None


@dataclass(frozen=True)
class Problem:
    error: str


@dataclass(frozen=True)
class Health:
    healthy: bool
    problem: str | None


@dataclass(frozen=True)
class Cluster:
    """`members` has the number of switches that each is the master of.

    `steward` is another name for `leader`.
    """

    name: str
    members: dict[str, int]
    steward: str | None
    leader: str | None


@dataclass(frozen=True)
class PlanState:
    """`differences` from the live network are null until the network has stood still."""

    network: str
    sections: list[str]
    differences: list[str] | None


@dataclass(frozen=True)
class Status:
    version: str
    framework: str
    uptime_s: float
    healthy: bool
    problem: str | None
    switches: int
    switches_down: int
    links: int
    links_down: int
    hosts: int
    flows: int
    flows_refused: int
    drains: int
    plan: PlanState | None
    cluster: Cluster | None
    flows_installing: int
    flows_failed: int
    forwarding: Literal["flows", "shared"]
    shared_hosts: int
    streams: int
    switches_closed: int
    access_rules: int
    vlans: int
    routes: int


@dataclass(frozen=True)
class Switch:
    """A switch without a name of its own is named by its datapath id, as in 0x2a.

    `free_rules` is null where the size of its tables is not known. One that is `closed` cannot
    hold the access rules and VLANs, and has shut its hosts out.
    """

    name: str
    dpid: str
    up: bool
    drained: bool
    rules: int
    rule_ms: float | None
    master: str | None
    lat: float | None
    lon: float | None
    free_rules: int | None
    closed: bool


@dataclass(frozen=True)
class Link:
    """The pairs are for each direction, first from `source` to `target`."""

    source: str
    source_port: int
    target: str
    target_port: int
    up: bool
    drained: bool
    capacity_mbps: float
    load_mbps: tuple[float, float]
    flows: tuple[int, int]
    booked_mbps: tuple[float, float]


@dataclass(frozen=True)
class Topology:
    """`islands` has, for each group of legacy switches, the SDN switches around it."""

    switches: list[Switch]
    links: list[Link]
    islands: list[list[str]]


@dataclass(frozen=True)
class Host:
    """It is sent to by `port`. A bond has `other_ports`, each written as SWITCH:PORT."""

    mac: str
    switch: str
    port: int
    addresses: list[str]
    other_ports: list[str]
    vlan: int | None


@dataclass(frozen=True)
class Hosts:
    total: int
    hosts: list[Host]


@dataclass(frozen=True)
class Flow:
    """`path` is the chosen one; /trace has the one in the switches. A `kept` flow never expires.

    `status` says whether its rules are confirmed, and `state` also whether it has a path yet.
    `failover` is true only while every link that it takes out of a switch has a confirmed backup;
    if that is wanted, `unprotected` names the ports that have none. A source with several ports
    has a flow `via` each of its other ones. `vlan` is the source's. The `target` of a `routed` flow
    is its next hop, and its `match` has the addresses that it goes to.
    """

    source: str
    target: str
    source_switch: str | None
    target_switch: str | None
    state: Literal["waiting", "installing", "installed", "refused"]
    reason: str | None
    path: list[str]
    rate_mbps: float
    failover: bool
    kept: bool
    planned: bool
    status: FlowStatus
    match: Match | None
    ip_version: int | None
    functions: list[str]
    booked_mbps: float
    failover_wanted: bool
    unprotected: list[str]
    via: str | None
    vlan: int | None
    target_vlan: int | None
    routed: bool


@dataclass(frozen=True)
class Flows:
    total: int
    flows: list[Flow]


@dataclass(frozen=True)
class Hop:
    """`through` is a function, or legacy switches, between this switch and the next."""

    switch: str
    in_port: int
    out_port: int | None
    backup_port: int | None
    through: str | None


@dataclass(frozen=True)
class Trace:
    """An `idle` flow has no rules, and `hops` is the way that its first packet would be given.

    A packet is `denied` by an access rule, or for want of a gateway or a route. `rule` is the
    access rule that decides, if any fits. The `target` of a `routed` packet is its next hop, or
    stays as it was given if there is none.
    """

    source: str
    target: str
    state: TraceState
    reason: str | None
    hops: list[Hop]
    match: Match | None
    status: FlowStatus | None
    failover: bool
    unprotected: list[str]
    shared: bool
    vlan: int | None
    target_vlan: int | None
    routed: bool
    rule: AccessRule | None


@dataclass(frozen=True)
class Group:
    """A multicast or broadcast address. `senders` are the hosts whose streams to it have trees."""

    group: str
    listeners: list[str]
    senders: list[str]
    vlan: int | None


@dataclass(frozen=True)
class Multicast:
    """`routers` are the ports that get every group."""

    groups: list[Group]
    routers: list[str]


@dataclass(frozen=True)
class Update:
    """`measured_ms` ends with the last switch's confirmation, and is null until then."""

    time: float
    kind: str
    flows: int
    rule_changes: int
    predicted_ms: float
    measured_ms: float | None


@dataclass(frozen=True)
class Updates:
    updates: list[Update]


@dataclass(frozen=True)
class Alert:
    """`id` counts from 1 in each run. `time` is in seconds since 1970."""

    id: int
    time: float
    level: str
    text: str


@dataclass(frozen=True)
class Alerts:
    alerts: list[Alert]


@dataclass(frozen=True)
class Drain:
    """A switch, or with `port` its link there. It is safe to unplug once `flows` is 0."""

    switch: str
    port: int | None
    neighbour: str | None
    flows: int


@dataclass(frozen=True)
class Drains:
    drains: list[Drain]


@dataclass(frozen=True)
class Proposals:
    proposals: list[Proposal]
