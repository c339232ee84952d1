"""Order the moves of working flows so that no link is overloaded on the way.

This follows Dionysus (Jin and others, SIGCOMM 2014). A move waits for room on the links that it
joins, and frees those that it leaves when it is done. Of the moves that can start, those at the
head of the longest chain of waiting moves go first. Nothing is planned ahead, so a slow switch
delays only what depends on it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import networkx as nx

_K = TypeVar("_K", bound=Hashable)
_SLACK_MBPS = 1e-6

# Mbit/s on each direction of each link.
Load = Mapping[Hashable, float]


@dataclass
class _Move:
    """While it is under way to `stage`, its traffic may be anywhere in `now`."""

    now: Load
    goal: Load
    ms: float
    stage: Load | None = None


class Schedule(Generic[_K]):
    """`spare_mbps` is what a link will have left once every move is done.

    A link that will be overloaded even then holds nothing up.
    """

    def __init__(self, spare_mbps: Callable[[Hashable], float]) -> None:
        self._spare_mbps = spare_mbps
        self._moves: dict[_K, _Move] = {}
        self._lag: defaultdict[Hashable, float] = defaultdict(float)  # load now, less final load
        self._chain_ms: dict[_K, float] | None = None

    def __contains__(self, key: object) -> bool:
        return key in self._moves

    def __len__(self) -> int:
        return len(self._moves)

    @property
    def is_stuck(self) -> bool:
        """Ask this after `start_ready`: whether every move waits for another."""
        return bool(self._moves) and all(move.stage is None for move in self._moves.values())

    def is_under_way(self, key: _K) -> bool:
        return self._moves[key].stage is not None

    def add(self, key: _K, now: Load, goal: Load, ms: float) -> None:
        """It takes `ms`. A flow that is moving already starts from where it may be."""
        now = self._moves[key].now if key in self._moves else now
        self.remove(key)
        move = self._moves[key] = _Move(goal, goal, ms)
        self._occupy(move, now)
        self._chain_ms = None

    def remove(self, key: _K) -> None:
        if move := self._moves.pop(key, None):
            self._occupy(move, move.goal)
        if not self._moves:
            self._lag.clear()

    def start_ready(self) -> list[_K]:
        """Start the moves that have room, and return them, the most pressing first."""
        started = []
        for key in self.waiting():
            if not any(self._shortfalls(self._moves[key])):
                self.start(key)
                started.append(key)
        return started

    def start(self, key: _K, stage: Load | None = None) -> None:
        """To its goal, or to a `stage` on the way there, whether or not there is room."""
        move = self._moves[key]
        move.stage = move.goal if stage is None else stage
        more = {link: mbps for link, mbps in move.stage.items() if mbps > move.now.get(link, 0.0)}
        self._occupy(move, {**move.now, **more})

    def arrive(self, key: _K) -> None:
        """All its traffic is where `start` sent it."""
        move = self._moves[key]
        if move.stage is move.goal:
            self.remove(key)
        elif move.stage is not None:
            self._occupy(move, move.stage)
            move.stage, self._chain_ms = None, None

    def waiting(self) -> list[_K]:
        """The most pressing first."""
        if self._chain_ms is None:
            self._chain_ms = self._chains()
        keys = [key for key, move in self._moves.items() if move.stage is None]
        return sorted(keys, key=self._chain_ms.__getitem__, reverse=True)

    def room_mbps(self, key: _K, link: Hashable) -> float:
        """What a link has for this flow now."""
        if (spare_mbps := self._spare_mbps(link)) < -_SLACK_MBPS:
            return math.inf
        return spare_mbps - self._lag.get(link, 0.0) + self._moves[key].now.get(link, 0.0)

    def obstacles(self) -> list[tuple[_K, frozenset[Hashable], float]]:
        """The flows in others' way: each with the links concerned, and the share that may stay.

        Those come first that must give up the least to let a waiting move start.
        """
        leaving = defaultdict(list)
        for key, move in self._moves.items():
            for link in _left(move):
                leaving[link].append(key)
        found = []
        for key in self.waiting():
            lacking = dict(self._shortfalls(self._moves[key]))
            for other in dict.fromkeys(x for link in lacking for x in leaving[link] if x != key):
                now = self._moves[other].now
                links = frozenset(_left(self._moves[other])).intersection(lacking)
                cut = max(lacking[link] / now[link] for link in links)
                suffices = cut <= 1 + _SLACK_MBPS and len(links) == len(lacking)
                cost = not suffices, min(cut, 1.0) * max(now.values())
                found.append((cost, (other, links, max(0.0, 1 - cut))))
        return [obstacle for _, obstacle in sorted(found, key=lambda pair: pair[0])]

    def _shortfalls(self, move: _Move) -> Iterator[tuple[Hashable, float]]:
        for link, mbps in move.goal.items():
            if (more := mbps - move.now.get(link, 0.0)) > _SLACK_MBPS:
                spare_mbps = self._spare_mbps(link)
                lacking = more + self._lag.get(link, 0.0) - spare_mbps
                if lacking > _SLACK_MBPS and spare_mbps >= -_SLACK_MBPS:
                    yield link, lacking

    def _occupy(self, move: _Move, load: Load) -> None:
        for link, mbps in move.now.items():
            self._lag[link] -= mbps
        for link, mbps in load.items():
            self._lag[link] += mbps
        move.now = load

    def _chains(self) -> dict[_K, float]:
        """For each move, its time and that of the longest chain of moves that wait for it.

        Moves that wait for each other in a ring count as one, as in the paper.
        """
        moves = list(self._moves.values())
        graph = nx.DiGraph(
            ((link,), number)
            for number, move in enumerate(moves)
            for link, _ in self._shortfalls(move)
        )
        chain_ms = [move.ms for move in moves]
        if graph:
            graph.add_edges_from(
                (number, (link,))
                for number, move in enumerate(moves)
                for link in _left(move)
                if (link,) in graph
            )
            rings, longest = nx.condensation(graph), dict[int, float]()
            for ring in reversed(list(nx.topological_sort(rings))):
                numbers = [x for x in rings.nodes[ring]["members"] if isinstance(x, int)]
                after_ms = max(map(longest.__getitem__, rings.successors(ring)), default=0.0)
                longest[ring] = after_ms + sum(moves[number].ms for number in numbers)
                for number in numbers:
                    chain_ms[number] = longest[ring]
        return dict(zip(self._moves, chain_ms, strict=True))


def _left(move: _Move) -> list[Hashable]:
    return [
        link for link, mbps in move.now.items() if mbps > move.goal.get(link, 0.0) + _SLACK_MBPS
    ]
