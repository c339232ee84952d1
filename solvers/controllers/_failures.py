"""The switches that a placement leaves without control when things fail."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from netmodel import Failure
from solvers._backups import Domains
from solvers._watch import Watch

# Pairs of controllers are tried among this many, those that are worst to lose alone.
_MAX_SUSPECTS = 60


def failures(
    domains: Domains, matrix: csr_array, names: Sequence[str], watch: Watch, notes: list[str]
) -> list[Failure]:
    """The worst loss of one and of two controllers, each type's loss, and the worst of nodes."""
    found = []

    def harm(dead: Collection[int]) -> tuple[int, int]:
        return domains.cut_off(dead), domains.without_room(dead)

    alone = {site: harm({site}) for site in domains.room}
    sites, early = sorted(alone, key=alone.__getitem__, reverse=True), watch.share(0.5)
    pairs: dict[tuple[int, ...], tuple[int, int]] = {}
    for pair in combinations(sites[:_MAX_SUSPECTS], 2):
        if pairs and early.expired:
            notes.append("time did not allow trying every pair of controllers for the worst")
            break
        pairs[pair] = harm(pair)
    for worst in (sites[:1], max(pairs, key=pairs.__getitem__, default=())):
        if worst:
            found.append(Failure("controller", tuple(names[n] for n in worst), *harm(worst)))
    for kind in dict.fromkeys(domains.types.values()):
        found.append(
            Failure("type", (kind,), *harm({s for s in sites if domains.types[s] == kind}))
        )
    for cut_off, nodes in _worst_nodes(domains, matrix, watch, notes)[: len(names) - 1]:
        found.append(Failure("node", tuple(names[n] for n in sorted(nodes)), cut_off, None))
    return found


def _worst_nodes(
    domains: Domains, matrix: csr_array, watch: Watch, notes: list[str]
) -> list[tuple[int, tuple[int, ...]]]:
    """One node, and two. For each first node, one search finds the worst second."""
    # An extra node, linked to every site, stands for control: cut off is what no longer reaches it.
    links = [row.tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    worth = [int(node in domains.masters) for node in range(len(links) + 1)]
    for site in domains.room:
        links[site].append(len(links))
    links.append(list(domains.room))
    alone = _cut_off_by(links, worth, None)
    firsts = sorted(range(len(alone)), key=lambda node: (-alone[node], -len(links[node])))
    worst: tuple[int, tuple[int, ...]] = (-1, ())
    for first in firsts:
        if worst[1] and watch.expired:
            notes.append("time did not allow trying every pair of nodes for the worst")
            break
        both = _cut_off_by(links, worth, first)
        if (most := max(both)) > worst[0]:
            worst = most, (first, both.index(most))
    return [(alone[firsts[0]], (firsts[0],)), worst]


def _cut_off_by(links: list[list[int]], worth: list[int], dead: int | None) -> list[int]:
    """For each node, the living worth that reaches the last node no more if it fails with `dead`.

    This is Hopcroft and Tarjan's search for cut vertices.
    """
    root = len(links) - 1
    order, low, below, behind = [0] * len(links), [0] * len(links), worth[:], [0] * len(links)
    if dead is not None:
        order[dead] = len(links) + 1
    order[root] = low[root] = seen = 1
    stack = [(root, iter(links[root]))]
    while stack:
        node, onward = stack[-1]
        for other in onward:
            if not order[other]:
                seen += 1
                order[other] = low[other] = seen
                stack.append((other, iter(links[other])))
                break
            if order[other] < low[node]:
                low[node] = order[other]
        else:
            stack.pop()
            if stack:
                parent = stack[-1][0]
                below[parent] += below[node]
                if low[node] >= order[parent]:
                    behind[parent] += below[node]
                elif low[node] < low[parent]:
                    low[parent] = low[node]
    lost = sum(worth) - below[root] - (0 if dead is None else worth[dead])
    found = [lost + behind[node] if order[node] else lost - worth[node] for node in range(root)]
    if dead is not None:
        found[dead] = -1
    return found
