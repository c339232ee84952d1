"""Protection in terms of a `Network` and its node names."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import permutations

import numpy as np
from scipy.sparse.csgraph import connected_components

from netmodel import CountPoint, InputError, Network, Plan, Protection
from netmodel.shared import Graph, Status, as_network, unknown
from solvers._geometry import adjacency, check_size, flags
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._paths import Paths, Walk
from solvers._watch import DEFAULT_TIME_LIMIT_S, Infeasible, Listener, Watch, check_at_least
from solvers.protect._earliest import earliest
from solvers.protect._problem import SLACK, Answer, Demand, Problem, Resource, safest_paths
from solvers.protect._program import exact
from solvers.protect._published import anterior
from solvers.protect._published import significance as by_significance

_TABLE: dict[str, Callable[[Problem, Watch, str], Answer | None]] = {
    "earliest": earliest,
    "exact": exact,
    "anterior": anterior,
    "significance": by_significance,
}
METHODS = tuple(_TABLE)

_MAX_PAIRS = 1_000_000
_CURVE_POINTS = 25


def plan_protection(
    network: Network | Graph,
    *,
    method: str = "earliest",
    weight: float = 1.0,
    switches: int | None = None,
    significance: Mapping[str, float] | None = None,
    node_capacity_mbps: float | None = None,
    shared_capacity: bool = False,
    among: Iterable[str] | None = None,
    curve: bool = False,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    curve_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Protection:
    """Choose SDN switches, and a path through one of them for each of the network's demands.

    A flow exposes the nodes that it passes before its first switch. `compromised_ratio` is their
    `significance`, summed over the flows, as a share of that sum without any switch. This minimises
    `weight` x nodes x ratio + switches; `switches` fixes their number, `among` their candidates.
    Raises `Infeasible` if no plan is found that protects every flow within capacity.

    `curve` also solves for other numbers of switches, each within the time limit or all in
    `curve_limit_s`. At a time limit, or on Ctrl-C, the result is the best plan so far.
    docs/planning.md has the methods and the defaults.

    >>> from netmodel import load_network
    >>> plan = plan_protection(load_network("line:3"), switches=1)
    >>> plan.switches, plan.paths[0], plan.status
    (('s2',), ('s1', 's2'), 'optimal')
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    if method not in _TABLE:
        raise InputError(unknown("method", method, _TABLE))
    check_size(network)
    check_at_least("the weight", weight)
    names = [node.id for node in network.nodes]
    if switches is not None and not 1 <= switches <= len(names):
        raise InputError(f"the number of switches should be 1 to {len(names)}, not {switches}")

    notes: list[str] = []
    if plan and plan.upgrade and among is None:
        among = plan.upgrade.switches
        notes.append(f"chosen among the {len(among)} switches of the upgrade section")
    hops = Paths(adjacency(network))
    parts = connected_components(hops.matrix)[1].tolist()
    asked = _demands(network, parts, notes)
    routable = [d.source != d.target and parts[d.source] == parts[d.target] for d in asked]
    demands = [demand for demand, ok in zip(asked, routable, strict=True) if ok]
    if not demands:
        raise Infeasible("no flow joins two connected nodes, so there is nothing to protect")
    if left_out := len(asked) - len(demands):
        notes.append(f"demands within one node or between separate parts ({left_out}) get no path")
    shortest = [hops.between(demand.source, demand.target) for demand in demands]
    values = _significance(network, significance, demands, shortest, notes)
    unprotected = sum(values[node] for path in shortest for node in path) or 1.0
    problem = Problem(
        hops=hops,
        safest=safest_paths(hops, values),
        demands=demands,
        shortest=shortest,
        significance=values,
        exposure_price=weight * len(names) / unprotected,
        sites=np.flatnonzero(flags(network, among)).tolist(),
        count=switches,
        limits_mbps=_limits(network, node_capacity_mbps, shared_capacity, notes),
        shared_capacity=shared_capacity,
    )
    fewest = _fewest_switches(problem, parts, names)
    solve = partial(_solve, names=names, method=method, solver=solver)
    points = []
    with watch.stopping_on_ctrl_c():
        answer, objective, bound = solve(problem, watch=watch)
        seconds, ratio = watch.seconds, problem.total_exposure(answer) / unprotected
        counts = _curve_counts(fewest, len(problem.sites), len(answer.switches)) if curve else []
        brief = _by_source(problem) if method == "earliest" and not problem.limits_mbps else problem
        for count, part in watch.spread(counts, time_limit_s, curve_limit_s):
            if count == len(answer.switches) and weight:
                points.append(CountPoint(count, ratio, _status(objective, bound)))
                continue
            other = replace(brief, count=count, exposure_price=len(names) / unprotected)
            with suppress(Infeasible):
                found, *figures = solve(other, watch=part)
                exposure = other.total_exposure(found)
                points.append(CountPoint(count, exposure / unprotected, _status(*figures)))

    walks = iter(answer.walks)
    return Protection(
        method=method,
        status=_status(objective, bound),
        objective=objective,
        bound=bound,
        seconds=round(seconds, 3),
        switches=tuple(names[node] for node in sorted(answer.switches)),
        compromised_ratio=ratio,
        stretch=sum(len(w) - 1 for w in answer.walks) / sum(len(p) - 1 for p in shortest),
        weight=weight,
        significance=dict(zip(names, values, strict=True)),
        paths=tuple(tuple(names[n] for n in next(walks)) if ok else None for ok in routable),
        curve=tuple(points),
        notes=tuple(notes),
    )


def _solve(
    problem: Problem, names: list[str], method: str, watch: Watch, solver: str
) -> tuple[Answer, float, float]:
    """The checked answer, its objective and the bound, which are equal if it is optimal."""
    answer = _TABLE[method](problem, watch, solver)
    objective = problem.objective(answer)
    if answer is None or objective == math.inf:
        raise Infeasible(_why_not(problem, names, method, answer, watch))
    bound = max(answer.bound, problem.count or 1)
    return answer, objective, objective if bound >= objective * (1 - SLACK) else bound


def _by_source(problem: Problem) -> Problem:
    """One flow for all that share a source, since without capacities they meet the same fate."""
    copies = Counter(demand.source for demand in problem.demands)
    last = {demand.source: position for position, demand in enumerate(problem.demands)}
    return replace(
        problem,
        demands=[problem.demands[n]._replace(copies=copies[s]) for s, n in last.items()],
        shortest=[problem.shortest[n] for n in last.values()],
    )


def _status(objective: float, bound: float) -> Status:
    return "optimal" if objective == bound else "feasible"


def _why_not(
    problem: Problem, names: list[str], method: str, answer: Answer | None, watch: Watch
) -> str:
    text = f"{method} found no plan{' in time' if watch.expired else ''} that protects every flow"
    overloads = problem.overloads(problem.shortest) or (answer and problem.overloads(answer.walks))
    if not overloads:
        return text + (" within capacity" if problem.limits_mbps else "")
    a, b = worst = max(overloads, key=lambda r: overloads[r] / problem.limits_mbps[r])
    what = f'node "{names[a]}"' if a == b else f'the link from "{names[a]}" to "{names[b]}"'
    return (
        f"{text} within capacity; the tightest is {what}, with {overloads[worst]:g} Mbit/s of "
        f"demand for {problem.limits_mbps[worst]:g}"
    )


def _demands(network: Network, parts: list[int], notes: list[str]) -> list[Demand]:
    number = network.position
    if network.demands:
        for position, demand in enumerate(network.demands, start=1):
            check_at_least(f"the rate of demand {position}", demand.rate_mbps)
        return [Demand(number(d.source), number(d.target), d.rate_mbps) for d in network.demands]
    if sum(size * (size - 1) for size in Counter(parts).values()) > _MAX_PAIRS:
        raise InputError(f"the network has over {_MAX_PAIRS:,} pairs of nodes; give it demands")
    notes.append("without demands, each connected pair is an equal flow, and capacity is ignored")
    pairs = permutations(range(len(parts)), 2)
    return [Demand(a, b, 1.0) for a, b in pairs if parts[a] == parts[b]]


def _significance(
    network: Network,
    given: Mapping[str, float] | None,
    demands: Sequence[Demand],
    shortest: Sequence[Walk],
    notes: list[str],
) -> list[float]:
    values = [0.0] * len(network.nodes)
    if given is None:
        for demand, path in zip(demands, shortest, strict=True):
            for node in path:
                values[node] += demand.rate_mbps  # equation 1
        return values
    for name, value in given.items():
        check_at_least(f'the significance of "{name}"', value)
        values[network.position(str(name))] = float(value)
    if len(given) < len(values):
        notes.append(f"nodes whose significance was not given ({len(values) - len(given)}) have 0")
    return values


def _limits(
    network: Network, node_mbps: float | None, shared: bool, notes: list[str]
) -> dict[Resource, float]:
    """Parallel links count as one with their sum. A capacity that was only assumed is no limit."""
    if node_mbps is not None:
        check_at_least("the node capacity", node_mbps, SLACK)
    if not network.demands:
        return {}
    limits: defaultdict[Resource, float] = defaultdict(float)
    for link in network.links:
        a, b = sorted((network.position(link.source), network.position(link.target)))
        for arc in () if a == b else [(a, b)] if shared else [(a, b), (b, a)]:
            limits[arc] += link.known_mbps or math.inf
    if unknown_links := sum(link.known_mbps is None for link in network.links):
        notes.append(f"links whose capacity is not known ({unknown_links}) count as unlimited here")
    if node_mbps is not None:
        limits.update({(node, node): node_mbps for node in range(len(network.nodes))})
    return {resource: mbps for resource, mbps in limits.items() if mbps < math.inf}


def _fewest_switches(problem: Problem, parts: list[int], names: list[str]) -> int:
    """One for each separate part that has flows."""
    sources = {parts[demand.source]: demand.source for demand in problem.demands}
    for part in sources.keys() - {parts[site] for site in problem.sites}:
        raise Infeasible(f'no switch that may be chosen is connected to "{names[sources[part]]}"')
    if problem.count and problem.count < len(sources):
        raise Infeasible(
            f"the network has {len(sources)} separate parts with flows, and each needs a switch"
        )
    if problem.count and problem.count > len(problem.sites):
        raise Infeasible(f"only {len(problem.sites)} switches may be chosen, not {problem.count}")
    return len(sources)


def _curve_counts(fewest: int, most: int, chosen: int) -> list[int]:
    """Every count, or on a large network a selection that is dense where the curve is steep."""
    if most - fewest < 2 * _CURVE_POINTS:
        return list(range(fewest, most + 1))
    spread = np.linspace(fewest**0.5, most**0.5, _CURVE_POINTS) ** 2
    return sorted({*spread.round().astype(int).tolist(), chosen})
