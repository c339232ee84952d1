"""What is left of a network under each of millions of attacks on its nodes.

Each node has a row of bits, one for each attack, so one machine word floods 64 networks at once.
Most attacks leave one giant component, which stays in that form. The other components are small
and recur, so each is stored once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from solvers._geometry import Flags, Floats, Ints
from solvers._watch import Watch

_Bits = NDArray[np.uint64]

_CHUNK_CELLS = 2**23
# Listing every attack takes about 40 bytes for each, and a bit for each node.
_MAX_BYTES = 700 * 2**20


@dataclass(frozen=True)
class Field:
    """A network under attack. Only the `counted` nodes are worth anything."""

    matrix: csr_array
    counted: Flags

    @property
    def size(self) -> int:
        return len(self.counted)

    def can_list(self, attack_size: int) -> bool:
        return comb(self.size, attack_size) * (80 + self.size // 4) <= _MAX_BYTES

    def labels(self, attack: Sequence[int]) -> Ints:
        """The component of each node, or -1 if it is attacked."""
        alive = np.ones(self.size, dtype=bool)
        alive[list(attack)] = False
        labels = np.full(self.size, -1)
        labels[alive] = connected_components(self.matrix[alive][:, alive])[1]
        return labels

    def reached(self, placement: Sequence[int], attack: Sequence[int]) -> Flags:
        """The nodes that still reach a controller. This is the game's evaluator."""
        labels = self.labels(attack)
        return np.asarray((labels >= 0) & np.isin(labels, labels[list(placement)]))

    @cached_property
    def sweep(self) -> list[tuple[int, list[int]]]:
        """Each node with its neighbours, in an order along which a flood travels far."""
        order = reverse_cuthill_mckee(self.matrix, symmetric_mode=True).tolist()
        neighbours = np.split(self.matrix.indices, self.matrix.indptr[1:-1])
        return [(node, neighbours[node].tolist()) for node in order]


def every_attack(size: int, count: int) -> NDArray[np.int16]:
    """A row for each way to choose `count` of `size` nodes."""
    rows = np.zeros((1, 0), dtype=np.int16)
    for taken in range(count):
        # Rows are in order of their last node, so those that stay below a node come first.
        lasts = np.arange(taken, size - count + taken + 1, dtype=np.int16)
        heads = [rows[: comb(last, taken)] for last in lasts.tolist()]
        rows = np.column_stack((np.concatenate(heads), np.repeat(lasts, list(map(len, heads)))))
    return rows


def as_rows(attacks: Sequence[Sequence[int]]) -> NDArray[np.int16]:
    width = max(map(len, attacks))
    return np.array([(*a, *[a[-1]] * (width - len(a))) for a in attacks], dtype=np.int16)


class Attacks:
    """A row of `nodes` is in rising order. One of fewer nodes than the others repeats its last.

    If `watch` would expire before all are prepared, `nodes` keeps only the first of them.
    """

    def __init__(self, field: Field, nodes: NDArray[np.int16], watch: Watch | None = None) -> None:
        step = max(64, _CHUNK_CELLS // field.size // 64 * 64)
        outside, worths, owners, keys = [], [], [], []
        clock = Watch()
        for start in range(0, len(nodes), step):
            # Merging the small components at the end takes up to half as long again.
            needed_s = clock.seconds * (1.5 * len(nodes) / max(1, start) - 1)
            if start and watch and needed_s > watch.seconds_left * (1 + (start == step)):
                nodes = nodes[:start]
                break
            giants, small = _split(field, nodes[start : start + step])
            outside.append(_pack(~giants))
            worths.append(giants[field.counted].sum(axis=0, dtype=np.int16))
            owners += [(rows + start).astype(np.int32) for rows, _ in small]
            keys += [key for _, key in small]
        self.nodes = nodes
        self._outside_giant = np.hstack(outside)
        self._giant_worth = np.concatenate(worths)

        width = -(-field.size // 64) * 8
        flat = np.concatenate([np.zeros((0, width), dtype=np.uint8), *keys])
        kind = np.dtype(np.uint64 if width == 8 else f"V{width}")
        distinct, which = np.unique(flat.view(kind).ravel(), return_inverse=True)
        members = np.unpackbits(
            distinct.view(np.uint8).reshape(-1, width), axis=1, count=field.size
        )
        self._inside_small = _pack(members.T)
        worth = members[:, field.counted].sum(axis=1, dtype=float)
        rows = np.concatenate([np.zeros(0, dtype=np.int32), *owners])
        shape = len(nodes), len(distinct)
        self._small = csr_array((worth[which], (rows, which.astype(np.int32))), shape=shape)

    def move(self, row: int) -> tuple[int, ...]:
        return tuple(dict.fromkeys(self.nodes[row].tolist()))

    def connected_pairs(self) -> Floats:
        """Under each attack, the pairs of counted nodes that still reach each other."""
        small, giant = self._small.copy(), self._giant_worth.astype(float)
        small.data *= small.data - 1
        return np.asarray((small.sum(axis=1) + giant * (giant - 1)) / 2)

    def survivors(self, placements: Sequence[Sequence[int]], odds: Sequence[float]) -> Floats:
        """Under each attack, the expected worth of the nodes that reach a controller."""
        held = np.zeros(self._small.shape[1])
        for placement, chance in zip(placements, odds, strict=True):
            held += chance * self._has_any(placement)
        expected: Floats = self._small @ held
        expected += self._giant_worth
        for placement, chance in zip(placements, odds, strict=True):
            lost = self._giant_has_none(placement)
            expected[lost] -= chance * self._giant_worth[lost]
        return expected

    def best_replies(self, sites: Sequence[int], controllers: int) -> Floats:
        """Under each attack, the most that controllers on these sites save if they know it."""
        small = self._small
        giant = self._giant_worth.astype(float)
        giant[self._giant_has_none(sites)] = 0
        worth, counts = small.data * self._has_any(sites)[small.indices], np.diff(small.indptr)
        best = giant + np.bincount(np.repeat(np.arange(len(giant)), counts), worth, len(giant))
        for count in range(controllers, counts.max(initial=0) + 1):
            rows = np.flatnonzero(counts == count)
            parts = np.column_stack((giant[rows], worth[small.indptr[rows, None] + range(count)]))
            best[rows] = np.sort(parts, axis=1)[:, -controllers:].sum(axis=1)
        return np.asarray(best)

    def _has_any(self, nodes: Sequence[int]) -> NDArray[np.uint8]:
        bits = np.bitwise_or.reduce(self._inside_small[list(nodes)])
        return np.unpackbits(bits.view(np.uint8), count=self._small.shape[1])

    def _giant_has_none(self, nodes: Sequence[int]) -> Ints:
        bits = self._outside_giant[nodes[0]].copy()
        for node in nodes[1:]:
            bits &= self._outside_giant[node]
        words = np.flatnonzero(bits)
        found = np.flatnonzero(np.unpackbits(bits[words].view(np.uint8)).view(bool))
        return np.asarray(words[found >> 6] * 64 + (found & 63))


def _split(
    field: Field, nodes: NDArray[np.int16]
) -> tuple[Flags, list[tuple[Ints, NDArray[np.uint8]]]]:
    """Each attack's giant as a column; and its other components, as attacks and packed rows."""
    rows = np.arange(len(nodes))
    left = np.ones((field.size, len(nodes)), dtype=bool)
    left[nodes.T, rows] = False
    giants, small = np.zeros_like(left), []
    half = (field.size - 1 - np.count_nonzero(np.diff(nodes), axis=1)) // 2
    while len(rows):
        part = np.unpackbits(
            _flood(field, _pack(left)).view(np.uint8), axis=1, count=len(rows)
        ).view(bool)
        is_giant = part.sum(axis=0, dtype=np.int16) > half[rows]
        if len(rows) == len(nodes):
            giants |= part & is_giant
        else:
            giants[:, rows[is_giant]] = part[:, is_giant]
        small.append((rows[~is_giant], _pack(part[:, ~is_giant].T).view(np.uint8)))
        left &= ~part
        unfinished = left.any(axis=0)
        left, rows = left[:, unfinished], rows[unfinished]
    return giants, small


def _flood(field: Field, alive: _Bits) -> _Bits:
    """In each column, the component of one living node."""
    reached, seeded = np.zeros_like(alive), np.zeros_like(alive[0])
    for node, _ in sorted(field.sweep, key=lambda entry: -len(entry[1])):
        reached[node] = alive[node] & ~seeded
        seeded |= alive[node]
    while True:
        before = reached.copy()
        for node, neighbours in (*field.sweep, *reversed(field.sweep)):
            row = reached[node]
            for neighbour in neighbours:
                row |= reached[neighbour]
            row &= alive[node]
        if np.array_equal(before, reached):
            return reached


def _pack(flags: NDArray[np.bool_] | NDArray[np.uint8]) -> _Bits:
    """Each row as whole words."""
    words = np.zeros((len(flags), -(-flags.shape[1] // 64) * 8), dtype=np.uint8)
    words[:, : -(-flags.shape[1] // 8)] = np.packbits(np.ascontiguousarray(flags), axis=1)
    return words.view(np.uint64)
