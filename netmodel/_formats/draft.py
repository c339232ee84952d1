"""What every reader does alike: name the nodes, check the links, and state the defaults."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

from netmodel._errors import InputError, unknown
from netmodel._geography import FIBRE_KM_PER_MS, great_circle_km
from netmodel._network import (
    DEFAULT_CAPACITY_MBPS,
    Flow,
    Host,
    Link,
    Network,
    Node,
    Port,
    capacity_note,
    some,
)
from netmodel._text import Source

Ports = tuple[Port | None, Port | None]


@dataclass(frozen=True)
class _Edge:
    source: Hashable
    target: Hashable
    capacity_mbps: float | None
    delay_ms: float | None
    reverse_mbps: float | None = None
    ports: Ports = (None, None)


class Draft:
    """A network in the making. Links refer to nodes by key, since labels may repeat."""

    def __init__(
        self, name: str, notes: Iterable[str] = (), *, directed: bool | None = False
    ) -> None:
        """If `directed`, two opposite entries are one link. None leaves that to the entries."""
        self.name = name
        self.directed = directed
        self.read_as: dict[str, str] = {}
        self._notes = dict.fromkeys(notes)
        self._nodes: dict[Hashable, Node] = {}
        self._edges: list[_Edge] = []
        self._demands: list[tuple[Hashable, Hashable, float]] = []
        self._hosts: list[tuple[Hashable, Host]] = []

    @classmethod
    def of(cls, source: Source, kind: str, *, directed: bool | None = None) -> "Draft":
        """For a file in the format `kind`. What the user says of `directed` comes first."""
        given = source.reading.directed
        draft = cls(source.path.stem, source.notes, directed=directed if given is None else given)
        draft.read_as["format"] = kind
        return draft

    def __contains__(self, key: Hashable) -> bool:
        return key in self._nodes

    def note(self, text: str) -> None:
        self._notes[text] = None

    def add_node(self, key: Hashable, node: Node | None = None) -> None:
        """`node.id` is the label. Without one, the key serves."""
        if key in self._nodes:
            raise InputError(f'two nodes have the id "{key}"')
        node = node or Node("")
        if not (label := node.id.strip() or str(key).strip()):
            raise InputError("a node has no name")
        self._nodes[key] = replace(node, id=label)

    def add_link(
        self,
        source: Hashable,
        target: Hashable,
        capacity_mbps: float | None = None,
        delay_ms: float | None = None,
        *,
        ports: Ports = (None, None),
    ) -> None:
        """A link with a capacity of 0 is left out. `ports` are at the source and at the target."""
        self._check(source, target)
        self._edges.append(_Edge(source, target, capacity_mbps, delay_ms, ports=ports))

    def add_host(self, node: Hashable, host: Host) -> None:
        """`host.node` becomes the name of the node with this key."""
        self._check(node)
        self._hosts.append((node, host))

    def add_demand(self, source: Hashable, target: Hashable, rate_mbps: float) -> None:
        self._check(source, target)
        self._demands.append((source, target, rate_mbps))

    def finish(self) -> Network:
        if not self._nodes:
            raise InputError("the network has no nodes")
        names = self._names()
        edges = self._lit(self._paired(), names)
        links = tuple(
            Link(
                names[edge.source],
                names[edge.target],
                edge.capacity_mbps or DEFAULT_CAPACITY_MBPS,
                delay_ms,
                capacity_assumed=edge.capacity_mbps is None,
                reverse_mbps=edge.reverse_mbps,
                source_port=edge.ports[0],
                target_port=edge.ports[1],
            )
            for edge, delay_ms in zip(edges, self._delays(edges), strict=True)
        )
        if count := sum(link.capacity_assumed for link in links):
            self.note(capacity_note(count))
        return Network(
            nodes=tuple(replace(node, id=names[key]) for key, node in self._nodes.items()),
            links=links,
            demands=tuple(Flow(names[a], names[b], rate) for a, b, rate in self._demands),
            name=self.name,
            notes=tuple(self._notes),
            read_as=self.read_as,
            hosts=tuple(replace(host, node=names[key]) for key, host in self._hosts),
        )

    def _check(self, *keys: Hashable) -> None:
        for key in keys:
            if key not in self._nodes:
                raise InputError(unknown("node", str(key), map(str, self._nodes)))

    def _names(self) -> dict[Hashable, str]:
        uses = Counter(node.id for node in self._nodes.values())
        names, taken = {}, set(uses)
        for key, node in self._nodes.items():
            name = node.id
            while uses[node.id] > 1 and name in taken:
                name += f"#{key}"
            taken.add(name)
            names[key] = name
        if repeated := [label for label, count in uses.items() if count > 1]:
            self.note(f"labels that repeat get # and the node's id: {some(repeated)}")
        return names

    def _paired(self) -> list[_Edge]:
        is_directed = self._is_listed_both_ways() if self.directed is None else self.directed
        edges = self._pair_arcs() if is_directed else self._edges
        pairs = len(self._edges) - len(edges)
        self.read_as["pairing"] = (
            f"opposite entries are one link ({pairs})" if pairs else "each entry is a link"
        )
        return edges

    def _is_listed_both_ways(self) -> bool:
        """Whether most links are. Otherwise opposite entries are more likely parallel links."""
        arcs = {(x.source, x.target, x.ports) for x in self._edges if x.source != x.target}
        both = sum((b, a, ports[::-1]) in arcs for a, b, ports in arcs) // 2
        once = len(arcs) - 2 * both
        if both > once:
            self.note(
                f"links that are listed in both directions ({both}) count once; if they are "
                "parallel links, give --undirected"
            )
        elif both:
            self.note(
                f"links that are listed in both directions ({both}) count twice, as parallel "
                "links; if they are not, give --directed"
            )
        return both > once

    def _lit(self, edges: list[_Edge], names: dict[Hashable, str]) -> list[_Edge]:
        """Without the links that carry nothing, so that no path or control message takes them."""
        lit = [x for x in edges if 0 not in (x.capacity_mbps, x.reverse_mbps)]
        if edges and not lit:
            raise InputError("every link has a capacity of 0; leave the capacities out instead")
        if dark := [x for x in edges if 0 in (x.capacity_mbps, x.reverse_mbps)]:
            ends = some([f"{names[x.source]} to {names[x.target]}" for x in dark])
            self.note(f"links with a capacity of 0 in either direction are left out: {ends}")
        return lit

    def _pair_arcs(self) -> list[_Edge]:
        """Two opposite arcs are one link, with the capacity of each and the higher delay.

        Arcs that name ports are opposite only if they name the same ones.
        """
        edges: list[_Edge] = []
        single: defaultdict[tuple[Hashable, Hashable, Ports], list[int]] = defaultdict(list)
        for arc in self._edges:
            twin = replace(arc, source=arc.target, target=arc.source, ports=arc.ports[::-1])
            if not (waiting := single[twin.source, twin.target, twin.ports]):
                single[arc.source, arc.target, arc.ports].append(len(edges))
                edges.append(arc)
                continue
            position = next((p for p in waiting[:100] if edges[p] == twin), waiting[0])
            waiting.remove(position)
            pair = edges[position], twin
            delays = {edge.delay_ms for edge in pair if edge.delay_ms is not None}
            if len(delays) > 1:
                self.note("where a link's directions differ in delay, it takes the higher")
            there, back = (edge.capacity_mbps for edge in pair)
            back = back if there is not None and back != there else None
            edges[position] = replace(
                twin,
                capacity_mbps=twin.capacity_mbps if there is None else there,
                delay_ms=max(delays, default=None),
                reverse_mbps=back,
            )
        if count := sum(map(len, single.values())):
            self.note(f"edges in one direction only ({count}) become full-duplex links")
        return edges

    def _delays(self, edges: list[_Edge]) -> list[float | None]:
        delays = [edge.delay_ms for edge in edges]
        rows = {}
        for position, edge in enumerate(edges):
            a, b = self._nodes[edge.source], self._nodes[edge.target]
            if edge.delay_ms is None and None not in (a.lat, a.lon, b.lat, b.lon):
                rows[position] = (a.lat, a.lon, b.lat, b.lon)
        if rows:
            self.note(
                f"links without a delay ({len(rows)}) take it from their length, "
                f"at {FIBRE_KM_PER_MS:g} km per ms"
            )
            lengths = great_circle_km(*zip(*rows.values(), strict=True)).tolist()
            for position, km in zip(rows, lengths, strict=True):
                delays[position] = round(km / FIBRE_KM_PER_MS, 3)
        return delays


def placed(label: str, x: float | None = None, y: float | None = None, *, on_globe: bool) -> Node:
    return Node(label, lat=y, lon=x) if on_globe else Node(label, x=x, y=y)


def fit_the_globe(points: Iterable[tuple[float, float]]) -> bool:
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)
