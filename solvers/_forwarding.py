"""The ways that a plan leaves open to packets, with or without failures.

In a hybrid network, spanning tree blocks some links between legacy switches, and a legacy node
sends everything to its gateway first. Traffic to a target of the sensors must pass one of them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from netmodel import Gateway, Link, Network, Plan

USUAL_PRIORITY = 32768
_USUAL_COST = 4
_FAR = 10**6


class Channel(NamedTuple):
    """One direction of one link. Parallel links are numbered from 0 by `lane`, the widest first."""

    tail: str
    head: str
    lane: int = 0

    @property
    def back(self) -> "Channel":
        return Channel(self.head, self.tail, self.lane)


def on_network(plan: Plan | None, network: Network) -> Plan:
    """What a planner builds on."""
    return replace(plan, network=network) if plan else Plan(network)


def channels_of(network: Network) -> dict[Channel, int]:
    """The position of each channel's link. Self-loops have none."""
    parallel = defaultdict(list)
    for position, link in enumerate(network.links):
        if link.source != link.target:
            parallel[frozenset((link.source, link.target))].append(position)
    found = {}
    for positions in parallel.values():
        positions.sort(key=lambda position: -min(network.links[position].capacities_mbps))
        for lane, position in enumerate(positions):
            channel = Channel(network.links[position].source, network.links[position].target, lane)
            found[channel] = found[channel.back] = position
    return found


class Forwarding:
    """`working` has the channels that are up, and `open` those of them that are not blocked.

    Each living legacy node has its segment's root in `roots` and, unless it is the root, a node
    in `parents`. `borders` has the links from SDN switches into the segment of each root.
    """

    def __init__(
        self,
        plan: Plan,
        dead: Collection[str] = (),
        cut: Collection[Channel] = (),
        intact: "Forwarding | None" = None,
    ) -> None:
        self.plan, self.network = plan, plan.network
        self.nodes = [node.id for node in self.network.nodes if node.id not in dead]
        self._intact = intact or self
        self.positions: dict[Channel, int] = (
            intact.positions if intact else channels_of(self.network)
        )
        self.sdn: frozenset[str] = intact.sdn if intact else frozenset(_sdn(plan))
        self.sensors = self.sdn.intersection(plan.sensors.sensors if plan.sensors else ())
        self.sensors = self.sensors.difference(dead)
        self.working = [
            x
            for x in self.positions
            if not (x.tail in dead or x.head in dead or x in cut or x.back in cut)
        ]
        self.roots: dict[str, str] = {}
        self.parents: dict[str, str] = {}
        self.borders: dict[str, list[Gateway]] = defaultdict(list)
        tree = self._span()
        self.open = [
            x for x in self.working if x.tail in self.sdn or x.head in self.sdn or x in tree
        ]
        for x in sorted(self.working, key=self.positions.__getitem__) if self.roots else ():
            if x.tail in self.sdn and x.head in self.roots:
                self.borders[self.roots[x.head]].append(Gateway(x.tail, x.head))
        self._approaches: dict[str, tuple[str, ...]] = {}
        self._hops: dict[str, dict[str, int]] = {}

    def without(self, dead: Collection[str], cut: Collection[Channel]) -> "Forwarding":
        return Forwarding(self.plan, dead, cut, self)

    def link(self, channel: Channel) -> Link:
        return self.network.links[self.positions[channel]]

    def capacity_mbps(self, channel: Channel) -> float:
        link = self.link(channel)
        return link.capacities_mbps[link.source != channel.tail]

    @cached_property
    def lanes(self) -> dict[tuple[str, str], list[Channel]]:
        """The open channels from one node to another."""
        found = defaultdict(list)
        for channel in self.open:
            found[channel.tail, channel.head].append(channel)
        return dict(found)

    @cached_property
    def parts(self) -> dict[str, int]:
        """A number for each living node, which it shares with those that it can reach."""
        position, size = self.network.position, len(self.network.nodes)
        ends = np.array([position(node) for x in self.working for node in x[:2]], dtype=np.int32)
        matrix = csr_array((np.ones(len(self.working)), (ends[::2], ends[1::2])), (size, size))
        labels = connected_components(matrix)[1].tolist()
        return {node: labels[position(node)] for node in self.nodes}

    def approach(self, node: str) -> tuple[str, ...]:
        """The nodes up to the first SDN switch. Empty if a legacy node has no gateway."""
        if node in self.sdn:
            return (node,)
        if node not in self._approaches:
            rank = self._intact.gateway_rank
            borders = self.borders.get(self.roots.get(node, ""), ())
            best = min(borders, key=lambda x: rank(node, x.switch, x.via), default=None)
            self._approaches[node] = (*self.across(node, best.via), best.switch) if best else ()
        return self._approaches[node]

    def gateway_rank(self, node: str, switch: str, via: str | None) -> int:
        """How ill a link suits a legacy node as its gateway. `via` may be unknown."""
        if switch not in self.sdn:
            return _FAR
        if not (tree := self.plan.spanning_tree):
            # A plan that chooses no tree keeps the gateways that it has always had.
            if self._intercepting.get(node) == switch:
                return -1
            return self._hops_from(switch).get(node, _FAR)
        planned = tree.gateways.get(node)
        if planned and planned.switch == switch and via in (None, planned.via):
            return -2 if via else -1
        borders = self.borders.get(self.roots.get(node, ""), ())
        ends = [x.via for x in borders if x.switch == switch and via in (None, x.via)]
        return min((len(self.across(node, end)) for end in ends), default=_FAR)

    def across(self, start: str, end: str) -> list[str]:
        """The path along the tree between two nodes of one legacy segment."""
        rising, falling = list(self._to_root(start)), list(self._to_root(end))
        while rising[1:] and falling[1:] and rising[-2] == falling[-2]:
            del rising[-1], falling[-1]
        return rising + falling[-2::-1]

    def sensors_for(self, source: str, target: str) -> frozenset[str]:
        """The sensors of which a flow must pass one. None if it need not, or can reach none."""
        sensing = self.plan.sensors
        if not sensing or target not in sensing.targets or source == target:
            return frozenset()
        return frozenset(x for x in self.sensors if self.parts[x] == self.parts.get(source))

    def fault(self, path: Sequence[str], *, watched: bool = True) -> str | None:
        """Why packets would not take this path."""
        for pair in pairwise(path):
            if pair not in self.lanes:
                return f"takes the link from {pair[0]} to {pair[1]}, which spanning tree blocks"
        if not (approach := self.approach(path[0])):
            return "passes no SDN switch"
        if tuple(path[: len(approach)]) != approach:
            return f"does not begin with {' > '.join(approach)}, the way to its gateway"
        if (
            watched
            and (sensors := self.sensors_for(path[0], path[-1]))
            and sensors.isdisjoint(path)
        ):
            return "passes no sensor"
        return None

    def _to_root(self, node: str) -> Iterator[str]:
        yield node
        while node in self.parents:
            yield (node := self.parents[node])

    def _span(self) -> set[Channel]:
        """Do as IEEE 802.1D does. Bridge ids follow the order of the nodes, and ports the links."""
        tree, neighbours = self.plan.spanning_tree, defaultdict(list)
        for x in self.working:
            if x.tail not in self.sdn and x.head not in self.sdn:
                neighbours[x.tail].append(x)
        priorities, costs = tree.priorities if tree else {}, self._intact.port_costs
        ids = {
            node: (priorities.get(node, USUAL_PRIORITY), position)
            for position, node in enumerate(self.nodes)
            if node not in self.sdn
        }
        forwarding = set()
        for root in sorted(ids, key=ids.__getitem__):
            queue = [(0, ids[root], 0, Channel(root, root))]
            while queue:
                cost, _, _, channel = heappop(queue)
                if (node := channel.head) in self.roots:
                    continue
                self.roots[node] = root
                if node != root:
                    self.parents[node] = channel.tail
                    forwarding |= {channel, channel.back}
                for x in neighbours[node]:
                    onward = cost + costs.get(x, _USUAL_COST)
                    heappush(queue, (onward, ids[node], self.positions[x], x))
        return forwarding

    @cached_property
    def port_costs(self) -> dict[Channel, int]:
        """Those that the plan gives."""
        found: dict[Channel, int] = {}
        for x in self.plan.spanning_tree.port_costs if self.plan.spanning_tree else ():
            channel = Channel(x.source, x.target)
            while channel in found:
                channel = channel._replace(lane=channel.lane + 1)
            found[channel] = found[channel.back] = x.cost
        return found

    @cached_property
    def _intercepting(self) -> dict[str, str]:
        if not (protect := self.plan.protect):
            return {}
        firsts = zip(protect.paths, protect.first_switches, strict=True)
        return {path[0]: first for path, first in firsts if path and first}

    def _hops_from(self, switch: str) -> dict[str, int]:
        if switch not in self._hops:
            self._hops[switch] = nx.single_source_shortest_path_length(self._graph, switch)
        return self._hops[switch]

    @cached_property
    def _graph(self) -> nx.Graph:
        graph = nx.Graph(x[:2] for x in self.working)
        graph.add_nodes_from(self.nodes)
        return graph


def _sdn(plan: Plan) -> Iterable[str]:
    switches = plan.switches
    return (node.id for node in plan.network.nodes) if switches is None else switches
