"""Numbered packets between simulated hosts, and the flows' probes."""

import struct
from collections.abc import Callable, Sequence
from functools import partial

from emulation.shared import Probe, Trace
from simulation._host import Host
from simulation._packets import ip_frame
from simulation._wiring import Wiring

_MARK = struct.Struct("!II")  # ends each packet: the numbers of its sender and of itself
_FIRST_FREE_PORT, _FREE_PORTS = 33_000, 28_000


class Sender:
    """Numbered packets of one kind. `on_arrival` gets the number of each copy that arrives."""

    def __init__(
        self,
        source: Host,
        target: Host,
        probe: Probe,
        protocol: str,
        size: int,
        serial: int,
        on_arrival: Callable[[int], None],
    ) -> None:
        free = _FIRST_FREE_PORT + serial % _FREE_PORTS
        self.source, self.target, self.on_arrival = source, target, on_arrival
        self.probe = probe._replace(port=probe.port or free, source_port=probe.source_port or free)
        self._serial = serial
        self._start = ip_frame(
            source.mac,
            target.mac,
            source.ipv6 if probe.ipv6 else source.ip,
            target.ipv6 if probe.ipv6 else target.ip,
            bytes(_MARK.size),
            protocol=protocol,
            source_port=self.probe.source_port,
            target_port=self.probe.port,
            dscp=probe.dscp,
            size=size,
        )[: -_MARK.size]

    def packet(self, number: int = 0) -> bytes:
        return self._start + _MARK.pack(self._serial, number)

    def send(self, number: int) -> None:
        self.source.transmit(self.target, self.packet(number))


class Senders:
    """It hands each packet that reaches the right host back to its sender."""

    def __init__(self, net: Wiring) -> None:
        self.net = net
        self._senders: list[Sender] = []
        for host in net.hosts.values():
            host.listener = partial(self._receive, host)

    def add(
        self,
        source: Host,
        target: Host,
        probe: Probe,
        on_arrival: Callable[[int], None],
        protocol: str = "udp",
        size: int = 0,
    ) -> Sender:
        self._senders.append(
            Sender(source, target, probe, protocol, size, len(self._senders), on_arrival)
        )
        return self._senders[-1]

    def _receive(self, host: Host, data: bytes) -> None:
        serial, number = _MARK.unpack(data[-_MARK.size :])
        if serial < len(self._senders):
            sender = self._senders[serial]
            start = 22 if sender.probe.ipv6 else 26  # the addresses: a gateway lowers the TTL
            if sender.target is host and data[start:] == sender.packet(number)[start:]:
                sender.on_arrival(number)


class Probes:
    """They flow after `wait_s`, until `stop`. `traces` and `senders` are in the flows' order."""

    def __init__(
        self,
        senders: Senders,
        flows: Sequence[tuple[Host, Host, Probe]],
        interval_s: float,
        wait_s: float,
    ) -> None:
        self.traces = [Trace(interval_s) for _ in flows]
        self.senders = [
            senders.add(*flow, partial(self._record, trace))
            for flow, trace in zip(flows, self.traces, strict=True)
        ]
        self._net, self._interval_s, self._stopped = senders.net, interval_s, False
        self._net.later(wait_s, self._send)

    def stop(self) -> None:
        self._stopped = True

    def _record(self, trace: Trace, number: int) -> None:
        trace.record(number, self._net.now)

    def _send(self) -> None:
        if self._stopped:
            return
        self._net.later(self._interval_s, self._send)
        for sender, trace in zip(self.senders, self.traces, strict=True):
            sender.send(len(trace.sent))
            trace.sent.append(self._net.now)
