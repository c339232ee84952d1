"""Check what the operator gives, and turn it into numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

import numpy as np

from netmodel import InputError, Network
from netmodel.shared import quantity, some, unknown
from solvers._geometry import Flags, Floats
from solvers._watch import Infeasible, check_at_least
from solvers.upgrade._flows import flows_by_degree, flows_by_demand
from solvers.upgrade._problem import Problem
from solvers.upgrade._room import SLACK

DEFAULT_SWITCH_COST = 4.0
MAX_STAGES = 50

Budget = float | str


def money(budget: Budget, whole_cost: float) -> float:
    text = str(budget).strip()
    try:
        amount = quantity(budget if isinstance(budget, float) else text.removesuffix("%"), "budget")
    except InputError:
        raise InputError(
            f'a budget should be a share such as 50%, or a number such as 200, not "{text}"'
        ) from None
    return round(amount * whole_cost / 100, 9) if text.endswith("%") else amount


def yearly_budgets(
    budget: Budget | None, stages: int | Sequence[Budget], whole_cost: float
) -> list[float]:
    """What may have been spent by the end of each year. Without stages there is one."""
    total = None if budget is None else money(budget, whole_cost)
    if isinstance(stages, str):
        raise InputError("the stages should be a number of years, or a list of each year's budget")
    years = stages if isinstance(stages, int) else len(stages) or 1
    if not 1 <= years <= MAX_STAGES:
        raise InputError(f"there should be 1 to {MAX_STAGES} stages, not {years}")
    if isinstance(stages, int) or not stages:
        if total is None:
            raise InputError("give a budget, or each stage's own")
        return [*(round(total * year / years, 9) for year in range(1, years)), total]
    totals = [round(x, 9) for x in accumulate(money(stage, whole_cost) for stage in stages)]
    if total is not None and not math.isclose(total, totals[-1], abs_tol=SLACK):
        raise InputError(
            f"the stages add up to {totals[-1]:g}, but the budget is {total:g}; give only one"
        )
    return totals


def count_flows(
    network: Network, flows: Mapping[str, float] | str | None, notes: list[str]
) -> Floats:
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
    if missing := len(network.nodes) - len(given):
        notes.append(f"switches whose flows were not given ({missing}) have none")
    return _by_node(network, given, "flows", 0.0)


def list_prices(network: Network, cost: float | Mapping[str, float], notes: list[str]) -> Floats:
    """What each node would cost, were it not a switch already."""
    if not isinstance(cost, Mapping):
        check_at_least("the switch cost", cost, 1e-6)
        return np.full(len(network.nodes), float(cost))
    if missing := len(network.nodes) - len(cost):
        notes.append(f"switches whose cost was not given ({missing}) cost {DEFAULT_SWITCH_COST:g}")
    return _by_node(network, cost, "cost", DEFAULT_SWITCH_COST)


def _by_node(network: Network, given: Mapping[str, float], what: str, default: float) -> Floats:
    values = np.full(len(network.nodes), default)
    for name, value in given.items():
        check_at_least(f'the {what} of "{name}"', value)
        values[network.position(str(name))] = value
    return values


def named(network: Network, chosen: Flags | Iterable[int]) -> tuple[str, ...]:
    numbers = np.flatnonzero(chosen).tolist() if isinstance(chosen, np.ndarray) else chosen
    return tuple(network.nodes[number].id for number in numbers)


def check_servable(problem: Problem, network: Network, never: Flags, notes: list[str]) -> None:
    """Name the switches that no plan can have. That is an error if it must have them."""
    heavy = problem.flows > problem.capacity + SLACK
    reasons = {
        f"more flows than a controller's capacity of {problem.capacity:g}": heavy,
        f"fewer than {problem.survive + 1} sites for controllers in reach": ~heavy
        & ~problem.servable,
    }
    for reason, chosen in reasons.items():
        if names := named(network, chosen & problem.kept):
            raise Infeasible(f"switches to keep have {reason}: {some(names)}")
        if names := named(network, chosen & ~never & (problem.flows > 0)):
            notes.append(f"switches with {reason} ({len(names)}) cannot be upgraded: {some(names)}")


def note_small_budget(problem: Problem, notes: list[str]) -> None:
    controllers = problem.survive + 1
    least = problem.costs[problem.candidates].min(initial=math.inf) + controllers
    if problem.budget + SLACK < least < math.inf:
        its = f"{controllers} controllers" if problem.survive else "controller"
        notes.append(f"a switch and its {its} cost {least:g}, more than the budget")
