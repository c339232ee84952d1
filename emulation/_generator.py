"""Send TCP and UDP traffic between emulated hosts, and count what arrives.

One thread serves every flow, through sockets that belong to the hosts. A program for each end, as
iperf3 needs, could neither start a matrix of a thousand demands nor start a flow on time.
"""

import contextlib
import heapq
import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial

from emulation._delivery import Delivery
from emulation._machine import EmulationError
from emulation._nodes import Host
from emulation._sandbox import favour_thread
from emulation._traffic import mark, reserve
from emulation._transfers import FRAME_BYTES, Transfer, phase_of

_TICK_S = 0.001
_PACE_S = 0.01
_LATE_S = 0.1
_LEAD_S = 1.0  # opening a matrix's sockets takes a while, so it is done ahead
_AT_ONCE = 64
_RESET = struct.pack("ii", 1, 0)
_ZEROS = memoryview(bytes(1 << 18))


class _Stream:
    """A transfer under way. Its `step` sends what is due, and says when to come back."""

    def __init__(self, transfer: Transfer, source: Host, target: Host, phase: float) -> None:
        self.transfer, self.source, self.target, self.phase = transfer, source, target, phase
        self.delivery = Delivery()
        self.sender: socket.socket | None = None
        self.opens_at = transfer.at - min(_LEAD_S, transfer.seconds)
        self.is_new = True
        self.is_tcp = transfer.protocol == "tcp"
        self.per_s = transfer.bytes_per_s
        self.size = transfer.size_bytes

    def open(self, address: tuple[str, int]) -> tuple[str, int]:
        """Returns its own address."""
        probe = self.transfer.flow.probe
        self.address = address
        self.sender = self.source.bound_socket(probe.source_port, probe.ipv6, tcp=self.is_tcp)
        self.sender.setblocking(False)
        mark(self.sender, probe)
        if self.is_tcp:
            _use_congestion_control(self.sender, self.transfer.congestion_control)
            self.sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET)
            self.sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:  # in frames of one size, however little there is to send
            total, self.frames, self.frame_bytes = self.transfer.as_frames()
            self.gap_s = total / self.frames / self.per_s
            self.payload = _ZEROS[: self.frame_bytes - (62 if probe.ipv6 else 42)]
            self.share = total / self.frames
        own: tuple[str, int] = self.sender.getsockname()[:2]
        return own

    def step(self, elapsed_s: float) -> float | None:
        if elapsed_s < 0:
            return 0.0
        if self.is_new and self.is_tcp and self.sender:
            self.sender.connect_ex(self.address)
        self.is_new = False
        return self._write(elapsed_s) if self.is_tcp else self._send(elapsed_s)

    def close(self, elapsed_s: float) -> None:
        if self.sender:
            self.sender.close()
            self.sender = None
            planned_s = self.transfer.seconds if self.is_tcp else self.frames * self.gap_s
            sent_all = not self.is_tcp and self.delivery.frames == self.frames
            self.delivery.seconds = planned_s if sent_all else max(0.0, min(elapsed_s, planned_s))

    def receive(self, count: int, elapsed_s: float) -> None:
        delivery = self.delivery
        if not self.is_tcp:
            delivery.frames_received += 1
            delivery.received_bytes += self.share
            is_whole = delivery.frames_received == self.frames
            is_whole = is_whole and self.size <= self.per_s * self.transfer.seconds * (1 + 1e-6)
        elif self.sender:
            delivery.received_bytes += count
            is_whole = delivery.received_bytes >= self.size
        else:
            return
        if is_whole:
            delivery.completion_s = elapsed_s
            self.close(elapsed_s)

    def _write(self, elapsed_s: float) -> float | None:
        if not self.sender or elapsed_s >= self.transfer.seconds:
            return None
        due = min(self.size, self.per_s * (elapsed_s + _PACE_S)) - self.delivery.sent_bytes
        with contextlib.suppress(OSError):  # it is still connecting, or has enough to send
            self.delivery.sent_bytes += self.sender.send(_ZEROS[: int(min(due, len(_ZEROS)))])
        wait_s = max(_PACE_S, FRAME_BYTES / self.per_s) if self.transfer.rate_mbps else _TICK_S
        return min(elapsed_s + wait_s, self.transfer.seconds)

    def _send(self, elapsed_s: float) -> float | None:
        delivery = self.delivery
        for _ in range(_AT_ONCE):
            if not self.sender or delivery.frames == self.frames:
                return None
            if (due_s := (delivery.frames + self.phase) * self.gap_s) > elapsed_s:
                return due_s
            if elapsed_s > self.transfer.seconds + _LATE_S:
                delivery.frames_late += self.frames - delivery.frames
                return None
            with contextlib.suppress(OSError):  # without carrier the frame is lost
                self.sender.sendto(self.payload, self.address)
            delivery.frames += 1
            delivery.frames_late += elapsed_s - due_s > _LATE_S
            delivery.sent_bytes += self.share
        return elapsed_s + _TICK_S


def _use_congestion_control(sender: socket.socket, name: str) -> None:
    try:
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
    except OSError:
        raise EmulationError(
            f'this kernel has no TCP congestion control "{name}"; '
            "`sysctl net.ipv4.tcp_available_congestion_control` lists those that it has"
        ) from None


class Generator:
    """Its clock begins with `start`. `host` finds a host by its name.

    With `keep_times`, each delivery has the times of its arrivals. A frame is waited for `trip_s`.
    """

    def __init__(
        self,
        transfers: Sequence[Transfer],
        host: Callable[[str], Host],
        trip_s: float,
        *,
        keep_times: bool = False,
    ) -> None:
        self._streams = [
            _Stream(x, host(x.flow.ends[0]), host(x.flow.ends[1]), phase_of(number))
            for number, x in enumerate(transfers)
        ]
        self._trip_s = trip_s
        self._keep_times = keep_times
        self._selector = selectors.DefaultSelector()
        self._receivers: dict[tuple[object, ...], socket.socket] = {}
        self._by_address: dict[tuple[socket.socket, tuple[str, int]], _Stream] = {}
        self._buffer = bytearray(len(_ZEROS))
        self._error: Exception | None = None
        self._stopped = threading.Event()
        self.thread = threading.Thread(target=self._run, daemon=True)
        for name in {x.congestion_control for x in transfers if x.protocol == "tcp"}:
            with socket.socket() as trial:
                _use_congestion_control(trial, name)
        # Those with a port of their own first, so that the kernel does not give it away.
        for stream in sorted(self._streams, key=lambda x: not x.transfer.flow.port):
            self._receiver(stream)
        for stream in (x for x in self._streams if x.opens_at < 0):
            self._open(stream)

    def start(self, moment: float | None = None) -> None:
        self._start = time.time() if moment is None else moment
        self.thread.start()

    def finish(self, *, wait: bool = True) -> list[Delivery]:
        """Wait for the transfers to end, or else end them."""
        if not wait:
            self._stopped.set()
        self.thread.join()
        if self._error:
            raise self._error
        return [stream.delivery for stream in self._streams]

    def _elapsed_s(self, stream: _Stream) -> float:
        return time.time() - self._start - stream.transfer.at

    def _run(self) -> None:
        favour_thread()
        try:
            self._send_all()
            for stream in self._streams:
                stream.close(self._elapsed_s(stream))
            deadline = time.monotonic() + self._trip_s
            while time.monotonic() < deadline:
                self._receive()
        except Exception as error:
            self._error = error
        finally:
            for key in self._selector.get_map().values():
                key.data[0].close()
            self._selector.close()

    def _send_all(self) -> None:
        due = sorted((x.opens_at, number) for number, x in enumerate(self._streams))
        while due and not self._stopped.is_set():
            now_s = time.time() - self._start
            while due and due[0][0] <= now_s:
                stream = self._streams[number := heapq.heappop(due)[1]]
                if stream.is_new and not stream.sender:
                    self._open(stream)
                if (next_s := stream.step(self._elapsed_s(stream))) is None:
                    stream.close(self._elapsed_s(stream))
                else:
                    heapq.heappush(due, (max(stream.transfer.at + next_s, now_s + 1e-6), number))
            self._receive()

    def _open(self, stream: _Stream) -> None:
        receiver = self._receiver(stream)
        self._by_address[receiver, stream.open(receiver.getsockname()[:2])] = stream

    def _receiver(self, stream: _Stream) -> socket.socket:
        """Flows to one port of a host share it, and are told apart by where they come from."""
        probe = stream.transfer.flow.probe
        if (key := (stream.target, probe.port, probe.ipv6, stream.is_tcp)) not in self._receivers:
            receiver = stream.target.bound_socket(probe.port, probe.ipv6, tcp=stream.is_tcp)
            receiver.listen(socket.SOMAXCONN) if stream.is_tcp else reserve(receiver, 1 << 24)
            self._watch(receiver, self._accept if stream.is_tcp else self._read_datagram)
            self._receivers[key] = receiver
        return self._receivers[key]

    def _watch(self, watched: socket.socket, read: Callable[[socket.socket], None]) -> None:
        watched.setblocking(False)
        self._selector.register(watched, selectors.EVENT_READ, (watched, read))

    def _receive(self) -> None:
        time.sleep(_TICK_S)  # to wake for each packet would cost the switches their cores
        for key, _ in self._selector.select(0):
            watched, read = key.data
            with contextlib.suppress(BlockingIOError):
                while watched.fileno() >= 0:
                    read(watched)

    def _accept(self, listener: socket.socket) -> None:
        connection, address = listener.accept()
        if stream := self._by_address.get((listener, address[:2])):
            self._watch(connection, partial(self._read_connection, stream))
        else:
            connection.close()

    def _read_connection(self, stream: _Stream, connection: socket.socket) -> None:
        count = 0
        with contextlib.suppress(ConnectionError, TimeoutError):
            count = connection.recv_into(self._buffer)
        if count:
            self._arrive(stream, count)
        else:
            self._selector.unregister(connection)
            connection.close()

    def _read_datagram(self, receiver: socket.socket) -> None:
        count, address = receiver.recvfrom_into(self._buffer, 1)
        if stream := self._by_address.get((receiver, address[:2])):
            self._arrive(stream, count)

    def _arrive(self, stream: _Stream, count: int) -> None:
        stream.receive(count, elapsed_s := self._elapsed_s(stream))
        if self._keep_times:
            stream.delivery.arrivals_s.append(elapsed_s)
