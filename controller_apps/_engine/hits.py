"""Read the counters of the access rules."""

from collections import Counter, deque
from collections.abc import Mapping
from typing import NamedTuple

from controller_apps._core.context import Context
from controller_apps._core.messages import Hits, ReadHits
from controller_apps._install.tables import Tables
from controller_apps._intents.access import Access
from controller_apps._rules.front import position_of

# With many rules and switches a round takes longer than `stats_interval_s`.
_RULES_PER_S = 4000


class Count(NamedTuple):
    packets: int = 0
    bytes: int = 0


class AccessHits:
    """`counts` has, for each switch, those of its rules that a packet has met, by position.

    `closed` are the switches that could not hold them. Each master reads its own switches.
    """

    def __init__(self, context: Context, tables: Tables, access: Access) -> None:
        self.counts: dict[int, dict[int, Count]] = {}
        self.closed: set[int] = set()
        self._context = context
        self._tables = tables
        self._access = access
        self._table: dict[int, int] = {}
        self._parts: dict[int, tuple[Counter[int], Counter[int]]] = {}
        self._round: deque[int] = deque()
        self._round_at = self._poll_at = 0.0

    def total(self, position: int) -> Count:
        found = [x[position] for switch, x in self.counts.items() if position in x]
        return Count(*map(sum, zip(*found, strict=True)))

    def arrived(self, switch: int, table: int | None) -> None:
        """With its access rules in this table, or without them."""
        self._parts.pop(switch, None)
        self._table.pop(switch, None)
        self.closed.discard(switch)
        if table:
            self._table[switch] = table
        elif self._context.has_front:
            self.closed.add(switch)

    def told(self, switch: int, counts: Mapping[int, tuple[int, int]], *, closed: bool) -> None:
        """By the switch's master."""
        self.counts[switch] = {position: Count(*x) for position, x in counts.items()}
        (self.closed.add if closed else self.closed.discard)(switch)

    def advance(self) -> None:
        context = self._context
        if not self._access.rules or context.now < self._poll_at or context.is_hurried:
            return
        if not self._round and context.now >= self._round_at:
            self._round.extend(self._table)
            self._round_at = context.now + context.settings.stats_interval_s
        if self._round and self._tables.is_local(switch := self._round.popleft()):
            context.commands += [ReadHits(switch, x) for x in [self._table.get(switch)] if x]
            self._poll_at = context.now + len(self._access.parts) / _RULES_PER_S

    def on_hits(self, hits: Hits) -> None:
        packets, sizes = self._parts.setdefault(hits.switch, (Counter(), Counter()))
        for priority, count, size in hits.counts:
            if count and (position := position_of(priority)) is not None:
                packets[position] += count
                sizes[position] += size
        if not hits.has_more:
            del self._parts[hits.switch]
            self.counts[hits.switch] = {x: Count(n, sizes[x]) for x, n in packets.items()}
