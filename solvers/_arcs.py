"""A network as numbered one-way arcs, for planners that fill links."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from netmodel import Network
from solvers._geometry import Floats, Ints


class Arcs:
    """In order of tail, then head. Parallel links count as one, with the sum of their capacities.

    An arc draws on the `capacity` of its channel in `channels`. A channel is one direction of a
    link or, if `shared`, both.
    """

    def __init__(self, network: Network, shared: bool = False) -> None:
        mbps: dict[tuple[int, int], float] = defaultdict(float)
        for link in network.links:
            a, b = network.position(link.source), network.position(link.target)
            if a != b:
                mbps[a, b] += link.capacity_mbps
                mbps[b, a] += link.capacities_mbps[1]
        self.names = [node.id for node in network.nodes]
        self.size = len(self.names)
        self.number = {pair: n for n, pair in enumerate(sorted(mbps))}
        self.tails, self.heads = np.array(sorted(mbps), dtype=np.intp).reshape(-1, 2).T
        self.ends = [(a, b) for a, b in self.number if a < b or not shared]
        channel = {pair: n for n, pair in enumerate(self.ends)}
        self.channels: Ints = np.array(
            [channel[pair] if pair in channel else channel[pair[::-1]] for pair in self.number],
            dtype=np.intp,
        )
        self.capacity: Floats = np.array([mbps[pair] for pair in self.ends], dtype=float)
        merged = sum(link.source != link.target for link in network.links) - len(mbps) // 2
        self.notes = [f"parallel links ({merged}) add their capacity to another's"] * bool(merged)
        starts = np.searchsorted(self.tails, np.arange(self.size + 1)).astype(np.int32)
        self._matrix = csr_array(
            (np.ones(len(mbps)), self.heads.astype(np.int32), starts), shape=(self.size,) * 2
        )

    def weighted(self, weights: Floats) -> csr_array:
        """A matrix with a weight for each channel. The next call overwrites it."""
        self._matrix.data[:] = weights[self.channels]
        return self._matrix

    def along(self, path: Sequence[int]) -> Ints:
        """The channels of a path of nodes."""
        return self.channels[[self.number[pair] for pair in pairwise(path)]]

    def named(self, nodes: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.names[node] for node in nodes)

    def link(self, channel: int) -> tuple[str, str]:
        return self.names[self.ends[channel][0]], self.names[self.ends[channel][1]]
