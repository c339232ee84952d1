"""The ways that flows may take, as numbered states and one-way arcs, for planners that fill links.

Every path through these states is one that the network really carries, so the methods need to know
nothing of gateways, sensors or parallel links. The first states are the nodes themselves. There are
more for a flow on its way to its gateway, for one that has yet to pass a sensor, and in the middle
of each parallel link but the first.
"""

from collections.abc import Hashable, Iterable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from solvers._forwarding import Channel
from solvers._geometry import Flags, Floats, Ints
from solvers._ledger import Booking, Ledger

_FULL = 1e-6
_MIDWAY = -1


class Arcs:
    """In order of tail, then head. `ends` has the first and the last state of each flow.

    A flow is given by its two nodes, or as a `Booking` whose path it must keep. An arc draws on the
    `capacity` of its channel in `channels`, at `volumes` times the flow's rate. A channel is one
    direction of a link or, if `shared`, both. `used` is what the ledger has booked on it; with
    `spare` that is taken from the capacity instead.

    The second half of a parallel link has a channel that only repeats the first, and is not `real`.
    """

    def __init__(
        self,
        ledger: Ledger,
        flows: Iterable[tuple[str, str] | Booking],
        *,
        shared: bool = False,
        spare: bool = False,
    ) -> None:
        self._forwarding = forwarding = ledger.forwarding
        self._position = forwarding.network.position
        self.names = [node.id for node in forwarding.network.nodes]
        self.has_lanes = any(link.lane for link in forwarding.positions)
        self.links: list[Channel] = []
        self._nodes = list(range(len(self.names)))
        self._states: dict[Hashable, int] = {}
        self._arcs: dict[tuple[int, int], tuple[int, float]] = {}
        self._channel: dict[Channel, int] = {}
        self._repeats: dict[int, int] = {}
        self._unseen: dict[str, int] = {}
        loads = self._number_channels(ledger, shared, spare)
        real = len(self.links)
        self._add_layer({name: self._position(name) for name in self.names})
        self.ends = list(map(cache(self._add_flow), flows))  # alike flows get the same states
        loads += [loads[first] for first in self._repeats]

        self.size = len(self._nodes)
        self.number = {pair: n for n, pair in enumerate(sorted(self._arcs))}
        self.tails, self.heads = np.array(list(self.number), dtype=np.intp).reshape(-1, 2).T
        self.channels: Ints = np.array([self._arcs[x][0] for x in self.number], dtype=np.intp)
        self.volumes: Floats = np.array([self._arcs[x][1] for x in self.number], dtype=float)
        self.capacity: Floats = np.array([mbps for mbps, _ in loads], dtype=float)
        self.used: Floats = np.array([mbps for _, mbps in loads], dtype=float)
        self.real: Flags = np.arange(len(loads)) < real
        starts = np.searchsorted(self.tails, np.arange(self.size + 1)).astype(np.int32)
        self._matrix = csr_array(
            (np.ones(len(self.number)), self.heads.astype(np.int32), starts), (self.size,) * 2
        )

    def weighted(self, weights: Floats) -> csr_array:
        """A matrix with a weight for each channel. The next call overwrites it."""
        self._matrix.data[:] = weights[self.channels]
        return self._matrix

    def along(self, path: Sequence[int]) -> Ints:
        """The channels of a path of states. One may come twice."""
        return self.channels[[self.number[pair] for pair in pairwise(path)]]

    def at(self, node: str) -> list[int]:
        """The states in which an SDN switch can hand a flow to a function."""
        return sorted({self._position(node), self._unseen.get(node, self._position(node))})

    def named(self, path: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.names[self._nodes[x]] for x in path if self._nodes[x] != _MIDWAY)

    def lanes(self, path: Sequence[int]) -> tuple[int, ...]:
        """For each link of a path, or nothing if none of them has a parallel one."""
        links = [self.links[n] for n in self.along(path).tolist() if self.real[n]]
        is_parallel = any(x._replace(lane=1) in self._forwarding.positions for x in links)
        return tuple(link.lane for link in links) if is_parallel else ()

    def link(self, channel: int) -> tuple[str, str]:
        return self.links[channel][:2]

    def _number_channels(
        self, ledger: Ledger, shared: bool, spare: bool
    ) -> list[tuple[float, float]]:
        """Return the capacity of each, and what is used of it."""
        position, loads = self._position, []
        order = {x: (position(x.tail), position(x.head), x.lane) for x in self._forwarding.open}
        for link in sorted(order, key=order.__getitem__):
            ways = (link, link.back) if shared else (link,)
            mbps = min(map(self._forwarding.capacity_mbps, ways))
            used_mbps = sum(ledger.booked_mbps.get(way, 0.0) for way in ways)
            if link not in self._channel and not (spare and used_mbps >= mbps * (1 - _FULL)):
                self._channel.update(dict.fromkeys(ways, len(self.links)))
                self.links.append(link)
                loads.append((mbps - used_mbps, 0.0) if spare else (mbps, used_mbps))
        return loads

    def _add_state(self, node: str | None) -> int:
        self._nodes.append(_MIDWAY if node is None else self._position(node))
        return len(self._nodes) - 1

    def _add_layer(self, states: dict[str, int]) -> None:
        """A copy of the network. A link to a node that has no state in it leads to the first."""
        for link, channel in self._channel.items():
            if link.tail not in states:
                continue
            tail, head = states[link.tail], states.get(link.head, self._position(link.head))
            if not link.lane:
                self._arcs[tail, head] = channel, 1.0
                continue
            if channel not in self._repeats:
                self._repeats[channel] = len(self.links)
                self.links.append(self.links[channel])
            midway = self._add_state(None)
            self._arcs[tail, midway] = channel, 1.0
            self._arcs[midway, head] = self._repeats[channel], 1.0

    def _add_flow(self, flow: tuple[str, str] | Booking) -> tuple[int, int]:
        if isinstance(flow, Booking):
            states = [self._add_state(node) for node in flow.path]
            lanes = flow.lanes or [0] * len(flow.volumes)
            links = (Channel(*x, lane) for x, lane in zip(pairwise(flow.path), lanes, strict=True))
            for pair, link, volume in zip(pairwise(states), links, flow.volumes, strict=True):
                if link in self._channel:
                    self._arcs[pair] = self._channel[link], volume
            return states[0], states[-1]
        forwarding, (source, target) = self._forwarding, flow
        is_guarded = bool(forwarding.sensors_for(source, target))
        if is_guarded and not self._unseen:
            self._unseen = {
                x: self._add_state(x) for x in self.names if x not in forwarding.sensors
            }
            self._add_layer(self._unseen)
        if (source, is_guarded) not in self._states:
            self._states[source, is_guarded] = self._add_approach(source, is_guarded)
        return self._states[source, is_guarded], self._position(target)

    def _add_approach(self, source: str, is_guarded: bool) -> int:
        if not (approach := self._forwarding.approach(source)):
            return self._add_state(source)
        last = self._position(approach[-1])
        last = self._unseen.get(approach[-1], last) if is_guarded else last
        states = [*map(self._add_state, approach[:-1]), last]
        for pair, ends in zip(pairwise(states), pairwise(approach), strict=True):
            if (link := self._forwarding.lanes[ends][0]) in self._channel:
                self._arcs[pair] = self._channel[link], 1.0
        return states[0]
