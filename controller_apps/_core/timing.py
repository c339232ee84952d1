"""Timers and rate limits that are told the time instead of reading a clock."""

import math
from collections.abc import Hashable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import Generic, TypeVar

_K = TypeVar("_K", bound=Hashable)
_FEW_KEYS = 256


class Timers(Generic[_K]):
    """At most one deadline for each key. Costs nothing while none is due."""

    def __init__(self) -> None:
        self._deadlines: dict[_K, float] = {}
        self._heap: list[tuple[float, int, _K]] = []
        self._order = count()

    def __contains__(self, key: object) -> bool:
        return key in self._deadlines

    def __iter__(self) -> Iterator[_K]:
        return iter(self._deadlines)

    def __len__(self) -> int:
        return len(self._deadlines)

    def set(self, key: _K, deadline: float) -> None:
        self._deadlines[key] = deadline
        heappush(self._heap, (deadline, next(self._order), key))

    def cancel(self, key: _K) -> None:
        self._deadlines.pop(key, None)

    def pop_due(self, now: float, most: float = math.inf) -> list[_K]:
        due: list[_K] = []
        while self._heap and self._heap[0][0] <= now and len(due) < most:
            deadline, _, key = heappop(self._heap)
            if self._deadlines.get(key) == deadline:
                del self._deadlines[key]
                due.append(key)
        return due


class RateLimit(Generic[_K]):
    """A token bucket for each key. Buckets that are full again are forgotten from time to time."""

    def __init__(self, per_second: float, burst: int) -> None:
        self._cost_s = 1 / per_second
        self._burst_s = (burst - 0.5) / per_second
        self._full_at: dict[_K, float] = {}
        self._sweep_at = _FEW_KEYS

    def allow(self, key: _K, now: float) -> bool:
        full_at = max(self._full_at.get(key, now), now)
        if full_at - now > self._burst_s:
            return False
        self._full_at[key] = full_at + self._cost_s
        if len(self._full_at) > self._sweep_at:
            self._full_at = {key: at for key, at in self._full_at.items() if at > now}
            self._sweep_at = _FEW_KEYS + 2 * len(self._full_at)
        return True
