"""A bounded UDP flood from one emulated host to another, and how soon it is cut."""

from bisect import bisect_left
from collections.abc import Mapping

from emulation._events import FloodSpec
from emulation._flow_spec import FlowSpec
from emulation._generator import FRAME_BYTES, Generator
from emulation._nodes import Host
from emulation._report import FloodReport
from emulation._transfers import Transfer

_WINDOW_S = 0.5


class Flood:
    """It starts at once, and ends by itself."""

    def __init__(self, spec: FloodSpec, hosts: Mapping[str, Host], limit_mbps: float) -> None:
        self._spec = spec
        self._limit_mbps = limit_mbps
        flow = FlowSpec(spec.source, spec.target)
        transfer = Transfer(flow, "udp", 0, spec.seconds, spec.rate_mbps)
        self._generator = Generator([transfer], hosts.__getitem__, 0, keep_times=True)
        self._generator.start()

    def finish(self) -> FloodReport:
        """It counts as cut after its last half second above the limit, unless that is its end."""
        [delivery] = self._generator.finish()
        spec, times = self._spec, delivery.arrivals_s
        most = self._limit_mbps * 1e6 * _WINDOW_S / 8 / FRAME_BYTES
        above = [t for n, t in enumerate(times) if n - bisect_left(times, t - _WINDOW_S) >= most]
        last_s = max(above, default=0.0)
        cut_ms = round(last_s * 1000) if last_s < spec.seconds - _WINDOW_S else None
        return FloodReport(
            spec.source, spec.target, spec.rate_mbps, delivery.frames, len(times), cut_ms
        )
