"""Map switches to controllers that are running already, so that the fewest change their master."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netmodel import ControllerType, Placement, Plan
from solvers._geometry import delays_ms, flags
from solvers._lp import Model
from solvers._watch import Watch
from solvers.controllers._problem import Layout
from solvers.controllers._section import (
    DEFAULT_SYNC_FACTOR,
    DEFAULT_WEIGHTS,
    Setting,
    placement,
    pose,
)
from solvers.controllers._terms import terms_of

# A full queue has no finite delay, so delays are worked out for at most this utilisation.
_NEARLY_FULL = 0.99
# A member that is 1% fuller than it need be is worse than moving every switch.
_OVERLOAD_COST = 100

Sites = Mapping[str, str]  # by switch


class Member(NamedTuple):
    """`kind` is its type's position among the types. `reach` has the switches connected to it."""

    name: str
    site: str
    kind: int
    reach: frozenset[str]


class Remapping:
    """A load is a share of what a member may take. `requests` are in thousands a second."""

    def __init__(
        self,
        plan: Plan,
        members: Sequence[Member],
        types: Sequence[ControllerType],
        requests: Mapping[str, float],
        sync_factor: float | None,
        weights: Sequence[float] = DEFAULT_WEIGHTS,
        probes: float = 1.0,
    ) -> None:
        network, earlier = plan.network, plan.controllers
        if sync_factor is None:
            stored = earlier.sync_factor if earlier else None
            sync_factor = DEFAULT_SYNC_FACTOR if stored is None else stored
        self._members = members = sorted(members, key=lambda x: network.position(x.site))
        reached = frozenset[str]().union(*(member.reach for member in members))
        self._switches = [node.id for node in network.nodes if node.id in reached]
        between_ms = delays_ms(network)[0]
        # A control network may join what the links do not.
        apart = np.isinf(between_ms)
        between_ms[apart] = 2 * between_ms[~apart].max() + 1
        self._setting = Setting(
            terms_of(network, plan, []),
            types,
            np.array([requests.get(node.id, 0.0) for node in network.nodes], dtype=float),
            flags(network, self._switches),
        )
        sites = flags(network, (member.site for member in members))
        self._problem = pose(self._setting, between_ms, sites, sync_factor, weights, probes)
        self._types = np.array([member.kind for member in members])
        self._room = np.maximum(self._problem.room(len(members))[self._types], 1e-9)
        self.mean_load = float(self._problem.rates.sum() / self._room.sum())

    def load(self, sites: Sites) -> float:
        """Of the busiest member."""
        return float(self._loads(sites).max())

    def busiest(self, sites: Sites) -> Member:
        return self._members[self._loads(sites).argmax()]

    def delay_ms(self, sites: Sites) -> float:
        """The mean round trip."""
        masters = self._layout(sites).masters
        return float(self._problem.round_trips_ms[np.arange(len(masters)), masters].mean())

    def solve(self, now: Sites, level: float, free: Collection[str], watch: Watch) -> Sites:
        """Bring every load down to `level`, or as near as can be; then move the fewest switches.

        Delay breaks ties. A move to a site in `free` counts only by its delay.
        """
        problem, model = self._problem, Model()
        trips = problem.round_trips_ms / (
            (problem.round_trips_ms.max() or 1) * 2 * len(self._switches)
        )
        excess = model.variable(cost=_OVERLOAD_COST * len(self._switches))
        choices: dict[tuple[int, int], int] = {}
        for s, switch in enumerate(self._switches):
            able = [m for m, member in enumerate(self._members) if switch in member.reach]
            for m in [m for m in able if not problem.barred[s, m]] or able:
                site = self._members[m].site
                move = 0.0 if site == now.get(switch) else 1e-4 * trips.max() if site in free else 1
                choices[s, m] = model.variable(cost=move + trips[s, m], upper=1, integer=True)
            model.constrain(((choices[s, m], 1.0) for m in able if (s, m) in choices), 1, 1)
        for m, room in enumerate(self._room):
            shares = [(x, problem.rates[s] / room) for (s, own), x in choices.items() if own == m]
            model.constrain([*shares, (excess, -1.0)], upper=level)
        start = self._layout(now).masters
        ones = [choices[pair] for pair in enumerate(start.tolist()) if pair in choices]
        values = model.solve(watch, ones=ones).values
        chosen = [x for x, n in choices.items() if values[n] > 0.5] if values else enumerate(start)
        return {self._switches[s]: self._members[m].site for s, m in chosen}

    def section(self, sites: Sites, watch: Watch) -> Placement:
        problem, layout = self._problem, self._layout(sites)
        excess = max(1.0, self.load(sites) / _NEARLY_FULL)
        problem = replace(problem, rates=problem.rates / excess)
        if (problem.room(len(self._members)) <= 0).any():
            problem = replace(problem, sync_factor=0.0)
        found = placement(self._setting, problem, layout, watch, [], "fewest-moves")
        names = {x.site: x.name for x in self._members if x.name != x.site}
        controllers = tuple(replace(x, member=names.get(x.site)) for x in found.controllers)
        return replace(found, controllers=controllers)

    def _layout(self, sites: Sites) -> Layout:
        """A switch that has no site among the members' takes the nearest that it reaches."""
        numbers = {member.site: m for m, member in enumerate(self._members)}
        masters = [
            numbers[sites[switch]]
            if switch in sites
            else min(
                (m for m, member in enumerate(self._members) if switch in member.reach),
                key=self._problem.round_trips_ms[s].__getitem__,
            )
            for s, switch in enumerate(self._switches)
        ]
        return Layout(np.arange(len(numbers)), self._types, np.array(masters, dtype=int))

    def _loads(self, sites: Sites) -> np.ndarray:
        return np.asarray(self._problem.loads(self._layout(sites)) / self._room)
