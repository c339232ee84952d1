"""Bring the paths of `protect`, which may use any link, onto the plan's spanning tree."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import networkx as nx

from netmodel import Plan, Protection
from solvers._forwarding import Forwarding
from solvers._ledger import Booking, Ledger

Path = tuple[str, ...]


def bend(plan: Plan) -> Protection | None:
    """A path that packets would take stays. The others take the fewest hops that have room."""
    if not (protect := plan.protect):
        return None
    forwarding = Forwarding(replace(plan, sensors=None))
    astray = [n for n, path in enumerate(protect.paths) if path and forwarding.fault(path)]
    if not astray:
        return protect
    ways, paths, demands = _Ways(forwarding, protect), list(protect.paths), plan.network.demands
    rates = [demand.rate_mbps for demand in demands] if len(demands) == len(paths) else []
    for n in set(range(len(rates))).difference(astray):
        ways.book(paths[n] or (), rates[n])
    for n in sorted(astray, key=lambda n: -rates[n] if rates else 0):
        paths[n] = ways.instead(paths[n] or (), rates[n] if rates else 0.0)
    before, after = (_measure(protect, own) for own in (protect.paths, paths))
    changes = {"paths": tuple(paths), "stretch": protect.stretch * after[0] / before[0]}
    if before[1] and abs(after[1] / before[1] - 1) > 1e-9:
        ratio = protect.compromised_ratio * after[1] / before[1]
        price = (protect.objective - len(protect.switches)) / protect.compromised_ratio
        objective = len(protect.switches) + price * ratio
        changes |= {"compromised_ratio": ratio, "objective": objective, "status": "feasible"}
        changes["bound"] = min(protect.bound, objective)
    note = "paths keep to the plan's gateways and spanning tree"
    notes = tuple(dict.fromkeys((*protect.notes, note)))
    return replace(protect, **changes, notes=notes)  # type: ignore[arg-type]


def _measure(protect: Protection, paths: Sequence[Path | None]) -> tuple[int, float]:
    """The hops, and the significance of the nodes before each path's first switch."""
    hops, exposure, switches = 0, 0.0, set(protect.switches)
    for path in filter(None, paths):
        hops += len(path) - 1
        for node in path:
            if node in switches:
                break
            exposure += protect.significance.get(node, 0.0)
    return hops, exposure


class _Ways:
    def __init__(self, forwarding: Forwarding, protect: Protection) -> None:
        self._forwarding, self._ledger = forwarding, Ledger(forwarding)
        self._switches = set(protect.switches)
        self._graph = nx.DiGraph(list(forwarding.lanes))
        self._from = cache(lambda node: nx.single_source_shortest_path(self._graph, node))

    def book(self, path: Path, mbps: float) -> None:
        if mbps:
            self._ledger.book(Booking(path, mbps, [1.0] * (len(path) - 1)))

    def instead(self, old: Path, mbps: float) -> Path:
        """By the gateway and, unless that inspects the flow, by the switch that did."""
        path = self._forwarding.approach(old[0])
        inspects = path[-1] in self._switches
        first = next(node for node in old if node in self._switches)
        self.book(path, mbps)
        for stop in (old[-1],) if inspects else (first, old[-1]):
            leg = self._leg(path[-1], stop, mbps)
            self.book(leg, mbps)
            path += leg[1:]
        return path

    def _leg(self, start: str, end: str, mbps: float) -> Path:
        def has_room(tail: str, head: str) -> bool:
            return any(
                self._forwarding.link(x).known_mbps is None or self._ledger.free_mbps(x) >= mbps
                for x in self._forwarding.lanes[tail, head]
            )

        path = self._from(start)[end]
        if mbps and not all(has_room(*pair) for pair in pairwise(path)):
            roomy = nx.subgraph_view(self._graph, filter_edge=has_room)
            path = nx.single_source_shortest_path(roomy, start).get(end, path)
        return tuple(path)
