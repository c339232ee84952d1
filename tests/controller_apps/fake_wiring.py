"""The data plane of a `FakeNetwork`: nodes, cables, functions and hosts in simulated time."""

from collections import defaultdict
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count

from controller_apps._core import messages as m
from controller_apps._core.messages import Port
from tests.controller_apps.fake_host import CABLE_S, Host
from tests.controller_apps.fake_journeys import journey
from tests.controller_apps.fake_legacy import HELLO_S, Bridge, span
from tests.controller_apps.fake_packets import PROBE
from tests.controller_apps.fake_switch import Switch

_FIRST_SPECIAL_PORT = 200  # for functions and mirrors, clear of the ports of hosts and cables
_MAX_HOPS = 100


@dataclass(eq=False)
class Function:
    """A bump in the wire. `seen` has the frames that it passed, without the controller's probes."""

    key: tuple
    to_port: Port
    from_port: Port
    working: bool = True
    seen: list = field(default_factory=list)


@dataclass(eq=False)
class Mirror:
    port: Port
    heard: list = field(default_factory=list)


class Wiring:
    """Node n has host n on port 1. `cables` holds the ports of each link, in the order given.

    `nodes` are the OpenFlow `switches` and the legacy `bridges` together.
    """

    def __init__(self, wiring, rule_s, legacy, functions, mirrors):
        self.now = 0.0
        self.serials = count()
        self.punted = []  # the frames that switches sent to the controller
        self.originals = {}  # with legacy nodes: each host's packet, by all but its addresses
        self.cable_s = CABLE_S
        self.peer = {}
        self.speeds = {}  # in Mbit/s, of the ports that report one
        self.dark = set()  # ports without carrier
        self.mute = set()  # ports whose outgoing packets vanish
        self.delay_s = {}  # of the ports whose packets take longer than `cable_s`
        self.full = set()  # ports whose queue for data has no room for a probe
        self._agenda = []
        self._passed = defaultdict(list)
        numbers = sorted({n for link in wiring for n in link})
        self.bridges = {n: Bridge(n) for n in sorted(legacy)}
        self.switches = {n: Switch(n, self.dark, rule_s=rule_s) for n in numbers if n not in legacy}
        self.nodes = dict(sorted((self.switches | self.bridges).items()))
        self.hosts = {n: Host(self, n, self.new_port(n)) for n in self.nodes}
        self.cables = [self.wire(a, b) for a, b in wiring]
        self.functions = {
            (name, n): Function((name, n), self._special_port(n), self._special_port(n))
            for name, n in functions
        }
        self.appliances = {p: f for f in self.functions.values() for p in (f.to_port, f.from_port)}
        self.mirrors = {n: Mirror(self._special_port(n)) for n in mirrors}
        if self.bridges:
            self._say_hello()

    def _tell(self, number, event):
        """A switch has news for the controller."""
        raise NotImplementedError

    # Time

    def later(self, delay_s, action, *args):
        heappush(self._agenda, (self.now + delay_s, next(self.serials), action, args))

    def run(self, seconds):
        end = self.now + seconds
        while self._agenda[0][0] <= end:
            self.now, _, action, args = heappop(self._agenda)
            action(*args)
        self.now = end

    def forget(self):
        self.punted.clear()
        for host in self.hosts.values():
            host.heard.clear()
            host.frames.clear()
        for function in self.functions.values():
            function.seen.clear()
        for mirror in self.mirrors.values():
            mirror.heard.clear()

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

    # Cables

    def new_port(self, switch):
        ports = self.nodes[switch].ports
        ports.add(number := sum(port < _FIRST_SPECIAL_PORT for port in ports) + 1)
        return Port(switch, number)

    def _special_port(self, switch):
        ports = self.switches[switch].ports
        ports.add(number := max(_FIRST_SPECIAL_PORT - 1, *ports) + 1)
        return Port(switch, number)

    def wire(self, a, b):
        ends = self.new_port(a), self.new_port(b)
        self.peer.update({ends[0]: ends[1], ends[1]: ends[0]})
        self._report_ports(ends)
        return ends

    def cable(self, a, b):
        return next(c for c in self.cables if {c[0].switch, c[1].switch} == {a, b})

    def cut(self, ports):
        self.dark.update(ports)
        self._report_ports(ports)

    def mend(self, ports):
        self.dark.difference_update(ports)
        self.mute.difference_update(ports)
        self._report_ports(ports)

    def move(self, host, switch, *, unplug=True):
        host = self.hosts[host]
        if unplug:
            self.cut([host.port])
        host.port = self.new_port(switch)
        self._report_ports([host.port])

    def bond(self, host, switch):
        """Give a host one more port."""
        self.hosts[host].others.append(port := self.new_port(switch))
        self._report_ports([port])
        return port

    def _status(self, port):
        mac = f"06:00:00:00:{port.switch:02x}:{port.number % 256:02x}"
        return m.PortStatus(port, port not in self.dark, mac, self.speeds.get(port, 0))

    def _report_ports(self, ports):
        for port in ports:
            if port.switch in self.switches:
                self._tell(port.switch, self._status(port))
        if self.bridges:
            span(self.bridges, self.peer, self.dark)

    def _power_bridge(self, number, alive):
        self.bridges[number].alive, self.bridges[number].learnt = alive, {}
        span(self.bridges, self.peer, self.dark)

    # What a test can ask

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

    def carries(self, port):
        return port not in self.dark and port not in self.mute

    def is_mirror(self, port):
        return port.switch in self.mirrors and self.mirrors[port.switch].port == port

    def beyond(self, port):
        """The node's port that a frame out of this one comes to, if any."""
        if not self.carries(port):
            return None
        if function := self.appliances.get(port):
            far = function.from_port if port == function.to_port else function.to_port
            return far if function.working and far not in self.dark else None
        return self.peer.get(port)

    # Packets

    def arrive(self, port, data, hops=0, astray=False):
        """A packet is `astray` once it has met rules that no controller can change."""
        node = self.nodes[port.switch]
        if not node.alive or port in self.dark:
            return
        if port.switch in self.switches:
            if node.hung:
                return
            astray = astray or not node.connected
        if hops > _MAX_HOPS + len(self.nodes):
            assert astray, f"a loop: {data[:14].hex(':')} is at {port} after {hops} hops"
            return
        for number, copy in node.forward(port.number, data, self.now):
            if number == m.TO_CONTROLLER:
                self.punted.append(copy)
                self._tell(port.switch, m.PacketIn(port, copy))
            else:
                self._transmit(Port(port.switch, number), copy, hops + 1, astray)

    def _transmit(self, port, data, *history):
        if not self.carries(port):
            return
        if far := self.beyond(port):
            if port in self.appliances and data[12:14] != PROBE:
                self.appliances[port].seen.append(data)
                self._passed[data[12:]].append(self.appliances[port].key)
            if port.switch in self.bridges and far.switch in self.bridges:
                tree = self.bridges[port.switch].tree
                self.later(self.cable_s, self._cross_tree, tree, far, data, *history)
            else:
                self.later(self.delay_s.get(port, self.cable_s), self.arrive, far, data, *history)
        elif self.is_mirror(port) and data[12:14] != PROBE:
            self.mirrors[port.switch].heard.append(data)
        for host in self.hosts.values():
            if port == host.port or port in host.others:
                self.later(CABLE_S, host.receive, data)

    def _cross_tree(self, tree, port, *packet):
        """Spanning tree loses the frames that are under way when it changes, and doubles none."""
        if self.bridges[port.switch].tree == tree:
            self.arrive(port, *packet)

    def _say_hello(self):
        self.later(HELLO_S, self._say_hello)
        for port, far in self.peer.items():
            bridge = self.bridges.get(port.switch)
            if bridge and bridge.alive and bridge.says_hello and far.switch in self.switches:
                self._transmit(port, bridge.bpdu(port.number))
