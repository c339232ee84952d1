"""The inside of legacy segments, which the controller cannot see and takes from the plan.

Spanning tree chooses the way through a segment. We take it to be the tree that switches with equal
port costs form when the plan's first node is their root. A wrong guess misplaces bookings and hop
counts inside the segment, but never a packet.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from controller_apps._core.messages import Port
from controller_apps._intents.plan import RunningPlan

_UNKNOWN = ""  # the one node of a segment that the plan does not have


class Inside(NamedTuple):
    """`parents` has each node but the root. `borders` has the node that each port leads to."""

    root: str
    parents: Mapping[str, str]
    borders: Mapping[Port, str]


class _PlannedSegment(NamedTuple):
    root: str
    parents: dict[str, str]
    neighbours: dict[int, list[str]]  # of each SDN switch, in the order of the plan's links


class Insides:
    """Ports are not named in a plan. A switch's are paired with its planned links in order."""

    def __init__(self, plan: RunningPlan | None) -> None:
        self.plan = plan
        self._segments: list[_PlannedSegment] = []
        self._links: dict[int, list[str]] = defaultdict(list)
        self._paired: dict[Port, str] = {}  # kept, since a port that fails must not shift the rest
        if plan and plan.hybrid:
            self._read(plan)

    def pair(self, ports: Collection[Port]) -> None:
        for switch, count in Counter(port.switch for port in ports).items():
            if count == len(self._links[switch]):
                own = sorted(port for port in ports if port.switch == switch)
                self._paired.update(zip(own, self._links[switch], strict=True))

    def inside(self, ports: Sequence[Port], homes: Collection[str]) -> Inside:
        """For the segment behind these ports. `homes` are the nodes of the hosts seen there."""

        def likeness(segment: _PlannedSegment) -> tuple[int, ...]:
            nodes = {segment.root, *segment.parents}
            return (
                len(nodes.intersection(homes)),
                sum(port.switch in segment.neighbours for port in ports),
                sum(self._paired.get(port) in nodes for port in ports),
            )

        best = max(self._segments, key=likeness, default=None)
        if best is None or not any(likeness(best)):
            return Inside(_UNKNOWN, {}, dict.fromkeys(ports, _UNKNOWN))
        borders, turns = {}, Counter[int]()
        for port in ports:
            nodes = best.neighbours.get(port.switch, [best.root])
            paired = self._paired.get(port, _UNKNOWN)
            borders[port] = paired if paired in nodes else nodes[turns[port.switch] % len(nodes)]
            turns[port.switch] += 1
        return Inside(best.root, best.parents, borders)

    def _read(self, plan: RunningPlan) -> None:
        network, legacy = plan.plan.network, plan.graph.subgraph(set(plan.graph) - plan.sdn)
        segment_of = {}
        for nodes in sorted(nx.connected_components(legacy), key=min):
            root = min(nodes, key=network.position)
            depth = nx.single_source_shortest_path_length(legacy, root)
            parents = {
                node: min(legacy[node], key=lambda other: (depth[other], network.position(other)))
                for node in depth
                if node != root
            }
            self._segments.append(_PlannedSegment(root, parents, {}))
            segment_of.update(dict.fromkeys(nodes, self._segments[-1]))
        for link in network.links:
            for near, far in ((link.source, link.target), (link.target, link.source)):
                if near in plan.sdn and far in segment_of:
                    segment_of[far].neighbours.setdefault(plan.dpids[near], []).append(far)
                    self._links[plan.dpids[near]].append(far)
