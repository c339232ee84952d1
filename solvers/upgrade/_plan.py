"""Upgrades in terms of a `Network` and its node names."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from netmodel import BudgetPoint, Controller, InputError, Network, Plan, Upgrade
from netmodel.shared import Graph, as_network, quantity, some, unknown
from solvers._backups import Domains
from solvers._geometry import check_size, distances_km, flags
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Infeasible, Listener, Watch, check_at_least
from solvers.upgrade._flows import flows_by_degree, flows_by_demand
from solvers.upgrade._problem import SLACK, Answer, Problem
from solvers.upgrade._published import exact, map_first, weight_first
from solvers.upgrade._two_stage import two_stage

_TABLE: dict[str, Callable[[Problem, Watch, str], Answer]] = {
    "two-stage": two_stage,
    "p": partial(exact, form="P"),
    "p-prime": partial(exact, form="P'"),
    "map-first": map_first,
    "weight-first": weight_first,
    "flow-only": partial(exact, form="P1"),
}
METHODS = tuple(_TABLE)


def plan_upgrade(
    network: Network | Graph,
    budget: float | str,
    *,
    method: str = "two-stage",
    switch_cost: float = 4.0,
    controller_capacity: float = 50.0,
    flows: Mapping[str, float] | str | None = None,
    keep: Iterable[str] = (),
    sweep: Iterable[float | str] = (),
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    sweep_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Upgrade:
    """Control the most flows that `budget` allows, then with the least distance to controllers.

    A controller costs 1 and a switch `switch_cost`. The budget "50%" is that share of the cost
    of all switches. `flows` gives each switch's flows, by default its degree; a controller serves
    `controller_capacity` of them. The switches in `keep` are upgraded in any case, or `Infeasible`
    is raised.

    The budgets in `sweep` are solved too, each within the time limit or all in `sweep_limit_s`.
    At a time limit, or on Ctrl-C, the result is the best plan so far. docs/planning.md has the
    methods.

    >>> from netmodel import load_network
    >>> plan = plan_upgrade(load_network("topozoo/Abilene"), "50%")
    >>> len(plan.switches), plan.flows, plan.status
    (5, 15.0, 'optimal')
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    method = method.casefold().replace("'", "-prime").replace("\N{PRIME}", "-prime")
    if method not in _TABLE:
        raise InputError(unknown("method", method, _TABLE))
    check_size(network)
    check_at_least("the switch cost", switch_cost, 1e-6)
    check_at_least("the controller capacity", controller_capacity, 1e-6)
    names, whole_cost = [node.id for node in network.nodes], switch_cost * len(network.nodes)
    budgets = sorted({_money(point, whole_cost) for point in sweep})
    distance_km, notes = distances_km(network)
    if guards := plan.protect.switches if plan and plan.protect else ():
        notes.append(f"the {len(guards)} switches of the protect section are upgraded in any case")
    kept = flags(network, (*keep, *guards))
    counts = _counts(network, flows, notes)
    problem = Problem(
        counts, distance_km, _money(budget, whole_cost), switch_cost, controller_capacity, kept
    )
    if heavy := [names[i] for i in np.flatnonzero(counts > controller_capacity + SLACK)]:
        notes.append(
            f"switches with more flows than a controller's capacity of {controller_capacity:g} "
            f"({len(heavy)}) cannot be upgraded: {some(heavy)}"
        )
    solve = partial(_solve, names=names, method=method, solver=solver)
    points = []
    with watch.stopping_on_ctrl_c():
        best = solve(problem, watch=watch)
        for amount, part in watch.spread(budgets, time_limit_s, sweep_limit_s):
            with suppress(Infeasible):
                is_done = math.isclose(amount, problem.budget)
                found = best if is_done else solve(replace(problem, budget=amount), watch=part)
                points.append(_point(found))
    if problem.budget < switch_cost + 1:
        notes.append(f"a switch and its controller cost {switch_cost + 1:g}, more than the budget")
    return replace(best, sweep=tuple(points), notes=tuple(notes))


def _point(plan: Upgrade) -> BudgetPoint:
    counts = len(plan.switches), len(plan.controllers)
    return BudgetPoint(plan.budget, *counts, plan.flows, plan.distance_km, plan.status)


def _money(budget: float | str, whole_cost: float) -> float:
    text = str(budget).strip()
    try:
        amount = quantity(budget if isinstance(budget, float) else text.removesuffix("%"), "budget")
    except InputError:
        raise InputError(
            f'a budget should be a share such as 50%, or a number such as 200, not "{text}"'
        ) from None
    return round(amount * whole_cost / 100, 9) if text.endswith("%") else amount


def _counts(
    network: Network, flows: Mapping[str, float] | str | None, notes: list[str]
) -> np.ndarray:
    given: Mapping[str, float]
    if flows is None or flows == "degree":
        given = flows_by_degree(network)
    elif flows == "demands":
        notes.append("a switch's flows are the demands whose shortest path passes it")
        given = flows_by_demand(network)
    elif isinstance(flows, str):
        raise InputError(unknown("way to count flows", flows, ("degree", "demands")))
    else:
        given = flows
    counts = np.zeros(len(network.nodes))
    for name, count in given.items():
        check_at_least(f'the flows of "{name}"', count)
        counts[network.position(str(name))] = count
    if len(given) < len(counts):
        notes.append(f"switches whose flows were not given ({len(counts) - len(given)}) have none")
    return counts


def _solve(problem: Problem, names: list[str], method: str, watch: Watch, solver: str) -> Upgrade:
    sites, flows_bound, distance_bound_km = _TABLE[method](problem, watch, solver)
    if not problem.allows(sites):
        raise Infeasible(
            f"{method} found no plan that upgrades the {problem.kept.sum()} switches to keep, with "
            f"a budget of {problem.budget:g} and controllers for {problem.capacity:g} flows"
        )
    flows, distance_km = problem.score(sites)
    counted = max((purchase.most_flows for purchase in problem.purchases), default=0.0)
    bound = min(flows_bound, counted)
    bound = flows if bound <= flows + SLACK else bound
    proven = bound == flows and distance_bound_km >= distance_km - SLACK * (1 + distance_km)
    room = dict.fromkeys(sorted(sites.values()), problem.capacity)
    return Upgrade(
        method=method,
        status="optimal" if proven else "feasible",
        objective=flows,
        bound=bound,
        seconds=round(watch.seconds, 3),
        switches=tuple(names[switch] for switch in sorted(sites)),
        controllers=tuple(Controller(names[s], load) for s, load in problem.loads(sites).items()),
        **Domains(sites, room, problem.flows, problem.distance_km, {}).named(names),
        flows=flows,
        total_flows=float(problem.flows.sum()),
        distance_km=distance_km,
        distance_bound_km=distance_km if proven else min(distance_bound_km, distance_km),
        budget=problem.budget,
        cost=problem.cost(sites),
        switch_cost=problem.switch_cost,
        controller_capacity=problem.capacity,
        switch_flows=dict(zip(names, problem.flows.tolist(), strict=True)),
    )
