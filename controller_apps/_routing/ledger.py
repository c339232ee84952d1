"""Flows, and the capacity that they take on each link."""

from collections.abc import Callable
from dataclasses import dataclass, field

from controller_apps._core.messages import Port
from controller_apps._rules.pipeline import FlowKey, Hops
from controller_apps._view.topology import Link, Topology
from netmodel.shared import DEFAULT_CAPACITY_MBPS, Settings
from solvers.routing.shared import TOLERANCE_MBPS

# What a flow is taken to send until it has been measured.
_FIRST_GUESS_MBPS = 0.1


@dataclass(eq=False, slots=True)
class Flow:
    """A flow has `hops`, or a `refusal`, or is waiting for its first batch.

    A rate that the settings fix is `reserved`. Any other is measured.
    """

    key: FlowKey
    source: Port
    target: Port
    reserved_mbps: float | None
    failover: bool
    measured_mbps: float = _FIRST_GUESS_MBPS
    hops: Hops = ()
    refusal: str | None = None
    home: Hops = ()  # the path that a failure drove it from
    refused_by: set[int] = field(default_factory=set)
    kept: bool = False  # it does not expire

    def rate_mbps(self, *, measured: bool = True) -> float:
        if self.reserved_mbps is not None:
            return self.reserved_mbps
        return self.measured_mbps if measured else 0.0


class Ledger:
    """`version` changes whenever a flow gets a path."""

    def __init__(self, settings: Settings, topology: Topology) -> None:
        self.version = 0
        self.on_change: Callable[[FlowKey], None] = lambda _: None
        self._topology = topology
        self._capacities = {Port(x.dpid, x.port): x.capacity_mbps for x in settings.links}
        self._users: dict[Port, dict[Flow, None]] = {}
        self._load_mbps: dict[tuple[Port, bool], float] = {}

    def crossing(self, link: Link) -> list[Flow]:
        return [flow for end in link.ends for flow in self._users.get(end, ())]

    def free_mbps(self, port: Port, *, measured: bool = True) -> float:
        """Capacity less the reserved rates and, if asked, the measured ones."""
        return self.capacity_mbps(port) - self._load_mbps.get((port, measured), 0.0)

    def flows_on(self, port: Port) -> int:
        return len(self._users.get(port, ()))

    def load_mbps(self, port: Port) -> float:
        return max(0.0, self._load_mbps.get((port, True), 0.0))

    def capacity_mbps(self, port: Port) -> float:
        link = self._topology.cables[port]
        given = self._capacities.get(port) or self._capacities.get(link.far_end(port))
        return given or link.speed_mbps or DEFAULT_CAPACITY_MBPS

    def has_room(self, flow: Flow, hops: Hops) -> bool:
        return all(
            self._topology.is_usable(port)
            and self.free_mbps(port) >= flow.rate_mbps() * (port not in flow.hops) - TOLERANCE_MBPS
            for port in hops[:-1]
        )

    def move(self, flow: Flow, hops: Hops) -> None:
        self.version += bool(hops)
        self.on_change(flow.key)
        self._count(flow, -1)
        for port in flow.hops[:-1]:
            del self._users[port][flow]
            if not self._users[port]:
                del self._users[port], self._load_mbps[port, False], self._load_mbps[port, True]
        flow.hops = hops
        for port in hops[:-1]:
            self._users.setdefault(port, {})[flow] = None
        self._count(flow, +1)

    def measure(self, flow: Flow, rate_mbps: float) -> None:
        before, flow.measured_mbps = flow.rate_mbps(), rate_mbps
        if change := flow.rate_mbps() - before:
            self.on_change(flow.key)
            for port in flow.hops[:-1]:
                self._load_mbps[port, True] += change

    def _count(self, flow: Flow, sign: int) -> None:
        for measured in (False, True):
            change = sign * flow.rate_mbps(measured=measured)
            for port in flow.hops[:-1]:
                self._load_mbps[port, measured] = (
                    self._load_mbps.get((port, measured), 0.0) + change
                )
