"""One version of the live network, numbered for the solver.

The SDN switches come first. The nodes inside legacy segments follow, as switches that take no time
to change, so every method routes through a segment like through any other part of the network.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from controller_apps._core.messages import Port
from controller_apps._routing.ledger import Channel, Flow
from controller_apps._routing.legacy import Inside, Insides
from controller_apps._routing.route import Route
from controller_apps._view.view import Hop, View
from netmodel.shared import DEFAULT_CAPACITY_MBPS
from solvers.routing.shared import Graph, Path
from solvers.shared import Channel as PlannedLink


class Inward(NamedTuple):
    """The channel from a legacy segment into this port."""

    port: Port


def capacity_mbps(view: View, given: Mapping[Port, float], port: Port) -> float:
    """Of the link on a port. `given` has what the settings say."""
    link = view.topology.cables[port]
    stated = given.get(port) or given.get(link.far_end(port))
    return stated or link.speed_mbps or DEFAULT_CAPACITY_MBPS


class Layout:
    """`channels` and `capacities` are by arc. `arc` has the arc that leaves by each port."""

    def __init__(self, view: View, insides: Insides, given: Mapping[Port, float]) -> None:
        self.version = view.version
        self.plan = plan = insides.plan
        self.switches = view.topology.switches
        self.number = {switch: number for number, switch in enumerate(self.switches)}
        self._view = view
        self._names = [plan.nodes.get(switch) if plan else None for switch in self.switches]
        links = sorted(link.ends for link in view.topology.links)
        self._hops = [Hop(*ends) for a, b in links for ends in ((a, b), (b, a))]
        self.channels: list[Channel] = [hop.leaves for hop in self._hops]
        self.capacities = [capacity_mbps(view, given, hop.leaves) for hop in self._hops]
        self.arc = {hop.leaves: arc for arc, hop in enumerate(self._hops)}
        self._pairs = [(self.number[a.switch], self.number[b.switch]) for a, b in links]
        self._nodes: dict[Port, dict[str | None, int]] = {}  # of its segment; None is the root
        self._upward: dict[int, int] = {}  # the arc from each legacy node towards its root
        self._borders: dict[Port, PlannedLink] = {}
        insides.pair(view.segments.legacy, view.topology.port_names)
        for ports in view.segments.borders():
            hosts = (mac for port in ports for mac in view.hosts.on(port))
            homes = set(filter(None, map(plan.home, hosts))) if plan else ()
            self._add_segment(insides.inside(ports, homes), given)
        self.graph = Graph(len(self._names), self._pairs)
        self.functions = [hop for hop in view.functions.values() if view.works(hop)]

    @cached_property
    def delays_ms(self) -> list[float]:
        plan, names, head = self.plan, self._names, self.graph.head
        ends = ((names[head[arc ^ 1]], names[head[arc]]) for arc in range(len(head)))
        return [plan.delay_ms(*pair) if plan else 0.0 for pair in ends]

    @cached_property
    def capacity_of(self) -> dict[Channel, float]:
        return dict(zip(self.channels, self.capacities, strict=True))

    def names(self, of_switch: Callable[[int], str]) -> list[str]:
        """By node. A legacy segment that the plan does not have is one node."""
        inner = enumerate(self._names[len(self.switches) :], start=1)
        return [*map(of_switch, self.switches), *(x or f"legacy segment {n}" for n, x in inner)]

    def target(self, flow: Flow) -> int | None:
        """The node of a flow's target, if it is there."""
        if flow.selector.target in self._view.hosts.legacy:
            return self._home(flow.selector.target, flow.target)
        return self.number.get(flow.target.switch)

    def approach(self, flow: Flow) -> Path:
        """The arcs from a source on a legacy switch to its gateway."""
        if flow.selector.source not in self._view.hosts.legacy:
            return ()
        if (home := self._home(flow.selector.source, flow.source)) is None:
            return ()
        inward = self.arc[flow.source] ^ 1
        return (*self._across(home, self.graph.tail(inward)), inward)

    def hops(self, path: Path) -> tuple[list[Hop], Port | None]:
        """For a path from an SDN switch. If it ends in a segment, also the port that led there."""
        if not self._nodes:
            return list(map(self._hops.__getitem__, path)), None
        hops, leaves = [], None
        for arc in path:
            channel = self.channels[arc]
            if arc < len(self._hops):
                hops.append(self._hops[arc])
            elif isinstance(channel, Port):
                leaves = channel
            elif leaves and isinstance(channel, Inward):
                hops.append(Hop(leaves, channel.port))
                leaves = None
        return hops, leaves

    def route(self, flow: Flow, legs: Sequence[Path], stops: Sequence[Hop] = ()) -> Route:
        """`stops` are the functions between the legs."""
        hops, leaves = self.hops(legs[0])
        for stop, leg in zip(stops, legs[1:], strict=True):
            onward, leaves = self.hops(leg)
            hops += (stop, *onward)
        route = Route(flow.source, tuple(hops), leaves or flow.target)
        sensors = flow.intent.demands.sensors
        return route.watched_by(sensors) if sensors else route

    def steps(self, flow: Flow, route: Route) -> list[Path] | None:
        """The arcs of each step of a route. None if it does not take the flow to its target now."""
        steps = [self.path(hop) for hop in route.hops]
        arrivals = (route.entry, *(hop.enters for hop in route.hops))
        if any(a.switch != b.switch for a, b in zip(arrivals, route.ports, strict=True)):
            return None  # its ports led elsewhere when it was made
        if route.entry != flow.source or (target := self.target(flow)) is None:
            return None
        if target < len(self.switches):
            steps.append(() if route.exit == flow.target else None)
        elif self._nodes.get(route.exit) is self._nodes[flow.target]:
            outward = self.arc[route.exit]
            steps.append((outward, *self._across(self.graph.head[outward], target)))
        else:
            return None
        return None if None in steps else steps  # type: ignore[return-value]

    def path(self, hop: Hop) -> Path | None:
        """None if the hop does not work."""
        if hop.function:
            return () if hop in self.functions else None
        if (arc := self.arc.get(hop.leaves)) is None:
            return None
        if arc < len(self._hops):
            return (arc,) if self._hops[arc] == hop else None
        if self._nodes.get(hop.enters) is not self._nodes[hop.leaves]:
            return None
        back, head = self.arc[hop.enters], self.graph.head
        return arc, *self._across(head[arc], head[back]), back ^ 1

    def links(self, first: int, second: int) -> list[Hop]:
        """In the order of a plan's lanes: the widest first."""
        arcs, mbps = self.graph.arcs(self.number[first], self.number[second]), self.capacities
        return [self._hops[x] for x in sorted(arcs, key=lambda x: -min(mbps[x], mbps[x ^ 1]))]

    def borders(self, switch: int, node: str, lane: int = 0) -> list[Port]:
        """A switch's ports on the segment with this legacy node, those that lead to it first."""
        ports = (x for x, nodes in self._nodes.items() if x.switch == switch and node in nodes)
        links = self._borders
        return sorted(ports, key=lambda x: (links[x].head != node, links[x].lane != lane))

    def _home(self, mac: str, gateway: Port) -> int | None:
        if (nodes := self._nodes.get(gateway)) is None:
            return None
        return nodes.get(self.plan.home(mac) if self.plan else None, nodes[None])

    def _across(self, start: int, end: int) -> Path:
        rising, falling = self._to_root(start), self._to_root(end)
        while rising and falling and rising[-1] == falling[-1]:
            del rising[-1], falling[-1]
        return *rising, *(arc ^ 1 for arc in reversed(falling))

    def _to_root(self, node: int) -> list[int]:
        arcs = []
        while node in self._upward:
            arcs.append(self._upward[node])
            node = self.graph.head[arcs[-1]]
        return arcs

    def _add_segment(self, inside: Inside, given: Mapping[Port, float]) -> None:
        names = [inside.root, *inside.parents]
        nodes: dict[str | None, int] = {x: len(self._names) + n for n, x in enumerate(names)}
        nodes[None] = nodes[inside.root]
        self._names += names
        for node, parent in inside.parents.items():
            channels = (node, parent), (parent, node)
            capacities = self._planned_mbps(PlannedLink(node, parent), inner=True)
            self._upward[nodes[node]] = self._add_link(
                nodes[node], nodes[parent], channels, capacities
            )
        for port, link in inside.borders.items():
            out_mbps, in_mbps = self._planned_mbps(link)
            if port in given:
                out_mbps, in_mbps = given[port], given[port] if in_mbps == out_mbps else in_mbps
            ends = self.number[port.switch], nodes[link.head]
            self.arc[port] = self._add_link(*ends, (port, Inward(port)), (out_mbps, in_mbps))
            self._nodes[port], self._borders[port] = nodes, link

    def _planned_mbps(self, link: PlannedLink, *, inner: bool = False) -> tuple[float, float]:
        """There and back. Of parallel links inside a segment, only one forwards."""
        if self.plan is None or link not in (forwarding := self.plan.forwarding).positions:
            return DEFAULT_CAPACITY_MBPS, DEFAULT_CAPACITY_MBPS
        link = forwarding.lanes[link[:2]][0] if inner else link
        return forwarding.capacity_mbps(link), forwarding.capacity_mbps(link.back)

    def _add_link(
        self, first: int, second: int, channels: Iterable[Channel], mbps: Iterable[float]
    ) -> int:
        self._pairs.append((first, second))
        self.channels += channels
        self.capacities += mbps
        return len(self.channels) - 2
