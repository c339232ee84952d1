"""Find the way that packets really take, by capturing them at every interface."""

import contextlib
import ctypes
import secrets
import selectors
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from emulation._bed import Way
from emulation._probes import Probe
from emulation._testbed import Testbed
from emulation._traffic import send, stamp_arrivals

_ETH_P_ALL = 3
_SO_ATTACH_FILTER = 26
_PAYLOAD_STARTS = {0x0800: 42, 0x86DD: 62}  # of UDP, in IPv4 and in IPv6
_DISCARD_PORT = 9
_TRIES = 4

# From one node or host to another. Without a probe, any will do.
Packet = tuple[str, str] | tuple[str, str, Probe]
# An instruction of classic BPF: its code, how far to jump if true and if false, and a constant.
Instruction = tuple[int, int, int, int]


class Arrival(NamedTuple):
    """Of a packet at one of Mininet's nodes, from the `previous` one."""

    time: tuple[int, int]
    node: Any
    previous: Any


class Taps:
    """A capture at every node, of the packets that a `program` lets through or else of all."""

    def __init__(self, bed: Testbed, program: Sequence[Instruction] = ()) -> None:
        self._names = {switch: name for name, switch in bed.switches.items()}
        self._serves = {host: name for (name, _), host in bed.appliances.functions.items()}
        self._selector = selectors.DefaultSelector()
        code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *x) for x in program))
        for node in (*self._names, *bed.hosts.values(), *self._serves):
            tap = node.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
            if program:
                attached = struct.pack("HP", len(program), ctypes.addressof(code))
                tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, attached)
            stamp_arrivals(tap, 1 << 24)
            self._selector.register(tap, selectors.EVENT_READ, (node, tap))

    def close(self) -> None:
        """The kernel takes some 10 ms to close each, but can do so for many at once."""
        with ThreadPoolExecutor(32) as pool:
            pool.map(socket.socket.close, [x.data[1] for x in self._selector.get_map().values()])
        self._selector.close()

    def read(self) -> list[tuple[bytes, Arrival]]:
        """The UDP payloads that have come since the last call."""
        return [found for key, _ in self._selector.select(0) for found in _drain(*key.data)]

    def retrace(self, source: Any, target: Any, arrivals: Sequence[Arrival]) -> Way | None:
        """One packet's way between two hosts, if it arrived.

        Backwards, which leaves out the copies that legacy switches flood down other branches.
        """
        node = target
        path: list[str] = []
        functions: list[str] = []
        for arrival in sorted(arrivals, key=lambda arrival: arrival.time, reverse=True):
            if arrival.node is not node:
                continue
            if (node := arrival.previous) is source:
                return Way(tuple(path), tuple(functions))
            if node in self._serves:
                functions.insert(0, self._serves[node])
            elif node in self._names and path[:1] != [self._names[node]]:
                path.insert(0, self._names[node])
        return None


def _drain(node: Any, tap: socket.socket) -> Iterator[tuple[bytes, Arrival]]:
    with node.network(), contextlib.suppress(BlockingIOError):  # where interfaces have their names
        while True:
            frame, stamps, _, (name, kind, way, *_) = tap.recvmsg(128, 64, socket.MSG_DONTWAIT)
            if way != socket.PACKET_OUTGOING and stamps and (own := node.nameToIntf.get(name)):
                far = own.link.intf2 if own.link.intf1 is own else own.link.intf1
                payload = frame[_PAYLOAD_STARTS.get(kind, len(frame)) :]
                yield payload, Arrival(struct.unpack("ll", stamps[0][2]), node, far.node)


def ways(bed: Testbed, packets: Sequence[Packet]) -> dict[Packet, Way]:
    """For each packet that arrives. Its source port must be free."""
    found: dict[Packet, Way] = {}
    for _ in range(_TRIES):
        if missing := [packet for packet in dict.fromkeys(packets) if packet not in found]:
            with contextlib.closing(Taps(bed)) as taps:
                found |= _follow(bed, taps, missing)
    return found


def _follow(bed: Testbed, taps: Taps, packets: Sequence[Packet]) -> dict[Packet, Way]:
    mark = secrets.token_bytes(12)
    for number, packet in enumerate(packets):
        probe = packet[2] if len(packet) == 3 else Probe()
        probe = probe._replace(port=probe.port or _DISCARD_PORT)
        with bed.host(packet[0]).bound_socket(probe.source_port, probe.ipv6) as sender:
            send(sender, mark + b"%d" % number, bed.host(packet[1]), probe)
        time.sleep(0.001)
    time.sleep(bed.longest_trip_s)
    arrivals = defaultdict(list)
    for payload, arrival in taps.read():
        if payload.startswith(mark):
            arrivals[packets[int(payload[len(mark) :].rstrip(b"\0"))]].append(arrival)
    return {
        packet: way
        for packet, seen in arrivals.items()
        if (way := taps.retrace(bed.host(packet[0]), bed.host(packet[1]), seen))
    }
