"""The paper's experiments (section VI), without switches."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from itertools import pairwise, product
from statistics import fmean
from typing import Any

from netmodel import Flow, InputError, Network, Route, random_flows
from netmodel.shared import Graph, as_network, unknown
from solvers.routing._methods import METHODS, method_called
from solvers.routing._route import Routing, route

EXPERIMENTS = ("arrivals", "failures")
USUAL_METHODS = tuple(name for name in METHODS if not name.endswith("exact"))

_BATCH = 40


@dataclass(frozen=True)
class Sample:
    """One batch. `step` is the round, or the percentage of links that failed.

    `flows` counts the flows that needed a path: those that arrived, and those that broke.
    `standing` counts the flows that were in place before, and `broken` those of them that a failure
    cut. `paths_by_hops[n]` is how many of the new paths have n hops.
    """

    experiment: str
    method: str
    run: int
    step: float
    flows: int
    refused: int
    compute_ms: float
    update_ms: float
    mean_hops: float
    standing: int = 0
    broken: int = 0
    paths_by_hops: tuple[int, ...] = ()

    @property
    def loss(self) -> float:
        """The paper's packet loss: the share of all demand, old and new, that has no path."""
        return self.refused / max(1, self.standing + self.flows - self.broken)

    @property
    def total_ms(self) -> float:
        return self.compute_ms + self.update_ms


def simulate(
    network: Network | Graph,
    *,
    methods: Sequence[str] = USUAL_METHODS,
    experiments: Sequence[str] = EXPERIMENTS,
    runs: int = 1,
    rounds: int = 10,
    arrivals: int = 40,
    departures: int = 10,
    standing: int = 200,
    failed_percents: Sequence[float] = range(1, 11),
    endpoints: str = "*",
    seed: int = 0,
    **options: Any,
) -> Iterator[Sample]:
    """Yield a sample for each batch as it is solved. All methods meet the same flows and failures.

    `arrivals`: in each of `rounds`, `departures` flows leave and `arrivals` come.
    `failures`: a method routes `standing` flows, 40 at a time. Then, for each percentage afresh,
    random links fail, and the flows that broke are routed together with `arrivals` new ones.
    With `intact=network`, restricted methods have only the candidate paths that they had before
    the failure, as in the paper.

    Flows have a rate of 1, and join random nodes whose names match the pattern `endpoints`.
    `options` go to `route`. Bad arguments raise `InputError` before the first sample.
    """
    network = as_network(network)
    for method in methods:
        method_called(method)
    if wrong := [name for name in experiments if name not in EXPERIMENTS]:
        raise InputError(unknown("experiment", wrong[0], EXPERIMENTS))
    if min(runs, rounds) < 1 or min(arrivals, departures, standing) < 0:
        raise InputError("runs and rounds should be 1 or more, and numbers of flows 0 or more")
    if not all(0 <= percent <= 100 for percent in failed_percents):
        raise InputError("the share of failed links should be from 0 to 100 per cent")
    ends = Network(tuple(node for node in network.nodes if fnmatchcase(node.id, endpoints)), ())
    if len(ends.nodes) < 2:
        raise InputError(f'flows need two nodes, and the endpoints "{endpoints}" match fewer')

    for experiment, run, method in product(experiments, range(1, runs + 1), methods):
        rng = random.Random(f"{seed} {experiment} {run}")
        trial = _Trial(network, ends, rng, partial(route, method=method, seed=seed, **options))
        if experiment == "arrivals":
            batches = trial.arrivals(rounds, arrivals, departures)
        else:
            batches = trial.failures(standing, arrivals, failed_percents)
        for step, routing, needy in batches:
            hops = [len(path) - 1 for n in needy if (path := routing.paths[n])]
            counts = len(needy), len(needy) - len(hops)
            times = routing.compute_ms, routing.update_ms
            yield Sample(
                *(experiment, method, run, step, *counts, *times, fmean(hops or [0])),
                standing=len(routing.paths) - arrivals,
                broken=len(needy) - arrivals,
                paths_by_hops=tuple(map(hops.count, range(max(hops, default=-1) + 1))),
            )


# A step, its routing, and the positions of the flows that needed a path.
_Batches = Iterator[tuple[float, Routing, Sequence[int]]]


@dataclass(frozen=True)
class _Trial:
    network: Network
    ends: Network
    rng: random.Random
    router: Callable[..., Routing]

    def arrivals(self, rounds: int, come: int, go: int) -> _Batches:
        # Refused flows keep their place, so that the same flows depart under every method.
        places: list[Route | None] = []
        for step in range(1, rounds + 1):
            for _ in range(min(go, len(places))):
                places.pop(self.rng.randrange(len(places)))
            routes = [place for place in places if place]
            routing = self._add(self.network, routes, come)
            now = (Route(path) if path else None for path in routing.paths)
            places = [*(next(now) if place else None for place in places), *now]
            yield step, routing, range(len(routes), len(routing.paths))

    def failures(self, standing: int, come: int, percents: Sequence[float]) -> _Batches:
        routes: Sequence[Route] = ()
        for done in range(0, standing, _BATCH):
            routes = self._add(self.network, routes, min(_BATCH, standing - done)).routes
        links = self.network.links
        for percent in percents:
            count = math.ceil(round(len(links) * percent / 100, 9))
            failed = set(self.rng.sample(range(len(links)), count))
            left = tuple(link for n, link in enumerate(links) if n not in failed)
            joined = {frozenset((link.source, link.target)) for link in left}
            broken = [
                n
                for n, installed in enumerate(routes)
                if not joined.issuperset(map(frozenset, pairwise(installed.path)))
            ]
            routing = self._add(replace(self.network, links=left), routes, come)
            yield percent, routing, [*broken, *range(len(routes), len(routing.paths))]

    def _add(self, network: Network, routes: Sequence[Route], count: int) -> Routing:
        old = [Flow(installed.path[0], installed.path[-1]) for installed in routes]
        new = random_flows(self.ends, count, seed=self.rng.getrandbits(32))
        return self.router(network, [*old, *new], current=routes)
