"""What several sections share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Status = Literal["optimal", "feasible"]

# Marks a field that a plan file leaves out while it is empty, since older readers refuse its key.
OMIT_EMPTY = "omit_empty"


@dataclass(frozen=True, kw_only=True)
class Solved:
    """No plan's `objective` is better than `bound`. `status` is `optimal` only when proven."""

    method: str
    status: Status
    objective: float
    bound: float
    seconds: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Controller:
    """`member` is the name of the cluster's member that plays this part, unless that is `site`."""

    site: str
    load: float
    type: str | None = None
    member: str | None = None


@dataclass(frozen=True, kw_only=True)
class Placed(Solved):
    """`mapping` gives the site of each switch's controller, and `backups` the others in order.

    The backups have the capacity if, whichever one controller fails, its switches fit on their
    first.
    """

    controllers: tuple[Controller, ...]
    mapping: Mapping[str, str]
    backups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    backups_have_capacity: bool = False


@dataclass(frozen=True, kw_only=True)
class PlacedLater(Placed):
    """Controllers for switches that were chosen before. Those in `unmapped` reach none.

    In a plan with a `budget`, `cost` is that of its switches, and 1 for each of these controllers.
    """

    unmapped: tuple[str, ...] = field(default=(), metadata={OMIT_EMPTY: True})
    cost: float | None = None
    budget: float | None = None

    @property
    def switches(self) -> tuple[str, ...]:
        """All that it was planned for."""
        return (*self.mapping, *self.unmapped)
