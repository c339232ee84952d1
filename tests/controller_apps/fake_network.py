"""The simulated network, with what tests do to it and ask of it."""

from collections import Counter, defaultdict

from controller_apps._core.selector import Selector
from simulation._journeys import journey
from simulation._network import SimulatedNetwork, flow_slot
from simulation._packets import PROBE
from simulation._table import is_flow_rule


class FakeNetwork(SimulatedNetwork):
    """It has booted, unless `start` is false. Other keywords than the network's are settings."""

    _OWN = ("rule_s", "plan", "legacy", "functions", "mirrors", "names")

    def __init__(self, wiring, *, start=True, announce=True, **settings):
        own = {key: settings.pop(key) for key in self._OWN if key in settings}
        self._passed = defaultdict(list)
        super().__init__(wiring, **own, settings=settings)
        if start:
            self.boot(announce)

    def boot(self, announce=True):
        for number in self.switches:
            self.switch_up(number)
        # Where spanning tree may speak, a port is on probation for 2.4 s.
        self.run(4 if self.bridges or (self.plan and self.plan.switches is not None) else 2)
        for host in self.hosts.values() if announce else ():
            host.announce()
        self.run(1.5)
        self.forget()

    def stream(self, source, target, seconds, interval_s=0.002, size=0, **fields):
        """Schedule packets from one host to another, and return them."""
        source, target = self.hosts[source], self.hosts[target]
        number = round(seconds / interval_s)
        packets = [source.packet_for(target, size=size, **fields) for _ in range(number)]
        for position, packet in enumerate(packets):
            self.later(position * interval_s, source.transmit, target, packet)
        return packets

    def start_flows(self, *pairs, wait_s=0.5, **fields):
        packets = [self.hosts[a].send(self.hosts[b], **fields) for a, b in pairs]
        self.run(wait_s)
        return packets

    def cable(self, a, b):
        return next(c for c in self.cables if {c[0].switch, c[1].switch} == {a, b})

    def journey(self, source, target, **fields):
        """The `Journey` of a packet to its host by the tables alone, or None."""
        source, target = self.hosts[source], self.hosts[target]
        return journey(self, source, target, source.packet_for(target, **fields))

    def path(self, source, target, **fields):
        """The nodes of the `journey`, or None."""
        found = self.journey(source, target, **fields)
        return found and found.nodes

    def functions_passed(self, packet):
        """The keys of the functions that a packet has passed, in order."""
        return list(self._passed.get(packet[12:], ()))

    def key(self, source, target):
        return Selector(self.hosts[source].mac, self.hosts[target].mac)

    def flow_rules(self):
        """For each pair of addresses, the switches that hold a rule for it."""
        found = {}
        for number, switch in self.switches.items():
            for _, _, match in switch.rules:
                if match.eth_src and match.eth_dst:
                    found.setdefault(Selector(match.eth_src, match.eth_dst), set()).add(number)
        return found

    def all_flow_rules(self):
        """The switch and the slot of every flow rule, in either table."""
        held = ((n, slot) for n, switch in self.switches.items() for slot in switch.rules)
        return {(number, slot) for number, slot in held if is_flow_rule(slot)}

    def writes(self):
        """How many flow rules each switch was told to add, change or delete since `forget`."""
        return Counter(c.switch for c in self.commands if flow_slot(c))

    def known_links(self):
        return {link.ends for link in self.controller.topology.links}

    def _passes(self, function, data):
        if (passes := super()._passes(function, data)) and data[12:14] != PROBE:
            self._passed[data[12:]].append(function.key)
        return passes


def flow_of(match):
    return Selector(match.eth_src, match.eth_dst) if match.eth_src and match.eth_dst else None


def ring(size):
    return [(n, n % size + 1) for n in range(1, size + 1)]


def line(size):
    return ring(size)[:-1]
