"""From a network's names to the problem's numbers, and from a layout back to a plan's section."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netmodel import Controller, ControllerType, InputError, Placement
from netmodel.shared import some
from solvers._backups import Domains
from solvers._geometry import Flags, Floats, adjacency
from solvers._watch import Watch
from solvers.controllers._failures import failures
from solvers.controllers._problem import Layout, Problem
from solvers.controllers._terms import Terms

DEFAULT_WEIGHTS = (0.9, 0.05, 0.05)
DEFAULT_SYNC_FACTOR = 0.1
# The table of failures is given at least so long.
_GRACE_S = 0.3


class Setting(NamedTuple):
    """`requests`, and which `switches` need a controller, are by node."""

    terms: Terms
    types: Sequence[ControllerType]
    requests: Floats
    switches: Flags


def pose(
    setting: Setting,
    between_ms: Floats,
    sites: Flags,
    sync_factor: float,
    weights: Sequence[float],
    probes: float,
) -> Problem:
    terms, types, requests, needy = setting
    matrix = adjacency(terms.network)
    exposure = matrix.sum(axis=1)[sites, None] / max(1, len(needy) - 1)  # equation 11
    return Problem(
        switches=np.flatnonzero(needy),
        sites=np.flatnonzero(sites),
        between_ms=between_ms,
        linked=matrix.astype(bool).toarray(),
        rates=requests[needy],
        capacity=np.array([kind.capacity for kind in types], dtype=float),
        slack=np.array([kind.slack for kind in types], dtype=float),
        fault_rates=-np.expm1(-exposure * [_fragility(kind, probes) for kind in types]),
        sync_factor=sync_factor,
        weights=_weights(weights),
        flows=terms.flows[needy],
        known_masters=np.full(needy.sum(), -1),
        diversity=len(types),
        most_controllers=terms.affordable,
        max_flows=terms.capacity,
        max_delay_ms=terms.max_delay_ms,
        spares=terms.survive,
    )


def placement(
    setting: Setting,
    problem: Problem,
    layout: Layout,
    watch: Watch,
    notes: list[str],
    method: str,
    *,
    note_lone: bool = False,
) -> Placement:
    """With no claim that it is the best."""
    terms, types, requests, needy = setting
    names = [node.id for node in terms.network.nodes]
    nodes, score = problem.sites[layout.sites].tolist(), problem.score(layout)
    domains = Domains(
        masters=dict(
            zip(problem.switches.tolist(), np.take(nodes, layout.masters).tolist(), strict=True)
        ),
        room=dict(zip(nodes, problem.room(len(nodes))[layout.types].tolist(), strict=True)),
        load=requests,
        distance=problem.between_ms,
        types={node: types[kind].name for node, kind in zip(nodes, layout.types, strict=True)},
        max_distance=terms.max_delay_ms,
    )
    notes += terms.breaches(domains, needy)
    if note_lone:
        notes += _note_lone(domains, names)
    apart_ms = problem.between_ms[np.ix_(nodes, nodes)][~np.eye(len(nodes), dtype=bool)]
    apart_ms = apart_ms[np.isfinite(apart_ms)]
    closing = Watch(max(watch.seconds_left, _GRACE_S))
    with closing.stopping_on_ctrl_c():
        failed = failures(domains, adjacency(terms.network), names, closing, notes)
    return Placement(
        method=method,
        status="feasible",
        objective=problem.value(score),
        bound=0.0,
        seconds=round(watch.seconds, 3),
        controllers=tuple(
            Controller(names[site], load, domains.types[site])
            for site, load in domains.loads.items()
        ),
        **terms.fields(domains, needy),
        delay_ms=float(score.delays_ms.mean()),
        worst_delay_ms=float(score.delays_ms.max()),
        controller_delay_ms=float(apart_ms.sum() / max(1, len(apart_ms))),
        worst_controller_delay_ms=float(apart_ms.max(initial=0)),
        utilization_variance=float(score.utilization.var()),
        load_imbalance=float(np.ptp(score.utilization)),
        fault_rate=float(score.fault_rates.prod()),
        failures=tuple(failed),
        types=tuple(types),
        rates={names[node]: float(requests[node]) for node in np.flatnonzero(needy)},
        sync_factor=None if problem.sync_factor == DEFAULT_SYNC_FACTOR else problem.sync_factor,
        notes=tuple(notes),
    )


def _note_lone(domains: Domains, names: Sequence[str]) -> list[str]:
    lone = [names[s] for s in sorted(domains.room) if np.isfinite(domains.distance[s]).sum() == 1]
    note = (
        f"nodes without links ({len(lone)}) each take a controller, unless --sites leaves them out"
    )
    return [f"{note}: {some(lone)}"] if lone else []


def _fragility(kind: ControllerType, probes: float) -> float:
    """Equation 9."""
    return math.exp(kind.prior_knowledge) * kind.vulnerabilities * -math.expm1(-probes)


def _weights(weights: Sequence[float]) -> tuple[float, float, float]:
    if len(weights) != 3 or not all(0 <= w < math.inf for w in weights) or not any(weights):
        raise InputError(
            "the weights of delay, balance and faults should be three numbers, 0 or more"
        )
    return weights[0] / sum(weights), weights[1] / sum(weights), weights[2] / sum(weights)
