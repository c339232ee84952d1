"""The problem in numbers, and its evaluator."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers._geometry import Floats, Ints, totals

# The variance of numbers from 0 to 1 is at most this.
MAX_VARIANCE = 0.25
# A full queue has no finite delay, so load stays this share below capacity.
_HEADROOM = 1e-5


class Layout(NamedTuple):
    """The site and the type of each controller, and the controller of each switch."""

    sites: Ints
    types: Ints
    masters: Ints


class Answer(NamedTuple):
    layout: Layout
    proven: bool = False


class Score(NamedTuple):
    """Equations 4, 7 and 8."""

    delays_ms: Floats
    utilization: Floats
    fault_rates: Floats


@dataclass(frozen=True)
class Problem:
    """Switches and sites are numbered apart: `switches` and `sites` give their nodes.

    `rates` is lambda, by switch. `capacity` and `slack` are omega and beta, by type. `fault_rates`
    has a row for each site and a column for each type. `between_ms` and `linked` are by node.
    """

    switches: Ints
    sites: Ints
    between_ms: Floats
    linked: np.ndarray
    rates: Floats
    capacity: Floats
    slack: Floats
    fault_rates: Floats
    sync_factor: float
    weights: tuple[float, float, float]
    count_is_fixed: bool = False

    @cached_property
    def round_trips_ms(self) -> Floats:
        """A row for each switch, and a column for each site."""
        return 2 * self.between_ms[np.ix_(self.switches, self.sites)]

    @cached_property
    def prices(self) -> tuple[float, float, float]:
        """What a ms of one switch's delay, the variance and the fault rate add to the objective.

        Delay is measured against that of an idle controller on a random site.
        """
        usual_ms = self.round_trips_ms.mean() + 1 / self.capacity.mean()
        delay, balance, fault = self.weights
        return float(delay / usual_ms / len(self.rates)), balance / MAX_VARIANCE, fault

    def sync(self, count: int) -> float:
        return self.sync_factor * (count - 1)

    def room(self, count: int) -> Floats:
        """The requests that each type may take, beside `count` - 1 others: constraint 16."""
        return np.minimum(self.slack, 1 - _HEADROOM) * self.capacity - self.sync(count)

    def roomiest(self, count: int) -> Ints:
        """Each type once, and the largest for the rest. The largest first."""
        ranked = np.argsort(-self.room(count), kind="stable")
        return np.concatenate((np.full(max(0, count - len(ranked)), ranked[0]), ranked[:count]))

    def loads(self, layout: Layout) -> Floats:
        return totals(layout.masters, self.rates, len(layout.sites))

    def allows(self, layout: Layout) -> bool:
        """Constraints 16 to 19, with every type placed if there are that many controllers."""
        count = len(layout.sites)
        return (
            len(set(layout.sites.tolist())) == count
            and len(set(layout.types.tolist())) == min(count, len(self.capacity))
            and bool((self.loads(layout) <= self.room(count)[layout.types] + 1e-9).all())
        )

    def score(self, layout: Layout) -> Score:
        busy = self.loads(layout) + self.sync(len(layout.sites))
        capacity = self.capacity[layout.types]
        trips = self.round_trips_ms[np.arange(len(self.rates)), layout.sites[layout.masters]]
        waits = 1 / (capacity - busy)
        faults = self.fault_rates[layout.sites, layout.types]
        return Score(trips + waits[layout.masters], busy / capacity, faults)

    def objective(self, layout: Layout | None) -> float:
        """Equation 15, normalised; infinite if a constraint is broken."""
        if layout is None or not self.allows(layout):
            return math.inf
        delays_ms, utilization, faults = self.score(layout)
        return float(np.dot(self.prices, (delays_ms.sum(), utilization.var(), faults.prod())))
