"""Start the processes that make switches slow, and control channels and links long."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from emulation._machine import EmulationError
from emulation._sandbox import favour
from emulation._switch import CONTROLLER_IP, OPENFLOW_PORT

_FIRST_PORT = 7000
_PORTS_EACH = 1001

# The descriptors of a link's two TAP devices, and its delay in ms.
Wire = tuple[int, int, float]


class Relays:
    def __init__(self) -> None:
        self.processes: list[subprocess.Popen[bytes]] = []

    def for_channels(
        self, port: int, times_ms: Mapping[int, tuple[float, float]]
    ) -> dict[int, int]:
        """The port by which each switch reaches the controller that listens on `port`.

        `times_ms` has, by each switch's number, its channel's delay and its time for a rule.
        """
        first = _FIRST_PORT + (port - OPENFLOW_PORT) * _PORTS_EACH
        slow = {number: times for number, times in times_ms.items() if any(times)}
        self._start([(str(CONTROLLER_IP), port, first + n, *x) for n, x in slow.items()], [])
        return {number: first + number if number in slow else port for number in times_ms}

    def for_wires(self, wires: Sequence[Wire]) -> None:
        """Half of the cores are left to the switches."""
        count = max(1, len(os.sched_getaffinity(0)) // 2)
        for number in range(count):
            self._start([], wires[number::count])

    def check(self) -> None:
        if any(process.poll() is not None for process in self.processes):
            raise EmulationError("a relay that slows switches or links down has ended")

    def _start(self, channels: Sequence[object], wires: Sequence[Wire]) -> None:
        if not (channels or wires):
            return
        process = subprocess.Popen(
            [sys.executable, "-I", Path(__file__).with_name("_relay.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[end for wire in wires for end in wire[:2]],
            start_new_session=True,
        )
        self.processes.append(process)
        favour(process.pid)
        assert process.stdin and process.stdout
        with process.stdin:
            process.stdin.write(json.dumps({"channels": channels, "wires": wires}).encode())
        if not process.stdout.readline():
            raise EmulationError("a relay that slows switches or links down did not start")
