"""A scenario: a network, its flows, timed events, and what to expect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import Field

from emulation._attachments import Attachment
from emulation._cluster import ClusterSpec
from emulation._delays import Delays
from emulation._events import (
    Event,
)
from emulation._flow_spec import FlowSpec
from emulation._probes import promises_of
from emulation._record import InputFile
from emulation._transfers import Transfer
from netmodel import Match, Network, Plan
from netmodel.shared import (
    APPS,
    NotNegative,
    Schema,
)


def flow_keys(
    flows: Sequence[FlowSpec],
    plan: Plan | None,
    settings: Mapping[str, Any],
    hosts: Mapping[str, Attachment] | None = None,
) -> list[tuple[str, str, Match | None]]:
    """Each flow as the controller tells it apart. Flows with the same key are one to it."""
    promises = promises_of(plan, hosts)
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
    min_throughput_mbps: NotNegative | None = None
    max_completion_s: NotNegative | None = None
    max_loss_percent: NotNegative | None = None
    max_load_percent: NotNegative | None = None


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
    traffic: tuple[Transfer, ...] = ()
    scale: float = 1.0  # of capacities, rates and sizes, when it is played
    origin: Origin | None = field(default=None, compare=False, repr=False)
    hosts: Mapping[str, Attachment] = field(default_factory=dict)  # those with a VLAN or an address

    @property
    def mirrors(self) -> bool:
        """Whether an access rule ever mirrors, so that each switch needs a mirror port."""
        changes = (event.settings for event in self.events if event.settings)
        rules = (rule for x in (self.controller, *changes) for rule in x.get("access", ()))
        return any(rule["action"] == "mirror" for rule in rules)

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
