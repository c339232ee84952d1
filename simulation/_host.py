"""The hosts of a simulated network, and the frames that they send."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import TYPE_CHECKING, Any

from controller_apps.shared import Port
from simulation._arp import ArpCache
from simulation._packets import (
    ARP,
    BROADCAST,
    IPV4,
    PROBE,
    Address,
    frame,
    group_mac,
    ip_frame,
    membership_report,
    octets,
    queried_version,
    rewritten,
)

if TYPE_CHECKING:
    from simulation._wiring import Wiring


def host_mac(number: int) -> str:
    return (0x02 << 40 | number).to_bytes(6, "big").hex(":")


@dataclass(eq=False)
class Host:
    """Answers ARP requests, and otherwise only listens.

    On a legacy switch it resolves addresses by ARP, and ignores frames for other hosts. There a
    packet comes from an alias; `heard` has it as `packet_for` made it, and `frames` as it came.
    """

    net: "Wiring"
    number: int
    port: Port
    others: list[Port] = field(default_factory=list)  # more ports, which it sends by in turn
    heard: list[bytes] = field(default_factory=list)
    frames: list[bytes] = field(default_factory=list)
    probes: list[bytes] = field(default_factory=list)
    broadcast_probes: list[bytes] = field(default_factory=list)
    groups: set[str] = field(default_factory=set)  # the IP addresses of those that it has joined
    listener: Callable[[bytes], None] | None = None  # it gets the frames for this host's address

    def __post_init__(self) -> None:
        self.mac = host_mac(self.number)
        self.ip = (10 << 24 | self.number).to_bytes(4, "big")
        self.ipv6 = b"\xfd" + self.number.to_bytes(15, "big")
        self.arp = ArpCache(self)
        self._turns = count()

    @property
    def is_legacy(self) -> bool:
        return self.port.switch in self.net.bridges

    def emit(self, data: bytes) -> bytes:
        ports = [x for x in (self.port, *self.others) if x not in self.net.no_carrier] or [
            self.port
        ]
        self.net.later(
            self.net.host_cable_s, self.net.arrive, ports[next(self._turns) % len(ports)], data
        )
        return data

    def packet_for(
        self,
        other: "Host",
        *,
        version: int = 4,
        source_ip: Address | None = None,
        target_ip: Address | None = None,
        **fields: Any,
    ) -> bytes:
        """No two are alike. `fields` are those of `ip_frame`."""
        own, theirs = (host.ip if version == 4 else host.ipv6 for host in (self, other))
        payload = b"%d" % next(self.net.serials)
        packet = ip_frame(
            self.mac, other.mac, source_ip or own, target_ip or theirs, payload, **fields
        )
        if self.net.bridges:
            self.net.originals[packet[12:]] = packet
        return packet

    def addressed(self, other: "Host", packet: bytes) -> bytes | None:
        """The packet as it would leave now, or None if it would wait for ARP."""
        if not self.is_legacy:
            return packet
        mac = self.arp.get(other.ip)
        return rewritten(packet, None, mac) if mac else None

    def send(self, other: "Host", **fields: Any) -> bytes:
        return self.transmit(other, self.packet_for(other, **fields))

    def transmit(self, other: "Host", packet: bytes) -> bytes:
        if self.is_legacy:
            self.arp.send(other.ip, packet)
        else:
            self.emit(packet)
        return packet

    def ask(self, ip: bytes, target: str = BROADCAST) -> bytes:
        return self.emit(self._arp(1, target, ip))

    def announce(self) -> bytes:
        return self.ask(self.ip)

    def join(self, group: str) -> bytes:
        self.groups.add(group)
        return self.emit(membership_report(self.mac, group, joins=True))

    def leave(self, group: str) -> bytes:
        self.groups.remove(group)
        return self.emit(membership_report(self.mac, group, joins=False))

    def cast(
        self, group: str, seconds: float, interval_s: float = 0.002, **fields: Any
    ) -> list[bytes]:
        """Schedule packets to a multicast group, or to 255.255.255.255, and return them."""
        own, packets = self.ipv6 if ":" in group else self.ip, []
        for position in range(round(seconds / interval_s)):
            payload = b"%d" % next(self.net.serials)
            packets.append(ip_frame(self.mac, group_mac(group), own, group, payload, **fields))
            self.net.originals[packets[-1][12:]] = packets[-1]
            self.net.later(position * interval_s, self.emit, packets[-1])
        return packets

    def receive(self, data: bytes) -> None:
        if version := queried_version(data):
            for group in (x for x in sorted(self.groups) if (":" in x) == (version == 6)):
                self.net.later(0.1, self.emit, membership_report(self.mac, group, joins=True))
            return
        if data[12:14] == PROBE:
            (self.broadcast_probes if data[0] == 0xFF else self.probes).append(data)
            return
        self.frames.append(data)
        if self.listener and data[:6] == octets(self.mac):
            self.listener(data)
        if data[12:14] + data[16:18] == b"\x81\0\x08\x06" and data[42:46] == self.ip:
            answer = self._arp(2, data[6:12].hex(":"), data[32:36])
            if data[24:26] == b"\0\1":
                self.emit(answer[:12] + data[12:16] + answer[12:])
        is_arp = data[12:14] == b"\x08\x06" and len(data) >= 42
        if not self.is_legacy:
            self.heard.append(data)
        elif data[0] & 1 or data[:6] == octets(self.mac):
            self.heard.append(self.net.originals.get(data[12:], data))
            if is_arp:
                self.arp.hear(data)
        else:
            return
        if is_arp and data[20:22] == b"\0\1" and data[38:42] == self.ip:
            self.emit(self._arp(2, data[6:12].hex(":"), data[28:32]))

    def _arp(self, operation: int, target: str, ip: bytes) -> bytes:
        header = struct.pack("!HHBBH", 1, IPV4, 6, 4, operation)
        return frame(self.mac, target, ARP, header + octets(self.mac) + self.ip + bytes(6) + ip)
