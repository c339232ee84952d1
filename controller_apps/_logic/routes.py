"""Put the live view to the routing solver, and account for the capacity that flows take."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

from controller_apps._logic.context import Context
from controller_apps._logic.messages import Port, Rule
from controller_apps._logic.pipeline import FlowKey, Hops
from controller_apps._logic.rollout import Rollout
from controller_apps._logic.tables import Tables
from controller_apps._logic.topology import Link, Topology
from netmodel._network import DEFAULT_CAPACITY_MBPS
from solvers.routing._graph import Graph
from solvers.routing._methods import solve
from solvers.routing._problem import DELIVER, TOLERANCE_MBPS, USELESS, Problem, Request


@dataclass(eq=False)
class Flow:
    """A flow has `hops`, or a `refusal`, or is waiting for its first batch."""

    key: FlowKey
    source: Port
    target: Port
    rate_mbps: float
    hops: Hops = ()
    refusal: str | None = None
    home: Hops = ()  # the path that a failure drove it from
    refused_by: set[int] = field(default_factory=set)
    held: deque[tuple[int, bytes]] = field(default_factory=deque)  # frames, each with its switch


class _Numbering:
    """One version of the topology, numbered for the solver."""

    def __init__(self, topology: Topology) -> None:
        self.version = topology.version
        self.switches = topology.switches
        self.number = {switch: number for number, switch in enumerate(self.switches)}
        self.links = sorted(topology.links, key=lambda link: link.ends)
        self.ports = [end for link in self.links for end in link.ends]  # by arc
        self.arc = {port: arc for arc, port in enumerate(self.ports)}
        pairs = (
            (self.number[a.switch], self.number[b.switch]) for a, b in (x.ends for x in self.links)
        )
        self.graph = Graph(len(self.switches), pairs)


class Routes:
    def __init__(
        self, context: Context, topology: Topology, tables: Tables, rollout: Rollout
    ) -> None:
        settings = context.settings
        self._settings = settings
        self._topology = topology
        self._tables = tables
        self._rollout = rollout
        self._rule_ms = {s.dpid: s.rule_ms for s in settings.switches if s.rule_ms is not None}
        self._capacities = {Port(x.dpid, x.port): x.capacity_mbps for x in settings.links}
        self._numbering = _Numbering(topology)
        self._seeds = count()
        self._users: dict[Port, dict[Flow, None]] = {}
        self._load_mbps: dict[Port, float] = {}

    def crossing(self, link: Link) -> list[Flow]:
        return [flow for end in link.ends for flow in self._users.get(end, ())]

    def take(self, flow: Flow, hops: Hops) -> None:
        """Move a flow's reservation to `hops`."""
        for port in flow.hops[:-1]:
            del self._users[port][flow]
            self._load_mbps[port] -= flow.rate_mbps
            if not self._users[port]:
                del self._users[port], self._load_mbps[port]
        flow.hops = hops
        for port in hops[:-1]:
            self._users.setdefault(port, {})[flow] = None
            self._load_mbps[port] = self._load_mbps.get(port, 0.0) + flow.rate_mbps

    def can_take(self, flow: Flow, hops: Hops) -> bool:
        return all(hop.switch not in self._tables.closed for hop in hops) and all(
            self._topology.is_usable(port)
            and (port in flow.hops or self._free_mbps(port) >= flow.rate_mbps - TOLERANCE_MBPS)
            for port in hops[:-1]
        )

    def assign(self, flows: Sequence[Flow]) -> float:
        """Give each flow its hops or its refusal, and return the predicted update time in ms."""
        if self._numbering.version != self._topology.version:
            self._numbering = _Numbering(self._topology)
        numbering = self._numbering
        routable = []
        for flow in flows:
            self.take(flow, ())
            if flow.target.switch in numbering.number:
                routable.append(flow)
            else:
                flow.refusal = "its target's switch is gone"
        problem = Problem(
            numbering.graph,
            [self._request(flow) for flow in routable],
            rule_ms=[self._rule_ms.get(s, self._settings.rule_ms) for s in numbering.switches],
            free_mbps=[self._free_mbps(port) for port in numbering.ports],
            backlog=[self._tables.backlog(switch) for switch in numbering.switches],
            max_hops=self._settings.max_hops,
        )
        solution = solve(problem, self._settings.method, next(self._seeds))
        for flow, path, refusal in zip(routable, solution.paths, solution.refusals, strict=True):
            flow.refusal = refusal
            if path is not None:
                self.take(flow, (*(numbering.ports[arc] for arc in path), flow.target))
        return solution.update_ms

    def _free_mbps(self, port: Port) -> float:
        link = self._topology.cables[port]
        given = self._capacities.get(port) or self._capacities.get(link.far_end(port))
        return (given or link.speed_mbps or DEFAULT_CAPACITY_MBPS) - self._load_mbps.get(port, 0.0)

    def _request(self, flow: Flow) -> Request:
        number = self._numbering.number
        rules = self._rollout.expected(flow.key)
        # A full table can still replace a rule that it holds, unless that is what it refused.
        avoid = (s for s in self._tables.closed if s not in rules or s in flow.refused_by)
        return Request(
            number[flow.source.switch],
            number[flow.target.switch],
            flow.rate_mbps,
            rules={number[s]: self._arc(flow, s, rule) for s, rule in rules.items()},
            avoid=frozenset(number[switch] for switch in avoid),
        )

    def _arc(self, flow: Flow, switch: int, rule: Rule) -> int:
        if rule.output is None or bool(rule.idle_s) != (switch == flow.source.switch):
            return USELESS
        port = Port(switch, rule.output)
        return DELIVER if port == flow.target else self._numbering.arc.get(port, USELESS)
