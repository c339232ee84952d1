"""Protection in terms of a `Network` and its node names."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from operator import itemgetter

from netmodel import Flow, InputError, Network, Plan, Protection
from netmodel.shared import Graph, as_network, unknown
from solvers._geometry import check_size
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Listener, Watch, check_at_least
from solvers.protect._setting import Posed, Setting
from solvers.protect._solve import TABLE, Solution, solve
from solvers.protect._studies import by_source, curve_counts, curve_points, series_points

METHODS = tuple(TABLE)

# A method's last pass over the flows, and checking, naming and writing their paths, take about this
# many times as long as finding the shortest paths did. That time is kept back from the limit.
_FINISH = 4.5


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
    series: Mapping[str, Sequence[Flow]] | None = None,
    reroute: bool = True,
) -> Protection:
    """Choose SDN switches, and a path through one of them for each of the network's demands.

    A flow exposes the nodes that it passes before its first switch. `compromised_ratio` is their
    `significance`, summed over the flows, as a share of that sum without any switch. This minimises
    `weight` x nodes x ratio + switches; `switches` fixes their number, `among` their candidates.
    Raises `Infeasible` if no plan is found that protects every flow within capacity.

    `curve` also solves for other numbers of switches, each within the time limit or all in
    `curve_limit_s`. At a time limit, or on Ctrl-C, the result is the best plan so far.

    `series` has the traffic at several times. Significance is then the mean over them, and half of
    the time limit goes to a plan for each alone. Without `reroute`, the method `significance`
    leaves flows on their shortest paths, protected or not.
    docs/protect.md has the methods and the defaults.

    >>> from netmodel import load_network
    >>> plan = plan_protection(load_network("line:3"), switches=1)
    >>> plan.switches, plan.paths[0], plan.status
    (('s2',), ('s1', 's2'), 'optimal')
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    if method not in TABLE:
        raise InputError(unknown("method", method, TABLE))
    if not reroute and method != "significance":
        raise InputError(f"only the method significance can do without rerouting, not {method}")
    check_size(network)
    check_at_least("the weight", weight)
    names = [node.id for node in network.nodes]
    if switches is not None and not 1 <= switches <= len(names):
        raise InputError(f"the number of switches should be 1 to {len(names)}, not {switches}")

    notes: list[str] = []
    if plan and plan.upgrade and among is None:
        among = plan.upgrade.switches
        notes.append(f"chosen among the {len(among)} switches of the upgrade section")
    setting = Setting(
        network,
        among=among,
        weight=weight,
        count=switches,
        node_mbps=node_capacity_mbps,
        shared=shared_capacity,
        reroute=reroute,
    )
    values = given = (
        None if significance is None else setting.given_significance(significance, notes)
    )
    if series and not given:
        values = setting.mean_significance(list(series.values()))
        notes.append(f"significance is the mean over the {len(series)} matrices of the series")
    posing = watch.anew(0)
    posed = setting.pose(network.demands, values, notes)
    problem, finish_s = posed.problem, _FINISH * posing.seconds
    run = partial(solve, names=names, method=method, solver=solver)
    with watch.stopping_on_ctrl_c():
        left = watch.anew(max(0.0, watch.seconds_left - finish_s))
        found = run(problem, left.share(0.5 if series else 1))
        seconds, chosen = watch.seconds, found.answer.switches
        matrices = tuple(series_points(setting, series or {}, given, chosen, run, left, notes))
        counts = curve_counts(problem, len(chosen)) if curve else []
        brief = posed
        if counts and method == "earliest" and not problem.limits_mbps:
            brief = posed._replace(problem=by_source(problem))
        elif curve_limit_s is not None:
            curve_limit_s = max(0.0, curve_limit_s - finish_s)
        spread = watch.spread(counts, time_limit_s, curve_limit_s)
        points = tuple(curve_points(brief, found, run, spread))

    paths = _named_paths(posed, found, names)
    if over := sum(map(_is_too_long, network.demands, paths)):
        notes.append(f"paths with more hops than their demand's max_hops ({over}) are kept here")
    hops = (sum(map(len, walks)) - len(walks) for walks in (found.answer.walks, problem.shortest))
    return Protection(
        method=method,
        status=found.status,
        objective=found.objective,
        bound=found.bound,
        seconds=round(seconds, 3),
        switches=tuple(names[node] for node in sorted(chosen)),
        compromised_ratio=found.exposure / posed.unprotected,
        stretch=next(hops) / next(hops),
        weight=weight,
        significance=dict(zip(names, problem.significance, strict=True)),
        paths=paths,
        curve=points,
        satisfaction_ratio=found.intercepted / len(problem.demands),
        series=matrices,
        notes=tuple(notes),
    )


def _named_paths(
    posed: Posed, found: Solution, names: list[str]
) -> tuple[tuple[str, ...] | None, ...]:
    misses = found.answer.switches.isdisjoint
    named = (None if misses(walk) else itemgetter(*walk)(names) for walk in found.answer.walks)
    return tuple(next(named) if ok else None for ok in posed.routable)


def _is_too_long(flow: Flow, path: Sequence[str] | None) -> bool:
    return flow.max_hops is not None and len(path or ()) - 1 > flow.max_hops
