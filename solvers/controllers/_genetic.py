"""The paper's genetic searches: its own for each subnet, and the plain one that it compares with.

An individual is a row of bits. The parameters are those of section 5.1.
"""

import math
from collections.abc import Callable

import numpy as np

from solvers._geometry import Flags, Floats, Ints
from solvers._watch import Watch
from solvers.controllers._problem import Answer, Layout, Problem
from solvers.controllers._published import choose_in_turn, partition

_INDIVIDUALS_PER_NODE = 20
_CROSSOVER = 0.3
_MUTATION = 0.2
# Of a whole network's population, so that one generation stays short.
_MAX_CELLS = 2**22


def genetic(problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch) -> Answer:
    """Algorithms 2 and 3 as published. The bits of a subnet are one site and one type."""
    degrees = problem.linked[problem.sites].sum(axis=1)
    # Rule 3 favours a high capacity and a low fragility, which the fault rate follows.
    fragility = -np.log1p(-np.minimum(problem.fault_rates, 1 - 1e-12)).mean(axis=0)
    merits = problem.capacity / np.maximum(fragility, 1e-12)

    def search(costs: Floats, sites: Ints, kinds: Ints) -> tuple[int, int]:
        fields = (slice(len(sites)), degrees[sites] + 1.0), (slice(len(sites), None), merits[kinds])

        def revise(bits: Flags) -> Flags:
            """Of several bits the favourite stays (rules 2 and 3). With none, it is drawn anew."""
            broken = np.any([~bits[:, part].any(axis=1) for part, _ in fields], axis=0)
            revised = np.zeros_like(bits)
            for part, favour in fields:
                kept = (bits[:, part] * favour).argmax(axis=1)
                kept[broken] = _roulette(favour, int(broken.sum()), rng)
                revised[:, part][np.arange(len(bits)), kept] = True
            return revised

        def decode(bits: Flags) -> tuple[Ints, ...]:
            return tuple(bits[..., part].argmax(axis=-1) for part, _ in fields)

        shape = _INDIVIDUALS_PER_NODE * len(sites), len(sites) + len(kinds)
        time = watch.share(2 / len(start.sites))
        best = _evolve(shape, revise, lambda x: costs[decode(x)], problem.generations, rng, time)
        site, kind = decode(best)
        return int(site), int(kind)

    layout, is_own = partition(problem, start, rng, watch)
    return Answer(choose_in_turn(problem, layout, search), fell_back=not is_own)


def plain_genetic(
    problem: Problem, start: Layout, rng: np.random.Generator, watch: Watch
) -> Answer:
    """The "original GA" of section 5.2.5: a bit for each site of the network, and random types.

    The heaviest first, each switch takes the nearest controller with room.
    """
    count, width = len(start.sites), len(problem.sites)
    ranks, types = rng.permutation(width), rng.permutation(start.types)
    room = problem.limits(types)
    trips_ms = np.where(problem.barred, np.inf, problem.round_trips_ms)

    def revise(bits: Flags) -> Flags:
        """Bits are dropped or added at random, until there is one for each controller."""
        kept = np.argsort(rng.random(bits.shape) - bits, axis=1)[:, :count]
        revised = np.zeros_like(bits)
        np.put_along_axis(revised, kept, True, axis=1)
        return revised

    def decode(bits: Flags) -> tuple[Ints, Ints, Floats]:
        sites = ranks[np.nonzero(bits[:, ranks])[1].reshape(-1, count)]
        rows, masters = np.arange(len(bits)), np.zeros((len(bits), len(problem.rates)), dtype=int)
        left, trips = np.tile(room.T[:, None], (1, len(bits), 1)), np.zeros(len(bits))
        sizes = np.zeros(sites.shape)
        for switch in np.argsort(-problem.rates, kind="stable"):
            need = problem.needs[switch]
            fits = (left[0] >= need[0]) & (left[1] >= need[1])
            offers = np.where(fits, trips_ms[switch, sites], np.inf)
            masters[:, switch] = chosen = offers.argmin(axis=1)
            trips += offers[rows, chosen]
            left[:, rows, chosen] -= need[:, None]
            sizes[rows, chosen] += 1
        busy, capacity = room[:, 0] - left[0] + problem.sync(count), problem.capacity[types]
        served = np.isfinite(trips) & problem.backed(sites)
        delays = np.where(served, trips, 0) + (sizes / np.maximum(capacity - busy, 1e-9)).sum(1)
        terms = (
            delays,
            (busy / capacity).var(axis=1),
            problem.fault_rates[sites, types].prod(axis=1),
        )
        return sites, masters, np.where(served, np.dot(problem.prices, terms), math.inf)

    most = max(2, _MAX_CELLS // (max(width, len(problem.rates)) * count))
    shape = min(_INDIVIDUALS_PER_NODE * width, most), width
    best = _evolve(shape, revise, lambda bits: decode(bits)[2], problem.generations, rng, watch)
    sites, masters, _ = decode(best[None])
    layout = Layout(sites[0], types, masters[0])
    return Answer(layout) if problem.allows(layout) else Answer(start, fell_back=True)


def _evolve(
    shape: tuple[int, int],
    revise: Callable[[Flags], Flags],
    cost: Callable[[Flags], Floats],
    generations: int,
    rng: np.random.Generator,
    watch: Watch,
) -> Flags:
    """Lines 5 to 20 of Algorithm 3: until so many generations in a row bring nothing better."""
    population = revise(np.zeros(shape, dtype=bool))
    costs, idle, half = cost(population), 0, shape[0] // 2
    while idle < generations and not watch.expired:
        elite, least = population[costs.argmin()].copy(), costs.min()
        population = population[_roulette(1 / (costs + 1e-12), shape[0], rng)]
        one, other = population[:half], population[half : 2 * half]
        crossed = (one ^ other) & (rng.random(one.shape) < _CROSSOVER)
        one ^= crossed
        other ^= crossed
        mutants = np.flatnonzero(rng.random(shape[0]) < _MUTATION)
        population[mutants, rng.integers(shape[1], size=len(mutants))] ^= True
        population = revise(population)
        population[0] = elite
        costs = cost(population)
        idle = 0 if costs.min() < least else idle + 1
    return np.asarray(population[costs.argmin()])


def _roulette(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    wheel = np.cumsum(weights if weights.any() else weights + 1)
    return np.asarray(np.searchsorted(wheel, rng.random(count) * wheel[-1]))
