"""Controller placement in terms of a `Network` and its node names."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from netmodel import Controller, ControllerType, InputError, Network, Placement, Plan
from netmodel.shared import Graph, as_network, unknown
from solvers._attacks import Field
from solvers._backups import Domains
from solvers._geometry import Flags, Floats, adjacency, check_size, delays_ms, flags
from solvers._location import Location, locate
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Infeasible, Listener, Watch, check_at_least
from solvers.controllers._count import fewest
from solvers.controllers._exact import exact
from solvers.controllers._failures import failures
from solvers.controllers._joint import joint
from solvers.controllers._problem import Answer, Layout, Problem
from solvers.controllers._published import density, k_center, sqhcp

_TABLE: dict[str, Callable[[Problem, Layout, np.random.Generator, Watch], Answer]] = {
    "joint": joint,
    "exact": exact,
    "sqhcp": sqhcp,
    "k-center": k_center,
    "density": density,
}
METHODS = tuple(_TABLE)

# The paper's figures, in thousands of requests a second.
DEFAULT_TYPES = (
    ControllerType("NOX", 80, 32, 0.1, 0.85),
    ControllerType("Ryu", 130, 36, 0.1, 0.90),
    ControllerType("Floodlight", 190, 55, 0.3, 0.95),
    ControllerType("ONOS", 300, 67, 0.4, 1.0),
)
DEFAULT_RATE = 20.0
DEFAULT_WEIGHTS = (0.9, 0.05, 0.05)


def plan_controllers(
    network: Network | Graph,
    *,
    method: str = "joint",
    types: Sequence[ControllerType] = DEFAULT_TYPES,
    rates: float | Mapping[str, float] = DEFAULT_RATE,
    controllers: int | None = None,
    sites: Iterable[str] | None = None,
    switches: Iterable[str] | None = None,
    weights: Sequence[float] = DEFAULT_WEIGHTS,
    sync_factor: float = 0.1,
    probes: float = 1.0,
    seed: int = 0,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Placement:
    """Choose the fewest controllers, of every type, that serve `switches` from `sites`.

    Both default to all nodes, and `controllers` fixes the count. `rates` are the switches'
    requests, in the unit of the types' capacity: thousands a second. The objective is the mean
    delay, the variance of utilisation and the fault rate (equation 15), normalised and summed by
    `weights`. Raises `Infeasible` if the requests cannot be served. At the time limit, or on
    Ctrl-C, the result is the best plan so far. docs/planning.md has the methods.

    >>> from netmodel import load_network
    >>> plan = plan_controllers(load_network("ring:6"))
    >>> sorted(controller.type for controller in plan.controllers)
    ['Floodlight', 'NOX', 'ONOS', 'Ryu']
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    if method not in _TABLE:
        raise InputError(unknown("method", method, _TABLE))
    check_size(network)
    for name, number in (("the sync factor", sync_factor), ("probes", probes), ("the seed", seed)):
        check_at_least(name, number)
    switches = plan.switches if plan and switches is None else switches
    names, matrix = [node.id for node in network.nodes], adjacency(network)
    needy, allowed = flags(network, switches), flags(network, sites)
    if not (needy.any() and allowed.any()):
        raise Infeasible("controllers need at least one switch to control, and one site")
    if controllers is not None and not 1 <= controllers <= allowed.sum():
        raise InputError(f"controllers should be 1 to the {allowed.sum()} sites, not {controllers}")
    between_ms, notes = delays_ms(network)
    requests = _rates(network, rates, needy, notes)
    exposure = matrix.sum(axis=1)[allowed, None] / max(1, len(names) - 1)  # equation 11
    problem = Problem(
        switches=np.flatnonzero(needy),
        sites=np.flatnonzero(allowed),
        between_ms=between_ms,
        linked=matrix.astype(bool).toarray(),
        rates=requests[needy],
        capacity=np.array([kind.capacity for kind in _checked(types)], dtype=float),
        slack=np.array([kind.slack for kind in types], dtype=float),
        fault_rates=-np.expm1(-exposure * [_fragility(kind, probes) for kind in types]),
        sync_factor=sync_factor,
        weights=_weights(weights),
        count_is_fixed=controllers is not None,
    )
    least = controllers or min(len(types), len(problem.sites))
    with watch.stopping_on_ctrl_c():
        start = fewest(
            problem, range(least, (controllers or len(problem.sites)) + 1), watch, solver
        )
        if start is None:
            raise Infeasible(_why_not(problem, names, controllers))
        layout, proven = _TABLE[method](problem, start.layout, np.random.default_rng(seed), watch)
        objective = problem.objective(layout)
        assert objective < math.inf, f"{method} broke a constraint"
        bound = objective if proven else _bound(problem, len(layout.sites), watch, solver)
    if len(layout.sites) < len(types):
        notes.append(f"{len(layout.sites)} controllers cannot be of all {len(types)} types")
    if not start.proven:
        notes.append("fewer controllers might do; that was not settled in time")

    nodes, score = problem.sites[layout.sites].tolist(), problem.score(layout)
    domains = Domains(
        masters=dict(
            zip(problem.switches.tolist(), np.take(nodes, layout.masters).tolist(), strict=True)
        ),
        room=dict(zip(nodes, problem.room(len(nodes))[layout.types].tolist(), strict=True)),
        load=requests,
        distance=between_ms,
        types={node: types[kind].name for node, kind in zip(nodes, layout.types, strict=True)},
    )
    apart_ms = between_ms[np.ix_(nodes, nodes)]
    return Placement(
        method=method,
        status="optimal" if proven and start.proven else "feasible",
        objective=objective,
        bound=min(bound, objective),
        seconds=round(watch.seconds, 3),
        controllers=tuple(
            Controller(names[site], load, domains.types[site])
            for site, load in domains.loads.items()
        ),
        **domains.named(names),
        delay_ms=float(score.delays_ms.mean()),
        worst_delay_ms=float(score.delays_ms.max()),
        controller_delay_ms=float(apart_ms.sum() / max(1, len(nodes) * (len(nodes) - 1))),
        worst_controller_delay_ms=float(apart_ms.max()),
        utilization_variance=float(score.utilization.var()),
        load_imbalance=float(np.ptp(score.utilization)),
        fault_rate=float(score.fault_rates.prod()),
        failures=tuple(failures(domains, Field(matrix, needy), names)),
        types=tuple(types),
        rates={names[node]: float(requests[node]) for node in problem.switches},
        notes=tuple(notes),
    )


def _fragility(kind: ControllerType, probes: float) -> float:
    """Equation 9."""
    return math.exp(kind.prior_knowledge) * kind.vulnerabilities * -math.expm1(-probes)


def _checked(types: Sequence[ControllerType]) -> Sequence[ControllerType]:
    if not types or len({kind.name for kind in types}) < len(types):
        raise InputError("give at least one controller type, and no name twice")
    return types


def _weights(weights: Sequence[float]) -> tuple[float, float, float]:
    if len(weights) != 3 or not all(0 <= w < math.inf for w in weights) or not any(weights):
        raise InputError(
            "the weights of delay, balance and faults should be three numbers, 0 or more"
        )
    return weights[0] / sum(weights), weights[1] / sum(weights), weights[2] / sum(weights)


def _rates(
    network: Network, rates: float | Mapping[str, float], needy: Flags, notes: list[str]
) -> Floats:
    if not isinstance(rates, Mapping):
        check_at_least("the request rate", rates)
        notes.append(f"each switch makes {rates:g} thousand requests a second")
        return np.full(len(needy), float(rates))
    requests = np.full(len(needy), np.nan)
    for name, rate in rates.items():
        check_at_least(f'the request rate of "{name}"', rate)
        requests[network.position(str(name))] = rate
    if count := np.isnan(requests[needy]).sum():
        notes.append(f"switches whose request rate was not given ({count}) make none")
    return np.asarray(np.nan_to_num(requests))


def _why_not(problem: Problem, names: list[str], controllers: int | None) -> str:
    busiest, most = problem.rates.argmax(), problem.room(controllers or 1).max()
    if problem.rates[busiest] > most:
        return (
            f'"{names[problem.switches[busiest]]}" makes {problem.rates[busiest]:g} requests, and '
            f"the largest controller takes only {most:.4g}"
        )
    count = controllers or f"up to {len(problem.sites)}"
    return (
        f"found no way for {count} controllers, with each type among them, to take "
        f"{problem.rates.sum():g} requests besides keeping each other in step"
    )


def _bound(problem: Problem, count: int, watch: Watch, solver: str) -> float:
    """The least round trips without capacity, the safest sites, and queues of one switch each."""
    nothing = np.zeros(len(problem.rates))
    location = Location(problem.round_trips_ms, count, nothing, nothing > 0)
    trips_ms = locate(location, watch.anew(min(0.5, watch.seconds_left)), solver).bound
    waits_ms = 1 / (problem.capacity.max() - problem.sync(count) - problem.rates)
    faults = np.sort(problem.fault_rates.min(axis=1))[:count].prod()
    return float(np.dot(problem.prices, (trips_ms + waits_ms.sum(), 0.0, faults)))
