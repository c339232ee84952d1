"""Paths and rates in terms of a `Network` and its node names."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from netmodel import Allocation, Flow, InputError, Network, Plan
from netmodel.shared import Graph, as_network, some, unknown
from solvers._arcs import Arcs
from solvers._geometry import check_size
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import (
    DEFAULT_TIME_LIMIT_S,
    Infeasible,
    Listener,
    Progress,
    Watch,
    check_at_least,
)
from solvers.rates._negotiate import negotiate
from solvers.rates._problem import Problem, utility
from solvers.rates._published import best_path, exact, iterative

_TABLE = {"negotiate": negotiate, "exact": exact, "best-path": best_path, "iterative": iterative}
METHODS = tuple(_TABLE)


def plan_rates(
    network: Network | Graph,
    flows: Iterable[Flow] | None = None,
    *,
    weights: Sequence[float] | None = None,
    method: str = "negotiate",
    up_to_demand: bool = False,
    piecewise: bool = False,
    shared_capacity: bool = False,
    seed: int = 0,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Allocation:
    """Choose a path and a rate for each flow, for the greatest sum of weight * 2 * sqrt(Mbit/s).

    `flows` default to the network's demands. A flow takes all that it can get or, with
    `up_to_demand`, at most its `rate_mbps`. `piecewise` maximises the thesis's approximation of the
    utility instead, as its own methods always do. At the time limit, or on Ctrl-C, the result is
    the best plan so far. docs/rates.md has the methods.

    >>> from netmodel import Flow, load_network
    >>> plan = plan_rates(load_network("line:2"), [Flow("s1", "s2")] * 2, weights=[1, 2])
    >>> [round(rate) for rate in plan.rates_mbps]
    [200, 800]
    """
    network, solver = as_network(network), check_solver(solver)
    flows = tuple(network.demands if flows is None else flows)
    weights = (1.0,) * len(flows) if weights is None else tuple(map(float, weights))
    if method not in _TABLE:
        raise InputError(unknown("method", method, _TABLE))
    if not flows:
        raise InputError("there are no flows to share the links: the network has no demands")
    if len(weights) != len(flows) or not all(0 < weight < math.inf for weight in weights):
        raise InputError(f"each of the {len(flows)} flows needs a weight that is more than 0")
    check_size(network)
    check_at_least("the seed", seed)
    arcs = Arcs(network, shared_capacity)
    notes = list(arcs.notes)
    sources, targets = np.array(
        [(network.position(f.source), network.position(f.target)) for f in flows]
    ).T
    parts = connected_components(arcs.weighted(arcs.capacity))[1]
    wants = np.array([flow.rate_mbps if up_to_demand else math.inf for flow in flows])
    served = (parts[sources] == parts[targets]) & (sources != targets) & (wants > 0)
    if lost := [f"{f.source} to {f.target}" for f, ok in zip(flows, served, strict=True) if not ok]:
        notes.append(f"flows that have or need no path ({len(lost)}) get none: {some(lost)}")
    if not served.any():
        raise Infeasible("no flow has a path over any link")
    top_mbps, top_weight = float(arcs.capacity.max()), max(weights)
    unit = math.sqrt(top_mbps) * top_weight
    problem = Problem(
        arcs=arcs,
        sources=sources[served],
        targets=targets[served],
        weights=np.array(weights)[served] / top_weight,
        ceilings=wants[served] / top_mbps,
        piecewise=piecewise or method != "negotiate",
    )

    def in_units(now: Progress) -> None:
        if progress and now.figure == "utility":
            now = replace(
                now, best=now.best and now.best * unit, bound=now.bound and now.bound * unit
            )
        if progress:
            progress(now)

    watch = Watch(time_limit_s, in_units)
    with watch.stopping_on_ctrl_c():
        answer = _TABLE[method](problem, np.random.default_rng(seed), watch, solver)
    assert problem.allows(answer), f"{method} broke a constraint"
    value, bound = problem.value(answer.rates), min(answer.bound, problem.value(problem.most))
    proven = value >= bound * (1 - 1e-6)
    rates_mbps, paths = np.zeros(len(flows)), iter(answer.paths)
    rates_mbps[served] = answer.rates * top_mbps
    fill = answer.rates @ problem.incidence(answer.paths) / problem.capacity
    matches = tuple(flow.match or None for flow in flows)
    return Allocation(
        method=method,
        status="optimal" if proven else "feasible",
        objective=value * unit,
        bound=(value if proven else bound) * unit,
        seconds=round(watch.seconds, 3),
        notes=tuple(notes),
        paths=tuple(arcs.named(next(paths)) if ok else None for ok in served),
        rates_mbps=tuple(rates_mbps.tolist()),
        weights=weights,
        utility=float(problem.weights @ utility(answer.rates, False)) * unit,
        piecewise_utility=float(problem.weights @ utility(answer.rates, True)) * unit,
        piecewise=problem.piecewise,
        fairness=float(answer.rates.mean() ** 2 / (answer.rates**2).mean()),
        full_links=tuple(map(arcs.link, np.flatnonzero(fill > 0.999).tolist())),
        matches=matches if any(matches) else (),
    )
