"""Send numbered UDP probes between emulated hosts, and note when each arrives.

One thread serves every flow, through sockets that belong to the hosts. The receiving host's kernel
stamps each arrival, so how soon we read it does not matter.
"""

import contextlib
import socket
import struct
import threading
import time
from collections.abc import Sequence
from itertools import chain, zip_longest

from emulation._nodes import Host
from emulation._probes import Probe
from emulation._trace import Trace

_SO_RCVBUFFORCE = 33
_SO_TIMESTAMPNS = 35
_TYPE_OF_SERVICE = socket.IPPROTO_IP, socket.IP_TOS
_TRAFFIC_CLASS = socket.IPPROTO_IPV6, socket.IPV6_TCLASS
PAYLOAD = struct.Struct("!II")  # the numbers of the flow and of the probe
_TIMESPEC = struct.Struct("ll")
_READ_EVERY_S = 0.05


def stamp_arrivals(receiver: socket.socket, buffer_bytes: int) -> None:
    """Have the kernel note when each packet arrives, and keep this many bytes until we read."""
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    reserve(receiver, buffer_bytes)


def reserve(receiver: socket.socket, buffer_bytes: int) -> None:
    receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, buffer_bytes)


def mark(sender: socket.socket, probe: Probe) -> None:
    """Give all that a socket sends the probe's DSCP."""
    sender.setsockopt(*(_TRAFFIC_CLASS if probe.ipv6 else _TYPE_OF_SERVICE), probe.dscp << 2)


def send(sender: socket.socket, payload: bytes, target: Host, probe: Probe) -> None:
    """Without carrier, or without an answer to ARP, the packet is lost."""
    level, option = _TRAFFIC_CLASS if probe.ipv6 else _TYPE_OF_SERVICE
    marks = [(level, option, struct.pack("i", probe.dscp << 2))] if probe.dscp else []
    address = target.address(probe.ipv6), probe.port
    with contextlib.suppress(OSError):
        sender.sendmsg([payload], marks, socket.MSG_DONTWAIT, address)


class Traffic:
    """Probes flow while this is entered. `traces` and `probes` follow the order of the pairs.

    A number may stand for a probe to that port. The attribute `probes` has the ports that they
    really use. Those that are not to `measure` are forgotten, so they can flow for ever.
    """

    def __init__(
        self,
        pairs: Sequence[tuple[Host, Host]],
        interval_s: float,
        probes: Sequence[Probe | int | None] = (),
        *,
        measure: bool = True,
        longest_trip_s: float = 0.3,
    ) -> None:
        wanted = [
            probe if isinstance(probe, Probe) else Probe(probe or 0)
            for _, probe in zip_longest(pairs, probes)
        ]
        ends = [
            ((source, probe.source_port, probe.ipv6), (target, probe.port, probe.ipv6))
            for (source, target), probe in zip(pairs, wanted, strict=True)
        ]
        # Flows that name the same port of a host share its socket. Those are bound first, so that
        # the kernel does not give their ports away.
        named = {end: Host.bound_socket(*end) for end in set(chain(*ends)) if end[1]}
        sockets = [[named.get(end) or Host.bound_socket(*end) for end in both] for both in ends]
        self._senders = [sender for sender, _ in sockets]
        self._receivers = {receiver for _, receiver in sockets}
        for receiver in self._receivers:
            stamp_arrivals(receiver, 1 << 21)
        self._targets = [target for _, target in pairs]
        self._interval_s = interval_s
        self._measure = measure
        self._longest_trip_s = longest_trip_s
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.traces = [Trace(interval_s) for _ in pairs]
        self.probes = [
            probe._replace(source_port=sender.getsockname()[1], port=receiver.getsockname()[1])
            for probe, (sender, receiver) in zip(wanted, sockets, strict=True)
        ]

    def __enter__(self) -> "Traffic":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
        time.sleep(self._longest_trip_s)
        self._read()
        for opened in (*self._senders, *self._receivers):
            opened.close()

    def _run(self) -> None:
        due = read_at = time.monotonic()
        while not self._done.wait(due - time.monotonic()):
            for flow, trace in enumerate(self.traces):
                payload = PAYLOAD.pack(flow, len(trace.sent))
                trace.sent.append(time.time())  # the clock of the kernel's stamps
                send(self._senders[flow], payload, self._targets[flow], self.probes[flow])
            now = time.monotonic()
            due = max(due + self._interval_s, now)  # when late, do not catch up in a burst
            if now >= read_at:
                read_at = now + _READ_EVERY_S
                self._read()
                if not self._measure:
                    self.traces = [Trace(self._interval_s) for _ in self.traces]

    def _read(self) -> None:
        for receiver in self._receivers:
            with contextlib.suppress(BlockingIOError):
                while True:
                    payload, stamps, _, _ = receiver.recvmsg(64, 64, socket.MSG_DONTWAIT)
                    if len(payload) != PAYLOAD.size:  # a capture's packet, or a user's
                        continue
                    flow, number = PAYLOAD.unpack(payload)
                    seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
                    if flow < len(self.traces):
                        self.traces[flow].record(number, seconds + nanoseconds / 1e9)
