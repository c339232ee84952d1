"""The hosts of a `FakeNetwork`, and the frames that they send."""

import struct
from dataclasses import dataclass, field

from controller_apps._core.messages import Port

CABLE_S = 0.002
BROADCAST = "ff:ff:ff:ff:ff:ff"
IPV4, ARP = 0x0800, 0x0806


def frame(source, target, ethertype, payload):
    addresses = bytes.fromhex((target + source).replace(":", ""))
    return addresses + ethertype.to_bytes(2, "big") + payload


@dataclass(eq=False)
class Host:
    """Answers ARP requests, and otherwise only listens."""

    net: object
    number: int
    port: Port
    heard: list = field(default_factory=list)
    probes: list = field(default_factory=list)

    def __post_init__(self):
        self.mac = f"02:00:00:00:00:{self.number:02x}"
        self.ip = bytes([10, 0, 0, self.number])

    def emit(self, data):
        self.net.later(CABLE_S, self.net.arrive, self.port, data)
        return data

    def packet_for(self, other):
        header = bytes(12) + self.ip + other.ip
        return frame(self.mac, other.mac, IPV4, header + b"%d" % next(self.net.serials))

    def send(self, other):
        return self.emit(self.packet_for(other))

    def ask(self, ip):
        return self.emit(self._arp(1, BROADCAST, ip))

    def announce(self):
        return self.ask(self.ip)

    def receive(self, data):
        if data[12:14] == b"\x88\xb5":
            self.probes.append(data)
            return
        self.heard.append(data)
        if data[12:14] == b"\x08\x06" and data[20:22] == b"\0\1" and data[38:42] == self.ip:
            self.emit(self._arp(2, data[6:12].hex(":"), data[28:32]))

    def _arp(self, operation, target, ip):
        own = bytes.fromhex(self.mac.replace(":", ""))
        header = struct.pack("!HHBBH", 1, IPV4, 6, 4, operation)
        return frame(self.mac, target, ARP, header + own + self.ip + bytes(6) + ip)
