"""A bounded UDP flood from one emulated host to another, and how soon it is cut."""

import contextlib
import socket
import threading
import time
from bisect import bisect_left
from collections.abc import Mapping

from emulation._events import FloodSpec
from emulation._nodes import Host
from emulation._report import FloodReport

PAYLOAD_BYTES = 1400
FRAME_BYTES = PAYLOAD_BYTES + 42
_TICK_S = 0.005
_WINDOW_S = 0.5


class Flood:
    """It starts at once, and ends by itself."""

    def __init__(self, spec: FloodSpec, hosts: Mapping[str, Host], limit_mbps: float) -> None:
        self._spec = spec
        self._limit_mbps = limit_mbps
        self._sender = hosts[spec.source].socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._receiver = hosts[spec.target].socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._receiver.bind((hosts[spec.target].ip, 0))
        self._sent = 0
        self._arrivals_s: list[float] = []
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def finish(self) -> FloodReport:
        """It counts as cut after its last half second above the limit, unless that is its end."""
        self._thread.join()
        spec, times = self._spec, self._arrivals_s
        most = self._limit_mbps * 1e6 * _WINDOW_S / 8 / FRAME_BYTES
        above = [t for n, t in enumerate(times) if n - bisect_left(times, t - _WINDOW_S) >= most]
        last_s = max(above, default=0.0)
        cut_ms = round(last_s * 1000) if last_s < spec.seconds - _WINDOW_S else None
        return FloodReport(spec.source, spec.target, spec.rate_mbps, self._sent, len(times), cut_ms)

    def _run(self) -> None:
        started, per_second = time.monotonic(), self._spec.rate_mbps * 1e6 / 8 / FRAME_BYTES
        with self._sender, self._receiver:
            address = self._receiver.getsockname()
            while (elapsed_s := time.monotonic() - started) < self._spec.seconds:
                while self._sent < elapsed_s * per_second:
                    self._sent += 1
                    with contextlib.suppress(OSError):
                        self._sender.sendto(bytes(PAYLOAD_BYTES), socket.MSG_DONTWAIT, address)
                with contextlib.suppress(BlockingIOError):
                    while self._receiver.recv(1, socket.MSG_DONTWAIT):
                        self._arrivals_s.append(elapsed_s)
                time.sleep(_TICK_S)
