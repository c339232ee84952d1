"""Measure planned rates with iperf3."""

import json
import re
import subprocess
from collections.abc import Mapping, Sequence
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

from emulation._flood import FRAME_BYTES, PAYLOAD_BYTES
from emulation._probes import Probe, Promises, describe_flow
from emulation._report import RateReport
from emulation._testbed import Testbed
from netmodel import Match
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
    bed: Testbed, promises: Mapping[tuple[str, str], Promises]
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
        measured.update(zip(together, _run(bed, together), strict=True))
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


def _run(bed: Testbed, tests: Sequence[_Test]) -> list[float]:
    servers = [_iperf(bed, test.target, test.probe, "--server", "--one-off") for test in tests]
    for test in tests:
        sockets = Path(f"/proc/{bed.hosts[test.target].pid}/net/tcp{'6' * test.probe.ipv6}")
        listening = re.compile(rf":{test.probe.port:04X} 0+:0000 0A ")
        bed.require(lambda: listening.search(sockets.read_text()), "iperf3 to listen")  # noqa: B023
    assert bed.plan
    ledger = Ledger(Forwarding(bed.plan)).book_all(x for x, _ in rate_bookings(bed.plan))
    clients = [
        _iperf(
            bed,
            source,
            probe,
            *(f"--client={bed.hosts[target].address(probe.ipv6)}", "--udp", f"--time={_SECONDS}"),
            *(
                f"--bitrate={_excess(ledger, source) * mbps:f}M",
                f"--length={_payload_bytes(probe)}",
            ),
            *[f"--cport={probe.source_port}"] * bool(probe.source_port),
            *[f"--tos={probe.dscp << 2}"] * bool(probe.dscp),
        )
        for source, target, _, mbps, probe in tests
    ]
    bed.wait(lambda: all(server.poll() is not None for server in servers), _SECONDS + 15)
    for process in (*servers, *clients):
        process.terminate()
    for client in clients:
        client.wait()
    return [
        _received_mbps(server.communicate()[0], test.probe)
        for test, server in zip(tests, servers, strict=True)
    ]


def _excess(ledger: Ledger, source: str) -> float:
    """No meter stands before a legacy node's gateway, so the links to it must have the room."""
    forwarding = ledger.forwarding
    links = (forwarding.lanes[pair][0] for pair in pairwise(forwarding.approach(source)))
    rooms = (forwarding.capacity_mbps(x) / (ledger.booked_mbps.get(x) or 1e-9) for x in links)
    return max(1.0, min([_EXCESS, *rooms]))


def _payload_bytes(probe: Probe) -> int:
    """So that a frame has the same size under IPv6's longer header."""
    return PAYLOAD_BYTES - 20 * probe.ipv6


def _iperf(bed: Testbed, node: str, probe: Probe, *options: str) -> "subprocess.Popen[bytes]":
    command = ["mnexec", "-a", str(bed.hosts[node].pid), "iperf3", "--json", *options]
    command += ["-6" if probe.ipv6 else "-4", f"--port={probe.port}"]
    output = subprocess.PIPE if "--server" in options else subprocess.DEVNULL
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.DEVNULL
    )


def _received_mbps(output: bytes, probe: Probe) -> float:
    """Without the first second, in which a meter lets its burst through."""
    try:
        seconds = [entry["sum"] for entry in json.loads(output)["intervals"][1:_SECONDS]]
        mbps = sum(s["bytes"] for s in seconds) * 8e-6 / sum(s["seconds"] for s in seconds)
    except (ValueError, KeyError, ZeroDivisionError):
        return 0.0
    return float(round(mbps * FRAME_BYTES / _payload_bytes(probe), 3))
