"""Sensor placement in terms of a `Network` and its node names."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from netmodel import InputError, Network, Plan, Sensing, SensorPoint
from netmodel.shared import Graph, as_network, some, unknown
from solvers._forwarding import Forwarding, on_network
from solvers._geometry import Flags, Floats, check_size, flags, totals
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Infeasible, Listener, Watch, check_at_least
from solvers.sensors._floods import Floods
from solvers.sensors._links import Links
from solvers.sensors._methods import everywhere, exact, iterative, local_cuts
from solvers.sensors._problem import Answer, Goal, Problem

_TABLE = {"local-cuts": local_cuts, "exact": exact, "iterative": iterative}
METHODS = tuple(_TABLE)
_CURVE_POINTS = 25


def plan_sensors(
    network: Network | Graph,
    targets: Iterable[str],
    *,
    count: int | None = None,
    quality: float | None = None,
    sources: Iterable[str] | None = None,
    risk: Mapping[str, float] | None = None,
    method: str = "local-cuts",
    sites: Iterable[str] | None = None,
    at_endpoints: bool = False,
    curve: bool = False,
    seed: int = 0,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    curve_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Sensing:
    """Leave the least flood unseen with `count` sensors, or reach `quality` with the fewest.

    A flood is a maximum flow to one of `targets`. It comes from `sources`, or from each node at its
    `risk` times the capacity of its links; by default every node has a risk of 1. Sensors go on
    `sites`, by default all nodes, but on `sources` and `targets` only with `at_endpoints`. Raises
    `Infeasible` if the quality cannot be reached. On a `plan` with legacy switches, sensors go only
    on its SDN switches.

    `curve` solves for other counts too, each within the time limit or all in `curve_limit_s`. At a
    time limit, or on Ctrl-C, the result is the best plan so far. docs/sensors.md has the methods.

    >>> from netmodel import load_network
    >>> plan = plan_sensors(load_network("ring:4"), ["s1"], sources=["s3"], quality=1)
    >>> plan.sensors, plan.uncontrolled_mbps, plan.unprotected_mbps
    (('s2', 's4'), 0.0, 2000.0)
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    if method not in _TABLE:
        raise InputError(unknown("method", method, _TABLE))
    if (count is None) == (quality is None):
        raise InputError("give either a count of sensors or a quality")
    if quality is not None and not 0 <= quality <= 1:
        raise InputError(f"the quality should be from 0 to 1, not {quality:g}")
    if sources is not None and risk is not None:
        raise InputError("give sources or risks, not both")
    check_size(network)
    check_at_least("the count", count or 0)
    check_at_least("the seed", seed)
    forwarding = Forwarding(on_network(plan, network))
    arcs, guarded, notes = Links(forwarding), flags(network, targets), list[str]()
    if forwarding.roots:
        notes.append(
            f"only the {len(forwarding.sdn)} SDN switches may hold a sensor, and floods keep to "
            "the spanning tree"
        )
    hostile = flags(network, () if sources is None else sources)
    if not guarded.any():
        raise InputError("name at least one target")
    if both := arcs.named(np.flatnonzero(guarded & hostile).tolist()):
        raise InputError(f"a node cannot be both a source and a target: {some(both)}")
    risks = _risks(network, risk, notes) * ~guarded if sources is None else np.zeros(arcs.size)
    allowed = flags(network, sites) & (at_endpoints | ~(guarded | hostile))
    allowed &= flags(network, forwarding.sdn)
    problem = _problem(arcs, guarded, hostile, risks, allowed)
    floods = Floods(problem)
    unprotected = max(problem.uncontrolled(()))
    goal = Goal(count, 0.0 if quality is None else (1 - quality) * unprotected)
    if quality is not None:
        _check_reachable(floods, arcs, goal, unprotected, at_endpoints)
    solve = partial(_TABLE[method], floods, rng=np.random.default_rng(seed), solver=solver)
    with watch.stopping_on_ctrl_c():
        sensors, bound = solve(goal, watch=watch)
        seconds = round(watch.seconds, 3)
        counts = _counts(floods, len(sensors)) if curve else []
        points = _curve(floods, solve, watch.spread(counts, time_limit_s, curve_limit_s))

    by_target = problem.uncontrolled(sensors)
    worst = max(by_target)
    objective = len(sensors) if count is None else worst
    assert (
        (worst <= goal.most_mbps + 2 * problem.tolerance_mbps)
        if count is None
        else len(sensors) <= count
    )
    proven = objective <= bound + (0.5 if count is None else 3 * problem.tolerance_mbps)
    if not unprotected:
        notes.append("no flood can reach a target at all")
    if count is not None and len(sensors) < count and proven:
        notes.append(f"{len(sensors)} sensors do as much as {count} could")
    return Sensing(
        method=method,
        status="optimal" if proven else "feasible",
        objective=objective,
        bound=objective if proven else bound,
        seconds=seconds,
        notes=tuple(notes),
        sensors=arcs.named(sorted(sensors)),
        uncontrolled_mbps=worst,
        unprotected_mbps=unprotected,
        quality=1 - worst / unprotected if unprotected else 1.0,
        targets=arcs.named(problem.targets),
        by_target=dict(zip(arcs.named(problem.targets), by_target, strict=True)),
        sources=arcs.named(np.flatnonzero(hostile).tolist()),
        risk={name: share for name, share in zip(arcs.names, risks.tolist(), strict=True) if share},
        curve=tuple(points),
    )


def _risks(network: Network, risk: Mapping[str, float] | None, notes: list[str]) -> Floats:
    if risk is None:
        notes.append("no sources were given, so any node may send as much as its links carry")
        return np.ones(len(network.nodes))
    risks = np.zeros(len(network.nodes))
    for name, share in risk.items():
        if not 0 <= share <= 1:
            raise InputError(f'the risk of "{name}" should be from 0 to 1, not {share:g}')
        risks[network.position(str(name))] = share
    return risks


def _problem(arcs: Links, guarded: Flags, hostile: Flags, risks: Floats, allowed: Flags) -> Problem:
    outward = totals(arcs.tails, arcs.capacity, arcs.size)
    supply = np.where(hostile, 4 * outward.max(), risks * outward)
    senders = np.flatnonzero(supply)
    return Problem(
        tails=np.append(arcs.tails, np.full(len(senders), arcs.size)),
        heads=np.append(arcs.heads, senders),
        capacity=np.append(arcs.capacity, supply[senders]),
        targets=tuple(np.flatnonzero(guarded).tolist()),
        allowed=allowed,
    )


def _check_reachable(
    floods: Floods, arcs: Links, goal: Goal, unprotected: float, at_endpoints: bool
) -> None:
    problem = floods.problem
    pairs = zip(floods.past(everywhere(floods)), problem.targets, strict=True)
    flood, target = max(pairs, key=lambda pair: pair[0].mbps)
    if flood.mbps > goal.most_mbps + problem.tolerance_mbps / 4:
        senders = problem.heads[flood.arcs][problem.tails[flood.arcs] == problem.origin]
        best = np.floor((1 - flood.mbps / unprotected) * 1e4 + 1e-3) / 1e4
        raise Infeasible(
            f"the best quality that can be reached is {best:g}: {flood.mbps:.6g} Mbit/s get from "
            f"{some(arcs.named(senders.tolist()))} to {arcs.names[target]} "
            "past no node that may hold a sensor"
            + ("" if at_endpoints else "; --at-endpoints allows sensors on sources and targets")
        )


def _counts(floods: Floods, chosen: int) -> list[int]:
    """From none to as many as would surround the targets."""
    problem = floods.problem
    near = problem.tails[np.isin(problem.heads, problem.targets)]
    most = min(int(problem.allowed.sum()), max(chosen, len(set(near.tolist()))))
    return sorted({round(count) for count in np.linspace(0, most, _CURVE_POINTS).tolist()})


def _curve(
    floods: Floods, solve: Callable[..., Answer], turns: Iterable[tuple[int, Watch]]
) -> list[SensorPoint]:
    points, tolerance = [], 3 * floods.problem.tolerance_mbps
    floor, least = floods.worst_mbps(everywhere(floods)), np.inf
    for count, watch in turns:
        sensors, bound = solve(Goal(count), watch=watch)
        least = min(least, floods.worst_mbps(sensors))
        proven = least <= max(bound, floor) + tolerance
        points.append(
            SensorPoint(count, float(f"{least:.7g}"), "optimal" if proven else "feasible")
        )
        if least <= floor + tolerance:
            break
    return points
