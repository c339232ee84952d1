"""The scenario file: a network, its flows, timed events, and what to expect."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
from pydantic import BeforeValidator, Field

from emulation._cluster import ClusterEntry, ClusterSpec, read_cluster
from emulation._events import (
    Event,
    EventEntry,
    Seconds,
    Stage,
    planned_functions,
    read_event,
    truth,
)
from emulation._probes import Probe, promises_of
from netmodel import InputError, Match, Network, Plan, load_network, load_plan, random_flows
from netmodel.shared import (
    APPS,
    AS_FOUND,
    Document,
    FileReading,
    Format,
    Name,
    NotNegative,
    Reading,
    Schema,
    Tuning,
    beside,
    file_and_sheet,
    is_url,
    locate_function,
    parse_document,
    read_document,
    read_source,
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
    source_port: int | None = None
    dscp: int | None = None
    ipv6: bool = False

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
        keys.append((flow.source, flow.target, match))
    return keys


class Expectations(Schema):
    max_outage_ms: NotNegative | None = None
    max_lost: Annotated[int, Field(ge=0)] | None = None
    max_flood_ms: NotNegative | None = None
    rate_tolerance: NotNegative | None = None
    through_sdn: bool = False
    controlled: Annotated[int, Field(ge=0)] | None = None
    planned_paths: bool = False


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

    @property
    def planners(self) -> list[str]:
        """Those that run on the live network."""
        return [name for name in APPS if name in self.controller.get("replan", ())]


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
    source_port: _Port | None = None
    dscp: Annotated[int, Field(ge=0, le=63)] | None = None
    ipv6: bool = False


class _ScenarioFile(Schema):
    format: Format = 1
    network: Name | None = None
    reading: FileReading = FileReading()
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


def load_scenario(
    spec: str | os.PathLike[str], *, seed: int | None = None, **options: Any
) -> Scenario:
    """Read a scenario file. A plan, or a network as a file, a key or a URL, gives no events.

    `seed` replaces the seed of random flows. Raises `InputError` for anything wrong in the file.
    `options`, such as `run_script`, are those of `load_network`, and come before the file's own.
    """
    if is_url(spec):
        return _scenario(Document("scenario", {}), Path(), seed, load_network(spec))
    path, reading = Path(spec), Reading(**options)
    if _is_network(path, reading):
        document = Document("scenario", {"network": os.fspath(spec)})
        return _scenario(document, Path(), seed, reading=reading)
    document = read_document(path)
    if isinstance(document.data, dict) and isinstance(document.data.get("network"), dict):
        document = Document(document.name, {"plan": path.name})
    return _scenario(document, path.parent, seed, reading=reading)


def _is_network(path: Path, reading: Reading) -> bool:
    """A key, a generator, or a file in any of the formats of networks."""
    file, sheet = file_and_sheet(path)
    if sheet or not os.path.isfile(file):  # noqa: PTH113 - as in load_network
        return bool(sheet) or not path.suffix
    source = read_source(path, reading=reading)
    if source.path.suffix.lower() not in (".json", ".yaml", ".yml"):
        return not re.search(r"""(?im)(^|[{,]) *["']?(network|plan)["']? *:""", source.text)
    data = parse_document(source).data
    if not isinstance(data, dict):
        return bool(data)
    return bool(data) and not {key.casefold() for key in data} & (SCENARIO_KEYS - {"format"})


def demo_scenario(*, seed: int | None = None) -> Scenario:
    """40 flows on sndlib/cost266, which loses its busiest link and then its busiest switch."""
    return load_scenario(Path(__file__).with_name("demo.yaml"), seed=seed)


def _scenario(
    document: Document,
    folder: Path,
    seed: int | None,
    network: Network | None = None,
    reading: Reading = AS_FOUND,
) -> Scenario:
    file = document.parse(_ScenarioFile)
    with document.at("plan"):
        plan = _runnable(load_plan(file.plan, folder=folder)) if file.plan else None
    with document.at("network"):
        network = network or _network(file.network, plan, folder, reading.over(file.reading))
        if len(network.nodes) > MAX_SWITCHES:
            raise InputError(f"{len(network.nodes)} switches; at most {MAX_SWITCHES} are emulated")
    cluster = _cluster(document, file.cluster, network, plan)
    tuning = beside(folder.absolute(), file.controller)
    functions = planned_functions(plan) | _live_functions(document, tuning, network)
    stage = Stage(network, plan, cluster, functions, tuning.replan.planners, folder)
    events: list[Event] = []
    for position, entry in sorted(enumerate(file.events), key=lambda item: item[1].at):
        with document.at("events", position, *entry.kinds):
            events.append(read_event(entry, stage, events))
    for name in file.functions:
        with document.at("functions", name):
            stage.hosts_of(name)
    has_rates = (plan and plan.rates) or "rates" in stage.planners
    if file.expect.rate_tolerance is not None and not has_rates:
        raise document.error(("expect", "rate_tolerance"), "needs a plan with rates")
    if any(event.flood for event in events) and file.controller.floods.limit_mbps is None:
        raise document.error(("controller",), "a flood needs `floods: {limit_mbps: ...}` here")
    if events and file.duration_s is not None and file.duration_s <= events[-1].at:
        raise document.error(("duration_s",), f"should pass the last event, at {events[-1].at:g}")
    blocked_ports = {name: f.block_ports for name, f in file.functions.items() if f.block_ports}
    flows = _flows(document, file.flows, network, seed)
    if file.flows is None:
        flows += _matched_flows(plan, blocked_ports)
    sdn = plan.switches if plan else None
    for position, flow in enumerate(flows):
        if flow.ipv6 and sdn is not None and not {flow.source, flow.target} <= set(sdn):
            raise document.error(("flows", position), "hosts on legacy switches have only IPv4")
    return Scenario(
        network=network,
        flows=flows,
        events=tuple(events),
        controller=_settings(document, tuning),
        rule_ms=_rule_times(document, file.rule_ms, network),
        expect=file.expect,
        probe_ms=file.probe_ms,
        duration_s=file.duration_s,
        plan=plan,
        blocked_ports=blocked_ports,
        cluster=cluster,
        functions=functions,
    )


def _live_functions(
    document: Document, tuning: Tuning, network: Network
) -> dict[str, tuple[str, ...]]:
    """Those that `replan` brings. This also checks the options of all its planners."""
    with document.at("controller"):
        goals = {x: tuning.replan.goal(x).arguments(network) for x in tuning.replan.planners}
    services = goals.get("chains", {}).get("services")
    return {f.name: f.at for f in services.functions} if services else {}


def _settings(document: Document, tuning: Tuning) -> dict[str, Any]:
    """For a controller that runs in another folder."""
    unused = None if tuning.replan.planners else {"replan"}
    settings = tuning.model_dump(mode="json", exclude_unset=True, exclude=unused)
    if ":" in tuning.method:
        with document.at("controller", "method"):
            settings["method"] = locate_function(tuning.method)
    return settings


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


def _network(spec: str | None, plan: Plan | None, folder: Path, reading: Reading) -> Network:
    if spec is None:
        if plan is None:
            raise InputError("give a network or a plan")
        return plan.network
    network = load_network(spec, folder=folder, **vars(reading))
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
            ends = flow.source, flow.target
            if flow.port and any(
                ((f.source, f.target), f.probe) == (ends, flow.probe) for f in flows
            ):
                raise InputError(f"another flow between these nodes has port {flow.port}")
        flows.append(flow)
    return tuple(flows)


def _matched_flows(
    plan: Plan | None, blocked_ports: Mapping[str, tuple[int, ...]]
) -> tuple[FlowSpec, ...]:
    """A flow for each chain and rate that has a match, where a probe can meet that."""
    flows = []
    for (source, target), promises in promises_of(plan).items():
        found = [promises.probe_for(chain) for chain in promises.chains if chain.match]
        found += [promises.probe_for(rate) for rate in promises.rates if rate.match]
        for probe in dict.fromkeys(probe for probe in found if isinstance(probe, Probe)):
            blocked = any(
                not chain.path
                or any(probe.port in blocked_ports.get(step.name, ()) for step in chain.functions)
                for chain in promises.chains_for(probe)
            )
            flows.append(
                FlowSpec(
                    source,
                    target,
                    port=probe.port or None,
                    blocked=blocked,
                    source_port=probe.source_port or None,
                    dscp=probe.dscp or None,
                    ipv6=probe.ipv6,
                )
            )
    return tuple(flows[: MAX_FLOWS - _DEFAULT_FLOWS])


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
