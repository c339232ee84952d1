"""Backup controllers for any placement, and what becomes of the switches when controllers fail."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solvers._geometry import Floats

_SLACK = 1e-6


@dataclass(frozen=True)
class Domains:
    """`masters` gives each switch's site, and `room` the most load that each site takes.

    `load` and `distance` are by node. A site at an infinite distance is out of a switch's reach.
    """

    masters: Mapping[int, int]
    room: Mapping[int, float]
    load: Floats
    distance: Floats
    types: Mapping[int, str]
    max_distance: float = math.inf

    @cached_property
    def backups(self) -> dict[int, list[int]]:
        """All other controllers in reach: those of another type first, each group by distance.

        Those beyond `max_distance` come last.
        The very first is the nearest of its group with room, should the switch's master fail alone.
        """
        found = {}
        for master in self.room:
            spare = dict(self._spare)
            kin = {site: self.types.get(site) == self.types.get(master) for site in self.room}
            others = [site for site in self.room if site != master]
            for switch in self._heaviest_first({master}):
                away = self.distance[switch].tolist()
                in_reach = (site for site in others if away[site] < math.inf)
                rank = {s: (away[s] > self.max_distance + _SLACK, kin[s]) for s in in_reach}
                order = sorted(rank, key=lambda site: (rank[site], away[site]))
                group = [site for site in order if rank[site] == rank[order[0]]]
                if (first := self._take(switch, group, spare)) is not None:
                    order.insert(0, order.pop(order.index(first)))
                found[switch] = order
        return found

    @property
    def backups_have_capacity(self) -> bool:
        """Whether, whichever one controller fails, its switches fit on their first backups."""
        for master in self.room:
            spare = dict(self._spare)
            for switch in self._heaviest_first({master}):
                if self._take(switch, self.backups[switch][:1], spare) is None:
                    return False
        return len(self.room) > 1

    def without_room(self, failed: Collection[int]) -> int:
        """How many switches find no living backup with room, each trying its own in order."""
        spare = {site: room for site, room in self._spare.items() if site not in failed}
        orphans = self._heaviest_first(failed)
        return sum(self._take(switch, self.backups[switch], spare) is None for switch in orphans)

    def cut_off(self, failed: Collection[int]) -> int:
        """How many switches reach no living controller."""
        orphans = self._heaviest_first(failed)
        return sum(all(site in failed for site in self.backups[switch]) for switch in orphans)

    def named(self, names: Sequence[str]) -> dict[str, Any]:
        """The fields that every placement in a plan has, but for its controllers."""
        switches = sorted(self.masters)
        return {
            "mapping": {names[switch]: names[self.masters[switch]] for switch in switches},
            "backups": {names[s]: tuple(names[site] for site in self.backups[s]) for s in switches},
            "backups_have_capacity": self.backups_have_capacity,
        }

    @cached_property
    def loads(self) -> dict[int, float]:
        totals = np.bincount(
            np.array(list(self.masters.values()), dtype=int),
            self.load[list(self.masters)],
            len(self.load),
        )
        return {site: float(totals[site]) for site in sorted(self.room)}

    @cached_property
    def _spare(self) -> dict[int, float]:
        return {site: self.room[site] - load for site, load in self.loads.items()}

    def _heaviest_first(self, sites: Collection[int]) -> list[int]:
        ranked = sorted(entry for site in sites for entry in self._members.get(site, ()))
        return [switch for _, switch in ranked]

    @cached_property
    def _members(self) -> dict[int, list[tuple[int, int]]]:
        """Each site's switches, with their rank among all by load."""
        members: dict[int, list[tuple[int, int]]] = {}
        for rank, switch in enumerate(sorted(self.masters, key=lambda switch: -self.load[switch])):
            members.setdefault(self.masters[switch], []).append((rank, switch))
        return members

    def _take(self, switch: int, sites: Sequence[int], spare: dict[int, float]) -> int | None:
        for site in sites:
            if spare.get(site, -1.0) >= self.load[switch] - _SLACK:
                spare[site] -= self.load[switch]
                return site
        return None
