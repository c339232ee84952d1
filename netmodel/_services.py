"""Network functions, and the chains of them that traffic must pass."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from netmodel._errors import InputError, unknown
from netmodel._match import Match
from netmodel._network import DEFAULT_RATE_MBPS


@dataclass(frozen=True)
class Function:
    """It runs at any of the nodes in `at`. What leaves it is `compression` times what enters."""

    name: str
    at: tuple[str, ...]
    compression: float = 1.0
    delay_ms: float = 0.0

    def __post_init__(self) -> None:
        if not (0 < self.compression < math.inf and 0 <= self.delay_ms < math.inf):
            raise InputError(f'"{self.name}" needs a compression above 0 and a delay of 0 or more')


@dataclass(frozen=True)
class Chain:
    """One-way traffic that must pass `functions` in order: all of it, or what `match` names."""

    source: str
    target: str
    functions: tuple[str, ...] = ()
    rate_mbps: float = DEFAULT_RATE_MBPS
    max_latency_ms: float | None = None
    name: str = ""
    match: Match | None = None

    def __post_init__(self) -> None:
        if not (0 <= self.rate_mbps < math.inf and (self.max_latency_ms or 0) >= 0):
            raise InputError("a chain's rate and latency should be 0 or more")


@dataclass(frozen=True)
class Services:
    """`slices` are the links that cost a slice when used.

    By default they are the links inside a domain, or all links if there are no `domains`.
    """

    functions: tuple[Function, ...]
    chains: tuple[Chain, ...]
    domains: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    slices: tuple[tuple[str, str], ...] | None = None

    def __post_init__(self) -> None:
        known = [function.name for function in self.functions]
        if len(set(known)) < len(known):
            raise InputError("two functions have the same name")
        for name in (name for chain in self.chains for name in chain.functions):
            if name not in known:
                raise InputError(unknown("function", name, known))
        homes: dict[str, str] = {}
        for domain, nodes in self.domains.items():
            for node in nodes:
                if homes.setdefault(node, domain) != domain:
                    raise InputError(f'"{node}" is in two domains, {homes[node]} and {domain}')
