"""Hosts with IPv6 alone, which follow RFC 4861. They use none of the controller's code."""

from ipaddress import ip_address
from struct import pack

from simulation._packets import group_mac, ip_frame, octets, read_fields, rewritten, with_vlan
from tests.controller_apps.stations import Station, is_summed

RS, RA, NS, NA, REDIRECT = range(133, 138)
ALL_NODES, ALL_ROUTERS = "ff02::1", "ff02::2"
_OPTIONS = {RS: 8, RA: 16, NS: 24, NA: 24, REDIRECT: 40}
_SOLICITED, _OVERRIDE = 0x40, 0x20


def packed(ip):
    return ip_address(ip).packed


def solicited_node(ip):
    return str(ip_address(packed("ff02::1:ff00:0")[:13] + packed(ip)[13:]))


def option(kind, mac):
    return bytes([kind, 1]) + octets(mac)


def message(source, target, source_ip, target_ip, kind, rest, ttl=255):
    head = packed(source_ip) + packed(target_ip) + pack("!IIB3x", 4 + len(rest), 58, kind)
    total = -int.from_bytes(head + rest, "big") % 0xFFFF
    body = pack("!BxH", kind, total) + rest
    return ip_frame(source, target, source_ip, target_ip, body, protocol=58, ttl=ttl)


class Node(Station):
    """`messages` has the type, the source and the options of each valid one that was for it."""

    def __init__(self, net, switch, subnet=10, number=None, **options):
        super().__init__(net, switch, subnet, number, announce=False, **options)
        self.ip = self.ips[6]
        self.messages, self.tentative, self.duplicates = [], set(), set()
        self._waiting = {}

    def say(self, target_ip, kind, rest, *, mac=None, source_ip=None, **options):
        mac = mac or self.cache.get(target_ip) or group_mac(target_ip)
        self.emit(message(self.mac, mac, source_ip or self.ip, target_ip, kind, rest, **options))

    def ask(self, ip, *, unicast=False):
        rest = bytes(4) + packed(ip) + option(1, self.mac)
        self.say(ip if unicast else solicited_node(ip), NS, rest)

    def check(self, ip):
        self.tentative.add(ip)
        self.say(solicited_node(ip), NS, bytes(4) + packed(ip), source_ip="::")

    def advertise(self, target_ip, flags=_OVERRIDE, mac=None):
        rest = bytes([flags, 0, 0, 0]) + packed(self.ip) + option(2, self.mac)
        self.say(target_ip, NA, rest, mac=mac)

    def packet(self, other, **fields):
        return super().packet(other, version=6, **fields)

    def emit(self, data):
        """A packet waits for its next hop's answer, and the question is never repeated."""
        if read_fields(data).protocol == 58:
            return super().emit(data)
        ip = str(ip_address(data[38:54]))
        hop = ip if ip.startswith(f"fd00:{self.subnet}:") else self.routers[6]
        if hop in self.cache:
            return super().emit(rewritten(data, None, self.cache[hop]))
        if hop not in self._waiting:
            self.ask(hop)
        self._waiting.setdefault(hop, []).append(data)
        return data

    def receive(self, data):
        fields = read_fields(data)
        if fields.vlan != self.tag or not (data[0] & 1 or data[:6] == octets(self.mac)):
            return
        data = with_vlan(data, None)
        if fields.protocol != 58 or data[20] != 58 or data[54] not in _OPTIONS:
            self.heard.append(data)
            return
        body = data[54 : 54 + int.from_bytes(data[18:20], "big")]
        if data[21] == 255 and is_summed(data[22:54] + pack("!II", len(body), 58) + body):
            self._hear(str(ip_address(data[22:38])), body)

    def _hear(self, source, body):
        kind, rest, options = body[0], body[_OPTIONS[body[0]] :], {}
        while rest:
            options[rest[0]], rest = rest[2 : 8 * rest[1]], rest[8 * rest[1] :]
        about = str(ip_address(body[8:24])) if kind in (NS, NA) else None
        if about in self.tentative and (kind == NA or source == "::"):
            self.duplicates.add(about)
        if kind == NS and (about != self.ip or not self.answers):
            return
        self.messages.append((kind, source, options))
        if 1 in options:
            self._learn(source, options[1])
        overrides = about in self.cache and body[4] & _OVERRIDE
        if kind == NA and 2 in options and (overrides or about in self._waiting):
            self._learn(about, options[2])
        if kind == NS and source == "::":
            self.advertise(ALL_NODES)
        elif kind == NS:
            self.advertise(source, _SOLICITED | _OVERRIDE)

    def _learn(self, ip, mac):
        self.cache[ip] = mac.hex(":")
        for data in self._waiting.pop(ip, ()):
            self.emit(data)
