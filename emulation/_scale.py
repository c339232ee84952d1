"""Shrink capacities, rates and sizes by one factor, so that a machine can carry a scenario."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import networkx as nx

from emulation._scenario import Scenario
from emulation._transfers import Transfer, peak
from netmodel import Network
from netmodel.shared import Schema, Tuning

_T = TypeVar("_T")

# Of full frames, counted at each switch that they pass. It leaves room for detours and probes.
_MBPS_PER_CORE = 120
# Spread over more switches, frames come one at a time, and each costs up to three times as much.
_FEW_SWITCHES, _LEAST_SHARE = 12, 1 / 3
_MOST_CORES = 8  # one process sends and receives everything
_UNITS = ("_mbps", "_mb")


def automatic_scale(network: Network, transfers: Sequence[Transfer]) -> float:
    """The greatest of 1, 0.5, 0.2, 0.1 and so on at which this machine should keep up."""
    share = min(1.0, max(_LEAST_SHARE, _FEW_SWITCHES / len(network.nodes)))
    room = share * _MBPS_PER_CORE * min(os.cpu_count() or 1, _MOST_CORES)
    most = room / max(room, _switched_mbps(network, transfers))
    decade = 10.0 ** math.floor(math.log10(most))
    return float(f"{max(n for n in (1, 2, 5) if n == 1 or n * decade <= most) * decade:.1g}")


def _switched_mbps(network: Network, transfers: Sequence[Transfer]) -> float:
    """What all switches would forward together, at the worst time and on shortest paths.

    A link carries at most its capacity. UDP enters at its full rate, and TCP is answered.
    """
    capacities: dict[tuple[str, str], float] = defaultdict(float)
    for link in network.links:
        capacities[link.source, link.target] += link.capacities_mbps[0]
        capacities[link.target, link.source] += link.capacities_mbps[1]
    graph = nx.Graph(list(capacities))
    graph.add_nodes_from(node.id for node in network.nodes)
    paths = {x: nx.shortest_path(graph, x) for x in {x.flow.source for x in transfers}}
    offered = defaultdict(list)
    for transfer in transfers:
        lanes = list(pairwise(paths[transfer.flow.source].get(transfer.flow.target, ())))
        mbps = transfer.rate_mbps or min((capacities[lane] for lane in lanes), default=0.0)
        for lane in lanes:
            offered[lane].append((transfer, mbps))
    carried = {lane: min(capacities[lane], peak(amounts)) for lane, amounts in offered.items()}
    answered = (
        min(capacities[lane], peak([x for x in amounts if x[0].protocol == "tcp"]))
        for lane, amounts in offered.items()
    )
    entering = peak([(x, x.rate_mbps or 0.0) for x in transfers if x.protocol == "udp"])
    return entering + sum(carried.values()) + sum(answered)


def at_scale(scenario: Scenario) -> Scenario:
    """As it is played."""
    if scenario.scale == 1:
        return scenario
    settings = {"heavy_mbps": Tuning().heavy_mbps, **scenario.controller}
    played = scaled(replace(scenario, controller=settings, origin=None, hosts={}), scenario.scale)
    return replace(played, expect=scenario.expect, hosts=scenario.hosts)


def scaled(value: _T, factor: float) -> _T:
    """A copy in which every rate and size is multiplied. Their names end with their units."""
    copy: _T = _scaled(value, factor, is_amount=False)
    return copy


def _scaled(value: Any, factor: float, is_amount: bool) -> Any:
    def named(name: object, item: Any) -> Any:
        return _scaled(item, factor, is_amount or str(name).endswith(_UNITS))

    if isinstance(value, int | float):
        return float(f"{value * factor:.12g}") if is_amount else value
    if isinstance(value, tuple | list):
        return type(value)(_scaled(item, factor, is_amount) for item in value)
    if isinstance(value, Mapping):
        return {key: named(key, item) for key, item in value.items()}
    if isinstance(value, Schema):
        return value.model_copy(update={key: named(key, item) for key, item in value})
    if is_dataclass(value) and not isinstance(value, type):
        names = (field.name for field in fields(value) if field.init)
        return replace(value, **{name: named(name, getattr(value, name)) for name in names})
    return value
