"""One switch's fast-failover groups.

A group stands for a pair of ports, not for a flow. Flows share it, it never changes, and it
outlasts them for a while, so it costs one rule change however many flows come and go.
"""

from collections.abc import Collection, Mapping

from controller_apps._core.messages import OUR_GROUPS, Failover


class Groups:
    """`found` are those that the switch has already. None is one that we cannot use."""

    def __init__(self, found: Mapping[int, Failover | None]) -> None:
        self.refused = False
        self._has_complained = False
        self._unused: set[int] = set()
        self._numbers = {failover: number for number, failover in found.items() if failover}
        self._taken = set(found)
        self._by_xid: dict[int, Failover] = {}

    def __bool__(self) -> bool:
        return bool(self._taken)

    def find(self, failover: Failover) -> int | None:
        return self._numbers.get(failover)

    def sweep(self, used: Collection[Failover | None]) -> set[int]:
        """Forget and return those that were unused at the last sweep too. None is in flight."""
        unused = self._taken - {self._numbers.get(x) for x in used if x}
        gone, self._unused = unused & self._unused, unused - self._unused
        self._taken -= gone
        self._by_xid.clear()
        if gone:
            self._numbers = {x: number for x, number in self._numbers.items() if number not in gone}
            self.refused = False  # it may have been out of room
        return gone

    def add(self, failover: Failover, xid: int) -> int:
        free = (number for number in OUR_GROUPS if number not in self._taken)
        number = self._numbers[failover] = next(free, OUR_GROUPS[0])
        self._taken.add(number)
        self._by_xid[xid] = failover
        return number

    def on_refused(self, xid: int) -> bool:
        """Say whether this is the first group that the switch refuses."""
        if xid not in self._by_xid:
            return False
        self._taken.discard(self._numbers.pop(self._by_xid.pop(xid), 0))
        first, self._has_complained, self.refused = not self._has_complained, True, True
        return first
