"""One switch's fast-failover groups.

A group stands for a pair of ports, not for a flow. Flows share it, it never changes, and it stays
for good, so it costs one rule change however many flows come and go.
"""

from collections.abc import Mapping

from controller_apps._core.messages import OUR_GROUPS, Failover


class Groups:
    """`found` are those that the switch has already. None is one that we cannot use."""

    def __init__(self, found: Mapping[int, Failover | None]) -> None:
        self.refused = False
        self._numbers = {failover: number for number, failover in found.items() if failover}
        self._taken = set(found)
        self._by_xid: dict[int, Failover] = {}

    def find(self, failover: Failover) -> int | None:
        return self._numbers.get(failover)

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
        self._numbers.pop(self._by_xid.pop(xid), None)
        first, self.refused = not self.refused, True
        return first
