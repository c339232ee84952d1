"""Paths and rates in terms of a `Network` and its node names."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from netmodel import Allocation, Flow, InputError, Network, Plan
from netmodel.shared import Graph, as_network, some, unknown
from solvers._arcs import Arcs
from solvers._forwarding import Forwarding, on_network
from solvers._geometry import Floats, check_size, totals
from solvers._ledger import Ledger, chain_bookings
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import (
    DEFAULT_TIME_LIMIT_S,
    Infeasible,
    Listener,
    Progress,
    Watch,
    check_at_least,
)
from solvers.rates._ascent import settle
from solvers.rates._flows import alike, ways
from solvers.rates._negotiate import negotiate
from solvers.rates._problem import USUAL_ALPHA, Answer, Problem, is_close, utility
from solvers.rates._published import best_path, exact, iterative
from solvers.rates._share import share

_TABLE = {"negotiate": negotiate, "exact": exact, "best-path": best_path, "iterative": iterative}
METHODS = tuple(_TABLE)
_ALPHAS = 0.1, 10.0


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
    alpha: float = USUAL_ALPHA,
    plan: Plan | None = None,
    keep: Mapping[int, tuple[Sequence[str], Sequence[int]]] | None = None,
) -> Allocation:
    """Choose a path and a rate for each flow, for the greatest sum of weight * 2 * sqrt(Mbit/s).

    `flows` default to the network's demands. A flow takes all that it can get or, with
    `up_to_demand`, at most its `rate_mbps`. `piecewise` maximises the thesis's approximation of the
    utility instead, as its own methods always do. At the time limit, or on Ctrl-C, the result is
    the best plan so far. docs/rates.md has the methods.

    Another `alpha` takes the utility Mbit/s ** (1 - alpha) / (1 - alpha), or at 1 the logarithm.
    On a `plan` the flows share what its chains leave, and keep to its gateways, spanning tree and
    sensors. Flows that switches cannot tell apart then share a path. `keep` has, by a flow's
    position, a path that it must take and that path's lanes.

    >>> from netmodel import Flow, load_network
    >>> plan = plan_rates(load_network("line:2"), [Flow("s1", "s2")] * 2, weights=[1, 2])
    >>> [round(rate) for rate in plan.rates_mbps]
    [200, 800]
    """
    started = Watch(time_limit_s)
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
    piecewise = piecewise or method != "negotiate"
    _check_alpha(alpha, piecewise)
    notes: list[str] = []
    forwarding = Forwarding(on_network(plan, network))
    ledger = Ledger(forwarding).book_all(chain_bookings(forwarding.plan))
    if ledger.booked_mbps:
        notes.append("the flows share what the plan's chains leave")
    asked = ways(forwarding, flows, keep or {}, notes)
    arcs = Arcs(ledger, filter(None, asked), shared=shared_capacity, spare=True)
    wants = np.array([flow.rate_mbps if up_to_demand else math.inf for flow in flows])
    served, ends = np.array(list(map(bool, asked))), np.zeros((len(flows), 2), dtype=np.intp)
    ends[served] = np.array(arcs.ends).reshape(-1, 2)
    starts, rows = np.unique(ends[:, 0], return_inverse=True)
    lengths = dijkstra(arcs.weighted(arcs.capacity), indices=starts)[rows, ends[:, 1]]
    served &= (lengths < math.inf) & (wants > 0)
    if lost := [f"{f.source} to {f.target}" for f, ok in zip(flows, served, strict=True) if not ok]:
        notes.append(f"flows that have or need no path ({len(lost)}) get none: {some(lost)}")
    if not served.any():
        raise Infeasible("no flow has a path over links that have capacity left")
    top_mbps, top_weight = float(arcs.capacity.max()), max(weights)
    problem = Problem(
        arcs=arcs,
        sources=ends[served, 0],
        targets=ends[served, 1],
        weights=np.array(weights)[served] / top_weight,
        ceilings=wants[served] / top_mbps,
        piecewise=piecewise,
        alpha=alpha,
    )

    def in_mbps(value: float) -> float:
        """The problem's rates are shares of the widest link."""
        if alpha == 1:
            return top_weight * (value + float(problem.weights.sum()) * math.log(top_mbps))
        return float(top_weight * value * top_mbps ** (1 - alpha))

    def tell(now: Progress) -> None:
        if progress and now.figure == "utility":
            now = Progress(now.figure, *(x and in_mbps(x) for x in (now.best, now.bound)))
        if progress:
            progress(now)

    def run(problem: Problem) -> Answer:
        return _TABLE[method](problem, np.random.default_rng(seed), watch, solver)

    groups = alike([f for f, ok in zip(flows, served, strict=True) if ok], notes) if plan else None
    watch = Watch(started.seconds_left, tell)
    with watch.stopping_on_ctrl_c():
        answer = _together(problem, groups, run, watch) if groups else run(problem)
    assert problem.allows(answer), f"{method} broke a constraint"
    value, bound = problem.value(answer.rates), min(answer.bound, problem.value(problem.most))
    proven = is_close(value, bound, 1e-6)
    rates_mbps, found = np.zeros(len(flows)), iter(answer.paths)
    rates_mbps[served] = answer.rates * top_mbps
    paths = [next(found) if ok else None for ok in served]
    fill = answer.rates @ problem.incidence(answer.paths) / problem.capacity
    full = map(arcs.link, np.flatnonzero(fill > 0.999).tolist())
    matches = tuple(flow.match or None for flow in flows)
    lanes = tuple(arcs.lanes(path) if path and arcs.has_lanes else () for path in paths)
    pieces = float(problem.weights @ utility(answer.rates, True))
    return Allocation(
        method=method,
        status="optimal" if proven else "feasible",
        objective=in_mbps(value),
        bound=in_mbps(value if proven else bound),
        seconds=round(started.seconds, 3),
        notes=tuple(notes),
        paths=tuple(arcs.named(path) if path else None for path in paths),
        rates_mbps=tuple(rates_mbps.tolist()),
        weights=weights,
        utility=in_mbps(float(problem.weights @ utility(answer.rates, False, alpha))),
        piecewise_utility=in_mbps(pieces) if piecewise else pieces * top_weight * top_mbps**0.5,
        piecewise=piecewise,
        fairness=float(answer.rates.mean() ** 2 / (answer.rates**2).mean()),
        full_links=tuple(dict.fromkeys(full)),
        matches=matches if any(matches) else (),
        lanes=lanes if any(lanes) else (),
        alpha=None if alpha == USUAL_ALPHA else alpha,
    )


def _check_alpha(alpha: float, piecewise: bool) -> None:
    if not _ALPHAS[0] <= alpha <= _ALPHAS[1]:
        raise InputError(f"alpha should be from {_ALPHAS[0]:g} to {_ALPHAS[1]:g}, not {alpha:g}")
    if piecewise and alpha != USUAL_ALPHA:
        raise InputError(
            f"the piecewise utility, which the thesis's methods maximise, is for an alpha of "
            f"{USUAL_ALPHA:g}; for {alpha:g} use negotiate without --piecewise"
        )


def _together(
    problem: Problem, groups: Sequence[int], run: Callable[[Problem], Answer], watch: Watch
) -> Answer:
    """Find a path for each group, as for one flow that is worth as much as all of its own."""
    members, firsts = np.array(groups), np.unique(groups, return_index=True)[1]
    weights: Floats = totals(members, problem.weights ** (1 / problem.alpha)) ** problem.alpha
    merged = replace(
        problem,
        sources=problem.sources[firsts],
        targets=problem.targets[firsts],
        weights=weights,
        ceilings=totals(members, problem.ceilings),
    )
    # That worth holds for the true utility alone.
    bound = settle(problem, watch.share(0.1)).bound if problem.piecewise else None
    answer = run(merged)
    paths = [answer.paths[group] for group in groups]
    return Answer(paths, share(problem, paths, watch), answer.bound if bound is None else bound)
