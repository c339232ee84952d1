"""What a new plan costs in rule changes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import networkx as nx

from netmodel import Match, Plan, Survey, Traffic
from solvers._forwarding import Forwarding
from solvers._ledger import chain_for, rate_bookings
from solvers.replan._ground import Ground

Path = tuple[str, ...]


def rule_changes(survey: Survey, plan: Plan) -> int:
    """Estimate the rules that switches add, alter or delete to take the running flows to `plan`.

    Backups and meters are not counted.
    """
    old = _Steering(Ground(survey).forwarding)
    new = _Steering(Ground(replace(survey, plan=plan)).forwarding)
    total = 0
    for traffic in survey.traffic:
        before, after = old.wants(traffic), new.wants(traffic)
        for path, flows in traffic.paths.items() if before != after else ():
            way = new.way(traffic, path)
            if any(before) != any(after):  # from plain rules to labelled ones, or back
                total += flows * (len(path) + len(way))
                continue
            was, now = (Counter(pairwise((*x, None))) for x in (path, way))
            changed = (Counter(a for a, _ in x.elements()) for x in (was - now, now - was))
            switches = next(changed) | next(changed)
            for node in (*way[:1] * (before[1] != after[1]), *(set(way) & (before[2] ^ after[2]))):
                switches[node] = max(switches[node], 1)
            total += flows * switches.total()
    return total


class _Steering:
    def __init__(self, forwarding: Forwarding) -> None:
        self._forwarding = forwarding
        self._graph = nx.Graph(x[:2] for x in forwarding.open)
        self._rates: dict[tuple[str, str, Match | None], tuple[Path, float]] = {
            (x.path[0], x.path[-1], match or None): (x.path, x.mbps)
            for x, match in rate_bookings(forwarding.plan)
        }

    def wants(self, traffic: Traffic) -> tuple[Path, float, frozenset[str], bool]:
        """Its planned path, its limit, its sensors, and whether the network is hybrid."""
        forwarding, ends = self._forwarding, (traffic.source, traffic.target)
        rate = self._rates.get((*ends, traffic.match)) or self._rates.get((*ends, None))
        path, mbps = rate or ((), 0.0)
        chain = chain_for(forwarding.plan, *ends, traffic.match)
        path = (chain.path or ()) if chain else path
        return path, mbps, forwarding.sensors_for(*ends), bool(forwarding.roots)

    def way(self, traffic: Traffic, now: Path) -> Path:
        """The SDN switches that a flow would pass."""
        nodes: Sequence[str]
        nodes, _, sensors, _ = self.wants(traffic)
        is_joined = now and now[0] in self._graph and now[-1] in self._graph
        if not nodes and is_joined and sensors and sensors.isdisjoint(now):
            there, back = (nx.shortest_path(self._graph, x) for x in (now[0], now[-1]))
            ways = (there[x] + back[x][-2::-1] for x in sensors if x in there and x in back)
            nodes = min(ways, key=len, default=now)
        return tuple(x for x in nodes or now if x in self._forwarding.sdn)
