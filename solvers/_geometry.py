"""Where nodes are, and how far apart, also where a file does not say."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import spsolve

from netmodel import InputError, Network
from netmodel._geography import FIBRE_KM_PER_MS, great_circle_km
from netmodel._network import some

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

# Planners hold several tables with a cell for each pair of nodes.
MAX_NODES = 5000


def adjacency(network: Network, lengths: list[float] | None = None) -> csr_array:
    """Symmetric, without self-loops. Of parallel links the shortest counts."""
    shortest: dict[tuple[int, int], float] = {}
    for link, length in zip(network.links, lengths or [1.0] * len(network.links), strict=True):
        a, b = network.position(link.source), network.position(link.target)
        if a != b:
            shortest[a, b] = shortest[b, a] = min(length, shortest.get((a, b), length))
    rows, columns = np.array(list(shortest), dtype=np.int32).reshape(-1, 2).T
    return csr_array((list(shortest.values()), (rows, columns)), shape=(len(network.nodes),) * 2)


def check_size(network: Network) -> None:
    if not 0 < len(network.nodes) <= MAX_NODES:
        raise InputError(f"a plan needs 1 to {MAX_NODES} nodes, not {len(network.nodes)}")


def coordinates(network: Network) -> Floats | None:
    """Longitude and latitude of each node, or None if no node has them.

    Longitudes may pass 180, so that a network across the date line stays in one piece.
    """
    given = np.array([(node.lon, node.lat) for node in network.nodes], dtype=float)
    if not (known := ~np.isnan(given).any(axis=1)).any():
        return None
    longitudes = np.sort(given[known, 0])
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    if gaps.max() > gaps[0] + 20:
        given[given[:, 0] < longitudes[gaps.argmax()], 0] += 360
    return fill_in(network, given)


def fill_in(network: Network, points: Floats) -> Floats:
    """Put each node that has no point at the mean of its neighbours, or failing that of all."""
    matrix, points = adjacency(network), points.copy()
    known = ~np.isnan(points).any(axis=1)
    parts = connected_components(matrix)[1]
    anchored = np.isin(parts, parts[known])
    points[~anchored] = points[known].mean(axis=0)
    if (free := anchored & ~known).any():
        laplacian = (diags_array(matrix.sum(axis=1)) - matrix)[free][:, free]
        pull = matrix[free][:, known] @ points[known]
        points[free] = spsolve(laplacian.tocsc(), pull).reshape(-1, 2)
    return points


def distances_km(network: Network) -> tuple[Floats, list[str]]:
    """Between all pairs, with notes on what had to be assumed."""
    notes = []
    parts = connected_components(adjacency(network))[0]
    if parts > 1:
        notes.append(
            f"the network has {parts} separate parts; a controller may serve another part's "
            "switches, which needs a control network of its own"
        )
    if (points := coordinates(network)) is not None:
        if lacking := [node.id for node in network.nodes if None in (node.lat, node.lon)]:
            notes.append(
                f"nodes without coordinates ({len(lacking)}) take their neighbours' mean: "
                + some(lacking)
            )
        lon, lat = points.T
        return great_circle_km(lat[:, None], lon[:, None], lat, lon), notes
    lengths = [x.delay_ms * FIBRE_KM_PER_MS for x in network.links if x.delay_ms is not None]
    if lengths and len(lengths) == len(network.links):
        notes.append(
            f"no node has coordinates, so distance follows the links, at {FIBRE_KM_PER_MS:g} km "
            "per ms of delay"
        )
    else:
        lengths = [1.0] * len(network.links)
        notes.append("no node has coordinates, so distance follows the links, at 1 km each")
    distances: Floats = dijkstra(adjacency(network, lengths))
    distances[np.isinf(distances)] = sum(lengths) + 1
    return distances, notes
