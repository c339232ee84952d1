"""Trees that many flows share: towards one switch for unicast, and away from one for multicast."""

import math
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from functools import cached_property
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from solvers.routing._graph import Graph

# A hop counts for little beside a rule change while traffic is being lost.
_HOP_MS = 0.01


class Branch(NamedTuple):
    """A switch's way on. It spreads packets over `arcs`, and takes `backup` if they are down."""

    arcs: tuple[int, ...]
    backup: int | None = None


class Trees:
    """Unicast trees on one topology. An arc is as long as its whole number in `lengths`.

    A switch in `spreading` can use several arcs at once. A `shunned` arc is no backup.
    """

    def __init__(
        self,
        graph: Graph,
        lengths: Sequence[int],
        spreading: Container[int],
        shunned: Container[int] = (),
    ) -> None:
        self._graph = graph
        self._lengths = lengths
        self._spreading = spreading
        self._shunned = shunned

    def grow(
        self, root: int, rule_ms: Sequence[float], old: Mapping[int, Branch]
    ) -> dict[int, Branch]:
        """Shortest ways to `root`, nearest switch first. Ties go to the `old` ones.

        Backups are the loop-free alternates of RFC 5286, less those that could form a loop with
        each other. So no set of failures makes a packet loop. Two switches may back each other up,
        since OpenFlow drops a packet that would leave by the port it came in by.
        """
        exits, lengths, distance = self._graph.exits, self._lengths, self._distances[root].tolist()
        tree: dict[int, Branch] = {}
        level: dict[int, int] = {}  # the backups that lead no nearer to the root
        for switch in np.argsort(self._distances[root], kind="stable")[1:].tolist():
            if (own := distance[switch]) == math.inf:
                break
            best = [arc for head, arc in exits[switch] if distance[head] + lengths[arc] == own]
            if len(best) > 1 and switch in self._spreading:
                tree[switch] = Branch(tuple(best))
                continue
            had = old.get(switch)
            first = best[0] if len(best) == 1 else self._choose(best, root, rule_ms, had)
            others = [
                (distance[head], not had or arc != had.backup, arc)
                for head, arc in exits[switch]
                if distance[head] <= own and arc != first and arc not in self._shunned
            ]
            backup = None
            for theirs, _, arc in sorted(others):
                if theirs < own or not self._closes_ring(arc, level):
                    backup = arc
                    level.update({switch: arc} if theirs == own else {})
                    break
            tree[switch] = Branch((first,), backup)
        return tree

    def mend(
        self,
        root: int,
        onward: Mapping[int, Sequence[int]],
        rule_ms: Sequence[float],
        load: list[float],
    ) -> dict[int, int | None]:
        """The quickest changes after which every switch that can reach `root` does.

        `onward` has the arcs that each switch of the tree still has. `load` has the changes that
        are queued at each, and gains these. None is for a switch that is cut off.
        """
        whole = _Whole(self._graph, root, onward)
        changes: dict[int, int | None] = {}
        for start in sorted(onward, key=lambda switch: bool(onward[switch])):
            if start in whole.switches or start in changes:
                continue
            way, searched = self._way_out(start, whole.switches, onward, rule_ms, load)
            changes.update(dict.fromkeys(() if way else searched))
            for arc in way:
                switch = self._graph.tail(arc)
                if switch not in whole.switches and tuple(onward[switch]) != (arc,):
                    changes[switch] = arc
                    load[switch] += 1
                whole.add(switch)
        return changes

    def _way_out(
        self,
        start: int,
        whole: Container[int],
        onward: Mapping[int, Sequence[int]],
        rule_ms: Sequence[float],
        load: Sequence[float],
    ) -> tuple[list[int], Iterable[int]]:
        """The cheapest arcs to a switch that delivers, last first, and the switches searched."""
        entered_by: dict[int, int] = {}
        queue = [(0.0, start, -1)]
        while queue:
            cost, switch, arc = heappop(queue)
            if switch in entered_by:
                continue
            entered_by[switch] = arc
            if switch in whole:
                way = []
                while switch != start:
                    way.append(entered_by[switch])
                    switch = self._graph.tail(way[-1])
                return way, entered_by
            change_ms, kept = rule_ms[switch] * (load[switch] + 1), tuple(onward[switch])
            for head, arc in self._graph.exits[switch]:
                if head not in entered_by and (head in onward or head in whole):
                    step_ms = _HOP_MS * self._lengths[arc] + change_ms * (kept != (arc,))
                    heappush(queue, (cost + step_ms, head, arc))
        return [], entered_by

    def _choose(
        self, arcs: Sequence[int], root: int, rule_ms: Sequence[float], had: Branch | None
    ) -> int:
        """A slow switch should have few others that depend on it, and no link all the trees."""
        if had and had.arcs[0] in arcs:
            return had.arcs[0]
        head = self._graph.head
        least_ms = min(rule_ms[head[arc]] for arc in arcs)
        quickest = [arc for arc in arcs if rule_ms[head[arc]] <= 2 * least_ms]
        return quickest[root % len(quickest)]

    def _closes_ring(self, arc: int, level: Mapping[int, int]) -> bool:
        head, start = self._graph.head, self._graph.tail(arc)
        while (onward := level.get(head[arc])) is not None and onward != arc ^ 1:
            if head[onward] == start:
                return True
            arc = onward
        return False

    @cached_property
    def _distances(self) -> np.ndarray:
        """By root, and then by switch."""
        graph, shortest = self._graph, dict[tuple[int, int], int]()
        for switch, exits in enumerate(graph.exits):
            for head, arc in exits:
                shortest[head, switch] = min(
                    self._lengths[arc], shortest.get((head, switch), 2**62)
                )
        ends = np.array(list(shortest), np.int32).reshape(-1, 2).T
        lengths = np.array(list(shortest.values()), float)
        found: np.ndarray = dijkstra(csr_array((lengths, tuple(ends)), shape=(graph.size,) * 2))
        return found


class _Whole:
    """The `switches` from which every way reaches the root."""

    def __init__(self, graph: Graph, root: int, onward: Mapping[int, Sequence[int]]) -> None:
        self.switches: set[int] = set()
        self._open = {switch: len(arcs) for switch, arcs in onward.items()}
        self._behind: dict[int, list[int]] = {}
        for switch, arcs in onward.items():
            for arc in arcs:
                self._behind.setdefault(graph.head[arc], []).append(switch)
        self.add(root)

    def add(self, switch: int) -> None:
        ahead = [switch]
        while ahead:
            if (switch := ahead.pop()) not in self.switches:
                self.switches.add(switch)
                for other in self._behind.get(switch, ()):
                    self._open[other] -= 1
                    if not self._open[other]:
                        ahead.append(other)


def fan_out(
    graph: Graph,
    source: int,
    targets: Iterable[Collection[int]],
    lengths: Sequence[float],
    old: Container[int] = (),
) -> list[int]:
    """The arcs of a tree from `source` to the nearest switch of each target, parents first.

    Arcs of the `old` tree count as no length, so receivers that still have their way keep it.
    """
    entered_by: dict[int, int] = {}
    queue = [(0.0, False, source, -1)]
    while queue:
        cost, _, switch, arc = heappop(queue)
        if switch not in entered_by:
            entered_by[switch] = arc
            for head, arc in graph.exits[switch]:
                if head not in entered_by:
                    is_new = arc not in old
                    heappush(queue, (cost + lengths[arc] * is_new, is_new, head, arc))
    rank = {switch: position for position, switch in enumerate(entered_by)}
    needed = {source}
    for choices in targets:
        switch = min(filter(rank.__contains__, choices), key=rank.__getitem__, default=source)
        while switch not in needed:
            needed.add(switch)
            switch = graph.tail(entered_by[switch])
    return [arc for switch, arc in entered_by.items() if switch in needed and switch != source]
