"""Flows, and the capacity that they take on each direction of each link."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, repeat
from operator import mul
from types import MappingProxyType
from typing import NamedTuple

from controller_apps._core.journal import Journal
from controller_apps._core.messages import Port
from controller_apps._core.selector import Selector
from controller_apps._intents.intent import Intent, Reservation
from controller_apps._routing.route import Route

# What a flow is taken to send until it has been measured.
FIRST_GUESS_MBPS = 0.1
_NOISE_MBPS = 0.001
_NEWS_MBPS, _NEWS_SHARE = 0.5, 0.2

# One direction of one link. Out of an SDN switch, it is the port.
Channel = Hashable
# What crosses each channel for each Mbit/s that a flow sends: functions may change its volume.
Shares = Mapping[Channel, float]
UNBOOKED: Shares = MappingProxyType({})


class Laid(NamedTuple):
    route: Route
    shares: Shares


@dataclass(eq=False, slots=True)
class Flow:
    """A flow has a `route`, or a `refusal`, or is waiting for its first batch.

    Only the ledger sets `route`, and `shares` and `reservation`, which say what it has booked.
    """

    selector: Selector
    source: Port
    target: Port
    intent: Intent
    measured_mbps: float = FIRST_GUESS_MBPS
    route: Route | None = None
    shares: Shares = field(default_factory=lambda: UNBOOKED)
    reservation: Reservation | None = None
    refusal: str | None = None
    previous: Route | None = None  # the route that its rules may still give it
    laid: Laid | None = None  # where its traffic is, until its move to `route` begins
    home: Route | None = None  # the route that a failure drove it from
    installing: bool = False  # for another controller's flow: what its owner last said
    refused_by: set[int] = field(default_factory=set)

    @property
    def is_measured(self) -> bool:
        return self.intent.reservation is None or self.intent.reservation.estimated

    @property
    def rate_mbps(self) -> float:
        """As measured, unless an operator has stated it."""
        stated = self.intent.reservation
        return stated.mbps if stated and not stated.estimated else self.measured_mbps

    @property
    def is_compromised(self) -> bool:
        """Whether its route lacks a sensor or a booking that it should have."""
        route, sensors = self.route, self.intent.demands.sensors
        return route is not None and (not route.booked or (bool(sensors) and route.sensor is None))


@dataclass(slots=True)
class _Account:
    """`excess_mbps` is measured traffic that no reservation covers, and `load_mbps` all traffic."""

    users: dict[Flow, None] = field(default_factory=dict)
    reserved_mbps: float = 0.0
    excess_mbps: float = 0.0
    load_mbps: float = 0.0
    pools: dict[Hashable, dict[Flow, float]] = field(default_factory=dict)


_UNUSED = _Account()


class Ledger:
    """Reservations can refuse a flow. Measured traffic only steers it.

    `version` changes whenever a flow gets a route.
    """

    def __init__(self) -> None:
        self.version = 0
        self.changes: Journal[Selector] = Journal()
        self._accounts: dict[Channel, _Account] = {}
        self._pools: dict[Hashable, dict[Flow, None]] = {}
        self._other_mbps: dict[Channel, float] = {}

    def users(self, channels: Iterable[Channel]) -> list[Flow]:
        return list({flow: None for x in channels for flow in self._account(x).users})

    def pooled_with(self, flow: Flow) -> Iterable[Flow]:
        """The flows with a booking that this one can share."""
        return self._pools.get(flow.intent.reservation and flow.intent.reservation.pool, ())

    def elastic_flows(self) -> list[Flow]:
        """Those that have booked a fair share."""
        flows = (flow for pool in self._pools.values() for flow in pool)
        return [flow for flow in flows if flow.reservation and flow.reservation.elastic]

    def flows_on(self, channel: Channel) -> int:
        return len(self._account(channel).users)

    def flows_mbps(self, channel: Channel) -> float:
        return max(0.0, self._account(channel).load_mbps)

    def load_mbps(self, channel: Channel) -> float:
        return self.flows_mbps(channel) + self._other_mbps.get(channel, 0.0)

    def observe(self, channel: Channel, mbps: float) -> None:
        """Measured traffic that belongs to no flow."""
        self._other_mbps[channel] = mbps
        if not mbps:
            del self._other_mbps[channel]

    def reserved_mbps(self, channel: Channel) -> float:
        return max(0.0, self._account(channel).reserved_mbps)

    def free_mbps(
        self, channels: Sequence[Channel], capacities: Sequence[float], *, measured: bool
    ) -> list[float]:
        if measured and (other := self._other_mbps):
            capacities = [x - other.get(c, 0.0) for c, x in zip(channels, capacities, strict=True)]
        pairs = zip(capacities, map(self._accounts.get, channels, repeat(_UNUSED)), strict=True)
        if measured:
            return [mbps - account.reserved_mbps - account.excess_mbps for mbps, account in pairs]
        return [mbps - account.reserved_mbps for mbps, account in pairs]

    def room_mbps(self, flow: Flow, channel: Channel, capacity: float, *, measured: bool) -> float:
        """What is free for this flow: its own booking and its pool's count as free."""
        account, share = self._account(channel), flow.shares.get(channel, 0.0)
        pool = flow.intent.reservation and flow.intent.reservation.pool
        if pool in account.pools:
            own_mbps = max(account.pools[pool].values())
        else:
            is_own = flow.reservation and flow.reservation.pool is None
            own_mbps = share * flow.reservation.mbps if flow.reservation and is_own else 0.0
        excess_mbps = account.excess_mbps - share * _traffic(flow)[0]
        excess_mbps += self._other_mbps.get(channel, 0.0)
        return capacity - account.reserved_mbps + own_mbps - excess_mbps * measured

    def move(self, flow: Flow, route: Route | None, shares: Shares = UNBOOKED) -> None:
        self.version += route is not None
        self.changes.note(flow.selector)
        if flow.route:
            self._withdraw(flow)
        flow.previous = None if route else flow.route or flow.previous
        flow.route, flow.shares = route, shares
        flow.reservation = flow.intent.reservation if route and route.booked else None
        if route:
            self._book(flow)

    def measure(self, flow: Flow, mbps: float) -> None:
        if mbps and flow.measured_mbps and abs(mbps - flow.measured_mbps) < _NOISE_MBPS:
            return
        before, flow.measured_mbps = _traffic(flow), mbps
        if (after := _traffic(flow)) != before:
            self.changes.note(flow.selector)
            for channel, share in flow.shares.items():
                account = self._accounts[channel]
                account.excess_mbps += share * (after[0] - before[0])
                account.load_mbps += share * (after[1] - before[1])

    def _account(self, channel: Channel) -> _Account:
        return self._accounts.get(channel, _UNUSED)

    def _book(self, flow: Flow) -> None:
        accounts, (excess_mbps, load_mbps) = self._accounts, _traffic(flow)
        mbps, pool = flow.reservation[:2] if flow.reservation else (0.0, None)
        if pool is not None:
            self._pools.setdefault(pool, {})[flow] = None
        for channel, share in flow.shares.items():
            account = accounts.get(channel) or accounts.setdefault(channel, _Account())
            account.users[flow] = None
            account.excess_mbps += share * excess_mbps
            account.load_mbps += share * load_mbps
            if pool is not None:
                members = account.pools.setdefault(pool, {})
                account.reserved_mbps += max(0.0, share * mbps - max(members.values(), default=0))
                members[flow] = share * mbps
            elif mbps:
                account.reserved_mbps += share * mbps

    def _withdraw(self, flow: Flow) -> None:
        excess_mbps, load_mbps = _traffic(flow)
        mbps, pool = flow.reservation[:2] if flow.reservation else (0.0, None)
        if pool is not None:
            del self._pools[pool][flow]
            if not self._pools[pool]:
                del self._pools[pool]
        for channel, share in flow.shares.items():
            account = self._accounts[channel]
            del account.users[flow]
            if not account.users:
                del self._accounts[channel]
                continue
            account.excess_mbps -= share * excess_mbps
            account.load_mbps -= share * load_mbps
            if pool is not None:
                members = account.pools[pool]
                own_mbps = members.pop(flow)
                account.reserved_mbps -= max(0.0, own_mbps - max(members.values(), default=0))
                if not members:
                    del account.pools[pool]
            elif mbps:
                account.reserved_mbps -= share * mbps


def rate_to_tell(mbps: float, told_mbps: float) -> float:
    """For other members and other apps, to whom a small change is not worth a message."""
    return told_mbps if abs(mbps - told_mbps) < max(_NEWS_MBPS, _NEWS_SHARE * mbps) else mbps


def volumes(flow: Flow) -> list[float]:
    """The traffic before the first function and after each, for each Mbit/s that a flow sends."""
    factors = (function.compression for function in flow.intent.demands.functions)
    return list(accumulate(factors, mul, initial=1.0))


def _traffic(flow: Flow) -> tuple[float, float]:
    """What a flow sends beyond its booking, and in all."""
    if (booked := flow.reservation) is None:
        return flow.measured_mbps, flow.measured_mbps
    if booked.estimated:
        return max(0.0, flow.measured_mbps - booked.mbps), flow.measured_mbps
    return 0.0, booked.mbps
