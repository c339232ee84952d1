"""A `FakeNetwork` whose flows have rates, and that adds them up on its links after each write."""

import math
from collections import Counter

from controller_apps._core import messages as m
from tests.controller_apps.fake_network import FakeNetwork


class Loaded(FakeNetwork):
    """`rates` are by pair of hosts, in Mbit/s. `worst` is the most that a link has had."""

    def __init__(self, wiring, rates, capacity=100, takes_meters=True, **options):
        self.rates, self.worst, self.slowed = {}, 0, set()
        flows = [
            {
                "source": f"02:00:00:00:00:{a:02x}",
                "target": f"02:00:00:00:00:{b:02x}",
                "rate_mbps": x,
            }
            for (a, b), x in rates.items()
        ]
        super().__init__(wiring, start=False, flows=flows, idle_timeout_s=600, **options)
        self.speeds.update({port: capacity for cable in self.cables for port in cable})
        for switch in self.switches.values():
            switch.takes_meters = takes_meters
        self.boot()
        for pair in rates:
            self.start_flows(pair, wait_s=0.2)
        self.rates = {pair: mbps for pair, mbps in rates.items() if self.path(*pair)}

    def loads(self):
        loads = Counter()
        for pair, mbps in self.rates.items():
            switch, source, target = self.switches[pair[0]], *self.key(*pair)[:2]
            for slot, entry in switch.rules.items():
                limit = switch.meters.get(entry.rule.meter, math.inf) / 1000
                if slot.match[1:3] == (source, target) and limit < mbps:
                    mbps = limit
                    self.slowed.add(pair)
            loads.update({x: mbps for x in self.journey(*pair).ports if x in self.peer})
        return loads

    def _obey(self, command, session):
        super()._obey(command, session)
        if isinstance(command, m.AddRule):
            self.worst = max(self.worst, *self.loads().values(), 0)
