"""Measure planned rates with iperf3."""

import json
import subprocess
from collections import defaultdict
from pathlib import Path

from emulation._flood import FRAME_BYTES, PAYLOAD_BYTES
from emulation._report import RateReport
from emulation._testbed import Testbed
from netmodel import Allocation

_FIRST_PORT = 5201
_SECONDS = 3
# Each flow offers this much more than its share, for its meter to take away.
_EXCESS = 1.5


def measure(bed: Testbed, rates: Allocation) -> list[RateReport]:
    """All flows at once, by UDP: TCP would show its own back-off as much as the meter."""
    planned: dict[tuple[str, str], float] = defaultdict(float)
    for path, mbps in zip(rates.paths, rates.rates_mbps, strict=True):
        if path and mbps:
            planned[path[0], path[-1]] += mbps
    ports = {pair: _FIRST_PORT + n for n, pair in enumerate(planned)}
    servers = [
        _iperf(bed, target, "--server", "--one-off", f"--port={port}")
        for (_, target), port in ports.items()
    ]
    for (_, target), port in ports.items():
        sockets = Path(f"/proc/{bed.hosts[target].pid}/net/tcp")
        bed.require(lambda: f":{port:04X} " in sockets.read_text(), "iperf3 to listen")  # noqa: B023
    clients = [
        _iperf(
            bed,
            source,
            *(f"--client={bed.hosts[target].ip}", f"--port={port}", "--udp", f"--time={_SECONDS}"),
            *(f"--bitrate={_EXCESS * planned[source, target]:f}M", f"--length={PAYLOAD_BYTES}"),
        )
        for (source, target), port in ports.items()
    ]
    bed.wait(lambda: all(server.poll() is not None for server in servers), _SECONDS + 15)
    for process in (*servers, *clients):
        process.terminate()
    return [
        RateReport(*pair, planned[pair], _received_mbps(server.communicate()[0]))
        for pair, server in zip(ports, servers, strict=True)
    ]


def _iperf(bed: Testbed, node: str, *options: str) -> "subprocess.Popen[bytes]":
    command = ["mnexec", "-a", str(bed.hosts[node].pid), "iperf3", "--json", "-4", *options]
    output = subprocess.PIPE if "--server" in options else subprocess.DEVNULL
    return subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.DEVNULL
    )


def _received_mbps(output: bytes) -> float:
    """Without the first second, in which a meter lets its burst through."""
    try:
        seconds = [entry["sum"] for entry in json.loads(output)["intervals"][1:_SECONDS]]
        mbps = sum(s["bytes"] for s in seconds) * 8e-6 / sum(s["seconds"] for s in seconds)
    except (ValueError, KeyError, ZeroDivisionError):
        return 0.0
    return float(round(mbps * FRAME_BYTES / PAYLOAD_BYTES, 3))
