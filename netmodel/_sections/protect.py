"""The result of `plan protect`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from netmodel._sections.common import OMIT_EMPTY, Solved, Status


@dataclass(frozen=True)
class CountPoint:
    switches: int
    compromised_ratio: float
    status: Status
    satisfaction_ratio: float | None = None


@dataclass(frozen=True)
class SeriesPoint:
    """The plan for one matrix of a series alone, which is empty if none was found.

    `kept_ratio` is the compromised ratio on this matrix with the section's own switches. It is None
    if no paths through them were found within capacity.
    """

    name: str
    status: Literal["optimal", "feasible", "infeasible"]
    switches: tuple[str, ...] = ()
    compromised_ratio: float | None = None
    satisfaction_ratio: float | None = None
    seconds: float = 0.0
    kept_ratio: float | None = None


@dataclass(frozen=True, kw_only=True)
class Protection(Solved):
    """`paths` follow the order of the demands, with None for one that has no path.

    A path that makes a detour may pass a node twice. `stretch` is the paths' hops over the fewest.
    `satisfaction_ratio` is the share of flows that pass a switch, of those that join two connected
    nodes. It is 1 unless rerouting was ruled out; a flow that misses every switch then has no path.
    """

    switches: tuple[str, ...]
    compromised_ratio: float
    stretch: float
    weight: float
    significance: Mapping[str, float]
    paths: tuple[tuple[str, ...] | None, ...]
    curve: tuple[CountPoint, ...] = ()
    satisfaction_ratio: float | None = None
    series: tuple[SeriesPoint, ...] = field(default=(), metadata={OMIT_EMPTY: True})

    @property
    def first_switches(self) -> list[str | None]:
        """Where each path is intercepted."""
        switches = set(self.switches)
        return [next((n for n in path or () if n in switches), None) for path in self.paths]
