"""The scenario file: a network, its flows, timed events, and what to expect."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
from pydantic import BeforeValidator, Field

from emulation._cluster import ClusterEntry, ClusterSpec, read_cluster
from emulation._events import Event, EventEntry, Seconds, hosts_of, read_event, truth
from netmodel import InputError, Network, Plan, load_network, load_plan, random_flows
from netmodel.shared import (
    Document,
    Format,
    Name,
    NotNegative,
    Schema,
    Tuning,
    read_document,
    shape,
    some,
)

MAX_SWITCHES = 1000
MAX_FLOWS = 5000

_DEFAULT = "default"
_DEFAULT_FLOWS = 10
_MAX_RULE_MS = 2000
_Port = Annotated[int, Field(ge=1, le=65_535)]


@dataclass(frozen=True)
class FlowSpec:
    """Without a rate the controller measures it; without `failover` its own setting holds."""

    source: str
    target: str
    rate_mbps: float | None = None
    failover: bool | None = None
    port: int | None = None
    blocked: bool = False


class Expectations(Schema):
    max_outage_ms: NotNegative | None = None
    max_lost: Annotated[int, Field(ge=0)] | None = None
    max_flood_ms: NotNegative | None = None
    rate_tolerance: NotNegative | None = None
    through_sdn: bool = False
    controlled: Annotated[int, Field(ge=0)] | None = None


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


def _for_all(value: Any) -> Any:
    return value if isinstance(value, dict) else {_DEFAULT: value}


_RuleTimes = Annotated[
    dict[str, Annotated[float, Field(ge=0, le=_MAX_RULE_MS)]], BeforeValidator(_for_all)
]


class _Function(Schema):
    block_ports: tuple[_Port, ...] = ()


class _RandomFlows(Schema):
    random: Annotated[int, Field(ge=0, le=MAX_FLOWS)]
    seed: int = 0


class _Flow(Schema):
    source: Name
    target: Name
    rate_mbps: NotNegative | None = None
    failover: bool | None = None
    port: _Port | None = None
    blocked: bool = False


class _ScenarioFile(Schema):
    format: Format = 1
    network: Name | None = None
    plan: Name | None = None
    functions: dict[Name, _Function] = {}  # noqa: RUF012 - pydantic copies it
    controller: Tuning = Tuning()
    cluster: Any = None  # false, or a `ClusterEntry`
    flows: Any = None  # `_RandomFlows` or a list; told apart by shape, for a precise error
    rule_ms: _RuleTimes = {}  # noqa: RUF012 - pydantic copies it
    events: tuple[EventEntry, ...] = ()
    expect: Expectations = Expectations()
    probe_ms: Annotated[float, Field(ge=1, le=1000)] = 20.0
    duration_s: Seconds | None = None


SCENARIO_KEYS = frozenset(_ScenarioFile.model_fields)


def load_scenario(spec: str | os.PathLike[str], *, seed: int | None = None) -> Scenario:
    """Read a scenario file. A plan, GML, GraphML, a TopoHub key or a generator gives no events.

    `seed` replaces the seed of random flows. Raises `InputError` for anything wrong in the file.
    """
    path = Path(spec)
    is_key = not path.suffix and not os.path.exists(path)  # noqa: PTH110 - as in load_network
    if is_key or path.suffix.lower() in (".gml", ".graphml"):
        return _scenario(Document("scenario", {"network": os.fspath(spec)}), Path(), seed)
    document = read_document(path)
    if isinstance(document.data, dict) and isinstance(document.data.get("network"), dict):
        document = Document(document.name, {"plan": path.name})
    return _scenario(document, path.parent, seed)


def demo_scenario(*, seed: int | None = None) -> Scenario:
    """40 flows on sndlib/cost266, which loses its busiest link and then its busiest switch."""
    return load_scenario(Path(__file__).with_name("demo.yaml"), seed=seed)


def _scenario(document: Document, folder: Path, seed: int | None) -> Scenario:
    file = document.parse(_ScenarioFile)
    with document.at("plan"):
        plan = _runnable(load_plan(folder / file.plan)) if file.plan else None
    with document.at("network"):
        network = _network(file.network, plan, folder)
        if len(network.nodes) > MAX_SWITCHES:
            raise InputError(f"{len(network.nodes)} switches; at most {MAX_SWITCHES} are emulated")
    cluster = _cluster(document, file.cluster, network, plan)
    events: list[Event] = []
    for position, entry in sorted(enumerate(file.events), key=lambda item: item[1].at):
        with document.at("events", position, *entry.kinds):
            events.append(read_event(entry, network, plan, cluster, folder, events))
    for name in file.functions:
        with document.at("functions", name):
            hosts_of(name, plan)
    if file.expect.rate_tolerance is not None and not (plan and plan.rates):
        raise document.error(("expect", "rate_tolerance"), "needs a plan with rates")
    if any(event.flood for event in events) and file.controller.floods.limit_mbps is None:
        raise document.error(("controller",), "a flood needs `floods: {limit_mbps: ...}` here")
    if events and file.duration_s is not None and file.duration_s <= events[-1].at:
        raise document.error(("duration_s",), f"should pass the last event, at {events[-1].at:g}")
    return Scenario(
        network=network,
        flows=_flows(document, file.flows, network, seed),
        events=tuple(events),
        controller=file.controller.model_dump(exclude_unset=True),
        rule_ms=_rule_times(document, file.rule_ms, network),
        expect=file.expect,
        probe_ms=file.probe_ms,
        duration_s=file.duration_s,
        plan=plan,
        blocked_ports={name: f.block_ports for name, f in file.functions.items() if f.block_ports},
        cluster=cluster,
    )


def _cluster(
    document: Document, given: Any, network: Network, plan: Plan | None
) -> ClusterSpec | None:
    if truth(given) is False:
        return None
    entry = None if given is None else ClusterEntry()
    if given is not None and not truth(given):
        entry = document.parse(ClusterEntry, "cluster")
    with document.at("plan" if entry is None else "cluster"):
        return read_cluster(entry, network, plan)


def _runnable(plan: Plan) -> Plan:
    graph = nx.Graph((link.source, link.target) for link in plan.network.links)
    graph.add_nodes_from(node.id for node in plan.network.nodes)
    for part in nx.connected_components(graph) if plan.switches is not None else ():
        if part.isdisjoint(plan.switches or ()):
            raise InputError(f"no SDN switch can reach {some(sorted(part))}; upgrade one of them")
    return plan


def _network(spec: str | None, plan: Plan | None, folder: Path) -> Network:
    if spec is None:
        if plan is None:
            raise InputError("give a network or a plan")
        return plan.network
    network = load_network(spec, folder=folder)
    if plan and shape(plan.network) != shape(network):
        raise InputError(f"the plan is for another network, {plan.network.name}")
    return network


def _flows(
    document: Document, given: Any, network: Network, seed: int | None
) -> tuple[FlowSpec, ...]:
    if given is None:
        pairs = len(network.nodes) * (len(network.nodes) - 1)
        return _draw(network, min(_DEFAULT_FLOWS, pairs), seed or 0)
    if given == "all" and len(network.nodes) * (len(network.nodes) - 1) <= MAX_FLOWS:
        return tuple(FlowSpec(a.id, b.id) for a, b in permutations(network.nodes, 2))
    if isinstance(given, dict):
        draw = document.parse(_RandomFlows, "flows")
        with document.at("flows"):
            return _draw(network, draw.random, draw.seed if seed is None else seed)
    if not isinstance(given, list) or len(given) > MAX_FLOWS:
        raise document.error(
            ("flows",),
            f"should be like {{random: 40}}, `all`, or a list of at most {MAX_FLOWS} flows",
        )
    flows: list[FlowSpec] = []
    for position in range(len(given)):
        flow = FlowSpec(**dict(document.parse(_Flow, "flows", position)))
        with document.at("flows", position):
            if network.position(flow.source) == network.position(flow.target):
                raise InputError("source and target are the same node, which has one host")
            if flow.port and any((flow.target, flow.port) == (f.target, f.port) for f in flows):
                raise InputError(f'another flow to "{flow.target}" has port {flow.port}')
        flows.append(flow)
    return tuple(flows)


def _draw(network: Network, count: int, seed: int) -> tuple[FlowSpec, ...]:
    return tuple(FlowSpec(f.source, f.target) for f in random_flows(network, count, seed=seed))


def _rule_times(document: Document, given: dict[str, float], network: Network) -> dict[str, float]:
    """A node's own entry, else the network file's, else the default. Zero means full speed."""
    for name in given.keys() - {_DEFAULT}:
        with document.at("rule_ms", name):
            network.position(name)
    usual = given.get(_DEFAULT, 0.0)
    times = {
        n.id: given.get(n.id, usual if n.rule_ms is None else n.rule_ms) for n in network.nodes
    }
    return {name: ms for name, ms in times.items() if ms}
