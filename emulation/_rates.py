"""Measure the rates that a plan allots, by offering each flow more than its share."""

from collections.abc import Mapping, Sequence
from itertools import count, pairwise
from typing import NamedTuple

from emulation._bed import Send
from emulation._delivery import Delivery
from emulation._flow_spec import FlowSpec
from emulation._probes import Probe, Promises, describe_flow
from emulation._report import RateReport
from emulation._transfers import Transfer
from netmodel import Match, Plan
from solvers.shared import Forwarding, Ledger, rate_bookings

_FIRST_PORT = 5201
_SECONDS = 3
# Each flow offers this much more than its share, for its meter to take away.
_EXCESS = 1.5


class _Test(NamedTuple):
    source: str
    target: str
    match: Match | None
    mbps: float
    probe: Probe

    @property
    def ports(self) -> set[tuple[str, int]]:
        ends = (self.source, self.probe.source_port), (self.target, self.probe.port)
        return {(host, port) for host, port in ends if port}


def measure(
    plan: Plan, send: Send, promises: Mapping[tuple[str, str], Promises]
) -> tuple[list[RateReport], list[str]]:
    """The rates, and notes on those that no UDP packet matches.

    All flows run at once, except those that need the same port of a host. They use UDP: TCP would
    show its own back-off as much as the meter.
    """
    tests, notes = _tests(promises)
    measured: dict[_Test, float] = {}
    while waiting := [test for test in tests if test not in measured]:
        together: list[_Test] = []
        for test in waiting:
            if all(test.ports.isdisjoint(other.ports) for other in together):
                together.append(test)
        measured.update(zip(together, _run(plan, send, together), strict=True))
    return [RateReport(x.source, x.target, x.mbps, measured[x], x.match) for x in tests], notes


def _tests(promises: Mapping[tuple[str, str], Promises]) -> tuple[list[_Test], list[str]]:
    """Rates with the same ends and the same match share a meter, so they add up."""
    matches = (x.match for p in promises.values() for group in (p.chains, p.rates) for x in group)
    named = {match.target_port for match in matches if match}
    free_ports = (port for port in count(_FIRST_PORT) if port not in named)
    tests, notes = [], []
    for (source, target), promised in promises.items():
        for match, rate in {rate.match: rate for rate in promised.rates if rate.mbps}.items():
            if isinstance(probe := promised.probe_for(rate), str):
                name = describe_flow(source, target, match)
                notes.append(f"the rate of {name} was not measured: {probe}")
                continue
            mbps = sum(other.mbps for other in promised.rates if other.match == match)
            probe = probe._replace(port=probe.port or next(free_ports))
            tests.append(_Test(source, target, match, mbps, probe))
    return tests, notes


def _run(plan: Plan, send: Send, tests: Sequence[_Test]) -> list[float]:
    ledger = Ledger(Forwarding(plan)).book_all(x for x, _ in rate_bookings(plan))
    transfers = [
        Transfer(
            FlowSpec(source, target, **probe._asdict()),
            "udp",
            0,
            _SECONDS,
            _excess(ledger, source) * mbps,
        )
        for source, target, _, mbps, probe in tests
    ]
    return [_received_mbps(delivery) for delivery in send(transfers)()]


def _received_mbps(delivery: Delivery) -> float:
    """Without the first second, in which a meter lets its burst through."""
    times_s = delivery.arrivals_s
    frames = sum(times_s[0] + 1 <= time_s < _SECONDS for time_s in times_s)
    if not frames:
        return 0.0
    megabits = frames * delivery.sent_bytes / delivery.frames * 8e-6
    return float(f"{megabits / (_SECONDS - 1 - times_s[0]):.4g}")


def _excess(ledger: Ledger, source: str) -> float:
    """No meter stands before a legacy node's gateway, so the links to it must have the room."""
    forwarding = ledger.forwarding
    links = (forwarding.lanes[pair][0] for pair in pairwise(forwarding.approach(source)))
    rooms = (forwarding.capacity_mbps(x) / (ledger.booked_mbps.get(x) or 1e-9) for x in links)
    return max(1.0, min([_EXCESS, *rooms]))
