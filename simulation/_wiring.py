"""The data plane of a simulated network: its nodes, cables, functions and hosts, and its clock."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import Any

from controller_apps.shared import Port
from controller_apps.shared import messages as m
from simulation._host import Host
from simulation._legacy import HELLO_S, Bridge, span
from simulation._packets import PROBE, port_mac, read_fields
from simulation._switch import Switch

_CABLE_S = 0.002
_QUEUE_S, _BURST_S = 0.05, 0.01  # of a port with a capacity, as in the emulator
_FIRST_SPECIAL_PORT = 200  # for functions and mirrors, clear of the ports of hosts and cables
_MAX_HOPS = 100


@dataclass(eq=False)
class Function:
    """A bump in the wire. `seen` has the frames that it passed, without the controller's probes."""

    key: tuple[str, int]
    to_port: Port
    from_port: Port
    working: bool = True
    blocked_ports: Collection[int] = ()
    seen: list[bytes] = field(default_factory=list)

    def blocks(self, data: bytes) -> bool:
        return bool(self.blocked_ports) and read_fields(data).target_port in self.blocked_ports


@dataclass(eq=False)
class Mirror:
    port: Port
    heard: list[bytes] = field(default_factory=list)


class Wiring:
    """Node n has host n on port 1. `cables` holds the ports of each link, in the order given.

    `nodes` are the OpenFlow `switches` and the legacy `bridges` together.
    """

    def __init__(
        self,
        wiring: Sequence[tuple[int, int]],
        rule_s: float,
        legacy: Collection[int],
        functions: Iterable[tuple[str, int]],
        mirrors: Iterable[int],
        nodes: Iterable[int] = (),
    ) -> None:
        self.now = 0.0
        self.serials = count()
        self.punted: list[bytes] = []  # the frames that switches sent to the controller
        self.originals: dict[bytes, bytes] = {}  # each host's packet, by all but its addresses
        self.cable_s = self.host_cable_s = _CABLE_S
        self.peer: dict[Port, Port] = {}
        self.speeds: dict[Port, float] = {}  # in Mbit/s, of the ports that report one
        self.capacities: dict[Port, float] = {}  # in Mbit/s, of the ports that hold packets to one
        self.no_carrier: set[Port] = set()
        self.mute: set[Port] = set()  # ports whose outgoing packets vanish
        self.delay_s: dict[Port, float] = {}  # of the ports whose packets do not take `cable_s`
        self.full: set[Port] = set()  # ports whose queue for data has no room for a probe
        self.sent_packets: Counter[Port] = Counter()  # to other nodes
        self.sent_bytes: Counter[Port] = Counter()
        self._free_at: dict[Port, float] = {}
        self._agenda: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        numbers = sorted({*nodes, *(n for link in wiring for n in link)})
        self.bridges = {n: Bridge(n) for n in sorted(legacy)}
        self.switches = {
            n: Switch(n, self.no_carrier, rule_s=rule_s) for n in numbers if n not in legacy
        }
        both: dict[int, Switch | Bridge] = {**self.switches, **self.bridges}
        self.nodes = dict(sorted(both.items()))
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

    def _tell(self, number: int, event: m.Event) -> None:
        """A switch has news for the controller."""
        raise NotImplementedError

    # Time

    def later(self, delay_s: float, action: Callable[..., object], *args: Any) -> None:
        heappush(self._agenda, (self.now + delay_s, next(self.serials), action, args))

    def run(self, seconds: float) -> None:
        end = self.now + seconds
        while self._agenda[0][0] <= end:
            self.now, _, action, args = heappop(self._agenda)
            action(*args)
        self.now = end

    def forget(self) -> None:
        """Drop the frames that have been captured so far."""
        self.punted.clear()
        for host in self.hosts.values():
            host.heard.clear()
            host.frames.clear()
        for function in self.functions.values():
            function.seen.clear()
        for mirror in self.mirrors.values():
            mirror.heard.clear()

    # Cables

    def new_port(self, switch: int) -> Port:
        ports = self.nodes[switch].ports
        ports.add(number := next(n for n in count(1) if n not in ports))
        return Port(switch, number)

    def _special_port(self, switch: int) -> Port:
        ports = self.switches[switch].ports
        ports.add(number := max(_FIRST_SPECIAL_PORT - 1, *ports) + 1)
        return Port(switch, number)

    def wire(self, a: int, b: int) -> tuple[Port, Port]:
        ends = self.new_port(a), self.new_port(b)
        self.peer.update({ends[0]: ends[1], ends[1]: ends[0]})
        self.report_ports(ends)
        return ends

    def cut(self, ports: Collection[Port]) -> None:
        self.no_carrier.update(ports)
        self.report_ports(ports)

    def mend(self, ports: Collection[Port]) -> None:
        self.no_carrier.difference_update(ports)
        self.mute.difference_update(ports)
        self.report_ports(ports)

    def move(
        self, number: int, switch: int, *, unplug: bool = True, port: int | None = None
    ) -> None:
        host = self.hosts[number]
        if unplug:
            self.cut([host.port])
        host.port = Port(switch, port) if port else self.new_port(switch)
        self.nodes[switch].ports.add(host.port.number)
        self.mend([host.port])

    def bond(self, host: int, switch: int) -> Port:
        """Give a host one more port."""
        self.hosts[host].others.append(port := self.new_port(switch))
        self.report_ports([port])
        return port

    def _status(self, port: Port) -> m.PortStatus:
        mac = port_mac(*port)
        return m.PortStatus(port, port not in self.no_carrier, mac, self.speeds.get(port, 0))

    def report_ports(self, ports: Iterable[Port]) -> None:
        for port in ports:
            if port.switch in self.switches:
                self._tell(port.switch, self._status(port))
        if self.bridges:
            span(self.bridges, self.peer, self.no_carrier)

    def _power_bridge(self, number: int, alive: bool) -> None:
        self.bridges[number].alive, self.bridges[number].learnt = alive, {}
        span(self.bridges, self.peer, self.no_carrier)

    # Packets

    def carries(self, port: Port) -> bool:
        return port not in self.no_carrier and port not in self.mute

    def is_mirror(self, port: Port) -> bool:
        return port.switch in self.mirrors and self.mirrors[port.switch].port == port

    def beyond(self, port: Port) -> Port | None:
        """The node's port that a frame out of this one comes to, if any."""
        if not self.carries(port):
            return None
        if function := self.appliances.get(port):
            far = function.from_port if port == function.to_port else function.to_port
            return far if function.working and far not in self.no_carrier else None
        return self.peer.get(port)

    def arrive(self, port: Port, data: bytes, hops: int = 0, astray: bool = False) -> None:
        """A packet is `astray` once it has met rules that no controller can change."""
        node = self.nodes[port.switch]
        if not node.alive or port in self.no_carrier:
            return
        if isinstance(node, Switch):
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

    def _transmit(self, port: Port, data: bytes, hops: int = 0, astray: bool = False) -> None:
        if not self.carries(port):
            return
        if far := self.beyond(port):
            if (function := self.appliances.get(port)) and not self._passes(function, data):
                return
            if (wait_s := self._queue_up(port, len(data)) if self.capacities else 0.0) > _QUEUE_S:
                return
            self.sent_packets[port] += 1
            if wait_s:
                self.later(wait_s, self.sent_bytes.update, {port: len(data)})
            else:
                self.sent_bytes[port] += len(data)
            delay_s = wait_s + self.delay_s.get(port, self.cable_s)
            if port.switch in self.bridges and far.switch in self.bridges:
                tree = self.bridges[port.switch].tree
                self.later(delay_s, self._cross_tree, tree, far, data, hops, astray)
            else:
                self.later(delay_s, self.arrive, far, data, hops, astray)
            return
        if self.is_mirror(port) and data[12:14] != PROBE:
            self.mirrors[port.switch].heard.append(data)
        for host in self.hosts.values():
            if port == host.port or port in host.others:
                self.later(self.host_cable_s, host.receive, data)

    def _passes(self, function: Function, data: bytes) -> bool:
        if function.blocks(data):
            return False
        if data[12:14] != PROBE:
            function.seen.append(data)
        return True

    def _queue_up(self, port: Port, size: int) -> float:
        """How long a frame would wait for a port's token bucket. If too long, it takes no room."""
        if not (mbps := self.capacities.get(port)):
            return 0.0
        frame_s = size * 8e-6 / mbps
        full_at = self.now - max(_BURST_S, 2 * frame_s)
        free_at = max(self._free_at.get(port, full_at), full_at) + frame_s
        if free_at - self.now <= _QUEUE_S:
            self._free_at[port] = free_at
        return max(0.0, free_at - self.now)

    def _cross_tree(self, tree: object, port: Port, *packet: Any) -> None:
        """Spanning tree loses the frames that are under way when it changes, and doubles none."""
        if self.bridges[port.switch].tree == tree:
            self.arrive(port, *packet)

    def _say_hello(self) -> None:
        self.later(HELLO_S, self._say_hello)
        for port, far in self.peer.items():
            bridge = self.bridges.get(port.switch)
            if bridge and bridge.alive and bridge.says_hello and far.switch in self.switches:
                self._transmit(port, bridge.bpdu(port.number))
