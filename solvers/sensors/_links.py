"""The links that a flood can use. It may spread over parallel ones, so those add up."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from solvers._forwarding import Forwarding
from solvers._geometry import Floats


class Links:
    """An arc for each direction, with that direction's `capacity`."""

    def __init__(self, forwarding: Forwarding) -> None:
        position = forwarding.network.position
        mbps: dict[tuple[int, int], float] = defaultdict(float)
        for x in forwarding.open:
            mbps[position(x.tail), position(x.head)] += forwarding.capacity_mbps(x)
        self.names = forwarding.nodes
        self.size = len(self.names)
        self.tails, self.heads = np.array(sorted(mbps), dtype=np.intp).reshape(-1, 2).T
        self.capacity: Floats = np.array([mbps[pair] for pair in sorted(mbps)], dtype=float)

    def named(self, nodes: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.names[node] for node in nodes)
