"""How many rules each switch takes: as the settings say, as it says, or as a refusal has shown."""

import math
from collections import Counter
from collections.abc import Mapping

from controller_apps._core.context import Context, log
from controller_apps._core.messages import ADMIT, FORWARD
from controller_apps._core.timing import Timers

BOTH = -1  # as a table: the two together
# What software switches report when they have no limit.
_UNLIMITED = 1_000_000
# Other apps' rules may have filled a table, so it is offered one rule more after this long.
_DOUBT_S = 5.0


class Sizes:
    """`limits` has the switches that are known to have any, and each one's by table."""

    def __init__(self, context: Context) -> None:
        self.limits: dict[int, dict[int, int]] = {}
        self._context = context
        self._stated = {x.dpid: x.table_size for x in context.settings.switches if x.table_size}
        self._fronts: dict[int, int] = {}
        self._reported: dict[int, dict[int, int]] = {}
        self._learnt: dict[int, dict[int, int]] = {}
        self._trusted: Timers[int] = Timers()

    def report(self, switch: int, sizes: Mapping[int, int], front: int = 0) -> None:
        """What a switch says of itself, or what its master says is left for flows.

        The rules of its `front` count against a size that the settings state.
        """
        self._fronts[switch] = front
        self._reported[switch] = {table: n for table, n in sizes.items() if 0 < n < _UNLIMITED}
        self._combine(switch)

    def refused(self, switch: int, table: int, count: int) -> None:
        """A table that holds `count` of our rules is full."""
        learnt = self._learnt.setdefault(switch, {})
        if table not in learnt:
            name = self._context.name(switch)
            log.info("switch %s takes %d of our rules in table %d", name, count, table)
        learnt[table] = count
        self._trusted.set(switch, self._context.now + _DOUBT_S)
        self._combine(switch)

    def confirmed(self, switch: int, counts: Counter[int]) -> None:
        """A table that has grown past the size that a refusal showed has some other limit now."""
        if learnt := self._learnt.get(switch):
            self._learnt[switch] = {table: n for table, n in learnt.items() if counts[table] <= n}
            self._combine(switch)

    def forget(self, switch: int) -> None:
        for known in (self.limits, self._reported, self._learnt):
            known.pop(switch, None)
        self._trusted.cancel(switch)

    def advance(self) -> None:
        for switch in self._trusted.pop_due(self._context.now):
            self._combine(switch)

    def size(self, switch: int, *tables: int) -> float:
        """The tightest of its limits on these tables."""
        limits = self.limits.get(switch, {})
        return min(limits.get(table, math.inf) for table in (*tables, BOTH))

    def room(self, switch: int, taken: Counter[int]) -> dict[int, float]:
        """How many more rules each table takes."""
        limits = self.limits[switch]
        both = limits.get(BOTH, math.inf) - taken[ADMIT] - taken[FORWARD]
        return {x: min(both, limits.get(x, math.inf) - taken[x]) for x in (ADMIT, FORWARD)}

    def _combine(self, switch: int) -> None:
        size = self._stated.get(switch)
        stated = {BOTH: max(1, size - self._fronts.get(switch, 0))} if size else {}
        doubt = switch not in self._trusted
        learnt = {table: count + doubt for table, count in self._learnt.get(switch, {}).items()}
        limits: dict[int, int] = {}
        for sizes in (stated, self._reported.get(switch, {}), learnt):
            limits |= {table: min(size, limits.get(table, size)) for table, size in sizes.items()}
        if limits:
            self.limits[switch] = limits
        else:
            self.limits.pop(switch, None)
