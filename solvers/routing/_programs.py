"""The paper's integer programs: 7 and 10 over links, 13 over candidate paths.

Model 10 is model 7 for flows without rules. Both differ from the paper in two ways: the rule at a
flow's last switch counts, and a flow may be refused at a price, so no batch is infeasible.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from solvers._lp import Model
from solvers.routing._candidates import candidates
from solvers.routing._graph import Path
from solvers.routing._problem import DELIVER, Options, Problem, Request
from solvers.routing._search import fewest_hops

_NOISE = 1e-6
# The rest of the time is for turning the solution into paths.
_TIME_SHARE = 0.93


@dataclass(frozen=True)
class Shares:
    """How a solution divides each flow among paths. What is missing from 1 is refused."""

    by_flow: list[dict[Path, float]] | None
    optimal: bool
    _objective_bound_ms: float
    _refusal_ms: float

    def bound_ms(self, paths: Sequence[Path | None]) -> float:
        """No point of the program that refuses as many flows as `paths` takes less time."""
        return max(0.0, self._objective_bound_ms - self._refusal_ms * paths.count(None))


def solve_program(
    problem: Problem, options: Options, *, restricted: bool, integer: bool, hop_cost: float = 0.0
) -> Shares:
    """`hop_cost`, in rules of the fastest switch, makes the shorter of two equal solutions win."""
    program = _Program(problem, integer, hop_cost)
    watch, columns = options.watch(_TIME_SHARE), []
    for request in problem.requests:
        columns.append(
            program.add_paths(request, options) if restricted else program.add_links(request)
        )
        if program.model.full(watch, later=program.pending):
            return Shares(None, False, 0.0, 0.0)
    program.finish()
    outcome = program.model.solve(watch, options.solver)
    by_flow = None
    if (values := outcome.values) is not None:
        by_flow = [
            {path: values[x] for path, x in own.items() if values[x] > _NOISE} for own in columns
        ]
        if not restricted:
            by_flow = [_decompose(problem, *p) for p in zip(problem.requests, by_flow, strict=True)]
    most_hops = sum(map(problem.hop_limit, problem.requests))
    bound = outcome.bound - hop_cost * most_hops - _NOISE
    return Shares(
        by_flow, outcome.optimal, bound * program.unit_ms, program.refusal * program.unit_ms
    )


class _Program:
    """Times are in rules of the fastest switch, which keeps the solver's tolerances meaningful."""

    def __init__(self, problem: Problem, integer: bool, hop_cost: float) -> None:
        self.model = Model()
        self.pending = 0  # about as many factors as `finish` will add
        self.unit_ms = min(filter(None, problem.rule_ms), default=1.0)
        self._problem = problem
        self._integer = integer
        self._hop_cost = hop_cost
        self._weights = [ms / self.unit_ms for ms in problem.rule_ms]
        most_rules = len(problem.requests) + max(problem.backlog, default=0)
        self.refusal = 1 + most_rules * max(self._weights, default=0)  # dearer than any update
        self._changes: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        self._certain = [0] * problem.graph.size
        self._load: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)

    def add_paths(self, request: Request, options: Options) -> dict[Path, int]:
        problem = self._problem
        paths = [
            *candidates(problem, request, options),
            *([] if request.path is None else [request.path]),
        ]
        columns = {
            path: self._choice(request, path)
            for path in dict.fromkeys(paths)
            if problem.allows(request, path, problem.free_mbps)
        }
        refused = self._refusal(request)
        self.model.constrain([(x, 1) for x in (*columns.values(), refused)], 1, 1)  # 13c
        for path, x in [*columns.items(), (None, refused)]:
            for switch in problem.changes(request, path):
                self._changes[switch].append((x, 1))
        return columns

    def add_links(self, request: Request) -> dict[Path, int]:
        """Returns a variable for each arc, as a path of one arc, and one for the empty path."""
        problem, graph, model = self._problem, self._problem.graph, self.model
        arcs = {arc: self._choice(request, (arc,)) for arc in self._useful_arcs(request)}
        # `delivered` is the flow leaving its last switch, so that rule counts like any other.
        delivered = model.variable(
            upper=float(request.avoid.isdisjoint((request.source, request.target)))
        )
        model.constrain([(delivered, 1), (self._refusal(request), 1)], 1, 1)
        leaving = defaultdict(list, {request.target: [(DELIVER, delivered)]})
        entering = defaultdict(list, {request.source: [delivered]})
        for arc, x in arcs.items():
            leaving[graph.tail(arc)].append((arc, x))
            entering[graph.head[arc]].append(x)
        for switch in leaving.keys() | entering.keys():
            out = [(x, 1.0) for _, x in leaving[switch]]
            model.constrain([*out, *((x, -1) for x in entering[switch])], 0, 0)  # 7c
            if switch not in request.rules:
                self._changes[switch] += out
            else:  # Lemma 1: an old rule changes unless the flow leaves the way it did
                kept = request.rules[switch]
                self._changes[switch] += [(x, -1) for arc, x in leaving[switch] if arc == kept]
            if self._integer:
                model.constrain(out, upper=1)
        for switch in request.rules:
            self._certain[switch] += 1
        hops = [(x, 1.0) for x in arcs.values()]
        model.constrain([*hops, (delivered, -problem.hop_limit(request))], upper=0)  # 7e
        if self._integer and request.rules:
            self._forbid_cycles(arcs)
        return {(): delivered, **{(arc,): x for arc, x in arcs.items()}}

    def finish(self) -> None:
        problem, model = self._problem, self.model
        whole = self._integer and all(weight.is_integer() for weight in self._weights)
        update = model.variable(cost=1, integer=whole)
        for switch in range(problem.graph.size):
            changes, certain = self._changes[switch], self._certain[switch]
            if queued := problem.backlog[switch]:  # it counts only if the switch gets a change
                touched = model.variable(upper=1, integer=self._integer)
                model.constrain([*changes, (touched, -len(problem.requests))], upper=-certain)
                changes = [*changes, (touched, queued)]
            weight = self._weights[switch]
            terms = [(x, weight * factor) for x, factor in changes]
            model.constrain([*terms, (update, -1)], upper=-weight * certain)  # 7b
        for arc, terms in self._load.items():
            if sum(rate for _, rate in terms) > problem.free_mbps[arc]:
                model.constrain(terms, upper=max(0.0, problem.free_mbps[arc]))  # 7d

    def _choice(self, request: Request, path: Path) -> int:
        x = self.model.variable(cost=self._hop_cost * len(path), upper=1, integer=self._integer)
        self.pending += 2 * len(path)
        for arc in path:
            self._load[arc & ~1 if self._problem.shared_capacity else arc].append(
                (x, request.rate_mbps)
            )
        return x

    def _refusal(self, request: Request) -> int:
        upper = float(request.path is None)
        return self.model.variable(cost=self.refusal, upper=upper, integer=self._integer)

    def _useful_arcs(self, request: Request) -> list[int]:
        problem, graph = self._problem, self._problem.graph
        behind, ahead = graph.hops_to(request.source), graph.hops_to(request.target)
        limit, need = problem.hop_limit(request), request.rate_mbps - _NOISE
        return [
            arc
            for tail, exits in enumerate(graph.exits)
            if tail != request.target and tail not in request.avoid
            for head, arc in exits
            if head != request.source
            and behind[tail] + 1 + ahead[head] <= limit
            and problem.free_mbps[arc] >= need
        ]

    def _forbid_cycles(self, arcs: dict[int, int]) -> None:
        """7f. Only a flow with rules could gain from a detached cycle, by not deleting them."""
        graph = self._problem.graph
        order = [self.model.variable(upper=graph.size - 1) for _ in range(graph.size)]
        for arc, x in arcs.items():
            terms = [(order[graph.tail(arc)], 1), (order[graph.head[arc]], -1), (x, graph.size)]
            self.model.constrain(terms, upper=graph.size - 1)


def _decompose(problem: Problem, request: Request, columns: dict[Path, float]) -> dict[Path, float]:
    """The paper's `fractional_path`: peel shortest paths off a flow over links."""
    left = [0.0] * len(problem.graph.head)
    for path, value in columns.items():
        for arc in path:
            left[arc] = value
    trickle = Request(request.source, request.target, _NOISE, max_hops=request.max_hops)
    shares, remaining = {}, columns.get((), 0.0)
    while remaining > _NOISE and (found := fewest_hops(problem, trickle, left)) is not None:
        share = shares[found] = min([remaining, *(left[arc] for arc in found)])
        remaining -= share
        for arc in found:
            left[arc] -= share
    return shares
