"""Each switch's packet-in rate, and the delay of slow links, as their masters measure them."""

import math
from collections.abc import Mapping

from controller_apps._core.context import Context
from controller_apps._core.messages import Port
from controller_apps._install.speeds import Speeds
from controller_apps._install.tables import Tables
from controller_apps._view.ports import Ports
from controller_apps._view.view import View

_ROUND_S = 1.0
_SMOOTHING_S = 2.0
# Probes pass through the controller, which blurs any delay that is shorter.
_LEAST_MS = 10.0
_LEAST_PROBES = 4
# A cluster shares these figures, so smaller changes are not worth a write.
_NEWS_SHARE, _NEWS_LEAST = 0.1, 5.0


class Measures:
    """`requests` are packet-ins a second without probes, and `delays_ms` by switch and port."""

    def __init__(
        self, context: Context, view: View, ports: Ports, tables: Tables, speeds: Speeds
    ) -> None:
        self.requests: dict[int, float] = {}
        self.delays_ms: dict[int, dict[int, float]] = {}
        self._context = context
        self._view = view
        self._ports = ports
        self._tables = tables
        self._speeds = speeds
        self._shared: dict[int, float] = {}
        self._measured_at: float | None = None

    def of(self, switch: int) -> tuple[float, dict[int, float]]:
        """For the other members."""
        return self._shared.get(switch, 0.0), self.delays_ms.get(switch, {})

    def told(self, switch: int, requests: float, delays_ms: Mapping[int, float]) -> None:
        self.requests[switch] = self._shared[switch] = requests
        self.delays_ms[switch] = dict(delays_ms)

    def delay_ms(self, port: Port) -> float:
        return self.delays_ms.get(port.switch, {}).get(port.number, 0.0)

    def advance(self) -> None:
        now, counts = self._context.now, self._view.packet_ins
        if self._measured_at is None:
            self._measured_at = now
        if (seconds := now - self._measured_at) < _ROUND_S:
            return
        self._measured_at, weight = now, -math.expm1(-seconds / _SMOOTHING_S)
        for switch in filter(self._tables.is_local, self._view.topology.switches):
            rate = self.requests.get(switch, 0.0)
            rate = self.requests[switch] = rate + weight * (counts[switch] / seconds - rate)
            self._shared[switch] = _calmed(self._shared.get(switch, 0.0), rate)
            slow = ((x, self._probed_ms(x)) for x in self._ports.by_switch[switch])
            self.delays_ms[switch] = {
                port.number: _calmed(self.delay_ms(port), ms) for port, ms in slow if ms > _LEAST_MS
            }
        counts.clear()

    def _probed_ms(self, port: Port) -> float:
        """The quickest of the latest probes, less its time to and from the controller."""
        topology, times_s = self._view.topology, self._ports.states[port].pulse.times_s
        if len(times_s) < _LEAST_PROBES or not topology.is_usable(port):
            return 0.0
        ends = (x.switch for x in topology.cables[port].ends if self._tables.is_local(x.switch))
        return 1000 * (min(times_s) - sum(self._speeds.quickest_s.get(x, 0.0) for x in ends) / 2)


def _calmed(old: float, new: float) -> float:
    return round(new, 1) if abs(new - old) > max(_NEWS_LEAST, _NEWS_SHARE * old) else old
