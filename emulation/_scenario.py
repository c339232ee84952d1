"""A scenario: a network, its flows, timed events, and what to expect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import Field

from emulation._cluster import ClusterSpec
from emulation._delays import Delays
from emulation._events import (
    Event,
)
from emulation._probes import Probe, promises_of
from emulation._record import InputFile
from netmodel import Match, Network, Plan
from netmodel.shared import (
    APPS,
    NotNegative,
    Schema,
)

_END_KEYS = ("source", "target", "_host")


@dataclass(frozen=True)
class FlowSpec:
    """Without a rate the controller measures it; without `failover` its own setting holds.

    `source` and `target` are nodes. Where the scenario names a host, that is the host's node.
    """

    source: str
    target: str
    rate_mbps: float | None = None
    failover: bool | None = None
    port: int | None = None
    blocked: bool = False
    source_port: int | None = None
    dscp: int | None = None
    ipv6: bool = False
    source_host: str | None = None
    target_host: str | None = None

    @property
    def ends(self) -> tuple[str, str]:
        """As the scenario names them."""
        return self.source_host or self.source, self.target_host or self.target

    def as_entry(self) -> dict[str, Any]:
        """As a scenario file gives it."""
        usual = vars(FlowSpec("", ""))
        given = vars(FlowSpec(*self.ends)) | {
            key: value for key, value in vars(self).items() if not key.endswith(_END_KEYS)
        }
        return {key: value for key, value in given.items() if value != usual[key]}

    @property
    def probe(self) -> Probe:
        return Probe(self.port or 0, self.source_port or 0, self.dscp or 0, self.ipv6)

    @property
    def match(self) -> Match | None:
        """What it says of its probes, if anything."""
        if not any(self.probe):
            return None
        version = "::/0" if self.ipv6 else None
        return Match("udp", None, version, self.source_port, self.port, dscp=self.dscp)


def flow_keys(
    flows: Sequence[FlowSpec], plan: Plan | None, settings: Mapping[str, Any]
) -> list[tuple[str, str, Match | None]]:
    """Each flow as the controller tells it apart. Flows with the same key are one to it."""
    promises = promises_of(plan)
    keys = []
    for flow in flows:
        promised = promises.get((flow.source, flow.target))
        match = promised.match_for(flow.probe) if promised else None
        if settings.get("granularity") == "connections":
            match = flow.match or match
        keys.append((*flow.ends, match))
    return keys


class Expectations(Schema):
    max_outage_ms: NotNegative | None = None
    max_lost: Annotated[int, Field(ge=0)] | None = None
    max_flood_ms: NotNegative | None = None
    rate_tolerance: NotNegative | None = None
    through_sdn: bool = False
    controlled: Annotated[int, Field(ge=0)] | None = None
    planned_paths: bool = False
    max_delay_ms: NotNegative | None = None


@dataclass(frozen=True)
class Origin:
    """The `content` of a scenario's file, the `files` that it names, and what was `loaded`."""

    content: Mapping[str, Any]
    files: tuple[InputFile, ...]
    seed: int
    loaded: "Scenario"

    def content_for(self, scenario: "Scenario") -> Mapping[str, Any] | None:
        """None if a program has changed more than the flows since."""
        if scenario == self.loaded:
            return self.content
        if replace(scenario, flows=self.loaded.flows) != self.loaded:
            return None
        return {**self.content, "flows": [flow.as_entry() for flow in scenario.flows]}


@dataclass(frozen=True)
class Scenario:
    """What `load_scenario` returns and `emulate` takes."""

    network: Network
    flows: tuple[FlowSpec, ...]
    events: tuple[Event, ...]
    controller: Mapping[str, Any]
    rule_ms: Mapping[str, float]
    expect: Expectations
    probe_ms: float
    duration_s: float | None
    plan: Plan | None = None
    blocked_ports: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    cluster: ClusterSpec | None = None
    functions: Mapping[str, tuple[str, ...]] | None = None  # their nodes, if not the plan's
    delays: Delays | None = None
    origin: Origin | None = field(default=None, compare=False, repr=False)

    @property
    def sites(self) -> tuple[str, ...]:
        """The nodes at which its controllers stand, as far as that matters."""
        if self.delays:
            return self.delays.sites
        return tuple(self.cluster.sites) if self.cluster else ()

    @property
    def planners(self) -> list[str]:
        """Those that run on the live network."""
        return [name for name in APPS if name in self.controller.get("replan", ())]
