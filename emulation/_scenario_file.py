"""Read a scenario from its file, or from the result of an earlier run."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import networkx as nx
from pydantic import BeforeValidator, Field

from emulation._cluster import ClusterEntry, ClusterSpec, read_cluster
from emulation._delays import Delays, find_delays
from emulation._events import (
    Event,
    EventEntry,
    Seconds,
    Stage,
    planned_functions,
    read_event,
    truth,
)
from emulation._flow_spec import Port
from emulation._hosts import MAX_HOSTS
from emulation._inputs import Inputs, without_secrets
from emulation._result_file import is_result, read_result
from emulation._scenario import Expectations, Origin, Scenario
from emulation._scenario_flows import flow_seed, flows_beside, matched_flows, read_flows
from emulation._scenario_hosts import HostEntry, read_hosts
from emulation._scenario_settings import as_settings, changed_settings, controller_files
from emulation._scenario_traffic import Scale, read_scale, read_traffic
from emulation._transfers import TrafficEntry
from netmodel import InputError, Network, Plan
from netmodel.shared import (
    MAX_MB,
    MAX_PLAN_MB,
    Document,
    FileReading,
    Format,
    Name,
    Reading,
    Schema,
    Tuning,
    beside,
    file_and_sheet,
    is_url,
    parse_document,
    read_source,
    shape,
    some,
)

MAX_SWITCHES = 1000

_DEFAULT = "default"
_MAX_RULE_MS = 2000


def _for_all(value: Any) -> Any:
    return value if isinstance(value, dict) else {_DEFAULT: value}


_RuleTimes = Annotated[
    dict[str, Annotated[float, Field(ge=0, le=_MAX_RULE_MS)]], BeforeValidator(_for_all)
]


class _Function(Schema):
    block_ports: tuple[Port, ...] = ()


class _Controller(Tuning):
    site: Name | None = None


class _ScenarioFile(Schema):
    format: Format = 1
    network: Name | None = None
    reading: FileReading = FileReading()
    plan: Name | None = None
    functions: dict[Name, _Function] = {}  # noqa: RUF012 - pydantic copies it
    controller: _Controller = _Controller()
    hosts: dict[Name, HostEntry] = {}  # noqa: RUF012 - pydantic copies it
    delays: bool = False
    cluster: Any = None  # false, or a `ClusterEntry`
    flows: Any = None  # `_RandomFlows` or a list; told apart by shape, for a precise error
    rule_ms: _RuleTimes = {}  # noqa: RUF012 - pydantic copies it
    traffic: tuple[TrafficEntry, ...] = ()
    scale: Scale = None
    events: tuple[EventEntry, ...] = ()
    expect: Expectations = Expectations()
    probe_ms: Annotated[float, Field(ge=1, le=1000)] = 20.0
    duration_s: Seconds | None = None


# Those that tell a scenario from other files. Networks and settings have `hosts` too.
SCENARIO_KEYS = frozenset(_ScenarioFile.model_fields) - {"hosts"}


def load_scenario(
    spec: str | os.PathLike[str],
    *,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> Scenario:
    """Read a scenario file. A plan, or a network as a file, a key or a URL, gives no events.

    A run's result gives the scenario of that run. `seed` replaces the seed of random flows, and
    `changes` replace the file's values, as in `{"controller.method": "shortest"}`. `options`, such
    as `run_script`, are those of `load_network`, and come before the file's own. Raises
    `InputError` for anything wrong in the file.
    """
    document, inputs, recorded_seed = _open(spec, Reading(**options))
    for key, value in (changes or {}).items():
        document = replace(document, data=_changed(document.data, key.split("."), value))
    return _scenario(document, inputs, recorded_seed if seed is None else seed)


def _open(spec: str | os.PathLike[str], reading: Reading) -> tuple[Document, Inputs, int | None]:
    if is_url(spec) or _is_network(path := Path(spec), reading):
        name = os.fspath(spec)
        return Document("scenario", {"network": name}), Inputs(Path(), reading, typed=name), None
    document = parse_document(read_source(path, max_mb=_max_mb(path)))
    if is_result(document.data):
        if not (record := (result := read_result(document)).record) or record.scenario is None:
            cause = "a program built its scenario" if record else "it is from an earlier release"
            raise InputError(f"{document.name}: this result cannot be run again, since {cause}")
        content = {**record.scenario, **({"scale": result.scale} if result.traffic else {})}
        document = Document(f"{document.name}: record.scenario", content)
        return document, Inputs(path.parent, reading, record.files), record.seed
    if isinstance(document.data, dict) and isinstance(document.data.get("network"), dict):
        document = Document(document.name, {"plan": path.name})
    return document, Inputs(path.parent, reading), None


def _max_mb(path: Path) -> int:
    """A plan or a result may be large."""
    return MAX_PLAN_MB if ".json" in path.suffixes else MAX_MB


def _changed(data: Any, keys: Sequence[str], value: Any) -> Any:
    """A copy with a value put in. A list's items go by their positions, from 0."""
    if not keys:
        return value
    key, *inner = keys
    if isinstance(data, list):
        if key not in map(str, range(len(data))):
            raise InputError(f'"{key}" should be a position in a list of {len(data)}, from 0')
        return [_changed(x, inner, value) if n == int(key) else x for n, x in enumerate(data)]
    entries = data if isinstance(data, dict) else {}
    key = next((x for x in entries if key not in entries and x.casefold() == key.casefold()), key)
    return {**entries, key: _changed(entries.get(key), inner, value)}


def _is_network(path: Path, reading: Reading) -> bool:
    """A key, a generator, or a file in any of the formats of networks."""
    file, sheet = file_and_sheet(path)
    if sheet or not os.path.isfile(file):  # noqa: PTH113 - as in load_network
        return bool(sheet) or not path.suffix
    source = read_source(path, reading=reading, max_mb=_max_mb(path))
    if source.path.suffix.lower() not in (".json", ".yaml", ".yml"):
        return not re.search(r"""(?im)(^|[{,]) *["']?(network|plan|passed)["']? *:""", source.text)
    data = parse_document(source).data
    if not isinstance(data, dict):
        return bool(data)
    if is_result(data):
        return False
    return bool(data) and not {key.casefold() for key in data} & (SCENARIO_KEYS - {"format"})


def demo_scenario(*, seed: int | None = None) -> Scenario:
    """40 flows on sndlib/cost266, which loses its busiest link and then its busiest switch."""
    return load_scenario(Path(__file__).with_name("demo.yaml"), seed=seed)


def _scenario(document: Document, inputs: Inputs, seed: int | None) -> Scenario:
    file = document.parse(_ScenarioFile)
    with document.at("plan"):
        plan = _runnable(inputs.plan(file.plan)) if file.plan else None
    with document.at("network"):
        network = _network(file, plan, inputs)
        if len(network.nodes) > MAX_SWITCHES:
            raise InputError(f"{len(network.nodes)} switches; at most {MAX_SWITCHES} are emulated")
        if len(network.hosts) > MAX_HOSTS:
            raise InputError(f"{len(network.hosts)} hosts; at most {MAX_HOSTS} are emulated")
    cluster = _cluster(document, file.cluster, network, plan)
    tuning = beside(inputs.folder.absolute(), file.controller)
    with document.at("controller"):
        for kind, name in controller_files(file.controller):
            inputs.note(kind, name)
    functions = planned_functions(plan) | _live_functions(document, tuning, network)
    stage = Stage(network, plan, cluster, functions, tuning.replan.planners, inputs)
    events: list[Event] = []
    settings = latest = as_settings(document, ("controller",), tuning)
    for position, entry in sorted(enumerate(file.events), key=lambda item: item[1].at):
        if entry.settings is not None:
            place = "events", position, "settings"
            latest = changed_settings(document, place, latest, inputs)
            events.append(Event(entry.at, "settings", settings=latest))
            continue
        with document.at("events", position, *entry.kinds):
            events.append(read_event(entry, stage, events))
    hosts = read_hosts(document, file.hosts, network, plan, tuning, events)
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
    seed = flow_seed(document, file.flows) if seed is None else seed
    flows = read_flows(document, file.flows, network, seed)
    traffic = read_traffic(document, file.traffic, network, inputs, flows)
    if file.flows is None:
        flows = flows_beside(traffic) or flows
        flows += matched_flows(plan, blocked_ports, hosts)
    scenario = Scenario(
        network=network,
        flows=flows,
        events=tuple(events),
        controller=settings,
        rule_ms=_rule_times(document, file.rule_ms, network),
        expect=file.expect,
        probe_ms=file.probe_ms,
        duration_s=file.duration_s,
        plan=plan,
        blocked_ports=blocked_ports,
        cluster=cluster,
        functions=functions,
        traffic=traffic,
        hosts=hosts,
        delays=_delays(document, file, network, plan, cluster),
    )
    scenario = replace(scenario, scale=read_scale(document, file.scale, scenario))
    content = without_secrets({key.casefold(): value for key, value in document.data.items()})
    return replace(scenario, origin=Origin(content, inputs.files, seed, scenario))


def _delays(
    document: Document,
    file: _ScenarioFile,
    network: Network,
    plan: Plan | None,
    cluster: ClusterSpec | None,
) -> Delays | None:
    if (site := file.controller.site) is not None:
        with document.at("controller", "site"):
            network.position(site)
            if cluster:
                raise InputError(
                    "is for a lone controller; a cluster's sites are its `controllers`"
                )
    with document.at("delays"):
        return find_delays(network, plan, cluster, site) if file.delays else None


def _live_functions(
    document: Document, tuning: Tuning, network: Network
) -> dict[str, tuple[str, ...]]:
    """Those that `replan` brings. This also checks the options of all its planners."""
    with document.at("controller"):
        goals = {x: tuning.replan.goal(x).arguments(network) for x in tuning.replan.planners}
    services = goals.get("chains", {}).get("services")
    return {f.name: f.at for f in services.functions} if services else {}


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


def _network(file: _ScenarioFile, plan: Plan | None, inputs: Inputs) -> Network:
    if file.network is None:
        if plan is None:
            raise InputError("give a network or a plan")
        return plan.network
    network = inputs.network(file.network, file.reading)
    if plan and shape(plan.network) != shape(network):
        raise InputError(f"the plan is for another network, {plan.network.name}")
    return network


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
