"""The inside of legacy segments, which the controller cannot see and takes from the plan.

Spanning tree chooses the way through a segment. We take it to be the tree that the plan's bridge
priorities and port costs give. If the bridges form another, that misplaces bookings and hop counts
inside the segment, but never a packet.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from controller_apps._core.messages import Port
from controller_apps._intents.plan import RunningPlan
from netmodel.shared import is_port
from solvers.shared import Channel

_UNKNOWN = ""  # the one node of a segment that the plan does not have


class Inside(NamedTuple):
    """`parents` has each node but the root. `borders` has the plan's link from each port."""

    root: str
    parents: Mapping[str, str]
    borders: Mapping[Port, Channel]


class _PlannedSegment(NamedTuple):
    root: str
    parents: dict[str, str]
    links: dict[int, list[Channel]]  # from each SDN switch, in the order of the plan's links


class Insides:
    """A switch's ports get the planned links that name them, and the others the rest in order."""

    def __init__(self, plan: RunningPlan | None, earlier: "Insides | None" = None) -> None:
        self.plan = plan
        self._segments: list[_PlannedSegment] = []
        self._links: dict[int, list[Channel]] = defaultdict(list)
        self._planned: dict[Channel, int | str | None] = {}  # the port that each leaves by
        self.paired: dict[Port, Channel] = {}  # kept: a port that fails must not shift the rest
        if plan and plan.hybrid:
            self._read(plan)
        for port, link in earlier.paired.items() if earlier else ():
            if link in self._links[port.switch]:
                self.paired[port] = link

    def pair(self, ports: Collection[Port], names: Mapping[Port, str]) -> None:
        """`names` are those that the switches give their ports."""
        for switch in {port.switch for port in ports}:
            own, links = sorted(x for x in ports if x.switch == switch), self._links[switch]
            found: dict[Port, Channel] = {}
            for link, port in product(links, own):
                is_free = port not in found and link not in found.values()
                if is_free and is_port(self._planned[link], port.number, names.get(port, "")):
                    found[port] = link
            if len(own) == len(links):
                others = [link for link in links if link not in found.values()]
                found |= dict(zip((x for x in own if x not in found), others, strict=True))
            kept = {port: x for port, x in self.paired.items() if x not in found.values()}
            self.paired = kept | found

    def rank(self, mac: str, port: Port) -> tuple[int, int]:
        """How ill a port suits a legacy host as its gateway."""
        if self.plan is None:
            return 0, 0
        link = self.paired.get(port) if self.plan.plan.spanning_tree else None
        rank = self.plan.gateway_rank(mac, port.switch, link.head if link else None)
        return rank, link.lane if link else 0

    def inside(self, ports: Sequence[Port], homes: Collection[str]) -> Inside:
        """For the segment behind these ports. `homes` are the nodes of the hosts seen there."""

        def likeness(segment: _PlannedSegment) -> tuple[int, ...]:
            nodes = {segment.root, *segment.parents}
            return (
                len(nodes.intersection(homes)),
                sum(port.switch in segment.links for port in ports),
                sum(self.paired[port].head in nodes for port in ports if port in self.paired),
            )

        best = max(self._segments, key=likeness, default=None)
        if best is None or not any(likeness(best)):
            return Inside(_UNKNOWN, {}, dict.fromkeys(ports, Channel(_UNKNOWN, _UNKNOWN)))
        borders, turns = {}, Counter[int]()
        for port in ports:
            links = best.links.get(port.switch, [Channel(_UNKNOWN, best.root)])
            paired = self.paired.get(port)
            if paired and paired in links:
                borders[port] = paired
                continue
            free = [x for x in links if x not in map(self.paired.get, ports)] or links
            borders[port] = free[turns[port.switch] % len(free)]
            turns[port.switch] += 1
        return Inside(best.root, best.parents, borders)

    def _read(self, plan: RunningPlan) -> None:
        forwarding, roots = plan.forwarding, plan.forwarding.roots
        segments = {root: _PlannedSegment(root, {}, {}) for root in sorted(set(roots.values()))}
        for node, parent in forwarding.parents.items():
            segments[roots[node]].parents[node] = parent
        for link in sorted(forwarding.working, key=forwarding.positions.__getitem__):
            if link.tail in plan.sdn and link.head in roots:
                switch = plan.dpids[link.tail]
                segments[roots[link.head]].links.setdefault(switch, []).append(link)
                self._links[switch].append(link)
                self._planned[link] = dict(forwarding.link(link).ends)[link.tail]
        self._segments = list(segments.values())
