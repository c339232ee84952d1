"""One switch's fast-failover groups.

A group stands for a pair of ports, not for a flow. Flows share it, it never changes, and it stays
until the switch reconnects, so it costs one rule change however many flows come and go.
"""

from controller_apps._logic.messages import OUR_GROUPS, Failover


class Groups:
    def __init__(self) -> None:
        self.refused = False
        self._numbers: dict[Failover, int] = {}
        self._by_xid: dict[int, Failover] = {}

    def find(self, failover: Failover) -> int | None:
        return self._numbers.get(failover)

    def add(self, failover: Failover, xid: int) -> int:
        self._numbers[failover] = OUR_GROUPS[len(self._by_xid) % len(OUR_GROUPS)]
        self._by_xid[xid] = failover
        return self._numbers[failover]

    def on_refused(self, xid: int) -> bool:
        """Say whether this is the first group that the switch refuses."""
        if xid not in self._by_xid:
            return False
        self._numbers.pop(self._by_xid[xid], None)
        first, self.refused = not self.refused, True
        return first
