"""The thesis's integer model, equations 4.2 to 4.11, and its greedy heuristic."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise, takewhile

import networkx as nx
import numpy as np

from solvers._lp import Model
from solvers._watch import Watch
from solvers.chains._problem import Answer, Demand, Legs, Problem, Routes

# More than any objective, so that a demand is refused only if it must be.
_REFUSAL = 2.0


class Program:
    """Embeds the demands in `free`. The others keep their `routes`, whose slices are paid."""

    def __init__(
        self,
        problem: Problem,
        routes: Routes,
        free: Sequence[int],
        watch: Watch,
        *,
        relaxed: bool = False,
    ) -> None:
        self._problem, self._routes, self._free = problem, routes, free
        self._integer = not relaxed
        model = self.model = Model()
        kept = [None if n in free else legs for n, legs in enumerate(routes)]
        load, used = problem.usage(kept)
        self._paid = problem.slice_price * int(used[problem.sliced].sum())
        self._utilization = model.variable(cost=problem.alpha, upper=1)
        self._slices = {
            channel: self._choice(problem.slice_price)
            for channel in np.flatnonzero(problem.sliced & ~used).tolist()
        }
        self._loads: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._refusals = {n: self._choice(_REFUSAL) for n in free}
        timely = takewhile(lambda _: not model.full(watch), free)
        self._choices = {n: self._add(problem.demands[n], self._refusals[n]) for n in timely}
        for channel, share in enumerate((load / problem.arcs.capacity).tolist()):
            model.constrain([*self._loads[channel], (self._utilization, -1)], upper=-min(1, share))

    def solve(self, watch: Watch, solver: str) -> Answer:
        """Starts from the routes that it was given."""

        def report(best: float, bound: float) -> None:
            watch.report("objective", best % _REFUSAL, max(0, bound - best // _REFUSAL * _REFUSAL))

        if len(self._choices) < len(self._free):
            return Answer(self._routes)
        start = self._start()
        outcome = self.model.solve(watch, solver, ones=start, on_progress=report)
        routes = list(self._routes)
        if (values := outcome.values) is not None and self._integer:
            for n in self._free:
                routes[n] = None if values[self._refusals[n]] > 0.5 else self._read(n, values)
            routes = list(min(self._routes, routes, key=self._problem.score))
        bound = outcome.bound + self._paid - _REFUSAL * sum(routes[n] is None for n in self._free)
        return Answer(routes, max(0.0, bound), complete=bound > 1 - _REFUSAL + 1e-6)

    def fewest_slices(
        self, ceiling: float, watch: Watch, solver: str
    ) -> tuple[Routes | None, float]:
        """With every demand, and no utilisation above `ceiling`; and a bound on their price."""
        if len(self._choices) < len(self._free):
            return None, 0.0
        model = self.model
        model.fix(self._utilization, ceiling)
        for refusal in self._refusals.values():
            model.fix(refusal, 0)
        for channel, terms in self._loads.items():
            if channel in self._slices:
                model.constrain([*terms, (self._slices[channel], -ceiling)], upper=0)
        outcome = model.solve(watch, solver)
        bound = outcome.bound - self._problem.alpha * ceiling
        if (values := outcome.values) is None:
            return None, bound
        return [self._read(n, values) for n in self._free], bound

    def _choice(self, cost: float = 0.0) -> int:
        return self.model.variable(cost=cost, upper=1, integer=self._integer)

    def _add(self, demand: Demand, refusal: int) -> tuple[list[list[int]], list[dict[int, int]]]:
        """The variables x, by leg and arc, and z, by function and host."""
        model, arcs = self.model, self._problem.arcs
        capacity, channels = arcs.capacity.tolist(), arcs.channels.tolist()
        uses = [[self._choice() for _ in channels] for _ in demand.rates]
        runs = [{host: self._choice() for host in hosts} for hosts in demand.hosts]
        for leg, (rate, row) in enumerate(zip(demand.rates, uses, strict=True)):
            balance: list[list[tuple[int, float]]] = [[] for _ in range(arcs.size)]
            supply = [0] * arcs.size
            for (tail, head), channel, x in zip(arcs.number, channels, row, strict=True):
                balance[tail].append((x, 1))
                balance[head].append((x, -1))
                self._loads[channel].append((x, rate / capacity[channel]))
                if channel in self._slices:
                    model.constrain([(x, 1), (self._slices[channel], -1)], upper=0)
            for sign, function, end in ((1, leg - 1, demand.source), (-1, leg, demand.target)):
                if 0 <= function < len(runs):
                    for host, z in runs[function].items():
                        balance[host].append((z, -sign))
                else:
                    balance[end].append((refusal, sign))
                    supply[end] += sign
            for terms, net in zip(balance, supply, strict=True):
                model.constrain(terms, net, net)
        if demand.most_ms < math.inf:
            delays = self._problem.delay_ms[arcs.channels].tolist()
            terms = [pair for row in uses for pair in zip(row, delays, strict=True)]
            model.constrain(terms, upper=demand.most_ms)
        return uses, runs

    def _start(self) -> set[int]:
        arcs, ones = self._problem.arcs, set()
        for n in self._free:
            uses, runs = self._choices[n]
            if (legs := self._routes[n]) is None:
                ones.add(self._refusals[n])
                continue
            ones |= {hosts[leg[-1]] for hosts, leg in zip(runs, legs, strict=False)}
            for row, leg in zip(uses, legs, strict=True):
                ones |= {row[arcs.number[pair]] for pair in pairwise(leg)}
                ones |= {self._slices[c] for c in arcs.along(leg).tolist() if c in self._slices}
        # To start by refusing all would teach the solver nothing.
        return ones if any(self._routes[n] for n in self._free) else set()

    def _read(self, n: int, values: Sequence[float]) -> Legs:
        """A path over each leg's arcs, which leaves out any cycle among them."""
        demand, (uses, runs) = self._problem.demands[n], self._choices[n]
        stops = [next(host for host, z in hosts.items() if values[z] > 0.5) for hosts in runs]
        legs = []
        for row, (start, end) in zip(
            uses, pairwise([demand.source, *stops, demand.target]), strict=True
        ):
            pairs = zip(self._problem.arcs.number, row, strict=True)
            graph = nx.DiGraph([pair for pair, x in pairs if values[x] > 0.5])
            legs.append((start,) if start == end else tuple(nx.shortest_path(graph, start, end)))
        return tuple(legs)


def exact(problem: Problem, rng: np.random.Generator, watch: Watch, solver: str) -> Answer:
    count = len(problem.demands)
    return Program(problem, [None] * count, range(count), watch).solve(watch, solver)


def greedy(
    problem: Problem, rng: np.random.Generator, watch: Watch, solver: str, batch: int = 3
) -> Answer:
    """Algorithm 4: the model for a few demands at a time, those of least latency first."""
    order = sorted(range(len(problem.demands)), key=lambda n: problem.demands[n].most_ms)
    routes: Routes = [None] * len(order)
    for first in range(0, len(order), batch):
        if watch.expired:
            break
        program = Program(problem, routes, order[first : first + batch], watch)
        answer = program.solve(
            watch.share(min(1, 3 * batch / (len(order) - first)), quiet=True), solver
        )
        if len(order) <= batch:
            return answer
        routes = answer.routes
        watch.report("objective", problem.score(routes).objective, -math.inf)
    return Answer(routes)
