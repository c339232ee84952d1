"""Shared trees on the live network, in terms of switches and ports."""

from collections import Counter
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

from controller_apps._core.messages import Port
from controller_apps._intents.orders import Drain
from controller_apps._view.view import Hop, View
from solvers.routing.shared import Branch, Graph, Trees, fan_out

# In hops: a tree takes what is drained only where nothing else leads.
_DRAINED = 10_000


class Ways(NamedTuple):
    """A switch's way on: the ports that it spreads packets over, and one for when they are down."""

    ports: tuple[int, ...]
    backup: int | None = None


class _Numbered:
    """`hops` come in pairs, there and back."""

    def __init__(
        self, switches: Sequence[int], hops: Iterable[tuple[Port, Port]], drained: Collection[Drain]
    ) -> None:
        self.switches = switches
        self.number = number = {switch: n for n, switch in enumerate(switches)}
        pairs = sorted((a, b) for a, b in hops if a.switch in number and b.switch in number)
        self.hops = [Hop(*ends) for a, b in pairs for ends in ((a, b), (b, a))]
        self.graph = Graph(len(switches), ((number[a.switch], number[b.switch]) for a, b in pairs))
        self.lengths = [
            _DRAINED if any(x in drained for x in (leaves, enters, leaves.switch)) else 1
            for leaves, enters, _ in self.hops
        ]


class Mesh(_Numbered):
    """The links between the `switches` that can hold shared rules."""

    def __init__(
        self,
        view: View,
        switches: Sequence[int],
        drained: Collection[Drain],
        without_select: Container[int],
        max_hops: int | None,
    ) -> None:
        super().__init__(switches, (link.ends for link in view.topology.links), drained)
        self._arc = {hop.leaves: arc for arc, hop in enumerate(self.hops)}
        self._ports = [hop.leaves.number for hop in self.hops]
        self._max_hops = max_hops
        spreading = {n for n, switch in enumerate(switches) if switch not in without_select}
        shunned = {n for n, (a, b, _) in enumerate(self.hops) if a in drained or b in drained}
        self._trees = Trees(self.graph, self.lengths, spreading, shunned)

    def grow(self, root: int, rule_ms: Sequence[float], old: Mapping[int, Ways]) -> dict[int, Ways]:
        """For each switch that can reach `root`, the nearest first."""
        had = {self.number[x]: b for x, ways in old.items() if (b := self._branch(x, ways))}
        tree, port = self._trees.grow(self.number[root], rule_ms, had), self._ports.__getitem__
        if self._max_hops is not None:
            tree = self._within(self._max_hops, tree)
        return {
            self.switches[n]: Ways(tuple(map(port, arcs)), None if backup is None else port(backup))
            for n, (arcs, backup) in tree.items()
        }

    def mend(
        self,
        root: int,
        in_use: Mapping[int, Sequence[int]],
        rule_ms: Sequence[float],
        load: list[float],
    ) -> dict[int, Ways | None]:
        """`in_use` has the ports that each switch sends by now. None is for one that is cut off."""
        if self._max_hops is not None:  # the quickest repair may be too long a way
            old = {switch: Ways(tuple(ports)) for switch, ports in in_use.items() if ports}
            return {**dict.fromkeys(in_use), **self.grow(root, rule_ms, old)}
        onward = {
            self.number[switch]: self._arcs(switch, ports)
            for switch, ports in in_use.items()
            if switch in self.number and switch != root
        }
        changes = self._trees.mend(self.number[root], onward, rule_ms, load)
        return {
            self.switches[n]: None if arc is None else Ways((self._ports[arc],))
            for n, arc in changes.items()
        }

    def _arcs(self, switch: int, ports: Sequence[int]) -> tuple[int, ...]:
        """None at all if one of the ports has no link that works."""
        arcs = [self._arc.get(Port(switch, port), -1) for port in ports]
        return () if -1 in arcs else tuple(arcs)

    def _branch(self, switch: int, ways: Ways) -> Branch | None:
        arcs = self._arcs(switch, ways.ports)
        return Branch(arcs, self._arc.get(Port(switch, ways.backup or 0))) if arcs else None

    def _within(self, max_hops: int, tree: Mapping[int, Branch]) -> dict[int, Branch]:
        head, hops = self.graph.head, Counter[int]()
        for switch, branch in tree.items():
            hops[switch] = 1 + max(hops[head[arc]] for arc in branch.arcs)
        return {
            switch: Branch(
                arcs, None if backup is None or hops[head[backup]] > max_hops else backup
            )
            for switch, (arcs, backup) in tree.items()
            if hops[switch] <= max_hops
        }


class Fan(NamedTuple):
    """A multicast tree: its hops, parents first, and the ports that its frames leave it by."""

    hops: tuple[Hop, ...] = ()
    exits: frozenset[Port] = frozenset()


class Span(_Numbered):
    """Every way between two switches, legacy segments included."""

    def __init__(self, view: View, drained: Collection[Drain]) -> None:
        pairs = (ends for ports in view.segments.borders() for ends in permutations(ports, 2))
        across = ((a, b) for a, b in pairs if a < b and view.works(Hop(a, b)))
        links = (link.ends for link in view.topology.links)
        super().__init__(view.topology.switches, (*links, *across), drained)
        self._is_legacy = [hop.leaves in view.segments.legacy for hop in self.hops]

    def fan(
        self,
        source: int,
        receivers: Sequence[Sequence[Port]],
        old: Fan,
        price: Callable[[int], float],
    ) -> Fan:
        """Each receiver has the ports that lead to it. `price` is that of a switch, in hops."""
        number, prices = self.number, list(map(price, self.switches))
        lengths = [
            length + crosses + prices[head]
            for length, crosses, head in zip(
                self.lengths, self._is_legacy, self.graph.head, strict=True
            )
        ]
        had = set(old.hops)
        kept = {n for n, hop in enumerate(self.hops) if hop in had and lengths[n] < _DRAINED}
        targets = ([number[x.switch] for x in ports if x.switch in number] for ports in receivers)
        arcs = fan_out(self.graph, number[source], targets, lengths, kept)
        hops = tuple(self.hops[arc] for arc in arcs)
        reached = {source, *(hop.enters.switch for hop in hops)}
        usable = ([x for x in ports if x.switch in reached] for ports in receivers)
        exits = (min(ports, key=lambda x: x not in old.exits) for ports in usable if ports)
        return Fan(hops, frozenset(exits))
