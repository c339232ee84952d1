"""Choose sites by rounding the relaxation, a few at a time.

Where capacity binds, sites that are good without it are poor. The relaxation knows better, and how
often its steps open a site says how much the best fractional solution opens it.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from solvers._geometry import Floats, Ints
from solvers._location.problem import Location
from solvers._location.relaxation import Relaxed, ascend, relax
from solvers._watch import Watch

_PLACES_PER_SITE = 6
# A site that is open this often is fixed at once. So is this share of the others, at least.
_SURE = 0.9
_LEAST_SHARE = 0.1
# Steps aim this far above the bound, which is already near its best.
_AIM = 1.003


def dive(problem: Location, relaxed: Relaxed, steps: int, watch: Watch) -> tuple[Ints, Floats]:
    """The sites, and prices that suit them. Each round takes `steps` steps."""
    best = np.argsort(relaxed.site_penalties)[: _PLACES_PER_SITE * problem.most_sites]
    places = np.union1d(best, np.array(problem.fixed, dtype=int))
    cost = np.ascontiguousarray(problem.cost[:, places])
    fixed, prices = np.searchsorted(places, problem.fixed).tolist(), relaxed.prices
    while (left := problem.most_sites - len(fixed)) > 0:
        prices, shares = _shares(
            replace(problem, cost=cost, fixed=tuple(fixed)), prices, steps, watch
        )
        shares[fixed] = 0.0
        count = left if watch.expired else max(1, int(_LEAST_SHARE * left), (shares > _SURE).sum())
        chosen = np.argsort(-shares)[: min(count, left, np.count_nonzero(shares))]
        if not len(chosen):
            break
        fixed += chosen.tolist()
    return np.sort(places[fixed]), prices


def _shares(problem: Location, prices: Floats, steps: int, watch: Watch) -> tuple[Floats, Floats]:
    """The best prices, and how often each site was open. Later steps count more."""
    best, opened, total = relax(problem, prices), np.zeros(problem.cost.shape[1]), 0
    goal = [best.bound * _AIM]
    for weight, point in enumerate(islice(ascend(problem, prices, goal), steps), 1):
        best = max(best, point, key=lambda relaxed: relaxed.bound)
        goal[0], total = best.bound * _AIM, total + weight
        opened[point.sites] += weight
        if watch.expired:
            break
    return best.prices, opened / total
