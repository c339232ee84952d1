"""A network, with a section for each planner that has run on it."""

from dataclasses import dataclass
from typing import Literal

from netmodel._network import Network
from netmodel._sections.chains import Embedding
from netmodel._sections.common import Placed
from netmodel._sections.controllers import Placement
from netmodel._sections.protect import Protection
from netmodel._sections.rates import Allocation
from netmodel._sections.robust import Robustness
from netmodel._sections.sensors import Sensing
from netmodel._sections.spanning_tree import SpanningTree
from netmodel._sections.upgrade import Upgrade

PlacingSection = Literal["upgrade", "controllers", "robust"]
Section = Literal["upgrade", "protect", "controllers", "robust", "sensors", "chains", "rates"]


@dataclass(frozen=True)
class Plan:
    """`placed_by` names the section whose controllers are in force, if several have some.

    The `stale` sections were planned on something that has changed since. `capacity_mbps` is the
    capacity that every link was given, which later planners keep.
    """

    network: Network
    upgrade: Upgrade | None = None
    protect: Protection | None = None
    controllers: Placement | None = None
    robust: Robustness | None = None
    sensors: Sensing | None = None
    chains: Embedding | None = None
    rates: Allocation | None = None
    placed_by: PlacingSection | None = None
    spanning_tree: SpanningTree | None = None
    stale: tuple[Section, ...] = ()
    capacity_mbps: float | None = None

    @property
    def placement(self) -> Placed | None:
        """The controllers and the mapping to run."""
        named: Placed | None = getattr(self, self.placed_by) if self.placed_by else None
        return named or self.robust or self.controllers or self.upgrade

    @property
    def switches(self) -> tuple[str, ...] | None:
        """The nodes that speak OpenFlow, or None if no section has decided that."""
        sections = [section for section in (self.upgrade, self.protect) if section]
        chosen = {name for section in sections for name in section.switches}
        return tuple(n.id for n in self.network.nodes if n.id in chosen) if sections else None
