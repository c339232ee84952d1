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
from itertools import zip_longest

from emulation._nodes import Host
from emulation._trace import Trace

_SO_RCVBUFFORCE = 33
_SO_TIMESTAMPNS = 35
_NUMBER = struct.Struct("!Q")
_TIMESPEC = struct.Struct("ll")
_READ_EVERY_S = 0.05
_LAST_PROBE_S = 0.3


def stamp_arrivals(receiver: socket.socket, buffer_bytes: int) -> None:
    """Have the kernel note when each packet arrives, and keep this many bytes until we read."""
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, buffer_bytes)


class _Stream:
    def __init__(self, source: Host, target: Host, interval_s: float, port: int) -> None:
        self.trace = Trace(interval_s)
        self._sender = source.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._receiver = target.socket(socket.AF_INET, socket.SOCK_DGRAM)
        stamp_arrivals(self._receiver, 1 << 21)
        self._receiver.bind((target.ip, port))
        self._address = self._receiver.getsockname()

    def send(self) -> None:
        probe = _NUMBER.pack(len(self.trace.sent))
        self.trace.sent.append(time.time())  # the clock of the kernel's stamps
        with contextlib.suppress(OSError):  # no carrier, or no answer to ARP: a lost probe
            self._sender.sendto(probe, socket.MSG_DONTWAIT, self._address)

    def read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                probe, stamps, _, _ = self._receiver.recvmsg(64, 64, socket.MSG_DONTWAIT)
                seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
                self.trace.record(_NUMBER.unpack(probe)[0], seconds + nanoseconds / 1e9)

    def close(self) -> None:
        self.read()
        self._sender.close()
        self._receiver.close()


class Traffic:
    """Probes flow while this is entered. `traces` follows the order of the pairs.

    Those that are not to `measure` are forgotten, so they can flow for ever.
    """

    def __init__(
        self,
        pairs: Sequence[tuple[Host, Host]],
        interval_s: float,
        ports: Sequence[int | None] = (),
        *,
        measure: bool = True,
    ) -> None:
        ends = zip_longest(pairs, ports)
        self._streams = [_Stream(a, b, interval_s, port or 0) for (a, b), port in ends]
        self._interval_s = interval_s
        self._measure = measure
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.traces = [stream.trace for stream in self._streams]

    def __enter__(self) -> "Traffic":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
        time.sleep(_LAST_PROBE_S)
        for stream in self._streams:
            stream.close()

    def _run(self) -> None:
        due = read_at = time.monotonic()
        while not self._done.wait(due - time.monotonic()):
            for stream in self._streams:
                stream.send()
            now = time.monotonic()
            due = max(due + self._interval_s, now)  # when late, do not catch up in a burst
            if now >= read_at:
                read_at = now + _READ_EVERY_S
                for stream in self._streams:
                    stream.read()
                    if not self._measure:
                        stream.trace = Trace(self._interval_s)
