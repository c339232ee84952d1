"""The result of `plan chains`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from netmodel._match_schema import MatchField
from netmodel._network import Flow
from netmodel._sections.common import OMIT_EMPTY, Solved, Status
from netmodel._services import Function


@dataclass(frozen=True)
class Step:
    """Unless the chain was refused, the function runs at `node`, at `position` in the path."""

    name: str
    node: str | None = None
    position: int | None = None


@dataclass(frozen=True, kw_only=True)
class EmbeddedChain:
    """`path` may pass a node twice. It is None if the chain was refused, for `reason`.

    Where the path has parallel links, `lanes` says for each hop which it takes: 0 is the widest.
    """

    name: str
    source: str
    target: str
    rate_mbps: float
    max_latency_ms: float | None = None
    path: tuple[str, ...] | None
    functions: tuple[Step, ...]
    latency_ms: float | None = None
    domains: tuple[str, ...] = ()
    reason: str | None = None
    match: MatchField = None
    lanes: tuple[int, ...] = field(default=(), metadata={OMIT_EMPTY: True})

    @property
    def itinerary(self) -> str:
        """For people: `a > b [firewall] > c`."""
        stops = list(self.path or ())
        for step in self.functions:
            if step.position is not None:
                stops[step.position] += f" [{step.name}]"
        return " > ".join(stops) or f"refused, {self.source} to {self.target}: {self.reason}"


@dataclass(frozen=True)
class AlphaPoint:
    alpha: float
    utilization: float
    slice_share: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class Embedding(Solved):
    """The objective is `alpha` * `utilization` + (1 - `alpha`) * `slice_share`.

    `bound` holds for plans that embed as many chains. `slices` are those in use, of `slice_count`.
    `in_use` has the traffic that links carried before, which counts towards `utilization`.
    """

    chains: tuple[EmbeddedChain, ...]
    utilization: float
    slice_share: float
    alpha: float
    slices: tuple[tuple[str, str], ...]
    slice_count: int
    busiest_link: tuple[str, str] | None
    functions: tuple[Function, ...]
    domains: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    curve: tuple[AlphaPoint, ...] = ()
    in_use: tuple[Flow, ...] = field(default=(), metadata={OMIT_EMPTY: True})
