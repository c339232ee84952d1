"""The `flows` of a scenario file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Annotated, Any

from pydantic import Field

from emulation._attachments import Attachment
from emulation._flow_spec import FlowSpec, Port
from emulation._hosts import Ends, named_hosts
from emulation._probes import Probe, promises_of
from emulation._transfers import Transfer, by_pair
from netmodel import InputError, Network, Node, Plan, random_flows
from netmodel.shared import (
    Document,
    Name,
    NotNegative,
    Schema,
)

MAX_FLOWS = 5000

_DEFAULT_FLOWS = 10


class _RandomFlows(Schema):
    random: Annotated[int, Field(ge=0, le=MAX_FLOWS)]
    seed: int = 0


class _Flow(Schema):
    source: Name
    target: Name
    rate_mbps: NotNegative | None = None
    failover: bool | None = None
    port: Port | None = None
    blocked: bool = False
    blocked_from: NotNegative | None = None
    source_port: Port | None = None
    dscp: Annotated[int, Field(ge=0, le=63)] | None = None
    ipv6: bool = False


def flow_seed(document: Document, given: Any) -> int:
    """The one that the file states."""
    return document.parse(_RandomFlows, "flows").seed if isinstance(given, dict) else 0


def read_flows(document: Document, given: Any, network: Network, seed: int) -> tuple[FlowSpec, ...]:
    """Those that are not listed run between the hosts that the network names, if it names some."""
    ends, hosts = Ends(network), list(named_hosts(network))
    names = hosts if len(hosts) > 1 else [node.id for node in network.nodes]
    pairs = len(names) * (len(names) - 1)
    if given is None:
        return _draw(ends, names, min(_DEFAULT_FLOWS, pairs), seed)
    if given == "all" and pairs <= MAX_FLOWS:
        return tuple(FlowSpec(**ends.between(*pair)) for pair in permutations(names, 2))
    if isinstance(given, dict):
        draw = document.parse(_RandomFlows, "flows")
        with document.at("flows"):
            return _draw(ends, names, draw.random, seed)
    if not isinstance(given, list) or len(given) > MAX_FLOWS:
        raise document.error(
            ("flows",),
            f"should be like {{random: 40}}, `all`, or a list of at most {MAX_FLOWS} flows",
        )
    flows: list[FlowSpec] = []
    for position in range(len(given)):
        entry = document.parse(_Flow, "flows", position)
        with document.at("flows", position):
            flow = FlowSpec(**dict(entry) | ends.between(entry.source, entry.target))
            flow = replace(flow, blocked=flow.blocked or flow.blocked_from is not None)
            if flow.port and any((f.ends, f.probe) == (flow.ends, flow.probe) for f in flows):
                raise InputError(f"another flow between these nodes has port {flow.port}")
        flows.append(flow)
    return tuple(flows)


def matched_flows(
    plan: Plan | None,
    blocked_ports: Mapping[str, tuple[int, ...]],
    hosts: Mapping[str, Attachment] | None = None,
) -> tuple[FlowSpec, ...]:
    """A flow for each chain and rate that has a match, where a probe can meet that."""
    flows = []
    for (source, target), promises in promises_of(plan, hosts).items():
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


def flows_beside(traffic: Sequence[Transfer]) -> tuple[FlowSpec, ...]:
    """Probes between the hosts that have the most traffic."""
    return tuple(replace(x, rate_mbps=None) for x in by_pair(traffic)[:_DEFAULT_FLOWS])


def _draw(ends: Ends, names: Sequence[str], count: int, seed: int) -> tuple[FlowSpec, ...]:
    drawn = random_flows(Network(tuple(map(Node, names)), ()), count, seed=seed)
    return tuple(FlowSpec(**ends.between(flow.source, flow.target)) for flow in drawn)
