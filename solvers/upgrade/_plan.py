"""Upgrades in terms of a `Network` and its node names."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from netmodel import InputError, Network, Plan, Upgrade
from netmodel.shared import Graph, as_network, some
from solvers._geometry import check_size, distances_km, flags
from solvers._lp import DEFAULT_SOLVER, check_solver
from solvers._watch import DEFAULT_TIME_LIMIT_S, Infeasible, Listener, Watch, check_at_least
from solvers.upgrade import _inputs as inputs
from solvers.upgrade._counting import counted_flows
from solvers.upgrade._inputs import DEFAULT_SWITCH_COST, Budget, named
from solvers.upgrade._methods import DEFAULT_METHOD, find_method, note_size, solve
from solvers.upgrade._problem import Problem
from solvers.upgrade._reach import Reach
from solvers.upgrade._section import budget_point, section, stage
from solvers.upgrade._stages import solve_in_stages

# With more, the flows sink below a solver's tolerance.
_MAX_DISTANCE_WEIGHT = 1000
# Of the time limit, this much is left for the caller to save and print the plan.
_RESERVE_S = 1.0


def plan_upgrade(
    network: Network | Graph,
    budget: Budget | None,
    *,
    method: str = DEFAULT_METHOD,
    switch_cost: float | Mapping[str, float] = DEFAULT_SWITCH_COST,
    controller_capacity: float = 50.0,
    flows: Mapping[str, float] | str | None = None,
    keep: Iterable[str] = (),
    existing: Iterable[str] = (),
    never: Iterable[str] = (),
    max_delay_ms: float | None = None,
    survive: int = 0,
    distance_weight: float | None = None,
    stages: int | Sequence[Budget] = (),
    sweep: Iterable[Budget] = (),
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    sweep_limit_s: float | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: Listener | None = None,
    plan: Plan | None = None,
) -> Upgrade:
    """Control the most flows that `budget` allows, then with the least distance to controllers.

    A controller costs 1 and a switch `switch_cost`, which may give each node's own. The budget
    "50%" is that share of what all nodes would cost. `flows` gives each switch's flows, by default
    its degree; a controller serves `controller_capacity` of them. With `distance_weight`, the
    paper's lambda, the objective is the flows less that weight times the distance.

    The switches in `keep` are bought in any case, and those in `existing` are there for nothing;
    if they cannot all be controlled, `Infeasible` is raised. The nodes in `never` get neither a
    switch nor a controller. A switch's controllers are within `max_delay_ms` along the links, and
    whichever `survive` controllers fail, its first living backup has room for it.

    `stages` splits the budget into that many equal years, or lists each year's budget, and then
    `budget` may be None. The years share the time limit. The budgets in `sweep` are solved too,
    each within the time limit or all in `sweep_limit_s`. At a time limit, or on Ctrl-C, the result
    is the best plan so far. docs/upgrade.md has the methods.

    >>> from netmodel import load_network
    >>> plan = plan_upgrade(load_network("topozoo/Abilene"), "50%")
    >>> len(plan.switches), plan.flows, plan.status
    (5, 15.0, 'optimal')
    """
    watch = Watch(time_limit_s, progress)
    network, solver = as_network(network), check_solver(solver)
    check_size(network)
    _check_ranges(controller_capacity, max_delay_ms, survive, distance_weight)
    method = find_method(method, survive, distance_weight)
    reach = Reach.of(network)
    distance_km, unit, notes = distances_km(network)
    prices = inputs.list_prices(network, switch_cost, notes)
    whole_cost = math.fsum(prices)
    years = inputs.yearly_budgets(budget, stages, whole_cost)
    other_budgets = sorted({inputs.money(point, whole_cost) for point in sweep})
    if guards := plan.protect.switches if plan and plan.protect else ():
        notes.append(f"the {len(guards)} switches of the protect section are upgraded in any case")
    owned, bought, guarding, ruled_out = (
        flags(network, x) for x in (existing, keep, guards, never)
    )
    for chosen, what in (
        (owned, "existing switches"),
        (bought, "switches to keep"),
        (guarding, "switches of the protect section"),
    ):
        if both := named(network, chosen & ruled_out):
            raise InputError(f"{what} cannot also be ruled out: {some(both)}")
    problem = Problem(
        flows=inputs.count_flows(network, flows, notes),
        distance_km=distance_km,
        budget=years[-1],
        costs=np.where(owned, 0.0, prices),
        capacity=controller_capacity,
        kept=owned | bought | guarding,
        allowed=reach.allowed(ruled_out, max_delay_ms, notes),
        survive=int(survive),
        distance_weight=distance_weight or 0.0,
    )
    inputs.check_servable(problem, network, ruled_out, notes)
    inputs.note_small_budget(problem, notes)
    note_size(problem, method, notes)

    points, in_stages = [], len(years) > 1
    # On thousands of nodes, ending a solve and describing it take about as long as all the above.
    reserve_s = watch.seconds + min(_RESERVE_S, time_limit_s / 10)
    solving = watch.anew(max(0.0, watch.seconds_left - reserve_s))
    with watch.stopping_on_ctrl_c():
        if in_stages:
            solutions = solve_in_stages(problem, years, method, solving, solver)
        else:
            solutions = [solve(problem, method, solving, solver)]
        best, seconds = solutions[-1], watch.seconds
        for amount, part in watch.spread(other_budgets, time_limit_s, sweep_limit_s):
            if math.isclose(amount, problem.budget) and not in_stages:
                points.append(budget_point(best, seconds))
                continue
            with suppress(Infeasible):
                found = solve(replace(problem, budget=amount), method, part, solver)
                points.append(budget_point(found, part.seconds))
    if in_stages:
        notes.append(
            "the bounds hold for the last year, given the years before; spent at once, the budget "
            f"would control at most {counted_flows(problem):g} flows"
        )
    own_prices = switch_cost if isinstance(switch_cost, Mapping) else {}
    return section(
        replace(best, proven=all(solution.proven for solution in solutions)),
        network,
        reach,
        method=method,
        seconds=round(seconds, 3),
        notes=tuple(notes),
        switch_cost=DEFAULT_SWITCH_COST if isinstance(switch_cost, Mapping) else switch_cost,
        switch_costs={str(name): float(price) for name, price in own_prices.items()},
        existing=named(network, owned),
        never=named(network, ruled_out),
        max_delay_ms=max_delay_ms,
        distance_weight=distance_weight,
        distance_unit=unit,
        sweep=tuple(points),
        stages=tuple(stage(solution, network) for solution in solutions if in_stages),
    )


def _check_ranges(
    capacity: float, max_delay_ms: float | None, survive: int, distance_weight: float | None
) -> None:
    check_at_least("the controller capacity", capacity, 1e-6)
    check_at_least("the delay limit", max_delay_ms or 0.0)
    check_at_least("the number of failures to survive", survive)
    if survive % 1:
        raise InputError(f"the number of failures to survive should be whole, not {survive:g}")
    if not 0 <= (distance_weight or 0.0) <= _MAX_DISTANCE_WEIGHT:
        raise InputError(f"lambda should be 0 to {_MAX_DISTANCE_WEIGHT}, not {distance_weight:g}")
