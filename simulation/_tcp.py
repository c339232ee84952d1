"""A TCP connection, reduced to what decides its throughput: CUBIC (RFC 9438) and its timers.

Each segment is acknowledged by itself, so the sender knows as much as selective ACKs could tell.
"""

import math
from collections import deque

from emulation.shared import Delivery, Probe, Transfer
from simulation._host import Host
from simulation._traffic import Senders

SEGMENT_BYTES, _FRAME_BYTES = 1448, 1514
_FIRST_WINDOW, _LARGEST_WINDOW = 10, 4000  # in segments; Linux allows some 6 MB
_BETA, _C = 0.7, 0.4
_RENO_GROWTH = 3 * (1 - _BETA) / (1 + _BETA)
_REORDERING = 3
_FIRST_TIMEOUT_S, _LEAST_TIMEOUT_S = 1.0, 0.2
_PACE_S = 0.01
_SYN = 0  # as the number of a segment


class _Window:
    def __init__(self) -> None:
        self.segments = self._reno = float(_FIRST_WINDOW)
        self._threshold, self._largest, self._lost_at = math.inf, 0.0, 0.0

    def grow(self, now: float) -> None:
        if self.segments < self._threshold:
            self.segments += 1
        else:
            plateau_s = (self._largest * (1 - _BETA) / _C) ** (1 / 3)
            cubic = _C * (now - self._lost_at - plateau_s) ** 3 + self._largest
            self._reno += _RENO_GROWTH / self.segments
            step = min(0.5, max(0.0, cubic / self.segments - 1))
            self.segments = max(self._reno, self.segments + step)
        self.segments = min(self.segments, _LARGEST_WINDOW)

    def shrink(self, now: float) -> None:
        self._largest, self._lost_at = self.segments, now
        self.segments = self._threshold = self._reno = max(2.0, self.segments * _BETA)


class TcpStream:
    """It connects at once, and fills `delivery` until it has its size or is closed."""

    def __init__(self, senders: Senders, source: Host, target: Host, transfer: Transfer) -> None:
        self.delivery, self.is_open = Delivery(), True
        self._net, self._transfer, self._started = senders.net, transfer, senders.net.now
        probe = transfer.flow.probe
        self._data = senders.add(source, target, probe, self._receive, "tcp", _FRAME_BYTES)
        ports = self._data.probe
        back = Probe(ports.source_port, ports.port, ipv6=probe.ipv6)
        self._acks = senders.add(target, source, back, self._acknowledged, "tcp")
        self._window = _Window()
        self._sent: list[int] = []  # the segment of each packet
        self._under_way: dict[int, float] = {}  # when each packet left, by its number
        self._lost = deque([_SYN])
        self._confirmed: set[int] = set()
        self._next = 1  # the first segment that was never sent
        self._shrunk_at = 0  # the packets before this one shrink the window no further
        self._timeout_s, self._heard_at = _FIRST_TIMEOUT_S, self._started
        self._early: set[int] = set()  # at the receiver, behind a gap
        self._awaited = _SYN
        self._net.later(transfer.seconds, self.close)
        self._tick()

    def close(self) -> None:
        if self.is_open:
            self.is_open, self.delivery.seconds = False, self._net.now - self._started

    def _tick(self) -> None:
        if not self.is_open:
            return
        self._net.later(_PACE_S, self._tick)
        if not self._under_way:
            self._heard_at = self._net.now
        elif self._net.now >= self._heard_at + self._timeout_s:
            self._give_up(len(self._sent))
            if _SYN in self._confirmed:
                self._window.segments = 1
            self._timeout_s, self._heard_at = 2 * self._timeout_s, self._net.now
        self._send()

    def _send(self) -> None:
        transfer, elapsed_s = self._transfer, self._net.now - self._started
        written = min(transfer.size_bytes, transfer.bytes_per_s * (elapsed_s + _PACE_S))
        while len(self._under_way) < self._window.segments:
            if self._lost:
                if (segment := self._lost.popleft()) in self._confirmed:
                    continue
            elif _SYN in self._confirmed and (self._next - 1) * SEGMENT_BYTES < written:
                segment, self._next = self._next, self._next + 1
                self.delivery.sent_bytes = min(transfer.size_bytes, segment * SEGMENT_BYTES)
            else:
                return
            self._under_way[len(self._sent)] = self._net.now
            self._data.send(len(self._sent))
            self._sent.append(segment)

    def _give_up(self, before: int) -> None:
        """Count as lost the packets under way with lower numbers."""
        while (oldest := next(iter(self._under_way), before)) < before:
            del self._under_way[oldest]
            self._lost.append(self._sent[oldest])
            if oldest >= self._shrunk_at and _SYN in self._confirmed:
                self._shrunk_at = len(self._sent)
                self._window.shrink(self._net.now)

    def _acknowledged(self, number: int) -> None:
        if not self.is_open:
            return
        now, is_full = self._net.now, 2 * len(self._under_way) >= self._window.segments
        self._confirmed.add(self._sent[number])
        if (sent_at := self._under_way.pop(number, None)) is not None:
            self._timeout_s, self._heard_at = _LEAST_TIMEOUT_S + now - sent_at, now
            if is_full and number >= self._shrunk_at:
                self._window.grow(now)
        self._give_up(number - _REORDERING + 1)
        self._send()

    def _receive(self, number: int) -> None:
        if not self.is_open:
            return
        self._acks.send(number)
        if (segment := self._sent[number]) >= self._awaited:
            self._early.add(segment)
        while self._awaited in self._early:
            self._early.remove(self._awaited)
            self._awaited += 1
        size, delivery = self._transfer.size_bytes, self.delivery
        delivery.received_bytes = min(size, max(0, self._awaited - 1) * SEGMENT_BYTES)
        if delivery.received_bytes >= size:
            self.close()
            delivery.completion_s = delivery.seconds
