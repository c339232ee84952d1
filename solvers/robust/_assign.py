"""Types for the controllers of a placement, and a controller for each switch."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np

from netmodel import ControllerType, Placed, Placement, Robustness
from netmodel.shared import some
from solvers._backups import Domains
from solvers._geometry import Flags, Floats, Ints, totals
from solvers._lp import Model
from solvers._watch import Watch
from solvers.controllers.shared import DEFAULT_SYNC_FACTOR, Terms, kept_rates, usable
from solvers.robust._game import TOLERANCE, Move

_MAX_PAIRS = 20_000
# Against a switch that is too far from its controller, an overload of one switch's worth.
_OVERLOAD = 1000.0


@dataclass(frozen=True)
class Typing:
    """The types in a plan, the `mix` that it placed, and the switches' request rates."""

    types: tuple[ControllerType, ...]
    mix: tuple[str, ...]
    rates: Mapping[str, float]
    sync_factor: float

    def room(self, count: int) -> dict[str, float]:
        capacity, slack = np.array([(kind.capacity, kind.slack) for kind in self.types]).T
        room = usable(capacity, slack, self.sync_factor * (count - 1)).tolist()
        return {kind.name: most for kind, most in zip(self.types, room, strict=True)}

    def mix_of(self, count: int) -> list[str]:
        """One of each type and then the others, the largest first; and then over again."""
        room = self.room(count)
        each = sorted(dict.fromkeys(self.mix), key=lambda name: -room[name])
        rest = sorted((Counter(self.mix) - Counter(each)).elements(), key=lambda name: -room[name])
        return sorted(islice(cycle(each + rest), count), key=lambda name: -room[name])


def typing_of(
    placed: Placed | None, earlier: Placement | None, switches: Sequence[str], notes: list[str]
) -> Typing | None:
    """That of `placed`, if its controllers have types. `earlier` has the sync factor."""
    if not (isinstance(placed, Placement | Robustness) and placed.types and placed.controllers):
        return None
    mix = tuple(str(controller.type) for controller in placed.controllers)
    factor = earlier.sync_factor if earlier else None
    rates = kept_rates(placed.rates, switches, notes)
    return Typing(placed.types, mix, rates, DEFAULT_SYNC_FACTOR if factor is None else factor)


@dataclass(frozen=True)
class Assigner:
    """Loads are request rates if there is a `typing`, and else flows."""

    terms: Terms
    typing: Typing | None
    delays_ms: Floats
    counted: Flags

    @cached_property
    def _load(self) -> Floats:
        if not self.typing:
            return self.terms.flows
        return np.array([self.typing.rates.get(node.id, 0.0) for node in self.terms.network.nodes])

    def as_planned(self, placed: Placed) -> Domains:
        position = self.terms.network.position
        masters = {position(switch): position(site) for switch, site in placed.mapping.items()}
        types = {position(c.site): c.type or "" for c in placed.controllers}
        return self._domains(masters, types)

    def assign(self, sites: Move, watch: Watch, solver: str) -> Domains:
        """Each switch takes the nearest controller with room. If that breaks a limit, we solve."""
        switches = np.flatnonzero(self.counted & np.isfinite(self.delays_ms[:, sites]).any(axis=1))
        mix = self.typing.mix_of(len(sites)) if self.typing else [""] * len(sites)
        room = self.typing.room(len(sites)) if self.typing else {"": math.inf}
        packing = _Packing(
            delays_ms=self.delays_ms[:, sites][switches],
            needs=np.column_stack((self._load, self.terms.flows))[switches],
            room=np.array([(room[name], self.terms.capacity) for name in mix]),
            max_delay_ms=self.terms.max_delay_ms,
        )
        best = packing.greedily(np.isin(switches, sites))
        if packing.harm(*best) > TOLERANCE and (solved := packing.by_program(watch, solver)):
            best = min(solved, best, key=lambda found: round(packing.harm(*found), 4))
        masters = dict(zip(switches.tolist(), np.take(sites, best[0]).tolist(), strict=True))
        return self._domains(masters, {s: mix[n] for s, n in zip(sites, best[1], strict=True)})

    def breaches(self, domains: Domains) -> Iterator[str]:
        yield from self.terms.breaches(domains, self.counted)
        if not self.typing:
            if self.terms.capacity == math.inf:
                yield "controllers have no capacity limit here"
            return
        nodes, room = self.terms.network.nodes, domains.room
        if full := [
            f"{nodes[site].id} ({domains.types[site]}, {load:.4g} of {room[site]:.4g})"
            for site, load in domains.loads.items()
            if load > room[site] + TOLERANCE
        ]:
            yield f"controllers get more requests than their type takes: {some(full)}"
        if len(placed := set(domains.types.values())) < len(kinds := set(self.typing.mix)):
            yield f"{len(room)} controllers are of {len(placed)} of the plan's {len(kinds)} types"

    def _domains(self, masters: Mapping[int, int], types: Mapping[int, str]) -> Domains:
        capacity = dict.fromkeys(types, self.terms.capacity)
        domains = Domains(
            masters, capacity, self._load, self.delays_ms, {}, self.terms.max_delay_ms
        )
        if not self.typing:
            return domains
        room = self.typing.room(len(types))
        return replace(domains, room={s: room[name] for s, name in types.items()}, types=types)


@dataclass(frozen=True)
class _Packing:
    """`needs` of switches and `room` of controllers have a column for load and one for flows.

    An answer is each switch's site, and each site's controller. The largest controller is first.
    """

    delays_ms: Floats
    needs: Floats
    room: Floats
    max_delay_ms: float

    @cached_property
    def _late(self) -> Flags:
        return self.delays_ms > self.max_delay_ms + TOLERANCE

    @cached_property
    def _prices(self) -> Floats:
        return np.asarray(_OVERLOAD * len(self.needs) / np.maximum(self.needs.sum(axis=0), 1e-9))

    def harm(self, masters: Ints, controllers: Ints) -> float:
        loads = np.column_stack([totals(masters, need, len(self.room)) for need in self.needs.T])
        excess = np.maximum(0.0, loads - self.room[controllers]).sum(axis=0)
        return float(excess @ self._prices + self._late[np.arange(len(masters)), masters].sum())

    def greedily(self, first: Flags) -> tuple[Ints, Ints]:
        """The site that is nearest to most load gets the largest controller."""
        drawn = totals(self.delays_ms.argmin(axis=1), self.needs[:, 0], len(self.room))
        controllers = np.argsort(np.argsort(-drawn, kind="stable"))
        left, masters = self.room[controllers], np.zeros(len(self.needs), dtype=int)
        for switch in np.lexsort((-self.needs[:, 0], ~first)):
            delays_ms, need = self.delays_ms[switch], self.needs[switch]
            excess = np.clip(need - left, 0.0, need) @ self._prices
            masters[switch] = np.lexsort((delays_ms, excess.round(6), np.isinf(delays_ms)))[0]
            left[masters[switch]] -= need
        return masters, controllers

    def by_program(self, watch: Watch, solver: str) -> tuple[Ints, Ints] | None:
        """The least harm, and then the least delay."""
        near = np.isfinite(self.delays_ms)
        if near.sum() > _MAX_PAIRS or watch.expired:
            return None
        model, serves = Model(), np.full(near.shape, -1)
        costs = self._late + self.delays_ms / (2 * self.delays_ms[near].max() * len(near) + 1e-9)
        for row, own, prices in zip(serves, near, costs, strict=True):
            row[own] = [model.variable(cost=c, upper=1, integer=True) for c in prices[own].tolist()]
            model.constrain(((x, 1) for x in row[own].tolist()), 1, 1)
        sizes, kinds = np.unique(
            np.minimum(self.room, self.needs.sum(axis=0)), axis=0, return_inverse=True
        )
        placed = [[model.variable(upper=1, integer=True) for _ in sizes] for _ in self.room]
        for same, count in zip(
            zip(*placed, strict=True), np.bincount(kinds.ravel()).tolist(), strict=True
        ):
            model.constrain(((y, 1) for y in same), count, count)
        for here, column in zip(placed, serves.T, strict=True):
            model.constrain(((y, 1) for y in here), 1, 1)
            for need, most, price in zip(self.needs.T, sizes.T, self._prices.tolist(), strict=True):
                variables = [*column[column >= 0].tolist(), *here, model.variable(cost=price)]
                factors = [*need[column >= 0].tolist(), *(-most).tolist(), -1.0]
                model.constrain(zip(variables, factors, strict=True), upper=0)
        if (values := model.solve(watch, solver).values) is None:
            return None
        chosen, controllers = np.array(values) > 0.5, np.zeros(len(self.room), dtype=int)
        by_size = np.argsort(chosen[np.array(placed)].argmax(axis=1), kind="stable")
        controllers[by_size] = np.argsort(kinds.ravel(), kind="stable")
        return (chosen[serves] & near).argmax(axis=1), controllers
