"""A scenario's timed events, as its file gives them and as they are played."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from emulation._cluster import ClusterSpec
from emulation._hosts import Ends
from emulation._inputs import Inputs
from netmodel import InputError, Network, Plan
from netmodel.shared import Name, Schema, unknown
from solvers.shared import Field as Battlefield
from solvers.shared import adjacency, flags

BUSIEST = "busiest"
_NEEDS_CLUSTER = "needs a `cluster`, or a plan with several controllers"
_TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "t", "y", "1"), True),
    **dict.fromkeys(("false", "no", "off", "f", "n", "0"), False),
}
Seconds = Annotated[float, Field(ge=0, le=86_400)]


class FloodSpec(Schema):
    source: Name
    target: Name
    rate_mbps: Annotated[float, Field(gt=0, le=100)]
    seconds: Annotated[float, Field(ge=1, le=60)] = 4.0


@dataclass(frozen=True)
class Event:
    """`nodes` is empty where all controllers, or the busiest link or switch, are meant.

    For etcd it has members' numbers. `payoff` is how many switches a solver expects to survive.
    `settings` are all that the scenario gives the controller from then on.
    """

    at: float
    kind: str
    nodes: tuple[str, ...] = ()
    flood: FloodSpec | None = None
    plan: Plan | None = None
    payoff: int | None = None
    settings: Mapping[str, Any] | None = None


def _link_ends(value: Any) -> Any:
    if value == BUSIEST:
        return ()
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"should be two nodes, as in [a, b], or {BUSIEST}")
    return value


_Ends = Annotated[tuple[Name, ...], BeforeValidator(_link_ends)]


class _Move(Schema):
    host: Name
    to: Name


class _Instance(Schema):
    name: Name
    node: Name


class _Type(Schema):
    type: Name


def truth(value: Any) -> bool | None:
    """YAML's scalars reach us as text, since `NO` may be a node."""
    return _TRUTHS.get(str(value).lower())


def _shaped(shapes: str, *types: type) -> BeforeValidator:
    """A union's own errors would list each of its branches."""

    def check(value: Any) -> Any:
        if isinstance(value, bool):
            return str(value).lower()
        is_other_mapping = isinstance(value, dict) and list(value) != ["type"]
        if not isinstance(value, (str, int, *types)) or is_other_mapping:
            raise ValueError(f"should be {shapes}")
        return value

    return BeforeValidator(check)


_Controllers = Annotated[Name | _Type, _shaped("true, a node, or {type: NAME}", dict)]
_Members = Annotated[Name, _shaped("true, or a member's number")]
_Attack = Annotated[Name | tuple[Name, ...], _shaped("worst, a number, or a list of nodes", list)]


class EventEntry(Schema):
    at: Seconds
    link_down: _Ends | None = None
    link_silent: _Ends | None = None
    link_up: _Ends | None = None
    switch_down: Name | None = None
    switch_up: Name | None = None
    host_move: _Move | None = None
    controller_down: _Controllers | None = None
    controller_up: _Controllers | None = None
    controller_pause: _Controllers | None = None
    controller_resume: _Controllers | None = None
    etcd_down: _Members | None = None
    etcd_up: _Members | None = None
    node_down: Name | None = None
    node_up: Name | None = None
    attack: _Attack | None = None
    function_down: _Instance | None = None
    function_up: _Instance | None = None
    flood: FloodSpec | None = None
    apply_plan: Name | None = None
    settings: dict[str, Any] | None = None

    @property
    def kinds(self) -> list[str]:
        given = {key: value for key, value in self if key != "at" and value is not None}
        # Alone, `controller_down: NO` may name a node.
        unset = {
            key for key, v in given.items() if key.startswith("controller") and truth(v) is False
        }
        return [key for key in given if key not in unset or len(given) == 1]

    @model_validator(mode="after")
    def _does_one_thing(self) -> "EventEntry":
        if len(self.kinds) != 1:
            raise ValueError(f"give exactly one of {', '.join(list(EventEntry.model_fields)[1:])}")
        return self


@dataclass(frozen=True)
class Stage:
    """What events can refer to. `functions` has the nodes of each; `planners` run live."""

    network: Network
    plan: Plan | None
    cluster: ClusterSpec | None
    functions: Mapping[str, tuple[str, ...]]
    planners: Sequence[str]
    inputs: Inputs

    def hosts_of(self, function: str) -> tuple[str, ...]:
        if function not in self.functions:
            raise InputError(unknown("planned function", function, self.functions))
        return self.functions[function]


def planned_functions(plan: Plan | None) -> dict[str, tuple[str, ...]]:
    return {f.name: f.at for f in plan.chains.functions} if plan and plan.chains else {}


def read_event(entry: EventEntry, stage: Stage, earlier: list[Event]) -> Event:
    if entry.attack is not None:
        return _attack(entry, stage.network, stage.plan, stage.cluster)
    if entry.kinds[0].startswith(("controller", "etcd")):
        return _control_event(entry, stage.cluster)
    return _plan_event(entry, stage) or _event(entry, stage.network, earlier)


def _control_event(entry: EventEntry, cluster: ClusterSpec | None) -> Event:
    [kind] = entry.kinds
    value = getattr(entry, kind)
    is_site = cluster is not None and kind.startswith("controller") and value in cluster.sites
    if kind.startswith("controller") and truth(value) and not is_site:
        return Event(entry.at, kind)
    if cluster is None:
        raise InputError(
            f"{'should be true; more ' * kind.startswith('controller')}{_NEEDS_CLUSTER}"
        )
    if kind.startswith("controller"):
        sites = cluster.of_type(value.type) if isinstance(value, _Type) else cluster.named(value)
        return Event(entry.at, kind, sites)
    if value in map(str, range(1, cluster.etcd + 1)):
        return Event(entry.at, kind, (value,))
    if not truth(value):
        raise InputError(f'should be true, or a number from 1 to {cluster.etcd}, not "{value}"')
    return Event(entry.at, kind)


def _attack(
    entry: EventEntry, network: Network, plan: Plan | None, cluster: ClusterSpec | None
) -> Event:
    if cluster is None:
        raise InputError(_NEEDS_CLUSTER)
    robust, choice = plan.robust if plan else None, entry.attack
    if isinstance(choice, tuple):
        nodes = choice
    elif robust is None:
        raise InputError("name its nodes, or give a plan from `plan robust`")
    elif choice == "worst":
        nodes = robust.worst_attack.nodes
    elif choice in (numbered := {str(n): x for n, x in enumerate(robust.attacks, start=1)}):
        nodes = numbered[choice].nodes
    else:
        raise InputError(f"should be worst, a number from 1 to {len(robust.attacks)}, or a list")
    sites, victims = ([network.position(n) for n in names] for names in (cluster.sites, nodes))
    field = Battlefield(adjacency(network), flags(network, plan.switches if plan else None))
    payoff = int((field.reached(sites, victims) & field.counted).sum())
    return Event(entry.at, "attack", nodes, payoff=payoff)


def _plan_event(entry: EventEntry, stage: Stage) -> Event | None:
    """The events that only a plan gives a meaning."""
    [kind] = entry.kinds
    if instance := entry.function_down or entry.function_up:
        if instance.node not in (hosts := stage.hosts_of(instance.name)):
            raise InputError(unknown(f'host of "{instance.name}" at', instance.node, hosts))
        return Event(entry.at, kind, (instance.name, instance.node))
    if not (entry.flood or entry.apply_plan):
        return None
    if stage.plan is None and not (entry.flood and "sensors" in stage.planners):
        raise InputError("needs the scenario to have a plan")
    if flood := entry.flood:
        Ends(stage.network).between(flood.source, flood.target)
        return Event(entry.at, kind, (flood.source, flood.target), flood=flood)
    return Event(entry.at, kind, plan=stage.inputs.plan(str(entry.apply_plan)))


def _event(entry: EventEntry, network: Network, earlier: list[Event]) -> Event:
    [kind] = entry.kinds
    match value := getattr(entry, kind):
        case _Move():
            nodes: tuple[str, ...] = (value.host, value.to)
        case str() if (
            value != BUSIEST
            or kind.startswith("node")
            or any(node.id == value for node in network.nodes)
        ):
            nodes = (value,)
        case tuple():
            nodes = value
        case _:
            nodes = ()
    hosts = nodes[: kind == "host_move"]
    for host in hosts:
        Ends(network).check(host)
    for node in nodes[len(hosts) :]:
        network.position(node)

    thing, _, action = kind.partition("_")
    if thing == "link":
        links = [{x.source, x.target} for x in network.links if x.source != x.target]
        if nodes and set(nodes) not in links:
            raise InputError(f'no link joins "{nodes[0]}" and "{nodes[1]}"')
        if not links:
            raise InputError("the network has no link")
    if action == "up" and not nodes:
        failures = (e for e in earlier if e.kind.startswith(thing) and e.kind != kind)
        if all(event.nodes for event in failures):
            raise InputError(f"no earlier event takes down the {BUSIEST} {thing}")
    return Event(entry.at, kind, nodes)
