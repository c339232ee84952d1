"""The controller's settings file.

It lives here because both the controller and the emulator read it, and neither imports the other.
"""

import re
from collections.abc import Callable
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    Field,
    GetPydanticSchema,
    IPvAnyAddress,
    WrapValidator,
    model_validator,
)

from netmodel._addresses import DatapathId, Mac, PortNumber
from netmodel._document import Format, Name, NotNegative, Positive, Schema, read_document
from netmodel._goals.replan import Replan, ReplanField
from netmodel._match_schema import MatchField
from netmodel._own_code import function_in
from netmodel._site import MAX_ACCESS_RULES, AccessRule, StaticRoute, Vlan, site_faults

_Part = TypeVar("_Part", bound=Schema)
_Tuned = TypeVar("_Tuned", bound="Tuning")

_BuiltIn = Literal[
    "balanced",
    "shortest",
    "minimax",
    "rounding",
    "exact",
    "restricted-shortest",
    "restricted-minimax",
    "restricted-rounding",
    "restricted-exact",
]


def _or_own(value: Any, check: Callable[[Any], Any]) -> Any:
    return value if isinstance(value, str) and ":" in value else check(value)


# Or the user's own, as `module:function`.
Method = Annotated[str, GetPydanticSchema(lambda _, make: make(_BuiltIn)), WrapValidator(_or_own)]


class SwitchSettings(Schema):
    dpid: DatapathId
    name: Name | None = None
    rule_ms: NotNegative | None = None
    mirror_port: PortNumber | None = None
    table_size: Annotated[int, Field(ge=1)] | None = None
    lat: Annotated[float, Field(ge=-90, le=90)] | None = None
    lon: Annotated[float, Field(ge=-360, le=360)] | None = None


class HostSettings(Schema):
    """`dpid` and `port` pin the MAC address to a port, and `ip` pins an address to that.

    `node` is the plan's for a host on a legacy switch, where the controller cannot see it.
    """

    mac: Mac
    node: Name | None = None
    dpid: DatapathId | None = None
    port: PortNumber | None = None
    ip: IPv4Address | None = None

    @model_validator(mode="after")
    def _says_something(self) -> "HostSettings":
        if (self.dpid is None) != (self.port is None):
            raise ValueError("give both `dpid` and `port`, or neither")
        if not (self.node or self.port or self.ip):
            raise ValueError("give its `node`, its `dpid` and `port`, or its `ip`")
        return self


class FunctionSettings(Schema):
    """A network function between two ports of a switch, which are named as the traffic flows."""

    name: Name
    dpid: DatapathId
    to_port: PortNumber
    from_port: PortNumber


class FloodSettings(Schema):
    """What sensors do when more than `limit_mbps` goes to one target. Without a limit, nothing."""

    limit_mbps: Positive | None = None
    block_s: Positive = 30.0
    meter_mbps: Positive | None = None


class LinkSettings(Schema):
    """The capacity of the link on one port. Naming either end is enough."""

    dpid: DatapathId
    port: PortNumber
    capacity_mbps: Positive


class FlowSettings(Schema):
    source: Mac
    target: Mac
    rate_mbps: NotNegative | None = None
    failover: bool | None = None
    keep: bool = False
    match: MatchField = None


class Limits(Schema):
    packet_ins_per_s: Annotated[int, Field(ge=10)] = 500
    hosts_per_port: Annotated[int, Field(ge=1)] = 256
    hosts: Annotated[int, Field(ge=1)] = 50_000
    flows_per_port: Annotated[int, Field(ge=1)] = 4096
    flows: Annotated[int, Field(ge=1)] = 100_000


class HttpSettings(Schema):
    """Without a `port` it is `HTTP_PORT`, and the controller runs on if that is taken."""

    enabled: bool = True
    host: Name = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    token_file: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @model_validator(mode="after")
    def _fits(self) -> "HttpSettings":
        _check_pair(self.cert, self.key)
        return self


def _check_pair(cert: Path | None, key: Path | None) -> None:
    if (cert is None) != (key is None):
        raise ValueError("give both `cert` and `key`, or neither")


def _endpoint(value: str) -> str:
    if not re.fullmatch(r"https?://(\[[0-9a-fA-F:]+\]|[\w.-]+):\d{1,5}/?", value):
        raise ValueError(f'should be an address such as http://127.0.0.1:2379, not "{value}"')
    return value.rstrip("/")


class ClusterSettings(Schema):
    """`name` is this controller's site in the plan. The three files are for etcd's mutual TLS.

    Members that `watch` each other listen at `watch_host`, by default the address that leads to
    etcd, on `watch_port`, by default any that is free.
    """

    name: Name
    etcd: Annotated[tuple[Annotated[str, AfterValidator(_endpoint)], ...], Field(min_length=1)] = (
        "http://127.0.0.1:2379",
    )
    prefix: Name = "/signalbox"
    lease_s: Annotated[int, Field(ge=2, le=600)] = 3
    watch: bool = True
    watch_host: IPvAnyAddress | None = None
    watch_port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    @model_validator(mode="after")
    def _fits(self) -> "ClusterSettings":
        _check_pair(self.cert, self.key)
        if (self.ca or self.cert) and any(url.startswith("http:") for url in self.etcd):
            raise ValueError("with `ca` or `cert`, each `etcd` address should start with https://")
        if self.watch_host and (self.watch_host.is_unspecified or self.watch_host.is_multicast):
            raise ValueError("`watch_host` should be an address at which other members reach us")
        return self


class Tuning(Schema):
    """The settings that hold for a whole network. A scenario can give these too."""

    method: Method = "balanced"
    max_hops: Annotated[int, Field(ge=1)] | None = None
    disruptive: bool = False
    solve_deadline_ms: Positive = 1000.0
    failover: bool = False
    rule_ms: NotNegative | None = None
    flow_rate_mbps: NotNegative | None = None
    stats_interval_s: Annotated[float, Field(ge=0.1)] = 2.0
    batch_ms: Annotated[float, Field(ge=0, le=10_000)] = 10.0
    batch_flows: Annotated[int, Field(ge=1)] = 40
    idle_timeout_s: Annotated[int, Field(ge=1, le=65_535)] = 30
    probe_interval_ms: Annotated[float, Field(ge=20)] = 500.0
    probe_misses: Annotated[int, Field(ge=1)] = 4
    hold_down_ms: NotNegative = 500.0
    revert: bool = True
    reconnect_s: Annotated[float, Field(ge=0, le=3600)] = 10.0
    floods: FloodSettings = FloodSettings()
    limits: Limits = Limits()
    granularity: Literal["hosts", "connections"] = "hosts"
    forwarding: Literal["flows", "shared"] = "flows"
    heavy_mbps: Positive = 100.0
    unknown_groups: Literal["flood", "drop"] = "flood"
    replan: ReplanField = Replan()
    access: Annotated[tuple[AccessRule, ...], Field(max_length=MAX_ACCESS_RULES)] = ()
    vlans: tuple[Vlan, ...] = ()
    routes: tuple[StaticRoute, ...] = ()

    @model_validator(mode="after")
    def _site_holds_together(self) -> "Tuning":
        for fault in site_faults(self.access, self.vlans, self.routes):
            raise ValueError(fault)
        return self


class Settings(Tuning):
    """`state` is the file in which a lone controller keeps what it was told over HTTP.

    With `check_ports`, a cable in another port than the plan's counts as a difference from it.
    """

    format: Format = 1
    switches: tuple[SwitchSettings, ...] = ()
    links: tuple[LinkSettings, ...] = ()
    flows: tuple[FlowSettings, ...] = ()
    plan: Path | None = None
    export: Path | None = None
    hosts: tuple[HostSettings, ...] = ()
    functions: tuple[FunctionSettings, ...] = ()
    cluster: ClusterSettings | None = None
    http: HttpSettings = HttpSettings()
    state: Path | None = None
    check_ports: bool = True

    @model_validator(mode="after")
    def _one_store(self) -> "Settings":
        if self.state and self.cluster:
            raise ValueError("give `state` or `cluster`, not both: a cluster's state is in etcd")
        return self

    @model_validator(mode="after")
    def _ports_have_one_job(self) -> "Settings":
        mirrors = {(x.dpid, x.mirror_port) for x in self.switches if x.mirror_port}
        jobs = dict.fromkeys(mirrors, "a `mirror_port`")
        for f in self.functions:
            jobs |= {(f.dpid, port): f"function {f.name}'s" for port in (f.to_port, f.from_port)}
        for vlan in self.vlans:
            for x in (x for x in (*vlan.untagged, *vlan.tagged) if (x.dpid, x.port) in jobs):
                raise ValueError(f"vlans: {x} is {jobs[x.dpid, x.port]}, so it is not in {vlan.id}")
        for position, rule in enumerate(self.access):
            if rule.action == "mirror" and not mirrors:
                raise ValueError(f"{rule.describe(position)} needs a switch with a `mirror_port`")
        return self

    @model_validator(mode="after")
    def _pins_agree(self) -> "Settings":
        owners: dict[IPv4Address, str] = {}
        for host in self.hosts:
            if host.ip and owners.setdefault(host.ip, host.mac) != host.mac:
                raise ValueError(f"hosts: {host.ip} is pinned to {owners[host.ip]} and {host.mac}")
        return self


def read_settings(path: Path) -> Settings:
    """The files that it names are relative to it."""
    return beside(path.parent, read_document(path).parse(Settings))


def beside(folder: Path, tuning: _Tuned) -> _Tuned:
    """With its files, and the module of its routing method, looked for in `folder`."""
    if (method := function_in(folder, tuning.method)) != tuning.method:
        tuning = tuning.model_copy(update={"method": method})
    return _beside(folder, tuning)


def _beside(folder: Path, part: _Part) -> _Part:
    files = {key: folder / value for key, value in part if isinstance(value, Path)}
    parts = {key: _beside(folder, value) for key, value in part if isinstance(value, Schema)}
    changed = {key: x for key, x in (files | parts).items() if x != getattr(part, key)}
    return part.model_copy(update=changed)
