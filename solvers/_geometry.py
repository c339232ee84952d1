"""Where nodes are, and how far apart, also where a file does not say."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import spsolve

from netmodel import InputError, Network
from netmodel.shared import FIBRE_KM_PER_MS, great_circle_km, some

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


def totals(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the values in each of `count` groups."""
    return np.asarray(np.bincount(groups, values, count), dtype=float)


def flags(network: Network, names: Iterable[str] | None) -> Flags:
    """Which nodes are named. None names them all."""
    chosen = np.full(len(network.nodes), names is None)
    chosen[[network.position(str(name)) for name in (() if names is None else names)]] = True
    return chosen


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


def distances_km(network: Network) -> tuple[Floats, Literal["km", "hops"], list[str]]:
    """As the crow flies between all pairs, and infinite where no path joins them.

    Also the true unit, and notes on what had to be assumed.
    """
    notes: list[str] = []
    if (straight := _straight_km(network, notes)) is not None:
        parts = connected_components(adjacency(network))[1]
        straight[parts[:, None] != parts] = np.inf
        return straight, "km", notes
    lengths = [x.delay_ms * FIBRE_KM_PER_MS for x in network.links if x.delay_ms is not None]
    if not lengths or len(lengths) < len(network.links):
        notes.append("no node has coordinates, so distance is counted in hops")
        return dijkstra(adjacency(network)), "hops", notes
    notes.append(
        "no node has coordinates, so distance follows the links, "
        f"at {FIBRE_KM_PER_MS:g} km per ms of delay"
    )
    return dijkstra(adjacency(network, lengths)), "km", notes


def link_delays_ms(network: Network, notes: list[str]) -> list[float]:
    """Of each link: as given, or else by its length, or else the mean of the others."""
    given = [link.delay_ms for link in network.links]
    known = [ms for ms in given if ms is not None]
    if len(known) == len(given):
        return known
    if (points := _points(network, notes)) is None:
        usual_ms = float(np.mean(known or [1.0]))
        notes.append(f"links without a delay ({len(given) - len(known)}) take {usual_ms:.3g} ms")
        return [usual_ms if ms is None else ms for ms in given]
    position = network.position
    ends = points[np.array([(position(x.source), position(x.target)) for x in network.links])]
    (lon, far_lon), (lat, far_lat) = ends.T
    lengths = great_circle_km(lat, lon, far_lat, far_lon).tolist()
    pairs = zip(given, lengths, strict=True)
    return [km / FIBRE_KM_PER_MS if ms is None else ms for ms, km in pairs]


def delays_ms(network: Network) -> tuple[Floats, list[str]]:
    """Along the links between all pairs, with notes on what had to be assumed.

    The delay between separate parts is infinite.
    """
    notes = _note_parts(network)
    delays: Floats = dijkstra(adjacency(network, link_delays_ms(network, notes)))
    return delays, notes


def _note_parts(network: Network) -> list[str]:
    if (parts := connected_components(adjacency(network))[0]) == 1:
        return []
    return [f"the network has {parts} separate parts; a controller serves only the part it is in"]


def _points(network: Network, notes: list[str]) -> Floats | None:
    if (points := coordinates(network)) is None:
        return None
    if lacking := [node.id for node in network.nodes if None in (node.lat, node.lon)]:
        count, names = len(lacking), some(lacking)
        notes.append(f"nodes without coordinates ({count}) take their neighbours' mean: {names}")
    return points


def _straight_km(network: Network, notes: list[str]) -> Floats | None:
    if (points := _points(network, notes)) is None:
        return None
    lon, lat = points.T
    return great_circle_km(lat[:, None], lon[:, None], lat, lon)
