"""Whether controllers have room, whichever of them fail.

A switch turns to the first controller of its line that lives, as it does in a running network.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

SLACK = 1e-6

# For each upgraded switch: the site of its master, then those of the backups that the plan needs.
Lineup = Mapping[int, tuple[int, ...]]
# The flows that come to one controller once all the controllers of a set have failed.
_Waiting = dict[frozenset[int], float]

# A search for the worst failure that takes more steps counts as finding no room.
_MOST_STEPS = 500


class Room:
    """Lines under construction, and what they ask of each controller."""

    def __init__(self, flows: Sequence[float], capacity: float, survive: int) -> None:
        self.lineup: dict[int, tuple[int, ...]] = {}
        self._flows, self._capacity, self._survive = flows, capacity + SLACK, survive
        self._waiting: defaultdict[int, _Waiting] = defaultdict(dict)

    @property
    def sites(self) -> set[int]:
        return {site for site, waiting in self._waiting.items() if waiting}

    @property
    def suffices(self) -> bool:
        return not any(_exceeds(w, self._survive, self._capacity) for w in self._waiting.values())

    def load(self, site: int) -> float:
        """While no controller has failed."""
        return self._waiting[site].get(frozenset(), 0.0)

    def takes(self, switch: int, site: int) -> bool:
        """Whether the site has room to come next in the switch's line."""
        spare = self._capacity - self._flows[switch]
        return self.load(site) <= spare and not _exceeds(*self._ahead(switch, site), spare)

    def strain(self, switch: int, site: int) -> float:
        """No more flows than this are at the site when the switch would turn to it."""
        waiting, failures = self._ahead(switch, site)
        return _most(waiting, _blame(waiting), failures)

    def add(self, switch: int, *sites: int) -> None:
        for site in sites:
            line, waiting = self.lineup.get(switch, ()), self._waiting[site]
            waiting[frozenset(line)] = waiting.get(frozenset(line), 0.0) + self._flows[switch]
            self.lineup[switch] = (*line, site)

    def remove(self, switch: int) -> tuple[int, ...]:
        line = self.lineup.pop(switch, ())
        for place, site in enumerate(line):
            waiting, ahead = self._waiting[site], frozenset(line[:place])
            waiting[ahead] = waiting.get(ahead, 0.0) - self._flows[switch]
            if waiting[ahead] < SLACK**2:
                del waiting[ahead]
        return line

    def _ahead(self, switch: int, site: int) -> tuple[_Waiting, int]:
        line = self.lineup.get(switch, ())
        left = self._survive - len(line)
        return _after(self._waiting[site], frozenset(line), left), left


def _after(waiting: _Waiting, failed: frozenset[int], failures: int) -> _Waiting:
    """What can still come, once these have failed and `failures` more may."""
    rest: _Waiting = {}
    for ahead, flows in waiting.items():
        if len(living := ahead - failed) <= failures:
            rest[living] = rest.get(living, 0.0) + flows
    return rest


def _blame(waiting: _Waiting) -> dict[int, float]:
    """Each set's flows, shared among its members."""
    blame: dict[int, float] = {}
    for ahead, flows in waiting.items():
        for site in ahead:
            blame[site] = blame.get(site, 0.0) + flows / len(ahead)
    return blame


def _most(waiting: _Waiting, blame: dict[int, float], failures: int) -> float:
    return waiting.get(frozenset(), 0.0) + sum(sorted(blame.values(), reverse=True)[:failures])


def _exceeds(waiting: _Waiting, failures: int, room: float) -> bool:
    """Branch and bound: the controller that is most to blame either fails or lives."""
    cases = [(waiting, failures)]
    for _ in range(_MOST_STEPS):
        if not cases:
            return False
        waiting, failures = cases.pop()
        if waiting.get(frozenset(), 0.0) > room:
            return True
        if _most(waiting, blame := _blame(waiting), failures) > room:
            site = max(blame, key=blame.__getitem__)
            cases.append(({k: v for k, v in waiting.items() if site not in k}, failures))
            cases.append((_after(waiting, frozenset([site]), failures - 1), failures - 1))
    return True
