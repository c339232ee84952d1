"""IP hosts in VLANs on a `FakeNetwork`, written without any of the controller's code."""

from collections import Counter
from ipaddress import ip_address, ip_network
from struct import pack

from netmodel.shared import Settings
from simulation._packets import (
    ARP,
    BROADCAST,
    IPV6,
    PROBE,
    frame,
    ip_frame,
    octets,
    read_fields,
    tagged,
    with_vlan,
)
from tests.controller_apps.fake_cluster import FakeCluster
from tests.controller_apps.fake_network import FakeNetwork

GATEWAY = "0e:53:42:00:00:02"


def is_summed(data):
    """Whether bytes that hold their Internet checksum add up."""
    return int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF == 0


def at(switch, port=1):
    return {"dpid": switch, "port": port}


def vlan(number, untagged=(), tagged=(), *, gateway=True, **keys):
    """By switches, whose port 1 is meant. Its gateway is 10.0.N.1 and fd00:N::1."""
    gateways = [f"10.0.{number}.1/24", f"fd00:{number}::1/64"] if gateway else []
    ports = {"untagged": list(map(at, untagged)), "tagged": list(map(at, tagged))}
    return {"id": number, "gateways": gateways, **ports, **keys}


def site(wiring, kind=FakeNetwork, **settings):
    """A network whose own hosts are silent, so that stations can take their ports."""
    net = kind(wiring, announce=False, **settings)
    net.stations = []
    for host in net.hosts.values():
        host.receive = lambda data, port=host.port: _hand_out(net, port, data)
    return net


def _hand_out(net, port, data):
    if data[12:14] != PROBE:
        net.hosts[port.switch].frames.append(data)
        for station in (x for x in net.stations if x.port == port):
            station.receive(data)


def change(net, **settings):
    """As SIGHUP does."""
    net._options |= settings
    if isinstance(net, FakeCluster):
        for name in net.processes:
            net.reconfigure(name)
        return
    net.settings = Settings(**net._options)
    net.kill_controller()
    for number in net.switches:
        net.switch_up(number)


class Station:
    """On port 1 of a switch, as 10.0.SUBNET.NUMBER and fd00:SUBNET::NUMBER. It may use a `tag`.

    `heard` has the frames for it without their tag, but for ARP and neighbour solicitations.
    """

    def __init__(self, net, switch, subnet, number=None, *, tag=None, mac=None, announce=True):
        number = number or 10 + switch
        self.net, self.port, self.tag = net, net.hosts[switch].port, tag
        self.mac = mac or f"02:00:00:00:{subnet:02x}:{number:02x}"
        self.ips = {4: f"10.0.{subnet}.{number}", 6: f"fd00:{subnet}::{number}"}
        self.routers = {4: f"10.0.{subnet}.1", 6: f"fd00:{subnet}::1"}
        self.subnet, self.cache, self.heard, self.answers = subnet, {}, [], True
        net.stations.append(self)
        if announce:
            self.ask(self.ips[4])

    def emit(self, data):
        self.net.later(0.002, self.net.arrive, self.port, tagged(data, self.tag))
        return data

    def ask(self, ip):
        return self.emit(self._arp(1, BROADCAST, ip_address(ip).packed))

    def packet(self, other, *, version=4, payload=None, **fields):
        """To a station or an address: by the gateway, unless it is in our subnet."""
        ip = other if isinstance(other, str) else other.ips[version]
        version = ip_address(ip).version
        if not isinstance(other, str) and other.subnet == self.subnet:
            mac = self.cache.get(other.ips[4], other.mac)
        else:
            mac = self.cache.get(self.routers[4], GATEWAY)
        payload = b"<%d>" % next(self.net.serials) if payload is None else payload
        return ip_frame(self.mac, mac, self.ips[version], ip, payload, **fields)

    def send(self, other, **fields):
        return self.emit(self.packet(other, **fields))

    def stream(self, other, seconds, interval_s=0.02, **fields):
        packets = [self.packet(other, **fields) for _ in range(round(seconds / interval_s))]
        for position, packet in enumerate(packets):
            self.net.later(position * interval_s, self.emit, packet)
        return packets

    def copies(self, packets):
        """How often each has arrived, whatever was done to its headers."""
        heard = Counter(data[data.rfind(b"<") : data.rfind(b">")] for data in self.heard)
        return [heard[data[data.rfind(b"<") : data.rfind(b">")]] for data in packets]

    def gets(self, sender, wait_s=0.5, **fields):
        packet = sender.send(self, **fields)
        self.net.run(wait_s)
        [copies] = self.copies([packet])
        assert copies <= 1
        return bool(copies)

    def icmp(self):
        """The source, the type and the code of each ICMP message, whose checksums must hold."""
        found = []
        for data in self.heard:
            fields = read_fields(data)
            if fields.protocol == 1:
                body = data[34 : 14 + int.from_bytes(data[16:18], "big")]
                assert is_summed(data[14:34]) and is_summed(body)
                found.append((str(ip_address(data[26:30])), *body[:2]))
            elif fields.protocol == 58 and data[20] == 58 and data[54] != 134:
                body = data[54 : 54 + int.from_bytes(data[18:20], "big")]
                assert is_summed(data[22:54] + pack("!II", len(body), 58) + body)
                found.append((str(ip_address(data[22:38])), *body[:2]))
        return found

    def receive(self, data):
        fields = read_fields(data)
        if fields.vlan != self.tag or not (data[0] & 1 or data[:6] == octets(self.mac)):
            return
        data = with_vlan(data, None)
        if fields.ethertype == ARP:
            self._hear_arp(data)
        elif (fields.ethertype, fields.protocol, fields.source_port) == (IPV6, 58, 135):
            self._hear_solicitation(data)
        else:
            self.heard.append(data)

    def _hear_arp(self, data):
        sender, is_for_us = data[22:28].hex(":"), data[38:42] == ip_address(self.ips[4]).packed
        claimed = str(ip_address(data[28:32]))
        if is_for_us or claimed in self.cache:
            self.cache[claimed] = sender
        if is_for_us and data[21] == 1 and self.answers:
            self.emit(self._arp(2, sender, data[28:32]))

    def _hear_solicitation(self, data):
        if data[62:78] == (own := ip_address(self.ips[6]).packed) and self.answers:
            body = b"\x88" + bytes(3) + b"\x60" + bytes(3) + own + b"\2\1" + octets(self.mac)
            macs = self.mac, data[6:12].hex(":")
            self.emit(ip_frame(*macs, own, data[22:38], body, protocol=58, ttl=255))

    def _arp(self, operation, target, ip):
        own = octets(self.mac) + ip_address(self.ips[4]).packed
        body = pack("!HHBBH", 1, 0x800, 6, 4, operation) + own + bytes(6) + ip
        return frame(self.mac, target, ARP, body)


def fits(match, *, vlan, source_ip, target_ip, **fields):
    """A plain reading of a match in the settings. `fields` are a packet's, as for `ip_frame`."""
    given = {"vlan": vlan, "dscp": 0, **fields}
    addresses = {"source_ip": ip_address(source_ip), "target_ip": ip_address(target_ip)}
    return all(
        addresses[key] in ip_network(value) if key in addresses else given.get(key) == value
        for key, value in match.items()
    )
