"""Which sites may serve a switch, and the delay along the links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from netmodel import Network
from solvers._geometry import Flags, Floats, adjacency, link_delays_ms

_SLACK_MS = 1e-9


@dataclass(frozen=True)
class Reach:
    """`links` holds their delays, of which `assumed` says how they were guessed."""

    links: csr_array
    assumed: list[str]

    @classmethod
    def of(cls, network: Network) -> "Reach":
        assumed: list[str] = []
        return cls(adjacency(network, link_delays_ms(network, assumed)), assumed)

    def delays_ms(self, sites: Sequence[int]) -> Floats:
        """One way, from each of these sites to every node. Infinite where there is no path."""
        return np.asarray(dijkstra(self.links, indices=sites)) if sites else np.zeros((0, 0))

    def allowed(self, never: Flags, max_delay_ms: float | None, notes: list[str]) -> Flags:
        """A row for each switch and a column for each site."""
        count, parts = connected_components(self.links)
        if count > 1:
            notes.append(
                f"the network has {count} separate parts; a switch's controllers are in its own"
            )
        allowed: Flags = parts[:, None] == parts
        if max_delay_ms is not None:
            notes += [note for note in self.assumed if note not in notes]
            allowed = np.isfinite(dijkstra(self.links, limit=max_delay_ms + _SLACK_MS))
        allowed[never], allowed[:, never] = False, False
        return allowed
