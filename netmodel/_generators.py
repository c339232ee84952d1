"""Regular topologies, named like `ring:16`."""

import re
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

from netmodel._errors import InputError, unknown
from netmodel._network import Link, Network, Node, capacity_note

_Shape = tuple[list[str], list[tuple[str, str]]]


def _line(size: int) -> _Shape:
    names = [f"s{number}" for number in range(1, size + 1)]
    return names, list(pairwise(names))


def _ring(size: int) -> _Shape:
    names, links = _line(size)
    return names, [*links, (names[-1], names[0])]


def _grid(rows: int, columns: int) -> _Shape:
    grid = [[f"r{r}c{c}" for c in range(1, columns + 1)] for r in range(1, rows + 1)]
    lines = [*grid, *zip(*grid, strict=True)]
    return [name for row in grid for name in row], [p for line in lines for p in pairwise(line)]


def _fat_tree(ports: int) -> _Shape:
    """The switches of a k-ary fat tree (Al-Fares, Loukissas and Vahdat, 2008)."""
    half = range(1, ports // 2 + 1)
    pods = range(1, ports + 1)
    names = [f"core{i}-{j}" for i, j in product(half, half)]
    names += [f"{tier}{pod}-{i}" for tier, pod, i in product(("agg", "edge"), pods, half)]
    links = []
    for pod, i, j in product(pods, half, half):
        links += [(f"core{i}-{j}", f"agg{pod}-{i}"), (f"agg{pod}-{i}", f"edge{pod}-{j}")]
    return names, links


class _Generator(NamedTuple):
    build: Callable[..., _Shape]
    sizes: range
    usage: str
    dimensions: int = 1


_GENERATORS = {
    "line": _Generator(_line, range(1, 100_001), "line:N, with N from 1 to 100000"),
    "ring": _Generator(_ring, range(3, 100_001), "ring:N, with N from 3 to 100000"),
    "grid": _Generator(_grid, range(1, 301), "grid:ROWSxCOLUMNS, each from 1 to 300", 2),
    "fattree": _Generator(_fat_tree, range(2, 65, 2), "fattree:K, with K even, from 2 to 64"),
}


def generate(spec: str) -> Network:
    kind, _, size = spec.lower().partition(":")
    if kind not in _GENERATORS:
        raise InputError(f"{spec}: {unknown('generator', kind, _GENERATORS)}")
    generator = _GENERATORS[kind]
    sizes = [int(part) if re.fullmatch("[0-9]{1,9}", part) else 0 for part in size.split("x")]
    if len(sizes) != generator.dimensions or any(n not in generator.sizes for n in sizes):
        raise InputError(f"{spec}: write {generator.usage}")
    names, links = generator.build(*sizes)
    return Network(
        nodes=tuple(map(Node, names)),
        links=tuple(Link(*ends, capacity_assumed=True) for ends in links),
        name=spec,
        notes=(capacity_note(len(links)),),
    )
