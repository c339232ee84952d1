"""What a plan books on each direction of each link."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from netmodel import EmbeddedChain, Embedding, Flow, Match, Plan
from solvers._forwarding import Channel, Forwarding

_SLACK = 1e-6


class Booking(NamedTuple):
    """`volumes` has, for each link of the path, the Mbit/s on it for each that the flow sends.

    `lanes` says which of parallel links it takes. It is empty if that was left open.
    """

    path: tuple[str, ...]
    mbps: float
    volumes: Sequence[float]
    lanes: Sequence[int] = ()


class Ledger:
    """A flow on one path books one of several parallel links, never their sum."""

    def __init__(self, forwarding: Forwarding) -> None:
        self.forwarding = forwarding
        self.booked_mbps: dict[Channel, float] = defaultdict(float)

    def free_mbps(self, channel: Channel) -> float:
        return self.forwarding.capacity_mbps(channel) - self.booked_mbps.get(channel, 0.0)

    def channels(self, booking: Booking) -> list[Channel]:
        """Where no lane is named, the one with the most room."""
        found = []
        for hop, pair in enumerate(pairwise(booking.path)):
            choices = self.forwarding.lanes.get(pair) or [Channel(*pair)]
            named = [x for x in choices if booking.lanes and x.lane == booking.lanes[hop]]
            found.append(named[0] if named else max(choices, key=self.free_mbps))
        return found

    def room_mbps(self, booking: Booking) -> float:
        """The most that a flow could send on this path."""
        shares: dict[Channel, float] = defaultdict(float)
        for channel, volume in zip(self.channels(booking), booking.volumes, strict=True):
            shares[channel] += volume
        rooms = (self.free_mbps(channel) / share for channel, share in shares.items())
        return max(0.0, min(rooms, default=booking.mbps))

    def book(self, booking: Booking) -> list[Channel]:
        channels = self.channels(booking)
        for channel, volume in zip(channels, booking.volumes, strict=True):
            self.booked_mbps[channel] += booking.mbps * volume
        return channels

    def book_all(self, bookings: Iterable[Booking]) -> "Ledger":
        """Those that name their lanes first, and of the others the largest first."""
        for booking in sorted(bookings, key=lambda x: (not x.lanes, -x.mbps)):
            self.book(booking)
        return self

    def overbooked(self) -> list[Channel]:
        capacity_mbps = self.forwarding.capacity_mbps
        return [x for x, mbps in self.booked_mbps.items() if mbps > capacity_mbps(x) * (1 + _SLACK)]


def in_use_bookings(loads: Iterable[Flow]) -> Iterator[Booking]:
    return (Booking((x.source, x.target), x.rate_mbps, (1.0,)) for x in loads)


def chain_booking(embedding: Embedding, chain: EmbeddedChain) -> Booking:
    """Each function changes the volume of all that follows it."""
    path = chain.path or ()
    compression = {function.name: function.compression for function in embedding.functions}
    volumes = [1.0] * max(0, len(path) - 1)
    for step in chain.functions:
        for hop in range(step.position or 0, len(volumes)):
            volumes[hop] *= compression.get(step.name, 1.0)
    return Booking(path, chain.rate_mbps, volumes, chain.lanes)


def chain_bookings(plan: Plan) -> Iterator[Booking]:
    """With the capacity that was in use before them."""
    if embedding := plan.chains:
        yield from in_use_bookings(embedding.in_use)
        yield from (chain_booking(embedding, chain) for chain in embedding.chains if chain.path)


def chain_for(plan: Plan, source: str, target: str, match: Match | None) -> EmbeddedChain | None:
    """The chain that takes these packets, but for any that a narrower chain sets apart."""
    chains = (
        chain
        for chain in (plan.chains.chains if plan.chains else ())
        if (chain.source, chain.target) == (source, target)
        if (chain.match or Match()).covers(match or Match())
    )
    return max(chains, key=lambda x: ((x.match or Match()).specificity, bool(x.path)), default=None)


def behind_chain(plan: Plan, chain: EmbeddedChain, mbps: float) -> Booking:
    """Of a flow whose packets a chain takes. It gains nothing from a function that compresses."""
    assert plan.chains
    booking = chain_booking(plan.chains, chain)
    return booking._replace(mbps=mbps, volumes=tuple(max(1.0, x) for x in booking.volumes))


def rate_bookings(plan: Plan) -> Iterator[tuple[Booking, Match | None]]:
    if not (rates := plan.rates):
        return
    lanes = rates.lanes or ((),) * len(rates.paths)
    flows = zip(rates.paths, rates.rates_mbps, rates.flow_matches, lanes, strict=True)
    for path, mbps, match, own in flows:
        if path:
            chain = chain_for(plan, path[0], path[-1], match)
            if chain and chain.path == path:
                yield behind_chain(plan, chain, mbps), match
            else:
                yield Booking(path, mbps, (1.0,) * (len(path) - 1), own), match
