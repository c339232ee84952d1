"""What the budget buys, wherever anything is: bounds on the flows, and what they settle."""

from typing import NamedTuple

import numpy as np

from solvers._geometry import Ints
from solvers.upgrade._problem import Problem
from solvers.upgrade._room import SLACK


class Purchase(NamedTuple):
    """Some controllers, and the most switches and flows beside them.

    `money` is what is left for the switches that are not kept.
    """

    controllers: int
    switches: int
    most_flows: float
    money: float


class Shortlist(NamedTuple):
    """Every plan has the `required` switches, and at most `most_optional` of the `optional`."""

    required: Ints
    optional: Ints
    most_optional: int


def purchases(problem: Problem) -> list[Purchase]:
    """Every plan fits one of these. The best bound comes first."""
    free = _free(problem)
    kept, kept_flows = int(problem.kept.sum()), float(problem.flows[problem.kept].sum())
    spent, totals = (np.cumsum(np.append(0.0, x[free])) for x in (problem.costs, problem.flows))
    cheapest = np.cumsum(np.sort(problem.costs[free]))
    budget = problem.budget - float(problem.costs[problem.kept].sum()) + SLACK
    fewest = max(problem.survive + 1, len(problem.placed))
    found = {}
    for controllers in range(fewest, int(min(len(problem.sites), budget)) + 1):
        money = budget - controllers
        slots = int(np.searchsorted(cheapest, money, side="right"))
        money = float(spent[slots]) if problem.one_price or slots == len(free) else money
        whole = int(np.searchsorted(spent, money, side="right")) - 1
        flows = kept_flows + totals[whole]
        if whole < len(free) and not problem.one_price:
            flows += (money - spent[whole]) * problem.yields[free[whole]]
        room = (controllers - problem.survive) * problem.round_down(problem.capacity)
        if kept + slots and room >= kept_flows - SLACK:
            most_flows = float(problem.round_down(min(flows, room)))
            found[money] = Purchase(controllers, kept + slots, most_flows, money + SLACK)
    return sorted(found.values(), key=lambda purchase: -purchase.most_flows)


def counted_flows(problem: Problem) -> float:
    """No plan controls more."""
    return max((purchase.most_flows for purchase in purchases(problem)), default=0.0)


def affordable(problem: Problem, purchase: Purchase) -> Ints:
    """The kept switches, and as many of the others as the money buys in their order."""
    chosen, money = [], purchase.money
    for switch in problem.candidates.tolist():
        price = 0.0 if problem.kept[switch] else problem.costs[switch]
        if price <= money:
            chosen.append(switch)
            money -= price
    return np.array(chosen, dtype=int)


def shortlist(problem: Problem, purchase: Purchase, flows: float) -> Shortlist:
    """Counting shows which switches every plan with these flows has, and which none has."""
    free, kept = _free(problem), np.flatnonzero(problem.kept)
    weights, costs = problem.flows[free], problem.costs[free]
    whole = int(np.searchsorted(np.cumsum(costs), purchase.money, side="right"))
    certain, possible = np.zeros(len(free), dtype=bool), costs <= purchase.money
    # At any price of money, a plan falls short of this bound by the gains that it goes against.
    for price in np.append(problem.yields[free], 0.0)[max(whole - 1, 0) : whole + 1]:
        gains = weights - price * costs
        bound = problem.flows[kept].sum() + price * purchase.money + gains[gains > 0].sum()
        certain |= gains > max(bound - flows, 0.0) + SLACK
        possible &= -gains <= bound - flows + SLACK
    optional = possible & ~certain
    money = purchase.money - costs[certain].sum()
    most = int(np.searchsorted(np.cumsum(np.sort(costs[optional])), money, side="right"))
    return Shortlist(np.union1d(kept, free[certain]), free[optional], most)


def _free(problem: Problem) -> Ints:
    return problem.candidates[int(problem.kept.sum()) :]
