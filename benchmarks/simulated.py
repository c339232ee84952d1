"""Switches that speak just enough OpenFlow 1.3 to load a real controller process over loopback.

They change rules at once, carry probes between cabled ports, and report their counters.
"""

import contextlib
import json
import os
import selectors
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from struct import pack, unpack_from

from controller_apps._core.frames import PROBE_ETHERTYPE
from controller_apps._core.messages import ACCESS_TABLES
from controller_apps._openflow.wire import COUNTED, READ_HITS_XID
from netmodel import Network

_HELLO, _ECHO, _FEATURES, _PACKET_IN, _PORT_STATUS, _PACKET_OUT = 0, 2, 5, 10, 12, 13
_FLOW_MOD, _GROUP_MOD, _MULTIPART, _BARRIER = 14, 15, 18, 20
_MP_FLOW, _MP_PORTS = 1, 13
_NO_BUFFER = 0xFFFFFFFF
_PROBE = PROBE_ETHERTYPE.to_bytes(2, "big")
_TWO_ADDRESSES = bytes.fromhex("0001 0018 80000606")  # how such a match begins
_ONE_ADDRESS = bytes.fromhex("0001 000e 80000606")
_ENTRIES_PER_REPLY = 500
_PATIENCE_S = 600.0

Pair = bytes  # as a frame begins: the target's address, then the source's
End = tuple["Switch", int]


class Switch:
    """Its first ports have hosts. `rules` has the message that wrote each flow's rule.

    Of shared rules, `destinations` has each host's port or group, and `groups` each one's first
    port.
    """

    def __init__(self, dpid: int, hosts: int) -> None:
        self.dpid = dpid
        self.ports = hosts
        self.beyond: dict[int, End] = {}
        self.rules: dict[Pair, bytes] = {}
        self.destinations: dict[bytes, int] = {}
        self.groups: dict[int, int] = {}
        self.access: list[bytes] = []  # the messages that wrote its access rules
        self.socket = socket.socket()
        self.ready = False
        self.inbox = b""
        self.outbox = bytearray()

    def output(self, pair: Pair) -> int | None:
        rule = self.rules.get(pair, b"")
        return unpack_from("!I", rule, 84)[0] if len(rule) > 84 else None

    def describe(self, port: int, *, down: bool = False) -> bytes:
        mac = pack("!HHH", 0x0600, self.dpid, port)
        return pack("!I4x6s2x16s8I", port, mac, b"port", 0, down, 0, 0, 0, 0, 10**7, 10**7)


class Simulation:
    """`on_rule` hears of each flow's rule that is written, `on_frame` of each frame sent out."""

    def __init__(self, network: Network, hosts_each: int) -> None:
        by_name = {node.id: Switch(n, hosts_each) for n, node in enumerate(network.nodes, start=1)}
        self.switches = list(by_name.values())
        self.hosts = {
            pack("!HHH", 0x0200, switch.dpid, port): (switch, port)
            for switch in self.switches
            for port in range(1, hosts_each + 1)
        }
        for link in network.links:
            first, second = by_name[link.source], by_name[link.target]
            first.ports += 1
            second.ports += 1
            first.beyond[first.ports] = second, second.ports
            second.beyond[second.ports] = first, first.ports
        self.on_rule: Callable[[Pair], None] = lambda _: None
        self.on_frame: Callable[[Pair], None] = lambda _: None
        self.payload: Callable[[Pair], bytes] = lambda _: b"\x88\xb6" + bytes(46)
        self.rules_written = 0
        self.connected_at = 0.0
        self._selector = selectors.DefaultSelector()
        self._sending: set[Switch] = set()

    def connect(self, port: int) -> None:
        self.connected_at = time.monotonic()
        for switch in self.switches:
            switch.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            switch.socket.setblocking(False)  # a full listen queue must not silence the others
            switch.socket.connect_ex(("127.0.0.1", port))
            self._selector.register(switch.socket, selectors.EVENT_READ, switch)
            self._send(switch, _HELLO, 0, b"")
            self._turn(0.002)

    def send_from_host(self, pair: Pair) -> None:
        self._packet_in(*self.hosts[pair[6:]], pair + self.payload(pair))

    def cut(self, switch: Switch, port: int) -> None:
        for end, number in ((switch, port), switch.beyond[port]):
            del end.beyond[number]
            self._send(end, _PORT_STATUS, 0, pack("!B7x", 2) + end.describe(number, down=True))

    def way(self, pair: Pair) -> list[End] | None:
        """The links that the rules take a flow over, if they take it to its target."""
        switch, links = self.hosts[pair[6:]][0], list[End]()
        while (port := switch.output(pair)) in switch.beyond and len(links) < len(self.switches):
            assert port
            links.append((switch, port))
            switch = switch.beyond[port][0]
        return links if (switch, port) == self.hosts[pair[:6]] else None

    def ways(self, pairs: Iterable[Pair]) -> Iterator[list[End] | None]:
        """The switches go on answering meanwhile, or the controller would take them for dead."""
        for number, pair in enumerate(pairs):
            if number % 100 == 0:
                self._turn(0)
            yield self.way(pair)

    def shares(self, pair: Pair) -> bool:
        """Whether shared rules take a pair's frames to its target."""
        switch, target = self.hosts[pair[6:]][0], pair[:6]
        for _ in self.switches:
            port = switch.destinations.get(target, 0)
            if (port := switch.groups.get(port, port)) not in switch.beyond:
                return (switch, port) == self.hosts[target]
            switch = switch.beyond[port][0]
        return False

    def run(self, until: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        while not until():
            self._turn(0.005)
            if time.monotonic() > deadline:
                raise TimeoutError(f"the controller has not done its work in {_PATIENCE_S:g} s")

    def rest(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.run(lambda: time.monotonic() > end)

    def _turn(self, timeout_s: float) -> None:
        for switch in list(self._sending):
            with contextlib.suppress(BlockingIOError):
                del switch.outbox[: switch.socket.send(switch.outbox)]
            if not switch.outbox:
                self._sending.remove(switch)
        for key, _ in self._selector.select(timeout_s):
            switch, start = key.data, 0
            if not (news := switch.socket.recv(1 << 20)):
                raise ConnectionError(f"the controller has dropped switch {switch.dpid}")
            data = switch.inbox + news
            while start + 8 <= len(data):
                _, kind, length, xid = unpack_from("!BBHI", data, start)
                if start + length > len(data):
                    break
                self._obey(switch, kind, xid, data[start : start + length])
                start += length
            switch.inbox = data[start:]

    def _obey(self, switch: Switch, kind: int, xid: int, message: bytes) -> None:
        if kind == _FLOW_MOD and message[24] in ACCESS_TABLES:
            switch.access.append(message)
        elif kind == _FLOW_MOD and message[48:56] == _TWO_ADDRESSES:
            pair = message[56:62] + message[66:72]
            if message[25]:
                switch.rules.pop(pair, None)
            else:
                switch.rules[pair] = message
                self.rules_written += 1
                self.on_rule(pair)
        elif kind == _FLOW_MOD and message[48:56] == _ONE_ADDRESS:
            switch.destinations[message[56:62]] = int.from_bytes(message[76:80], "big")
        elif kind == _GROUP_MOD:
            switch.groups[unpack_from("!I", message, 12)[0]] = int.from_bytes(message[20:24], "big")
        elif kind == _PACKET_OUT:
            frame = message[24 + unpack_from("!H", message, 16)[0] :]
            if frame[12:14] != _PROBE:
                self.on_frame(frame[:12])
            elif (far := switch.beyond.get(unpack_from("!I", message, 28)[0])) and far[0].ready:
                self._packet_in(*far, frame)
        elif kind in (_BARRIER, _ECHO):
            self._send(switch, kind + 1, xid, message[8:])
        elif kind == _FEATURES:
            self._send(switch, kind + 1, xid, pack("!QIBB2xII", switch.dpid, 0, 2, 0, 0, 0))
        elif kind == _MULTIPART:
            self._report(switch, unpack_from("!H", message, 8)[0], xid)

    def _report(self, switch: Switch, topic: int, xid: int) -> None:
        entries = []
        if topic == _MP_PORTS:
            entries = [switch.describe(port) for port in range(1, switch.ports + 1)]
            switch.ready = True
        elif topic == _MP_FLOW:
            # One packet a second for each rule whose counters the controller has asked to read.
            packets = int(time.monotonic())
            counted = (x for x in switch.rules.values() if unpack_from("!Q", x, 8)[0] & COUNTED)
            entries = [
                pack("!HBx8x2s10x8sQQ", len(x), x[24], x[30:32], x[8:16], packets, 64 * packets)
                + x[48:]
                for x in (switch.access if xid == READ_HITS_XID else counted)
            ]
        for start in range(0, len(entries) or 1, _ENTRIES_PER_REPLY):
            end = start + _ENTRIES_PER_REPLY
            body = pack("!HH4x", topic, end < len(entries)) + b"".join(entries[start:end])
            self._send(switch, _MULTIPART + 1, xid, body)

    def _packet_in(self, switch: Switch, port: int, frame: bytes) -> None:
        head = pack("!IHBBQHHII6x", _NO_BUFFER, len(frame), 0, 0, 0, 1, 12, 0x80000004, port)
        self._send(switch, _PACKET_IN, 0, head + frame)

    def _send(self, switch: Switch, kind: int, xid: int, body: bytes) -> None:
        switch.outbox += pack("!BBHI", 4, kind, 8 + len(body), xid) + body
        self._sending.add(switch)


@contextlib.contextmanager
def controlled(
    simulation: Simulation, app: str, more: Mapping[str, object] | None = None
) -> Iterator[tuple[int, Path]]:
    """Run `app` on Ryu, with `more` settings. Yields its process id and its log."""
    with tempfile.TemporaryDirectory() as folder, socket.socket() as free:
        settings, log = Path(folder, "settings.json"), Path(folder, "log")
        settings.write_text(json.dumps({"http": {"enabled": False}, **(more or {})}))
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
        free.close()
        flag = f"--ofp-tcp-listen-port={port}"
        with log.open("w") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "controller_apps._manager", app, flag],
                env={**os.environ, "SIGNALBOX_CONFIG": str(settings), "SIGNALBOX_FRAMEWORK": "ryu"},
                stderr=output,
            )
        try:
            simulation.run(lambda: "listening on" in log.read_text() or process.poll())
            if process.poll():
                sys.exit(log.read_text())
            simulation.connect(port)
            simulation.run(lambda: all(switch.ready for switch in simulation.switches))
            yield process.pid, log
        except OSError as error:
            sys.exit(f"{log.read_text()[-3000:]}{error}")
        finally:
            process.kill()
            process.wait()
            for switch in simulation.switches:
                switch.socket.close()
