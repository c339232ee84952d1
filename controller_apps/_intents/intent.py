"""What a flow should get. Packet-ins, settings, plans and HTTP requests all come down to it."""

from collections.abc import Hashable
from typing import NamedTuple

from controller_apps._core.headers import Headers
from netmodel import Function


class Demands(NamedTuple):
    """What a flow's route must be like. A flow with a `refusal` is to be dropped.

    It passes `functions` in order, and one of `sensors` if it can. `planned` has the plan's nodes
    for each leg: before the first function, between each two, and after the last. `lanes`
    may say, for each of those links in turn, which of parallel ones it takes.
    """

    functions: tuple[Function, ...] = ()
    sensors: frozenset[int] = frozenset()
    planned: tuple[tuple[str, ...], ...] = ()
    max_latency_ms: float | None = None
    refusal: str | None = None
    lanes: tuple[int, ...] = ()


class Reservation(NamedTuple):
    """Capacity to book on each link. The flows of one `pool` share a single booking.

    An `elastic` one is a fair share, not a need: a flow goes without it where there is no room.
    What the plan has `estimated` is measured as well.
    """

    mbps: float
    pool: Hashable = None
    elastic: bool = False
    estimated: bool = False


class Limit(NamedTuple):
    """A rate not to exceed. The flows of one `pool` that start at one switch share it."""

    mbps: float
    pool: Hashable


class Intent(NamedTuple):
    """A flow that is `kept` does not expire. One that is `planned` is steered by the plan,
    and one that is `labelled` runs in a network that plain rules cannot serve.

    `exceptions` are the packets that its selector fits although they belong to narrower flows.
    """

    demands: Demands = Demands()
    reservation: Reservation | None = None
    limit: Limit | None = None
    failover: bool = False
    kept: bool = False
    planned: bool = False
    labelled: bool = False
    exceptions: tuple[Headers, ...] = ()
