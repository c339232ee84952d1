"""One batch to route, and what a choice of paths costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from solvers.routing._graph import UNREACHABLE, Graph, Path

# What an installed rule does, when it is not to send the flow along an arc.
DELIVER = -1
USELESS = -2

USUAL_MAX_HOPS = 15

# Rates are summed and subtracted in floating point; a flow that fits exactly must still fit.
TOLERANCE_MBPS = 1e-9


@dataclass(frozen=True)
class Request:
    """A flow to route. `rules` holds what it has installed: the arc it takes at each switch."""

    source: int
    target: int
    rate_mbps: float
    rules: Mapping[int, int] = field(default_factory=dict)
    avoid: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Problem:
    """`rule_ms` and `backlog` (changes already queued) are by switch, `free_mbps` by arc.

    With `max_hops` None a path may have 15 hops, or as many as its shortest feasible one needs.
    """

    graph: Graph
    requests: Sequence[Request]
    rule_ms: Sequence[float]
    free_mbps: Sequence[float]
    backlog: Sequence[int]
    max_hops: int | None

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
        return [self._forced(request) for request in self.requests]

    def _forced(self, request: Request) -> set[int]:
        if self.graph.hops_to(request.target)[request.source] == UNREACHABLE:
            return set()
        on_every_path = self.graph.unavoidable(request.source, request.target)
        useless = {switch for switch, arc in request.rules.items() if arc == USELESS}
        return on_every_path.difference(request.rules) | useless
