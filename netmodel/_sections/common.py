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
    site: str
    load: float
    type: str | None = None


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
