"""The second stage as facility location, once for each way to divide the budget."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers._geometry import Ints
from solvers._location import UNSERVED, Location, locate
from solvers._watch import Watch
from solvers.upgrade._counting import Purchase, Shortlist, purchases, shortlist
from solvers.upgrade._greedy import complete
from solvers.upgrade._room import SLACK
from solvers.upgrade._search import Search

# Facility location must accept the best plan so far, in order to improve on it.
_TIE = 1e-4
# Of many purchases, about this number get a greedy plan before any gets a bound.
_SAMPLED = 12


class Siting:
    """Offers the search each plan that it finds, and proves the least of the purchases' bounds."""

    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        self._bounds: dict[Purchase, float] = {}
        self._prices = np.full(len(search.problem.flows), np.nan)

    def solve_all(self, watch: Watch) -> None:
        """A relaxation rules most purchases out, so each gets one before any is solved."""
        goal = self._search.goal
        for purchase in purchases(self._problem):
            if purchase.most_flows >= goal.least_flows - SLACK:
                self._bounds[purchase] = goal.value(purchase.most_flows, 0.0)
        if len(rivals := self._rivals()) > _SAMPLED:
            sampling = watch.share(0.2)
            for purchase in sorted(rivals)[:: len(rivals) // _SAMPLED]:
                if not sampling.expired:
                    self._solve(purchase, watch.anew(0), prove=False)
        if len(self._rivals()) > 1:
            self._in_turn(watch.share(0.6), 0.4, prove=False)
        self._in_turn(watch, 0.7, prove=True)
        self._search.prove(min(self._bounds.values()))

    def keep_switches(self, watch: Watch) -> None:
        """For backups, some controllers stand by, or each keeps a share of its capacity."""
        problem, switches = self._problem, np.array(sorted(self._search.lineup or {}), dtype=int)
        if not len(switches):
            return
        count = int(min(problem.budget + SLACK - problem.costs[switches].sum(), len(problem.sites)))
        working = count - problem.survive
        ways = dict.fromkeys([(working, 1.0), (count, working / count)])
        for done, (sites, share) in enumerate(ways):
            if self._search.proven or watch.expired:
                return
            location = self._location(Shortlist(switches, switches[:0], 0), sites)[1]
            location = replace(location, capacity=problem.round_down(share * problem.capacity))
            if sites >= len(problem.placed) and location.capacity >= location.load.max():
                part = watch.share(1 / (len(ways) - done))
                self._locate(switches, location, part, lambda *_: None, prove=True)

    def _rivals(self) -> list[Purchase]:
        """The purchases that could hold a better plan: first those most like the best so far."""
        problem, lineup, value = self._problem, self._search.lineup or {}, self._search.value
        spent = problem.costs[[switch for switch in lineup if not problem.kept[switch]]].sum()
        rivals = [purchase for purchase, bound in self._bounds.items() if bound < value - SLACK]
        return sorted(rivals, key=lambda p: (round(abs(p.money - spent), 3), p.money < spent))

    def _in_turn(self, watch: Watch, share: float, *, prove: bool) -> None:
        """Each gets this share of the time left. The first gets a greedy plan even without any."""
        done: set[Purchase] = set()
        while left := [purchase for purchase in self._rivals() if purchase not in done]:
            if self._search.proven or (watch.expired and (done or not prove)):
                return
            done.add(left[0])
            self._solve(left[0], watch.share(share if left[1:] else 1.0), prove=prove)

    def _solve(self, purchase: Purchase, watch: Watch, *, prove: bool) -> None:
        search, goal, known = self._search, self._search.goal, self._bounds[purchase]
        others = min((b for p, b in self._bounds.items() if p != purchase), default=math.inf)

        def report(best: float, bound: float) -> None:
            search.on_progress(min(best, search.value), min(others, max(known, bound)))

        # No plan with fewer flows is as good as the best so far.
        least_flows = -search.value / goal.per_flow if goal.per_flow else goal.least_flows
        among = shortlist(self._problem, purchase, least_flows)
        found = self._locate(
            *self._location(among, purchase.controllers), watch, report, prove=prove
        )
        self._bounds[purchase] = max(known, found)

    def _location(self, among: Shortlist, controllers: int) -> tuple[Ints, Location]:
        problem, goal = self._problem, self._search.goal
        clients = np.union1d(among.required, among.optional)
        loads, cost = problem.flows[clients], problem.distance_km[np.ix_(clients, problem.sites)]
        if not problem.all_in_reach:  # a site out of reach is dearer than the best plan so far
            allowed = problem.allowed[np.ix_(clients, problem.sites)]
            best = self._search.value + goal.per_flow * float(loads.sum())
            cost[~allowed] = math.ceil(max(best, 0.0) + cost.max(where=allowed, initial=0.0)) + 1
        return clients, Location(
            cost=cost,
            most_sites=controllers,
            load=loads,
            optional=~np.isin(clients, among.required),
            capacity=problem.round_down(problem.capacity),
            most_optional=among.most_optional,
            least_load=goal.least_flows - float(problem.flows[among.required].sum()),
            forfeit=goal.per_flow,
            fixed=tuple(np.searchsorted(problem.sites, problem.placed).tolist()),
        )

    def _locate(
        self,
        clients: Ints,
        location: Location,
        watch: Watch,
        report: Callable[[float, float], None],
        *,
        prove: bool,
    ) -> float:
        """Offer what facility location finds, and return its bound."""
        if not location.is_possible:
            return math.inf
        search, problem, lineup = self._search, self._problem, self._search.lineup or {}
        offset = location.forfeit * float(location.load.sum())  # from the goal's values to these
        prices = self._prices[clients]
        found = locate(
            location,
            watch,
            search.solver,
            start=np.array([lineup.get(client, (UNSERVED,))[0] for client in clients.tolist()]),
            cutoff=search.value + offset + _TIE,
            prices=None
            if np.isnan(prices).all()
            else np.nan_to_num(prices, nan=np.nanmean(prices)),
            prove=prove,
            on_progress=lambda best, bound: report(best - offset, bound - offset),
        )
        if found.prices is not None:
            self._prices[clients] = found.prices
        if found.solution is not None:
            served = found.solution != UNSERVED
            pairs = clients[served].tolist(), problem.sites[found.solution[served]].tolist()
            search.offer(complete(problem, dict(zip(*pairs, strict=True)), (), watch))
        return found.bound - offset
