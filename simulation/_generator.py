"""TCP and UDP transfers between simulated hosts, packet by packet."""

from collections.abc import Sequence

from emulation.shared import Delivery, Transfer, phase_of
from simulation._host import Host
from simulation._tcp import TcpStream
from simulation._testbed import Testbed
from simulation._traffic import Senders


class _UdpStream:
    def __init__(
        self, senders: Senders, source: Host, target: Host, transfer: Transfer, phase: float
    ) -> None:
        self.delivery, self.is_open = Delivery(), True
        self._net, self._started = senders.net, senders.net.now
        total, self._frames, size = transfer.as_frames()
        self._share = total / self._frames
        self._gap_s = self._share / transfer.bytes_per_s
        self._can_end = transfer.size_bytes <= total * (1 + 1e-6)
        self._sender = senders.add(source, target, transfer.flow.probe, self._receive, "udp", size)
        self._net.later(phase * self._gap_s, self._send)

    def close(self) -> None:
        if self.is_open:
            self.is_open, self.delivery.seconds = False, self.delivery.frames * self._gap_s

    def _send(self) -> None:
        if not self.is_open:
            return
        self._sender.send(self.delivery.frames)
        self.delivery.frames += 1
        self.delivery.sent_bytes += self._share
        if self.delivery.frames == self._frames:
            self.close()
        else:
            self._net.later(self._gap_s, self._send)

    def _receive(self, _: int) -> None:
        delivery, elapsed_s = self.delivery, self._net.now - self._started
        delivery.frames_received += 1
        delivery.received_bytes += self._share
        delivery.arrivals_s.append(elapsed_s)
        if self._can_end and delivery.frames_received == self._frames:
            delivery.completion_s = elapsed_s


class Generator:
    """The transfers' times count from when it is made."""

    def __init__(self, bed: Testbed, senders: Senders, transfers: Sequence[Transfer]) -> None:
        self._bed, self._senders, self._count = bed, senders, len(transfers)
        self._streams: dict[int, TcpStream | _UdpStream] = {}
        self._stopped = False
        for number, transfer in enumerate(transfers):
            bed.net.later(transfer.at, self._open, number, transfer)

    @property
    def is_running(self) -> bool:
        return len(self._streams) < self._count or any(x.is_open for x in self._streams.values())

    def finish(self) -> list[Delivery]:
        """Wait for the transfers to end."""
        self._bed.wait(lambda: not self.is_running, float("inf"))
        return self.stop()

    def stop(self) -> list[Delivery]:
        self._stopped = True
        for stream in self._streams.values():
            stream.close()
        self._bed.wait(lambda: False, self._bed.longest_trip_s)
        streams = map(self._streams.get, range(self._count))
        return [stream.delivery if stream else Delivery() for stream in streams]

    def _open(self, number: int, transfer: Transfer) -> None:
        if self._stopped:
            return
        source, target = map(self._bed.host, transfer.flow.ends)
        if transfer.protocol == "tcp":
            self._streams[number] = TcpStream(self._senders, source, target, transfer)
        else:
            self._streams[number] = _UdpStream(
                self._senders, source, target, transfer, phase_of(number)
            )
