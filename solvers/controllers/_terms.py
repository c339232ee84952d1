"""What the earlier sections of a plan have fixed, and which binds every later placement."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np

from netmodel import Network, Plan, Upgrade
from netmodel.shared import some
from solvers._backups import Domains
from solvers._geometry import Flags, Floats, flags, totals
from solvers._watch import Infeasible
from solvers.upgrade import flows_by_degree, flows_by_demand

_SLACK = 1e-6
# So many ways to lose controllers are tried, those of the busiest first.
_MAX_FAILURES = 200


@dataclass(frozen=True)
class Terms:
    """`flows` are by node, and `capacity` is the most of them for one controller."""

    network: Network
    flows: Floats
    capacity: float = math.inf
    budget: float | None = None
    switches_cost: float = 0.0
    never: Collection[str] = ()
    max_delay_ms: float = math.inf
    survive: int = 0

    @property
    def affordable(self) -> int:
        """How many controllers the budget buys."""
        if self.budget is None:
            return len(self.flows)
        return math.floor(min(len(self.flows), self.budget - self.switches_cost + _SLACK))

    def sites(self, named: Iterable[str] | None, notes: list[str]) -> Flags:
        """The named nodes, or all, but for those that are ruled out."""
        wanted, never = flags(self.network, named), flags(self.network, self.never)
        if named is not None and (lost := self._names(np.flatnonzero(wanted & never))):
            if not (wanted & ~never).any():
                raise Infeasible(f"the plan's upgrade rules out each of the sites: {some(lost)}")
            notes.append(f"the plan's upgrade rules out these sites: {some(lost)}")
        return wanted & ~never

    def fields(self, domains: Domains, switches: Flags) -> dict[str, Any]:
        """Those that every later placement has, but for its controllers."""
        return {
            **domains.named([node.id for node in self.network.nodes]),
            "unmapped": tuple(self._unmapped(domains, switches)),
            "budget": self.budget,
            "cost": None if self.budget is None else self._cost(domains),
        }

    def breaches(self, domains: Domains, switches: Flags) -> Iterator[str]:
        """A note for each term that a placement breaks."""
        masters = domains.masters
        if unmapped := self._unmapped(domains, switches):
            yield (
                f"switches in a part without a controller ({len(unmapped)}) get none: "
                f"{some(unmapped)}"
            )
        if self.budget is not None and len(domains.room) > self.affordable:
            yield (
                f"with {len(domains.room)} controllers the plan costs {self._cost(domains):g}, "
                f"which passes its budget of {self.budget:g}"
            )
        if never := [name for name in self._names(domains.room) if name in self.never]:
            yield f"controllers stand on sites that the plan's upgrade rules out: {some(never)}"
        delays_ms = {switch: domains.distance[switch, site] for switch, site in masters.items()}
        if late := [switch for switch, ms in delays_ms.items() if ms > self.max_delay_ms + _SLACK]:
            yield (
                f"switches that are farther from their controller than the plan's "
                f"{self.max_delay_ms:g} ms ({len(late)}, up to {max(delays_ms.values()):.3g} ms): "
                f"{some(self._names(late))}"
            )
        flows = totals(np.array(list(masters.values()), dtype=int), self.flows[list(masters)])
        if full := self._names(np.flatnonzero(flows > self.capacity + _SLACK)):
            yield (
                f"controllers for {self.capacity:g} flows each are overloaded, with up to "
                f"{flows.max():g}: {some(full)}"
            )
        if self.survive and (weakness := self._weakness(domains, flows.sum())):
            failures = f"{self.survive} controller failure{'s' * (self.survive != 1)}"
            yield f"the plan should survive {failures}, but {weakness}"

    def _weakness(self, domains: Domains, flows: float) -> str | None:
        within = "" if self.max_delay_ms == math.inf else f" within {self.max_delay_ms:g} ms"
        if bare := [
            switch
            for switch, backups in domains.backups.items()
            if (domains.distance[switch, backups] <= self.max_delay_ms + _SLACK).sum()
            < self.survive
        ]:
            return f"{len(bare)} switches have too few backups{within}: {some(self._names(bare))}"
        if flows > (len(domains.room) - self.survive) * self.capacity + _SLACK:
            return "the other controllers lack room for its flows"
        busiest = sorted(domains.room, key=lambda site: -domains.loads[site])
        for dead in islice(combinations(busiest, self.survive), _MAX_FAILURES):
            if count := domains.without_room(dead):
                return f"without {some(self._names(dead))}, {count} switches find no room"
        return None

    def _cost(self, domains: Domains) -> float:
        return round(self.switches_cost + len(domains.room), 9)

    def _unmapped(self, domains: Domains, switches: Flags) -> list[str]:
        return self._names(n for n in np.flatnonzero(switches) if n not in domains.masters)

    def _names(self, nodes: Iterable[Any]) -> list[str]:
        return [self.network.nodes[node].id for node in sorted(nodes)]


def terms_of(network: Network, plan: Plan | None, notes: list[str]) -> Terms:
    if not (upgrade := plan.upgrade if plan else None):
        return Terms(network, _by_node(network, flows_by_degree(network)))
    return Terms(
        network,
        flows=_by_node(network, upgrade.switch_flows or _flows_counted(network, upgrade, notes)),
        capacity=upgrade.controller_capacity,
        budget=upgrade.budget,
        switches_cost=upgrade.cost - len(upgrade.controllers),
        never=upgrade.never,
        max_delay_ms=math.inf if upgrade.max_delay_ms is None else upgrade.max_delay_ms,
        survive=upgrade.survive,
    )


def kept_rates(
    rates: Mapping[str, float], switches: Sequence[str], notes: list[str]
) -> dict[str, float]:
    """An earlier section's request rates, for switches that may have changed since."""
    usual = float(np.mean(list(rates.values()) or [0.0]))
    if new := [name for name in switches if name not in rates]:
        notes.append(
            f"switches without a request rate in the plan ({len(new)}) take the mean, {usual:.4g}"
        )
    return {name: rates.get(name, usual) for name in switches}


def _by_node(network: Network, values: Mapping[str, float]) -> Floats:
    return np.array([values.get(node.id, 0.0) for node in network.nodes], dtype=float)


def _flows_counted(network: Network, upgrade: Upgrade, notes: list[str]) -> Mapping[str, float]:
    """An older file lacks the flows, but its controllers' loads tell how they were counted."""

    def explains(flows: Mapping[str, float]) -> bool:
        loads = dict.fromkeys((c.site for c in upgrade.controllers), 0.0)
        for switch, site in upgrade.mapping.items():
            loads[site] += flows[switch]
        return all(math.isclose(c.load, loads[c.site]) for c in upgrade.controllers)

    if explains(by_degree := flows_by_degree(network)):
        return by_degree
    if network.demands and explains(by_demand := flows_by_demand(network)):
        return by_demand
    notes.append(
        "the plan does not say how many flows each switch has, so each has one for each link; "
        "run `plan upgrade` again to store them"
    )
    return by_degree
