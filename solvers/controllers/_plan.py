"""Controller placement in terms of a `Network` and its node names."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from netmodel import (
    ControllerType,
    InputError,
    Network,
    Placement,
    Plan,
    with_prior_knowledge,
)
from netmodel.shared import Graph, as_network, unknown
from solvers._geometry import Flags, Floats, check_size, delays_ms, flags
from solvers._location import Location, locate
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Infeasible, Listener, Watch, check_at_least
from solvers.controllers._exact import exact
from solvers.controllers._genetic import genetic, plain_genetic
from solvers.controllers._joint import joint
from solvers.controllers._problem import DEFAULT_GENERATIONS, Answer, Layout, Problem
from solvers.controllers._published import density, k_center, sqhcp
from solvers.controllers._section import (
    DEFAULT_SYNC_FACTOR,
    DEFAULT_WEIGHTS,
    Setting,
    placement,
    pose,
)
from solvers.controllers._start import first_layout
from solvers.controllers._terms import kept_rates, terms_of

_TABLE: dict[str, Callable[[Problem, Layout, np.random.Generator, Watch], Answer]] = {
    "joint": joint,
    "exact": exact,
    "sqhcp": sqhcp,
    "k-center": k_center,
    "density": density,
    "genetic": genetic,
    "plain-genetic": plain_genetic,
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

# The table of failures takes about this long for each pair of nodes.
_FAILURES_S = 5e-6
# The bound begins with greedy sites, which take about this for each switch, site and controller.
_GREEDY_S = 4e-9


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
    sync_factor: float = DEFAULT_SYNC_FACTOR,
    probes: float = 1.0,
    compromised: Iterable[str] | None = None,
    generations: int = DEFAULT_GENERATIONS,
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
    Ctrl-C, the result is the best plan so far. docs/placement.md has the methods.

    A `plan` gives the switches, the budget and the rules of its upgrade. It also gives the types,
    rates and sync factor of its earlier placement, unless others are passed. Notes say what could
    not be kept.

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
    check_at_least("generations", generations, 1)
    switches = plan.switches if plan and switches is None else switches
    names = [node.id for node in network.nodes]
    between_ms, notes = delays_ms(network)
    terms = terms_of(network, plan, notes)
    needy, allowed = flags(network, switches), terms.sites(sites, notes)
    if not np.isfinite(between_ms[np.ix_(needy, allowed)]).any():
        raise Infeasible(
            "controllers need at least one switch to control, and one site that it reaches"
        )
    if controllers is not None and not 1 <= controllers <= allowed.sum():
        raise InputError(f"controllers should be 1 to the {allowed.sum()} sites, not {controllers}")
    # The defaults are told from equal values that a caller passes by their identity.
    if earlier := plan.controllers if plan else None:
        if types is DEFAULT_TYPES and earlier.types != DEFAULT_TYPES:
            types = earlier.types
            notes.append("the controller types are those in the plan; --types gives others")
        if rates is DEFAULT_RATE and set(earlier.rates.values()) != {DEFAULT_RATE}:
            rates = kept_rates(earlier.rates, np.array(names)[needy].tolist(), notes)
            notes.append("the request rates are those in the plan; --rates gives others")
        if sync_factor is DEFAULT_SYNC_FACTOR and earlier.sync_factor is not None:
            sync_factor = earlier.sync_factor
    if compromised is not None or not (earlier and types is earlier.types):
        types = with_prior_knowledge(
            _checked(types), None if compromised is None else list(compromised)
        )
    requests = _rates(network, rates, needy, notes)
    known = upgrade.mapping if (upgrade := plan.upgrade if plan else None) else {}
    known_masters = np.array([network.position(known[n]) if n in known else -1 for n in names])
    setting = Setting(terms, types, requests, needy)
    problem = replace(
        pose(setting, between_ms, allowed, sync_factor, weights, probes),
        known_masters=known_masters[needy],
        most_controllers=controllers or terms.affordable,
        known_nodes=[network.position(x.site) for x in upgrade.controllers] if upgrade else (),
        generations=generations,
    )
    left_s = watch.seconds_left
    searching = watch.anew(max(0.6 * left_s, left_s - _FAILURES_S * len(names) ** 2))
    with watch.stopping_on_ctrl_c():
        if not (found := first_layout(problem, controllers, terms, searching.share(0.7), solver)):
            raise Infeasible(_why_not(problem, names, controllers))
        problem, start = found
        answer = _TABLE[method](problem, start.layout, np.random.default_rng(seed), searching)
        layout, proven = answer.layout, answer.proven
        objective = problem.objective(layout)
        assert objective < math.inf, f"{method} broke a constraint"
        bound = objective if proven else _bound(problem, len(layout.sites), searching, solver)
    if (placed := len(set(layout.types.tolist()))) < len(types):
        if controllers is None and len(layout.sites) == terms.affordable and terms.budget:
            notes.append(
                f"the budget of {terms.budget:g} buys {len(layout.sites)} controllers beside the "
                f"switches, so {placed} of the {len(types)} types are placed"
            )
        elif placed < len(layout.sites):
            notes.append(f"to keep the cost down, {placed} of the {len(types)} types are placed")
        else:
            notes.append(f"{len(layout.sites)} controllers cannot be of all {len(types)} types")
    if not start.proven:
        notes.append("fewer controllers might do; that was not settled in time")
    if answer.fell_back:
        notes.append(f"{method} found no subnets that fit, so these come from packing the load")
    has_parts = controllers is None and bool(problem.parts.any())
    section = placement(setting, problem, layout, watch, notes, method, note_lone=has_parts)
    is_optimal = proven and start.proven
    return replace(
        section, status="optimal" if is_optimal else "feasible", bound=min(bound, objective)
    )


def _checked(types: Sequence[ControllerType]) -> Sequence[ControllerType]:
    if not types or len({kind.name for kind in types}) < len(types):
        raise InputError("give at least one controller type, and no name twice")
    return types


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
    if controllers:  # they were not even enough for the largest part
        sizes = np.bincount(problem.parts) * (problem.sites_in_part > 0)
        problem = problem.within([int(sizes.argmax())], controllers)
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
    nothing, trips_ms = np.zeros(len(problem.rates)), problem.round_trips_ms.min(axis=1).sum()
    if watch.seconds_left > _GREEDY_S * problem.barred.size * count:
        location = Location(problem.steered_ms, count, nothing, nothing > 0)
        brief = watch.anew(min(0.5, watch.seconds_left))
        trips_ms = max(trips_ms, locate(location, brief, solver).bound)
    waits_ms = 1 / (problem.capacity.max() - problem.sync(count) - problem.rates)
    faults = np.sort(problem.fault_rates.min(axis=1))[:count].prod()
    return float(np.dot(problem.prices, (trips_ms + waits_ms.sum(), 0.0, faults)))
