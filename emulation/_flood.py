"""A bounded UDP flood from one host to another, and how soon it is cut."""

from bisect import bisect_left

from emulation._bed import Send
from emulation._events import FloodSpec
from emulation._flow_spec import FlowSpec
from emulation._report import FloodReport
from emulation._transfers import FRAME_BYTES, Transfer

_WINDOW_S = 0.5


class Flood:
    """It starts at once, and ends by itself."""

    def __init__(self, spec: FloodSpec, send: Send, limit_mbps: float) -> None:
        self._spec = spec
        self._limit_mbps = limit_mbps
        flow = FlowSpec(spec.source, spec.target)
        self._finish = send([Transfer(flow, "udp", 0, spec.seconds, spec.rate_mbps)])

    def finish(self) -> FloodReport:
        """It counts as cut after its last half second above the limit, unless that is its end."""
        [delivery] = self._finish()
        spec, times = self._spec, delivery.arrivals_s
        most = self._limit_mbps * 1e6 * _WINDOW_S / 8 / FRAME_BYTES
        above = [t for n, t in enumerate(times) if n - bisect_left(times, t - _WINDOW_S) >= most]
        last_s = max(above, default=0.0)
        cut_ms = round(last_s * 1000) if last_s < spec.seconds - _WINDOW_S else None
        return FloodReport(
            spec.source, spec.target, spec.rate_mbps, delivery.frames, len(times), cut_ms
        )
