"""The result of `plan rates`."""

from dataclasses import dataclass, field

from netmodel._match import Match
from netmodel._match_schema import MatchField
from netmodel._sections.common import OMIT_EMPTY, Solved


@dataclass(frozen=True, kw_only=True)
class Allocation(Solved):
    """The lists follow the order of the flows. A flow that has no path gets None and a rate of 0.

    The objective is `utility` or, if `piecewise` is set, `piecewise_utility`. `fairness` is Jain's
    index of the rates. `full_links` have no capacity left in that direction. `matches` is empty
    if no flow has one. `lanes` are as a chain's, and empty if no path has parallel links. `alpha`
    is that of the utility, unless it is the usual 0.5. `ends` has every flow's nodes, if some flow
    is to get a path again later.
    """

    paths: tuple[tuple[str, ...] | None, ...]
    rates_mbps: tuple[float, ...]
    weights: tuple[float, ...]
    utility: float
    piecewise_utility: float
    piecewise: bool
    fairness: float
    full_links: tuple[tuple[str, str], ...]
    matches: tuple[MatchField, ...] = field(default=(), metadata={OMIT_EMPTY: True})
    lanes: tuple[tuple[int, ...], ...] = field(default=(), metadata={OMIT_EMPTY: True})
    alpha: float | None = None
    ends: tuple[tuple[str, str], ...] = field(default=(), metadata={OMIT_EMPTY: True})

    @property
    def flow_matches(self) -> tuple[Match | None, ...]:
        """`matches` with an entry for each flow, even if none has one."""
        return self.matches or (None,) * len(self.paths)
