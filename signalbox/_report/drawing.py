"""Where each node goes on the page."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import ConvexHull, QhullError

from netmodel import Network
from signalbox._report.charts import ticks
from solvers.shared import Floats, adjacency, coordinates, fill_in

WIDTH = 1200
_LEAST_HEIGHT = 420
_MARGIN = 50
# Nodes in one place are set out on a spiral with about this distance between them.
_APART = 5.0
_OCEAN_DEGREES = 30
_MAX_EXACT_LAYOUT = 400

Point = tuple[float, float]


class GridLine(NamedTuple):
    at: float
    label: str


@dataclass(frozen=True)
class Drawing:
    """`caption` says what the positions mean. Only a map has meridians and parallels."""

    width: int
    height: int
    points: Mapping[str, Point]
    caption: str
    meridians: Sequence[GridLine] = ()
    parallels: Sequence[GridLine] = ()

    def segments(self, pairs: Iterable[tuple[str, str]]) -> str:
        """SVG path data for lines between nodes."""
        return "".join("M{} {}L{} {}".format(*self.points[a], *self.points[b]) for a, b in pairs)

    def route(self, path: Sequence[str], aside: float) -> str:
        """SVG path data for a path, drawn to the right of its links so that both ways show."""
        points = []
        for (x1, y1), (x2, y2) in pairwise(self.points[name] for name in path):
            scale = aside / (math.hypot(x2 - x1, y2 - y1) or 1.0)
            dx, dy = (y1 - y2) * scale, (x2 - x1) * scale
            points += [f"{x1 + dx:.1f} {y1 + dy:.1f}", f"{x2 + dx:.1f} {y2 + dy:.1f}"]
        return "M" + "L".join(points) if points else ""

    def outline(self, names: Iterable[str]) -> str:
        """SVG path data for the convex hull of some nodes."""
        points = sorted({self.points[name] for name in names})
        try:
            points = [points[corner] for corner in ConvexHull(points).vertices]
        except (QhullError, ValueError):
            points = [points[0], points[-1]]  # they lie on a line
        return "M" + "L".join(f"{x} {y}" for x, y in points) + "Z"


def draw(network: Network, most_height: int = 760) -> Drawing:
    nodes = network.nodes
    lacking = sum(None in (node.lat, node.lon) for node in nodes)
    if 2 * lacking < len(nodes) and (degrees := coordinates(network)) is not None:
        return _map(network, degrees, lacking, most_height)
    planar = np.array([(node.x, node.y) for node in nodes], dtype=float)
    if 2 * np.isfinite(planar).all(axis=1).sum() > len(nodes):
        points, caption = fill_in(network, planar), "Drawn as in the network's file."
    else:
        points, caption = _layout(network), "Too few nodes have coordinates, so this is no map."
    frame = _Frame.around(points, most_height)
    return Drawing(WIDTH, frame.height, _place(network, frame.pixels(points)), caption)


class _Frame(NamedTuple):
    centre: Floats
    scale: float
    height: int

    @classmethod
    def around(cls, points: Floats, most_height: int) -> "_Frame":
        span = np.maximum(np.ptp(points, axis=0), 1e-3)
        scale = min((WIDTH - 2 * _MARGIN) / span[0], (most_height - 2 * _MARGIN) / span[1])
        height = max(_LEAST_HEIGHT, round(span[1] * scale) + 2 * _MARGIN)
        return cls((points.min(axis=0) + points.max(axis=0)) / 2, scale, height)

    def pixels(self, points: Floats) -> Floats:
        middle = np.array((WIDTH, self.height)) / 2
        return np.asarray((points - self.centre) * (self.scale, -self.scale) + middle)


def _map(network: Network, degrees: Floats, lacking: int, most_height: int) -> Drawing:
    """An equirectangular projection, true at the mean latitude, with its widest ocean cut out."""
    caption = "Drawn by latitude and longitude."
    longitudes = np.unique(degrees[:, 0])
    gaps = np.diff(longitudes, append=longitudes[-1])
    west, east, cut = longitudes[gaps.argmax()], longitudes[gaps.argmax()] + gaps.max(), 0.0
    if gaps.max() > max(_OCEAN_DEGREES, np.ptp(longitudes) / 4):
        cut = 0.85 * gaps.max()
        caption += f" An empty stretch of {gaps.max():.0f}° is shown narrower."
    if lacking:
        caption += f" {lacking} nodes have no coordinates, and stand among their neighbours."
    squeeze = max(0.2, math.cos(math.radians(degrees[:, 1].mean())))

    def project(lon: Floats, lat: Floats) -> Floats:
        return np.column_stack(((lon - cut * (lon >= east - 1e-9)) * squeeze, lat))

    frame = _Frame.around(project(*degrees.T), most_height)
    reach = WIDTH / frame.scale / squeeze
    lon = np.array(ticks(longitudes[0] - reach, longitudes[-1] + reach, reach / 8))
    lon = lon[(lon <= west) | (lon >= east) | (cut == 0)]
    lat = np.array(ticks(degrees[:, 1].min() - reach, degrees[:, 1].max() + reach, reach / 8))
    return Drawing(
        WIDTH,
        frame.height,
        _place(network, frame.pixels(project(*degrees.T))),
        caption,
        _grid(lon, frame.pixels(project(lon, lon))[:, 0], WIDTH, "EW"),
        _grid(lat, frame.pixels(project(lat, lat))[:, 1], frame.height, "NS"),
    )


def _grid(degrees: Floats, pixels: Floats, size: int, sides: str) -> list[GridLine]:
    turned = ((degrees + 180) % 360 - 180).round(6).tolist()
    return [
        GridLine(round(at, 1), f"{abs(angle):g}°{sides[angle < 0] if angle else ''}")
        for angle, at in zip(turned, pixels.tolist(), strict=True)
        if 30 < at < size - 30 and (sides == "EW" or abs(angle) <= 90)
    ]


def _layout(network: Network) -> Floats:
    matrix = adjacency(network)
    graph = nx.from_scipy_sparse_array(matrix)
    if not 2 < len(graph) <= _MAX_EXACT_LAYOUT:
        places = nx.spring_layout(graph, seed=0)
    else:
        hops = dijkstra(matrix)
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() * 0.7 + 1  # keeps parts close by
        # Start from classical scaling: from a circle, the layout often ends up folded.
        squares = hops**2 - (hops**2).mean(axis=0)
        values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
        start = vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
        start += np.random.default_rng(0).normal(0, 0.05, start.shape)
        lengths = {node: dict(enumerate(row)) for node, row in enumerate(hops.tolist())}
        places = nx.kamada_kawai_layout(graph, dist=lengths, pos=dict(enumerate(start)))
    points = np.array([places[node] for node in graph])
    points -= points.mean(axis=0)
    return np.asarray(points @ np.linalg.eigh(points.T @ points)[1][:, ::-1])  # widest across


def _place(network: Network, pixels: Floats) -> dict[str, Point]:
    crowd: dict[tuple[int, int], int] = {}
    points = {}
    for node, (x, y) in zip(network.nodes, pixels.tolist(), strict=True):
        cell = round(x), round(y)
        rank = crowd[cell] = crowd.get(cell, -1) + 1
        radius, angle = _APART * math.sqrt(rank), rank * 2.4
        x, y = x + radius * math.cos(angle), y + radius * math.sin(angle)
        points[node.id] = round(x, 2), round(y, 2)
    return points
