"""Local search on the objective itself: move switches, move controllers, change types."""

import numpy as np

from solvers._geometry import Floats, Ints, totals
from solvers._watch import Watch
from solvers.controllers._problem import Layout, Problem, by_group

_GAIN = 1e-10
# While overload is allowed, a queue counts as no fuller than this share below its capacity.
_SOFT_HEADROOM = 0.003
_SOFT_PENALTY = 1.5
_HARD_PENALTY = 1e7
_BARRED_PENALTY = 1e4
# A step looks at no more switches, or cells of types, than this. It then stays short and small.
_MAX_SWITCHES = 1000
_MAX_CELLS = 2**20


def improve(problem: Problem, layout: Layout, watch: Watch) -> Layout:
    """Overload is first merely dear, so that switches can pass through full controllers.

    The result may still be overloaded.
    """
    for soft in (True, False):
        state = _State(problem, layout, soft)
        while not watch.expired and (
            state.move_switches() or state.move_controllers() or state.change_types()
        ):
            pass
        layout = Layout(state.sites, state.types, state.masters)
    return layout


def relieve(problem: Problem, layout: Layout, watch: Watch) -> Layout:
    """Only move switches, and only until nothing is overloaded."""
    state = _State(problem, layout, soft=False)
    while not problem.allows(layout := layout._replace(masters=state.masters)):
        if watch.expired or not state.move_switches():
            break
    return layout


class _State:
    def __init__(self, problem: Problem, layout: Layout, soft: bool) -> None:
        self.sites, self.types, self.masters = (part.copy() for part in layout)
        self._problem = problem
        self._count = len(layout.sites)
        self._sync = problem.sync(self._count)
        self._room = problem.room(self._count)
        self._per_ms, self._per_variance, self._per_fault = problem.prices
        self._least_gap = problem.capacity - self._sync - self._room
        # An excess of one switch's requests, against sending one switch to a random site.
        self._penalty = _HARD_PENALTY / len(problem.rates) / (problem.rates.mean() or 1.0)
        self._flows = problem.needs[:, 1]
        self._per_flow = _HARD_PENALTY / len(problem.rates) / (self._flows.mean() or 1.0)
        self._costs = self._per_ms * problem.round_trips_ms
        self._costs[problem.barred] += _BARRED_PENALTY / len(problem.rates)
        self._rng = np.random.default_rng(0)
        if soft:
            self._per_flow *= _SOFT_PENALTY / _HARD_PENALTY
            self._least_gap = np.maximum(self._least_gap, _SOFT_HEADROOM * problem.capacity)
            self._penalty *= _SOFT_PENALTY / _HARD_PENALTY

    def move_switches(self) -> bool:
        """Shifts and swaps, the best first, with each controller in one at most."""
        problem, count, masters = self._problem, self._count, self.masters
        loads, sizes = totals(masters, problem.rates, count), np.bincount(masters, None, count)
        own, shares = self._own(self.types, loads, sizes)
        # Each controller also has a switch without requests or delay. To swap with it is to shift.
        some = np.arange(len(masters))
        if len(some) > _MAX_SWITCHES:
            some = self._rng.choice(some, _MAX_SWITCHES, replace=False)
        at, none = np.append(masters[some], np.arange(count)), np.zeros(count)
        rates, real = np.append(problem.rates[some], none), np.arange(len(at)) < len(some)
        trips = np.vstack((self._costs[np.ix_(some, self.sites)], np.zeros((count, count))))
        # Row a, column b: the change at b's controller if a takes b's place.
        after, new_shares = self._own(
            self.types[at], (loads[at] - rates) + rates[:, None], (sizes[at] - real) + real[:, None]
        )
        after += trips[:, at] - trips[np.arange(len(at)), at][:, None] - own[at]
        if self._flows.any():
            flows, held = (
                np.append(self._flows[some], none),
                totals(masters, self._flows, count)[at],
            )
            after += self._for_flows(held - flows + flows[:, None]) - self._for_flows(held)
        total, drift = shares.sum(), new_shares - shares[at]
        drift = drift + drift.T
        change = after + after.T - self._per_variance / count**2 * drift * (2 * total + drift)
        change[at[:, None] >= at] = 0.0
        firsts, seconds = np.nonzero(change < -_GAIN - 1e-13 * own.sum())
        busy: set[int] = set()
        before = self._value()
        for n in np.argsort(change[firsts, seconds])[: 20 * count].tolist():
            a, b = firsts[n], seconds[n]
            if at[a] not in busy and at[b] not in busy:
                old = self.masters.copy()
                for switch, master in ((a, at[b]), (b, at[a])):
                    if real[switch]:
                        self.masters[some[switch]] = master
                # The moves meet in the mean utilisation, so a later one may no longer pay.
                if (value := self._value()) < before:
                    before = value
                    busy |= {at[a], at[b]}
                else:
                    self.masters = old
        return bool(busy)

    def move_controllers(self) -> bool:
        problem, moved = self._problem, False
        trips = by_group(self.masters, self._count, self._costs)
        for controller in range(self._count):
            others = np.arange(self._count) != controller
            rest = problem.fault_rates[self.sites[others], self.types[others]].prod()
            faults = rest * problem.fault_rates[:, self.types[controller]]
            costs = trips[controller] + self._per_fault * faults
            costs[self.sites[others]] = np.inf
            if problem.spares:
                lacking = (~problem.barred[:, self.sites[others]]).sum(axis=1) < problem.wanted_near
                costs += _BARRED_PENALTY * problem.barred[lacking].sum(axis=0) / len(lacking)
            if costs.min() < costs[self.sites[controller]] - _GAIN:
                self.sites[controller], moved = costs.argmin(), True
        return moved

    def change_types(self) -> bool:
        options = self._other_types()
        loads = totals(self.masters, self._problem.rates, self._count)
        values = self._shared(options, loads, np.bincount(self.masters, None, self._count))
        if values.min() >= values[0] - _GAIN - 1e-13 * values[0]:
            return False
        self.types = options[values.argmin()]
        return True

    def _other_types(self) -> Ints:
        """The types as they are, then with two exchanged, then with one replaced."""
        types, kinds = self.types, len(self._problem.capacity)
        a, b = np.nonzero(np.triu(types[:, None] != types))
        if len(a) > (most := _MAX_CELLS // self._count):
            some = self._rng.choice(len(a), most, replace=False)
            a, b = a[some], b[some]
        exchanged = np.tile(types, (len(a), 1))
        exchanged[np.arange(len(a)), a], exchanged[np.arange(len(a)), b] = types[b], types[a]
        one, kind = np.divmod(np.arange(self._count * kinds), kinds)
        replaced = np.tile(types, (len(one), 1))
        replaced[np.arange(len(one)), one] = kind
        distinct = sum((replaced == n).any(axis=1).astype(int) for n in range(kinds))
        return np.vstack(
            (types, exchanged, replaced[distinct >= min(self._count, self._problem.diversity)])
        )

    def _for_flows(self, flows: Floats) -> Floats:
        return self._per_flow * np.maximum(0.0, flows - self._problem.flow_capacity)

    def _own(self, types: Ints, loads: Floats, sizes: np.ndarray) -> tuple[Floats, Floats]:
        """What controllers add by queues, overload and squared utilisation; and that share."""
        capacity, busy = self._problem.capacity[types], loads + self._sync
        shares = busy / capacity
        cost = self._per_ms * sizes / np.maximum(capacity - busy, self._least_gap[types])
        cost += self._penalty * np.maximum(0.0, loads - self._room[types])
        return cost + self._per_variance / self._count * shares**2, shares

    def _shared(self, types: Ints, loads: Floats, sizes: np.ndarray) -> Floats:
        """All but propagation, for each row of types."""
        own, shares = self._own(types, loads, sizes)
        faults = self._problem.fault_rates[self.sites, types].prod(axis=-1)
        mean = shares.sum(axis=-1) / self._count
        return np.asarray(
            own.sum(axis=-1) - self._per_variance * mean**2 + self._per_fault * faults
        )

    def _value(self) -> float:
        problem, masters = self._problem, self.masters
        loads = totals(masters, problem.rates, self._count)
        trips = self._costs[np.arange(len(masters)), self.sites[masters]].sum()
        shared = self._shared(self.types, loads, np.bincount(masters, None, self._count))
        return float(shared + trips + self._for_flows(totals(masters, self._flows)).sum())
