"""What is left of a plan's network, as a network that the planners can take."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from netmodel import Part, Survey
from netmodel.shared import link_parts, some
from solvers._forwarding import Channel, Forwarding, channels_of
from solvers._geometry import link_delays_ms

LEAST_GAIN = 0.05
TIME_LIMIT_S = 2.0
# A link without room stays in the network, since spanning tree and the gateways depend on it.
_NO_ROOM_MBPS = 1e-6
_SLACK = 1e-9

Lanes = tuple[int, ...]


class Ground:
    """`network` has every node, and the links that work, less the capacity that is `used`.

    Failures and bookings renumber parallel links. Plans, and `used`, keep the numbers of the whole
    network; `forwarding` has those of this one.
    """

    def __init__(self, survey: Survey, used: Mapping[Channel, float] | None = None) -> None:
        whole = survey.plan.network
        found = replace(whole, links=survey.links or whole.links, demands=survey.demands)
        self.dead = {part.names[0] for part in survey.failed if part.kind == "switch"}
        self._positions = channels_of(whole)
        channels = {(x.tail, position): x for x, position in self._positions.items()}
        kept = [
            position
            for position, part in enumerate(link_parts(whole))
            if part not in survey.failed and self.dead.isdisjoint(part.names)
            if len(set(part.names)) == 2
        ]
        delays_ms, links = link_delays_ms(found, []), []
        for position, link in ((n, found.links[n]) for n in kept):
            ways = (channels[end, position] for end in (link.source, link.target))
            there, back = (
                max(_NO_ROOM_MBPS, mbps - (used or {}).get(way, 0.0))
                for way, mbps in zip(ways, link.capacities_mbps, strict=True)
            )
            delay_ms = delays_ms[position]
            links.append(replace(link, capacity_mbps=there, delay_ms=delay_ms, reverse_mbps=back))
        self.network = replace(found, links=tuple(links))
        self.plan = replace(survey.plan, network=self.network)
        self.forwarding = Forwarding(self.plan)
        self._outer = {x: channels[x.tail, kept[n]] for x, n in self.forwarding.positions.items()}
        self._inner = {outer: inner for inner, outer in self._outer.items()}

    def are_joined(self, first: str, second: str) -> bool:
        parts = self.forwarding.parts
        return parts[first] == parts[second] and first not in self.dead

    def inner_lanes(self, path: Sequence[str] | None, lanes: Lanes) -> Lanes | None:
        """For a path of the plan. None if packets would not take it now."""
        if not path or self.forwarding.fault(path):
            return None
        if not lanes:
            return ()
        found = [
            self._inner.get(Channel(*x, n)) for x, n in zip(pairwise(path), lanes, strict=True)
        ]
        return None if None in found else tuple(x.lane for x in found if x)

    def outer_lanes(self, path: Sequence[str] | None, lanes: Lanes) -> Lanes:
        """For a path that a planner found here."""
        hops = list(pairwise(path or ()))
        if not any(Channel(*hop, 1) in self._positions for hop in hops):
            return ()
        numbers = lanes or (0,) * len(hops)
        return tuple(self.outer(Channel(*x, n)).lane for x, n in zip(hops, numbers, strict=True))

    def outer(self, channel: Channel) -> Channel:
        return self._outer[channel]

    def capacity_mbps(self, outer: Channel) -> float:
        return self.forwarding.capacity_mbps(self._inner[outer])


def gains(before: float, after: float, least_gain: float) -> bool:
    """Whether a score of which less is better falls by this share."""
    return after < before * (1 - _SLACK) and after <= before * (1 - least_gain)


def failures(survey: Survey, *kinds: str) -> str | None:
    """For a reason: what is down, without the links and functions of dead switches."""
    dead = {part.names[0] for part in survey.failed if part.kind == "switch"}

    def is_cause(part: Part) -> bool:
        nodes = part.names[part.kind == "function" :]
        return part.kind in ("switch", "member") or dead.isdisjoint(nodes)

    parts = sorted(str(x) for x in survey.failed if x.kind in kinds and is_cause(x))
    return f"{some(parts)} {'is' if len(parts) == 1 else 'are'} down" if parts else None


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{('es' if thing.endswith('ch') else 's') * (count != 1)}"
