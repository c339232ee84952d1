"""One batch to route, and what a choice of paths costs."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from solvers._lp import DEFAULT_SOLVER
from solvers._watch import Watch
from solvers.routing._graph import UNREACHABLE, Graph, Path

# What an installed rule does, when it is not to send the flow along an arc.
DELIVER = -1
USELESS = -2

USUAL_MAX_HOPS = 15

# Rates are summed and subtracted in floating point; a flow that fits exactly must still fit.
TOLERANCE_MBPS = 1e-9


@dataclass(frozen=True)
class Request:
    """A flow to route. `rules` holds what it has installed: the arc it takes at each switch.

    A flow with a `path` works now. It may be moved, and is never refused. `max_hops` is its own
    hop limit, which takes the place of the problem's.
    """

    source: int
    target: int
    rate_mbps: float
    rules: Mapping[int, int] = field(default_factory=dict)
    avoid: frozenset[int] = frozenset()
    path: Path | None = None
    max_hops: int | None = None


@dataclass(frozen=True)
class Problem:
    """`rule_ms` and `backlog` (changes already queued) are by switch, `free_mbps` by arc.

    `free_mbps` is what the flows outside this batch leave. `max_hops` is the limit of flows without
    their own. Where neither is set, methods aim for 15 hops at most but take more where they must.
    """

    graph: Graph
    requests: Sequence[Request]
    rule_ms: Sequence[float]
    free_mbps: Sequence[float]
    backlog: Sequence[int]
    max_hops: int | None
    shared_capacity: bool = False
    names: Sequence[str] = ()  # of the switches, for a user's own method

    def book(self, free: list[float], path: Path, rate_mbps: float) -> None:
        for arc in path:
            free[arc] -= rate_mbps
            if self.shared_capacity:
                free[arc ^ 1] -= rate_mbps

    def start(self) -> tuple[list[Path | None], list[float]]:
        """The working flows' paths, and the capacity that they leave."""
        free = list(self.free_mbps)
        for request in self.requests:
            self.book(free, request.path or (), request.rate_mbps)
        return [request.path for request in self.requests], free

    def most_hops(self, request: Request) -> int | None:
        """The limit that binds a flow, if any: 7e of the paper."""
        return self.max_hops if request.max_hops is None else request.max_hops

    def hop_limit(self, request: Request) -> int:
        """The length that a search aims to stay within."""
        if (most := self.most_hops(request)) is not None:
            return min(most, self.graph.size)
        distance = self.graph.hops_to(request.target)[request.source]
        return min(max(USUAL_MAX_HOPS, distance, len(request.path or ())), self.graph.size)

    def allows(self, request: Request, path: Path, free: Sequence[float]) -> bool:
        most = self.most_hops(request)
        return (
            (most is None or len(path) <= most)
            and all(free[arc] >= request.rate_mbps - TOLERANCE_MBPS for arc in path)
            and request.avoid.isdisjoint(self.graph.switches(request.source, path))
        )

    def changes(self, request: Request, path: Path | None) -> list[int]:
        """The switches that must add, alter or delete a rule to put a flow on `path`.

        This is Lemma 1 of the paper, with the rule at the last switch counted too.
        """
        if path is None:
            return list(request.rules)
        switches = self.graph.switches(request.source, path)
        if not request.rules:
            return switches
        wanted = dict(zip(switches, (*path, DELIVER), strict=True))
        return [s for s in {**request.rules, **wanted} if request.rules.get(s) != wanted.get(s)]

    @cached_property
    def forced(self) -> list[set[int]]:
        """For each request, switches that change a rule whichever path it takes."""
        self.graph.measure(request.target for request in self.requests)
        return [self._forced(request) for request in self.requests]

    def _forced(self, request: Request) -> set[int]:
        if self.graph.hops_to(request.target)[request.source] == UNREACHABLE:
            return set()
        on_every_path = self.graph.unavoidable(request.source, request.target)
        useless = {switch for switch, arc in request.rules.items() if arc == USELESS}
        return on_every_path.difference(request.rules) | useless


@dataclass(frozen=True)
class Options:
    """The time limit runs from now. At it, methods stop improving and return what they have.

    If it is `strict`, it also cuts short the search for candidates and for each flow's first path.
    `intact` is the topology before links failed, if candidates are to be those computed then.
    A caller that wants only paths saves time by doing without the answer's lower bound.
    """

    seed: int = 0
    candidates: int = 25
    solver: str = DEFAULT_SOLVER
    time_limit_s: float = math.inf
    started: float = field(default_factory=time.monotonic)
    strict: bool = False
    intact: Graph | None = None
    with_bound: bool = True

    @property
    def seconds_left(self) -> float:
        return self.started + self.time_limit_s - time.monotonic()

    @property
    def late(self) -> bool:
        return self.strict and self.seconds_left <= 0

    def watch(self, share: float = 1.0) -> Watch:
        """For a share of the time that is left."""
        return Watch(max(0.0, self.seconds_left) * share)


@dataclass(frozen=True)
class Answer:
    """`proven` says that no routing admits more flows, or as many in less time."""

    paths: list[Path | None]
    lower_bound_ms: float = 0.0
    proven: bool = False
