"""The `traffic` of a scenario: TCP and UDP flows, listed or taken from demand matrices."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Annotated, Literal

from pydantic import Field, model_validator

from emulation._events import Seconds, truth
from emulation._flow_spec import FlowSpec, Port
from emulation._hosts import Ends
from emulation._inputs import Inputs
from netmodel import Flow, InputError, Network
from netmodel.shared import Capacity, Name, Schema

Protocol = Literal["tcp", "udp"]
FRAME_BYTES = 1442
MAX_TRANSFERS = 50_000
MAX_AT_ONCE = 5000

_SHORTEST_FRAME_BYTES = 80
_GOLDEN = (math.sqrt(5) - 1) / 2
_USUAL_S = 5.0
_PATIENCE_S = 60.0
_Amount = Annotated[float, Field(gt=0, le=1e9)]


@dataclass(frozen=True)
class Transfer:
    """A TCP or UDP flow that starts `at` a time, and stops after `seconds` or once it has its size.

    TCP without a rate sends as fast as it can. `matrix` names the one that it is a demand of. To
    `reserve` its rate is to tell the controller of it.
    """

    flow: FlowSpec
    protocol: Protocol
    at: float
    seconds: float
    rate_mbps: float | None = None
    size_mb: float | None = None
    congestion_control: str = "cubic"
    matrix: str | None = None
    reserve: bool = False

    @property
    def size_bytes(self) -> float:
        return max(1, round(self.size_mb * 1e6)) if self.size_mb else math.inf

    @property
    def bytes_per_s(self) -> float:
        return (self.rate_mbps or math.inf) * 1e6 / 8

    def as_frames(self) -> tuple[float, int, int]:
        """For UDP: the bytes in all, the number of frames, and the size of each."""
        total = min(self.size_bytes, self.bytes_per_s * self.seconds)
        frames = math.ceil(total / FRAME_BYTES)
        return total, frames, max(_SHORTEST_FRAME_BYTES, round(total / frames))


def phase_of(number: int) -> float:
    """From 0 to 1. Multiples of the golden ratio spread evenly, so flows do not send in step."""
    return number * _GOLDEN % 1


class TrafficEntry(Schema):
    source: Name | None = None
    target: Name | None = None
    demands: Name | bool | None = None
    series: Name | None = None
    protocol: Protocol | None = None
    at: Seconds = 0.0
    seconds: Annotated[float, Field(ge=0.1, le=86_400)] | None = None
    rate_mbps: Capacity | None = None
    size_mb: _Amount | None = None
    times: _Amount | None = None
    port: Port | None = None
    dscp: Annotated[int, Field(ge=0, le=63)] | None = None
    congestion_control: Annotated[str, Field(pattern=r"^\w{1,15}$")] = "cubic"
    reserve: bool = False

    @model_validator(mode="after")
    def _is_one_kind(self) -> "TrafficEntry":
        kinds = [self.source or self.target, self.demands, self.series]
        if sum(map(bool, kinds)) != 1 or bool(self.source) != bool(self.target):
            raise ValueError("give a `source` and a `target`, or `demands`, or a `series`")
        if self.source and self.times:
            raise ValueError("`times` multiplies a matrix; a flow takes `rate_mbps`")
        if not self.source and (self.rate_mbps or self.size_mb):
            raise ValueError("a matrix has its own rates; `times` multiplies them")
        if self.source and self.protocol == "udp" and not self.rate_mbps:
            raise ValueError("a UDP flow needs a `rate_mbps`")
        if self.source and self.reserve and not self.rate_mbps:
            raise ValueError("`reserve` needs a `rate_mbps`")
        return self


def read_transfers(entry: TrafficEntry, network: Network, inputs: Inputs) -> list[Transfer]:
    if not (entry.source and entry.target):
        return list(_of_matrices(entry, network, inputs))
    ends = Ends(network).between(entry.source, entry.target)
    protocol, size_mb, mbps = entry.protocol or "tcp", entry.size_mb, entry.rate_mbps
    seconds = entry.seconds or _USUAL_S
    if size_mb and not entry.seconds:
        seconds = (8 * size_mb / mbps if mbps else 0) + _PATIENCE_S * (protocol == "tcp")
    flow = FlowSpec(**ends, port=entry.port, dscp=entry.dscp)
    return [
        Transfer(
            flow,
            protocol,
            entry.at,
            seconds,
            mbps,
            size_mb,
            entry.congestion_control,
            reserve=entry.reserve,
        )
    ]


def _of_matrices(entry: TrafficEntry, network: Network, inputs: Inputs) -> Iterator[Transfer]:
    """One after another. A demand's match gives its packets their protocol, port and mark."""
    matrices: dict[str, tuple[Flow, ...]] = {"demands": network.demands}
    if entry.series:
        matrices = inputs.matrices("series", entry.series, network)
    elif not truth(entry.demands):
        matrices = inputs.matrices("demands", str(entry.demands), network)
    sent = {
        name: [x for x in demands if x.rate_mbps and x.source != x.target]
        for name, demands in matrices.items()
    }
    if not any(sent.values()):
        whose = "the network has" if truth(entry.demands) else "it has"
        raise InputError(f"{whose} no demand between two nodes")
    seconds = entry.seconds or _USUAL_S
    for number, (name, demands) in enumerate(sent.items()):
        for demand in demands:
            match = demand.match.as_dict() if demand.match else {}
            port, dscp = match.get("target_port", entry.port), match.get("dscp", entry.dscp)
            protocol = match.get("protocol", entry.protocol)
            yield Transfer(
                FlowSpec(demand.source, demand.target, port=port, dscp=dscp),
                "tcp" if protocol == "tcp" else "udp",
                entry.at + number * seconds,
                seconds,
                demand.rate_mbps * (entry.times or 1.0),
                congestion_control=entry.congestion_control,
                matrix=name,
                reserve=entry.reserve,
            )


def peak(amounts: Sequence[tuple[Transfer, float]]) -> float:
    """The greatest sum over the transfers that may run at one time."""
    starts = [(round(x.at, 6), amount) for x, amount in amounts]
    ends = [(round(x.at + x.seconds, 6), -amount) for x, amount in amounts]
    return max(accumulate(amount for _, amount in sorted(starts + ends)), default=0.0)


def by_pair(transfers: Sequence[Transfer]) -> list[FlowSpec]:
    """For each pair of hosts, with its peak rate if it has one. The greatest come first."""
    pairs = defaultdict(list)
    for transfer in transfers:
        pairs[replace(transfer.flow, port=None, dscp=None)].append(transfer)
    flows = [
        replace(flow, rate_mbps=peak([(x, x.rate_mbps or 0.0) for x in own]) or None)
        for flow, own in pairs.items()
    ]
    return sorted(flows, key=lambda flow: -(flow.rate_mbps or float("inf")))
