"""Put the live view to the routing solver, and turn its answers into hops."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from controller_apps._core.context import Context, log
from controller_apps._core.messages import Port, Rule, Solve
from controller_apps._install.installer import Rollout
from controller_apps._install.speeds import Speeds
from controller_apps._install.tables import Tables
from controller_apps._routing.ledger import Flow, Ledger
from controller_apps._rules.pipeline import Hops
from controller_apps._view.topology import Topology
from solvers.routing.shared import (
    DELIVER,
    USELESS,
    Graph,
    Options,
    Problem,
    Request,
    Solution,
    detours,
    method_called,
    solve,
)

# A solve on the event loop gets as many flows as fit in this time, at these costs for each.
SLICE_MS = 20.0
_FLOW_MS = 0.15
_FLOW_MS_PER_ARC = 0.0002


def slice_flows(links: int) -> int:
    """How many flows a quick method can take without holding up the event loop."""
    return max(1, int(SLICE_MS / (_FLOW_MS + _FLOW_MS_PER_ARC * 2 * links)))


class _Numbering:
    """One version of the topology, numbered for the solver."""

    def __init__(self, topology: Topology) -> None:
        self.version = topology.version
        self.switches = topology.switches
        self.number = {switch: number for number, switch in enumerate(self.switches)}
        links = sorted(link.ends for link in topology.links)
        self.ports = [end for ends in links for end in ends]  # by arc
        self.arc = {port: arc for arc, port in enumerate(self.ports)}
        pairs = ((self.number[a.switch], self.number[b.switch]) for a, b in links)
        self.graph = Graph(len(self.switches), pairs)


@dataclass(frozen=True)
class Question:
    """A problem, with the flows that its requests stand for and the state that it describes."""

    flows: Sequence[Flow]
    problem: Problem
    state: tuple[int, int]


class Routes:
    def __init__(
        self,
        context: Context,
        topology: Topology,
        tables: Tables,
        speeds: Speeds,
        rollout: Rollout,
        ledger: Ledger,
    ) -> None:
        self._context = context
        self._topology = topology
        self._tables = tables
        self._speeds = speeds
        self._rollout = rollout
        self._ledger = ledger
        self._numbered = _Numbering(topology)
        self._seeds = count()
        method = context.settings.method
        self._quick_method = method if method_called(method).quick else "balanced"
        Graph(2, [(0, 1)]).measure([0])  # SciPy's first call is slow; no flow should wait for it

    @property
    def slice_flows(self) -> int:
        return slice_flows(len(self._topology.links))

    def assign(self, flows: Sequence[Flow]) -> Counter[int]:
        """Give each flow its hops or its refusal, now. Return the rule changes of each switch."""
        for flow in flows:
            self._ledger.move(flow, ())
            flow.refusal = "its target's switch is gone"
        question = self._question(flows, ())
        return self.accept(question, self._solve_here(question.problem))

    def ask(self, flows: Sequence[Flow], movable: Sequence[Flow], time_limit_s: float) -> Question:
        """Have new flows solved away from the event loop."""
        movable = [
            flow
            for flow in movable
            if self._ledger.has_room(flow, flow.hops)
            and flow.key not in self._rollout.unconfirmed
            and not any(hop.switch in self._tables.closed for hop in flow.hops)
            and not self._topology.is_drained(flow.hops)
        ]
        question = self._question(flows, movable)
        command = Solve(
            question.problem, self._context.settings.method, next(self._seeds), time_limit_s
        )
        self._context.commands.append(command)
        return question

    def is_current(self, question: Question) -> bool:
        return question.state == (self._topology.version, self._ledger.version)

    def accept(self, question: Question, solution: Solution) -> Counter[int]:
        """Book a solution, and return the rule changes of the flows that it gives a path."""
        changes = self._book(question, solution)
        refused = [flow for flow in question.flows if not flow.hops]
        if refused and self._context.settings.flow_rate_mbps is None:
            # Measured rates steer flows but refuse none: TCP fills any link, and also yields.
            again = self._question(refused, (), measured=False)
            changes += self._book(again, self._solve_here(again.problem))
            if squeezed := sum(bool(flow.hops) for flow in refused):
                log.warning("%d flows take links that measured traffic already fills", squeezed)
        if self._topology.drained and (refused := [flow for flow in refused if not flow.hops]):
            again = self._question(refused, (), measured=False, drains=False)
            changes += self._book(again, self._solve_here(again.problem))
            if stuck := sum(bool(flow.hops) for flow in refused):
                log.warning("%d flows have no way but through what is drained", stuck)
        return changes

    def preview(self, flow: Flow) -> tuple[Hops, str | None]:
        """The hops that a new flow would get now, or its refusal. Nothing is booked."""
        refusal: str | None = "its target's switch is gone"
        for drains in (True, False):
            question = self._question([flow], (), measured=drains, drains=drains)
            solution = self._solve_here(question.problem) if question.flows else None
            if solution and (path := solution.paths[0]) is not None:
                return (*(self._numbering.ports[arc] for arc in path), flow.target), None
            refusal = solution.refusals[0] if solution else refusal
        return (), refusal

    def detours(self, flow: Flow) -> list[Hops]:
        """For each link of a flow's path, the ports that lead round it, or none."""
        numbering = self._numbering
        path = tuple(numbering.arc[hop] for hop in flow.hops[:-1])
        avoid = {numbering.number[switch] for switch in self._tables.closed}
        found = detours(numbering.graph, path, avoid)
        return [tuple(numbering.ports[arc] for arc in detour) for detour in found]

    @property
    def _numbering(self) -> _Numbering:
        if self._numbered.version != self._topology.version:
            self._numbered = _Numbering(self._topology)
        return self._numbered

    def _solve_here(self, problem: Problem) -> Solution:
        options = Options(next(self._seeds), time_limit_s=SLICE_MS / 1000)
        return solve(problem, self._quick_method, options)[0]

    def _book(self, question: Question, solution: Solution) -> Counter[int]:
        numbering, problem = self._numbering, question.problem
        changes: Counter[int] = Counter()
        answers = zip(
            question.flows, problem.requests, solution.paths, solution.refusals, strict=True
        )
        for flow, request, path, refusal in answers:
            flow.refusal = refusal
            if path is not None and path != request.path:
                self._ledger.move(flow, (*(numbering.ports[arc] for arc in path), flow.target))
                changes.update(numbering.switches[s] for s in problem.changes(request, path))
        return changes

    def _question(
        self,
        flows: Sequence[Flow],
        movable: Sequence[Flow],
        *,
        measured: bool = True,
        drains: bool = True,
    ) -> Question:
        numbering = self._numbering
        flows = [flow for flow in (*flows, *movable) if flow.target.switch in numbering.number]
        drained = self._topology.drained if drains else set()
        shunned = {s for s in drained if isinstance(s, int) and s in numbering.number}
        requests = [self._request(flow, measured, shunned) for flow in flows]
        free = [self._ledger.free_mbps(port, measured=measured) for port in numbering.ports]
        for arc in (
            numbering.arc[p] for p in drained if isinstance(p, Port) and p in numbering.arc
        ):
            free[arc] = free[arc ^ 1] = -1.0
        problem = Problem(
            numbering.graph,
            requests,
            rule_ms=[self._speeds.rule_ms(switch) for switch in numbering.switches],
            free_mbps=free,
            backlog=[round(self._tables.backlog(switch)) for switch in numbering.switches],
            max_hops=self._context.settings.max_hops,
        )
        for request in requests:
            problem.book(free, request.path or (), -request.rate_mbps)
        return Question(flows, problem, (self._topology.version, self._ledger.version))

    def _request(self, flow: Flow, measured: bool, shunned: set[int]) -> Request:
        numbering = self._numbering
        on_path = self._rollout.path(flow.key)
        rules = {
            place.switch: rule
            for place, rule in self._rollout.expected(flow.key).items()
            if not flow.failover or place in on_path
        }
        # A full table can still replace a rule that it holds, unless that is what it refused.
        avoid = {s for s in self._tables.closed if s not in rules or s in flow.refused_by}
        avoid |= shunned - {flow.source.switch, flow.target.switch}
        return Request(
            numbering.number[flow.source.switch],
            numbering.number[flow.target.switch],
            flow.rate_mbps(measured=measured),
            rules={numbering.number[s]: self._arc(flow, s, rule) for s, rule in rules.items()},
            avoid=frozenset(numbering.number[switch] for switch in avoid),
            path=tuple(numbering.arc[hop] for hop in flow.hops[:-1]) if flow.hops else None,
        )

    def _arc(self, flow: Flow, switch: int, rule: Rule) -> int:
        if rule.output is None or bool(rule.idle_s) != (switch == flow.source.switch):
            return USELESS
        port = Port(switch, rule.output)
        return DELIVER if port == flow.target else self._numbering.arc.get(port, USELESS)
