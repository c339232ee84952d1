"""The result of `plan protect`."""

from collections.abc import Mapping
from dataclasses import dataclass

from netmodel._sections.common import Solved, Status


@dataclass(frozen=True)
class CountPoint:
    switches: int
    compromised_ratio: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class Protection(Solved):
    """`paths` follow the order of the demands, with None for one that has no path.

    A path that makes a detour may pass a node twice. `stretch` is the paths' hops over the fewest.
    """

    switches: tuple[str, ...]
    compromised_ratio: float
    stretch: float
    weight: float
    significance: Mapping[str, float]
    paths: tuple[tuple[str, ...] | None, ...]
    curve: tuple[CountPoint, ...] = ()

    @property
    def first_switches(self) -> list[str | None]:
        """Where each path is intercepted."""
        switches = set(self.switches)
        return [next((n for n in path or () if n in switches), None) for path in self.paths]
