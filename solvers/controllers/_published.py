"""The paper's method, SQHCP, and its two baselines. Each cuts the network into subnets first."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from solvers._geometry import Floats, Ints
from solvers._watch import Watch
from solvers.controllers._descent import relieve
from solvers.controllers._problem import Answer, Layout, Problem

_K_MEANS_ROUNDS = 50
# Switches within this share of the diameter count towards each other's density.
_DENSITY_RADIUS = 0.3


def sqhcp(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """Algorithms 2 and 3, for as many controllers as `start` has.

    Where the paper's way to relieve a subnet gets stuck, we shift and swap switches until all fit.
    """
    count, between = len(start.sites), _between(problem)
    centres = rng.choice(len(between), count, replace=count > len(between))
    subnets = _settle(between, centres, np.sum)
    types, subnets = _match_types(problem, subnets, count, by_lightest=True)
    layout = Layout(_sites_near(problem, subnets, count, np.sum), types, subnets)
    if not problem.allows(layout := relieve(problem, layout)):
        layout = start
    return Answer(_choose_in_turn(problem, layout))


def _choose_in_turn(problem: Problem, layout: Layout) -> Layout:
    """Algorithm 3: the busiest subnet first, each takes the fittest site and remaining type.

    The paper searches these few choices with a population of thousands. Listing them finds the
    best.
    """
    count, loads = len(layout.sites), problem.loads(layout)
    sites, types, unused = np.full(count, -1), np.full(count, -1), layout.types.tolist()
    per_ms, _, per_fault = problem.prices
    for subnet in np.argsort(-loads, kind="stable"):
        members = np.flatnonzero(layout.masters == subnet)
        kinds = np.array(
            [t for t in sorted(set(unused)) if problem.room(count)[t] >= loads[subnet] - 1e-9]
        )
        waits = 1 / (problem.capacity[kinds] - problem.sync(count) - loads[subnet])
        delays = problem.round_trips_ms[members].sum(axis=0)[:, None] / max(1, len(members)) + waits
        fitness = per_ms * len(problem.rates) * delays + per_fault * problem.fault_rates[:, kinds]
        inside = np.isin(problem.sites, problem.switches[members]) & ~np.isin(
            np.arange(len(fitness)), sites
        )
        fitness[~inside if inside.any() else sites[sites >= 0]] = np.inf
        sites[subnet], kind = np.unravel_index(fitness.argmin(), fitness.shape)
        types[subnet] = kinds[kind]
        unused.remove(types[subnet])
    return Layout(sites, types, layout.masters)


def k_center(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """Clusters for the least worst delay, with each controller at its cluster's centre."""
    between = _between(problem)
    centres = [int(rng.integers(len(between)))]

    def attempt(count: int) -> Layout:
        while len(centres) < count:
            centres.append(int(between[:, centres].min(axis=1).argmax()))
        types, subnets = _match_types(problem, _settle(between, np.array(centres), np.max), count)
        return Layout(_sites_near(problem, subnets, count, np.max), types, subnets)

    return _with_enough(problem, start, attempt, watch)


def density(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """DBCP: a switch joins its nearest denser neighbour, unless that is among the farthest off.

    A controller's site weighs the delay to its own switches and to the other subnets alike.
    """
    between = _between(problem)
    order = np.argsort(-(between <= _DENSITY_RADIUS * between.max()).sum(axis=1), kind="stable")
    to_denser = np.where(
        np.tri(len(order), k=-1, dtype=bool), between[np.ix_(order, order)], np.inf
    )
    peaks = np.argsort(-to_denser.min(axis=1), kind="stable")

    def attempt(count: int) -> Layout:
        own, subnets = (
            {peak: n for n, peak in enumerate(peaks[:count].tolist())},
            np.zeros_like(order),
        )
        for rank, switch in enumerate(order):
            subnets[switch] = own[rank] if rank in own else subnets[order[to_denser[rank].argmin()]]
        types, subnets = _match_types(problem, subnets, count)
        onward = problem.round_trips_ms[order[peaks[:count]]].mean(axis=0)
        return Layout(_sites_near(problem, subnets, count, np.mean, onward), types, subnets)

    return _with_enough(problem, start, attempt, watch)


def _with_enough(
    problem: Problem, start: Layout, attempt: Callable[[int], Layout], watch: Watch
) -> Answer:
    """More and more subnets, until each fits its controller."""
    most = len(start.sites) if problem.count_is_fixed else len(problem.sites)
    for count in range(len(start.sites), most + 1):
        if problem.allows(layout := attempt(count)) or watch.expired:
            break
    return Answer(layout if problem.allows(layout := relieve(problem, layout)) else start)


def _between(problem: Problem) -> Floats:
    return problem.between_ms[np.ix_(problem.switches, problem.switches)]


def _settle(between: Floats, centres: Ints, spread: Callable[..., Floats]) -> Ints:
    """Join the nearest centre and recentre, in turn."""
    for _ in range(_K_MEANS_ROUNDS):
        subnets, before = between[:, centres].argmin(axis=1), centres.copy()
        for subnet in np.unique(subnets):
            members = np.flatnonzero(subnets == subnet)
            centres[subnet] = members[spread(between[np.ix_(members, members)], axis=0).argmin()]
        if np.array_equal(before, centres):
            break
    return np.asarray(subnets)


def _sites_near(
    problem: Problem,
    subnets: Ints,
    count: int,
    spread: Callable[..., Floats],
    extra: Floats | float = 0.0,
) -> Ints:
    """Within each subnet where it has a site."""
    costs = np.zeros((count, len(problem.sites)))
    for subnet in np.unique(subnets):
        members = subnets == subnet
        costs[subnet] = spread(problem.round_trips_ms[members], axis=0) + extra
        costs[subnet, ~np.isin(problem.sites, problem.switches[members])] += costs[subnet].max()
    return np.asarray(linear_sum_assignment(costs)[1])


def _match_types(
    problem: Problem, subnets: Ints, count: int, *, by_lightest: bool = False
) -> tuple[Ints, Ints]:
    """Larger subnets get larger types. An overloaded one hands switches to neighbours with room.

    It hands over the one that is nearest to such a neighbour, or with `by_lightest` its lightest
    to the least loaded, as in Algorithm 2.
    """
    subnets, rates, between = subnets.copy(), problem.rates, _between(problem)
    linked = problem.linked[np.ix_(problem.switches, problem.switches)]
    loads = np.bincount(subnets, rates, count)
    types = np.zeros(count, dtype=int)
    types[np.argsort(-loads, kind="stable")] = problem.roomiest(count)
    room = problem.room(count)[types]
    for subnet in np.argsort(room - loads):
        while loads[subnet] > room[subnet]:
            members = np.flatnonzero(subnets == subnet)
            moves = [
                (rates[switch], loads[other], switch, other)
                if by_lightest
                else (between[switch, subnets == other].mean(), 0.0, switch, other)
                for other in np.unique(subnets[linked[members].any(axis=0)])
                for switch in members
                if other != subnet and loads[other] + rates[switch] <= room[other]
            ]
            if not moves:
                break
            _, _, switch, other = min(moves)
            subnets[switch] = other
            loads[[subnet, other]] += -rates[switch], rates[switch]
    return types, subnets
