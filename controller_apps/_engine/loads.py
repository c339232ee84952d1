"""Measure the traffic on each link that is no flow's: what shared rules and multicast carry."""

from collections.abc import Mapping

from controller_apps._core.context import Context
from controller_apps._core.messages import Loads, Port, ReadLoads
from controller_apps._install.tables import Tables
from controller_apps._routing.ledger import Ledger, rate_to_tell
from controller_apps._view.counters import LEAST_INTERVAL_S, Reading, mbps_between
from controller_apps._view.topology import Topology


class OtherLoads:
    """`mbps` is by switch and port. Each master measures its own switches."""

    def __init__(
        self, context: Context, topology: Topology, tables: Tables, ledger: Ledger
    ) -> None:
        self.mbps: dict[int, dict[int, float]] = {}
        self._context = context
        self._topology = topology
        self._tables = tables
        self._ledger = ledger
        self._readings: dict[Port, Reading] = {}
        self._poll_at = 0.0

    def told(self, switch: int, mbps: Mapping[int, float]) -> None:
        for number in {*self.mbps.get(switch, ()), *mbps}:
            self._ledger.observe(Port(switch, number), mbps.get(number, 0.0))
        self.mbps[switch] = {number: x for number, x in mbps.items() if x}

    def advance(self, *, wanted: bool) -> None:
        context = self._context
        if context.now < self._poll_at:
            return
        self._poll_at = context.now + max(context.settings.stats_interval_s, LEAST_INTERVAL_S)
        switches = list(filter(self._tables.is_local, self._tables))
        if wanted:
            context.commands += map(ReadLoads, switches)
        elif self._readings:
            self._readings.clear()
            for switch in switches:
                self.told(switch, {})

    def on_loads(self, loads: Loads) -> None:
        now, switch = self._context.now, loads.switch
        found = dict(self.mbps.get(switch, {}))
        for number, sent in loads.sent:
            if not self._topology.is_usable(port := Port(switch, number)):
                self._readings.pop(port, None)
                found.pop(number, None)
                continue
            mbps = mbps_between(self._readings.get(port, (now, sent)), (now, sent))
            self._readings[port] = now, sent
            other_mbps = round(max(0.0, mbps - self._ledger.flows_mbps(port)), 1)
            found[number] = other_mbps and rate_to_tell(other_mbps, found.get(number, 0.0))
        self.told(switch, found)
