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


# From the costs of a subnet's sites (rows) and types (columns), a row and a column.
Search = Callable[[Floats, Ints, Ints], tuple[int, int]]


def sqhcp(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """Algorithms 2 and 3. A subnet has few choices, so listing them finds the best."""
    layout, is_own = partition(problem, start, rng, watch)
    chosen = choose_in_turn(problem, layout, lambda c, *_: divmod(int(c.argmin()), c.shape[1]))
    return Answer(chosen, fell_back=not is_own)


def partition(
    problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch
) -> tuple[Layout, bool]:
    """Algorithm 2, for as many controllers as `start` has; or `start`, if its subnets do not fit.

    Where the paper's way to relieve a subnet gets stuck, we shift and swap switches until all fit.
    """
    count, between = len(start.sites), problem.among_switches_ms
    centres = rng.choice(len(between), count, replace=count > len(between))
    if problem.parts.any():  # each part gets the centres that it needs
        for subnet in np.unique(start.masters):
            centres[subnet] = rng.choice(np.flatnonzero(start.masters == subnet))
    subnets = _settle(between, centres, np.sum)
    types, subnets = _match_types(problem, subnets, count, watch, by_lightest=True)
    layout = Layout(_sites_near(problem, subnets, count, np.sum), types, subnets)
    fits = problem.allows(layout := relieve(problem, layout, watch))
    return layout if fits else start, fits


def choose_in_turn(problem: Problem, layout: Layout, search: Search) -> Layout:
    """Algorithm 3: the busiest subnet first, each takes the fittest site and remaining type."""
    count, loads = len(layout.sites), problem.loads(layout)
    sites, types, unused = np.full(count, -1), np.full(count, -1), layout.types.tolist()
    per_ms, _, per_fault = problem.prices
    room = problem.room(count)
    for subnet in np.argsort(-loads, kind="stable"):
        members = np.flatnonzero(layout.masters == subnet)
        kinds = np.array([t for t in sorted(set(unused)) if room[t] >= loads[subnet] - 1e-9])
        free = problem.barred[members].sum(axis=0) == 0
        free[sites[sites >= 0]] = False
        inside = np.isin(problem.sites, problem.switches[members]) & free
        if not len(places := np.flatnonzero(inside if inside.any() else free)):
            return layout
        waits = 1 / (problem.capacity[kinds] - problem.sync(count) - loads[subnet])
        trips = problem.round_trips_ms[np.ix_(members, places)].sum(axis=0) / max(1, len(members))
        costs = per_ms * len(problem.rates) * (trips[:, None] + waits)
        costs += per_fault * problem.fault_rates[np.ix_(places, kinds)]
        row, column = search(costs, places, kinds)
        sites[subnet], types[subnet] = places[row], kinds[column]
        unused.remove(types[subnet])
    return chosen if problem.allows(chosen := Layout(sites, types, layout.masters)) else layout


def k_center(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """Clusters for the least worst delay, with each controller at its cluster's centre."""
    between = problem.among_switches_ms
    centres = [int(rng.integers(len(between)))]

    def attempt(count: int) -> Layout:
        while len(centres) < count:
            centres.append(int(between[:, centres].min(axis=1).argmax()))
        types, subnets = _match_types(
            problem, _settle(between, np.array(centres), np.max), count, watch
        )
        return Layout(_sites_near(problem, subnets, count, np.max), types, subnets)

    return _with_enough(problem, start, attempt, watch)


def density(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """DBCP: a switch joins its nearest denser neighbour, unless that is among the farthest off.

    A controller's site weighs the delay to its own switches and to the other subnets alike.
    """
    between = problem.among_switches_ms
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
        types, subnets = _match_types(problem, subnets, count, watch)
        onward = problem.round_trips_ms[order[peaks[:count]]].mean(axis=0)
        return Layout(_sites_near(problem, subnets, count, np.mean, onward), types, subnets)

    return _with_enough(problem, start, attempt, watch)


def _with_enough(
    problem: Problem, start: Layout, attempt: Callable[[int], Layout], watch: Watch
) -> Answer:
    """More and more subnets, until each fits its controller."""
    most = min(problem.most_controllers, len(problem.sites))
    for count in range(len(start.sites), max(most, len(start.sites)) + 1):
        if problem.allows(layout := attempt(count)) or watch.expired:
            break
    fits = problem.allows(layout := relieve(problem, layout, watch))
    return Answer(layout if fits else start, fell_back=not fits)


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
        costs[subnet] = spread(problem.steered_ms[members], axis=0) + extra
        costs[subnet, ~np.isin(problem.sites, problem.switches[members])] += costs[subnet].max()
    return np.asarray(linear_sum_assignment(costs)[1])


def _match_types(
    problem: Problem, subnets: Ints, count: int, watch: Watch, *, by_lightest: bool = False
) -> tuple[Ints, Ints]:
    """Larger subnets get larger types. An overloaded one hands switches to neighbours with room.

    It hands over the one that is nearest to such a neighbour, or with `by_lightest` its lightest
    to the least loaded, as in Algorithm 2.
    """
    subnets, rates, between = subnets.copy(), problem.rates, problem.among_switches_ms
    linked = problem.linked[np.ix_(problem.switches, problem.switches)]
    loads = np.bincount(subnets, rates, count)
    types = np.zeros(count, dtype=int)
    types[np.argsort(-loads, kind="stable")] = problem.roomiest(count)
    room = problem.room(count)[types]
    for subnet in np.argsort(room - loads):
        while loads[subnet] > room[subnet] and not watch.expired:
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
