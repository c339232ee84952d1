"""The problem in numbers, and its evaluator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from solvers._geometry import Flags, Floats, Ints, totals

# The variance of numbers from 0 to 1 is at most this.
MAX_VARIANCE = 0.25
# A full queue has no finite delay, so load stays this share below capacity.
_HEADROOM = 1e-5
DEFAULT_GENERATIONS = 1000


def usable(capacity: Floats, slack: Floats, sync: float) -> Floats:
    """The requests that a controller may take, beside the load of keeping in step: (16)."""
    return np.minimum(slack, 1 - _HEADROOM) * capacity - sync


class Layout(NamedTuple):
    """The site and the type of each controller, and the controller of each switch."""

    sites: Ints
    types: Ints
    masters: Ints


class Answer(NamedTuple):
    """`fell_back` says that the method's own subnets did not fit, so it took the first layout's."""

    layout: Layout
    proven: bool = False
    fell_back: bool = False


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
    No controller may have more than `max_flows` of the switches' `flows`, nor be farther from one
    than `max_delay_ms`. `diversity` is the number of types to place, if there are that many
    controllers. A switch has `spares` more controllers within that delay, if there are the sites.
    So far the controllers are at `known_nodes`, and each switch's at `known_masters`, or -1.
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
    flows: Floats
    known_masters: Ints
    diversity: int
    most_controllers: int
    max_flows: float = math.inf
    max_delay_ms: float = math.inf
    spares: int = 0
    known_nodes: Sequence[int] = ()
    generations: int = DEFAULT_GENERATIONS

    def within(self, parts: Sequence[int], least_sites: int) -> "Problem":
        """For the switches of these parts, and with their sites if those are enough."""
        kept = np.isin(self.parts, parts)
        sites = np.isfinite(self._one_way_ms[kept]).any(axis=0)
        sites |= sites.sum() < least_sites
        return replace(
            self,
            switches=self.switches[kept],
            rates=self.rates[kept],
            flows=self.flows[kept],
            known_masters=self.known_masters[kept],
            sites=self.sites[sites],
            fault_rates=self.fault_rates[sites],
        )

    @cached_property
    def parts(self) -> Ints:
        """Of each switch, numbered from 0."""
        firsts = np.isfinite(self.between_ms[self.switches]).argmax(axis=1)
        return np.unique(firsts, return_inverse=True)[1]

    @cached_property
    def site_parts(self) -> Ints:
        """Of each site, a number that only those in the same part share."""
        return np.asarray(np.isfinite(self.between_ms[self.sites]).argmax(axis=1))

    @cached_property
    def sites_in_part(self) -> Ints:
        members = np.unique(self.parts, return_index=True)[1]
        return np.asarray(np.isfinite(self._one_way_ms[members]).sum(axis=1))

    @cached_property
    def site_numbers(self) -> Ints:
        """By node, with -1 for one that is no site, and for the node -1."""
        numbers = np.full(len(self.between_ms) + 1, -1)
        numbers[self.sites] = range(len(self.sites))
        return numbers

    @cached_property
    def needs(self) -> Floats:
        """A row for each switch: its requests, and its flows if they could fill a controller."""
        return np.column_stack((self.rates, self.flows * (self.flows.sum() > self.max_flows)))

    @property
    def flow_capacity(self) -> float:
        """The limit of the second of the `needs`, which is finite."""
        return self.max_flows if self.max_flows < math.inf else 1.0

    @cached_property
    def _one_way_ms(self) -> Floats:
        return self.between_ms[np.ix_(self.switches, self.sites)]

    @cached_property
    def barred(self) -> Flags:
        """Which switch may not have its controller at which site.

        One for which every site is too far may have any that it reaches.
        """
        late = self._one_way_ms > self.max_delay_ms + 1e-9
        return np.isinf(self._one_way_ms) | (late & ~late.all(axis=1, keepdims=True))

    @cached_property
    def round_trips_ms(self) -> Floats:
        """A row for each switch, and a column for each site. Finite also where it is barred."""
        return 2 * _finite(self._one_way_ms)

    @cached_property
    def steered_ms(self) -> Floats:
        """The round trips, made so long where they are barred that a search avoids them."""
        trips = self.round_trips_ms
        return trips + self.barred * (trips.max() + 1) * len(trips) if self.barred.any() else trips

    @cached_property
    def among_switches_ms(self) -> Floats:
        return _finite(self.between_ms[np.ix_(self.switches, self.switches)])

    @cached_property
    def prices(self) -> tuple[float, float, float]:
        """What a ms of one switch's delay, the variance and the fault rate add to the objective.

        Delay is measured against that of an idle controller on a random site.
        """
        usual_ms = (
            self.round_trips_ms[np.isfinite(self._one_way_ms)].mean() + 1 / self.capacity.mean()
        )
        delay, balance, fault = self.weights
        return float(delay / usual_ms / len(self.rates)), balance / MAX_VARIANCE, fault

    @cached_property
    def wanted_near(self) -> Ints:
        """How many controllers each switch should have at sites that are not barred."""
        return np.asarray(np.clip((~self.barred).sum(axis=1), 1, self.spares + 1))

    def backed(self, sites: Ints) -> Flags:
        """For each row of sites, whether it gives every switch the controllers that it wants."""
        if not self.barred.any():
            return np.full(sites.shape[:-1], sites.shape[-1] >= self.wanted_near.max())
        near = (~self.barred[:, sites]).sum(axis=-1)
        return np.asarray((self.wanted_near <= near.T).all(axis=-1))

    def sync(self, count: int) -> float:
        return self.sync_factor * (count - 1)

    def room(self, count: int) -> Floats:
        """The requests that each type may take, beside `count` - 1 others."""
        return usable(self.capacity, self.slack, self.sync(count))

    def limits(self, types: Ints) -> Floats:
        """The requests and flows that each of these controllers may take, to set beside `needs`."""
        count = len(types)
        return np.column_stack((self.room(count)[types], np.full(count, self.flow_capacity)))

    def roomiest(self, count: int) -> Ints:
        """Each type once, and the largest for the rest. The largest first."""
        ranked = np.argsort(-self.room(count), kind="stable")[: self.diversity]
        return np.concatenate((np.full(max(0, count - len(ranked)), ranked[0]), ranked[:count]))

    def centred(self, types: Ints, masters: Ints) -> Layout:
        """Give each group of switches the site nearest to it, no two the same."""
        return Layout(
            linear_sum_assignment(by_group(masters, len(types), self.steered_ms))[1], types, masters
        )

    def loads(self, layout: Layout) -> Floats:
        return totals(layout.masters, self.rates, len(layout.sites))

    def allows(self, layout: Layout) -> bool:
        """Constraints 16 to 19, with enough types placed; and the limits of delay and flows."""
        count = len(layout.sites)
        return (
            len(set(layout.sites.tolist())) == count
            and len(set(layout.types.tolist())) >= min(count, self.diversity)
            and not self.barred[np.arange(len(self.rates)), layout.sites[layout.masters]].any()
            and bool(self.backed(layout.sites))
            and totals(layout.masters, self.needs[:, 1]).max() <= self.flow_capacity + 1e-9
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
        return self.value(self.score(layout))

    def value(self, score: Score) -> float:
        delays_ms, utilization, faults = score
        return float(np.dot(self.prices, (delays_ms.sum(), utilization.var(), faults.prod())))


def by_group(masters: Ints, count: int, rows: Floats) -> Floats:
    """For each controller, the sum of its switches' rows."""
    return np.asarray((masters == np.arange(count)[:, None]) @ rows)


def _finite(delays_ms: Floats) -> Floats:
    """Separate parts are farther apart than any two nodes within one."""
    apart = np.isinf(delays_ms)
    return np.where(apart, 4 * delays_ms[~apart].max(initial=0) + 1, delays_ms)
