"""Mininet nodes that our own process can reach into: hosts that speak TCP, and functions."""

import ctypes
import fcntl
import os
import socket
import struct
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from emulation._attachments import Attachment, usual_attachment
from emulation._machine import EmulationError
from emulation._sandbox import run
from emulation._trunk import Trunk

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # Mininet imports distutils
    from mininet import link, node

MininetLink, MininetSwitch = link.Link, node.Switch


_CLONE_NEWNET = 0x40000000
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_ATF_COM = 2
_VLAN_TAG = 0x8100
_IFREQ = struct.Struct("16sH22x")
_LOOPBACK_TEST = b"\x90\x00"
_ARP_REQUEST = bytes.fromhex("0806 0001 0800 06 04 0001")
_libc = ctypes.CDLL(None, use_errno=True)


@contextmanager
def _network_of(pid: int) -> Iterator[None]:
    """Put this thread in another process's network namespace for a moment."""

    def enter(descriptor: int) -> None:
        if _libc.setns(descriptor, _CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    with (
        Path("/proc/thread-self/ns/net").open() as home,
        Path(f"/proc/{pid}/ns/net").open() as away,
    ):
        enter(away.fileno())
        try:
            yield
        finally:
            enter(home.fileno())


class Reachable:
    pid: int

    def run(self, *command: str | Path, stdin: str = "") -> str:
        """Run a program in this node, with no shell. It is expected to succeed."""
        return run("mnexec", "-a", str(self.pid), *command, stdin=stdin)

    def network(self) -> AbstractContextManager[None]:
        return _network_of(self.pid)

    def socket(self, *args: int) -> socket.socket:
        """Open a socket that belongs to this node, for use in our own process."""
        with _network_of(self.pid):
            return socket.socket(*args)

    def set_up(self, interface: Any, up: bool) -> None:
        """As `ip link set`, but in microseconds: both ends of a cut link must fail together."""
        name = interface.name.encode()
        with self.socket() as handle:
            _, flags = _IFREQ.unpack(fcntl.ioctl(handle, _SIOCGIFFLAGS, _IFREQ.pack(name, 0)))
            fcntl.ioctl(handle, _SIOCSIFFLAGS, _IFREQ.pack(name, flags & ~_IFF_UP | up))

    def sysctl(self, name: str, value: int) -> bool:
        """Set a network parameter of this node, and say whether the kernel has it."""
        with _network_of(self.pid):
            path = Path("/proc/sys/net", name)
            return path.exists() and bool(path.write_text(str(value)))


class Host(Reachable, node.Host):  # type: ignore[misc]
    """Once it is configured, `device` has its addresses. A tagged host's lies behind a `trunk`."""

    def __init__(
        self, name: str, number: int, attachment: Attachment | None = None, **params: Any
    ) -> None:
        super().__init__(name, **params)
        self.number = number
        self.attachment = attachment or usual_attachment(number)
        self.trunk: Trunk | None = None
        self.mac = (0x02 << 40 | number).to_bytes(6, "big").hex(":")
        self.ip = str(self.attachment.address(ipv6=False))
        self.ip6 = str(self.attachment.address(ipv6=True))
        # It needs no router's help and has no duplicate to detect; each try would reach every host.
        self.sysctl("ipv6/conf/default/router_solicitations", 0)
        self._has_ipv6 = self.sysctl("ipv6/conf/default/accept_dad", 0)

    def config(self, **_: Any) -> dict[str, Any]:
        interface, attachment = self.defaultIntf(), self.attachment
        interface.ip, interface.prefixLen = self.ip, attachment.ipv4.interface.network.prefixlen
        device = interface.name
        if attachment.vlan and attachment.tagged:
            self.trunk = Trunk(self)
            device = self.trunk.add(attachment.vlan, self)
        self.set_addresses(device)
        return {}

    def set_addresses(self, device: str) -> None:
        self.device = device
        script = ["link set lo up", f"link set {device} up"]
        for own, gateway in (self.attachment.ipv4, self.attachment.ipv6)[: 1 + self._has_ipv6]:
            script.append(f"address add {own} {'broadcast +' * (own.version == 4)} dev {device}")
            if gateway:  # ahead of the route that a router advertisement gives
                script.append(f"route add default via {gateway} metric 100")
        self.run("ip", "-batch", "-", stdin="\n".join(script))
        # The userspace datapath neither fills in checksums nor splits segments: TCP would hang.
        offloads = ("tx", "off", "rx", "off", "tso", "off", "gso", "off")
        self.run("ethtool", "-K", device, *offloads)

    def address(self, ipv6: bool) -> str:
        if ipv6 and not self._has_ipv6:
            raise EmulationError("a flow needs IPv6, which this machine's kernel lacks")
        return self.ip6 if ipv6 else self.ip

    def bound_socket(self, port: int, ipv6: bool, *, tcp: bool = False) -> socket.socket:
        address = self.address(ipv6)
        kind = socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM
        bound = self.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, kind)
        bound.bind((address, port))
        return bound

    def next_hop(self, other: "Host", ipv6: bool = False) -> str | None:
        """The other's address, that of our gateway, or None without a route."""
        hop = self.attachment.version(ipv6).next_hop(other.attachment.address(ipv6))
        return str(hop) if hop else None

    def know(self, others: Iterable["Host"], ipv6: bool = False) -> None:
        """Fix these neighbours' addresses, so that traffic to them never waits for ARP."""
        where = f"dev {self.device} nud permanent"
        near = (x for x in others if self.next_hop(x, ipv6) == x.address(ipv6))
        # An address may live in two VLANs. The last entry stays, which is that in our own.
        near_last = sorted(near, key=lambda x: x.attachment.vlan == self.attachment.vlan)
        script = (f"neighbour replace {x.address(ipv6)} lladdr {x.mac} {where}" for x in near_last)
        self.run("ip", "-batch", "-", stdin="\n".join(script))

    def look_for(self, others: Iterable["Host"]) -> None:
        """Have the kernel ask by ARP, as if there were a packet to send."""
        hops = set(filter(None, map(self.next_hop, others)))
        script = (f"neighbour replace {x} dev {self.device} nud none use" for x in hops)
        self.run("ip", "-batch", "-", stdin="\n".join(script))

    def neighbours(self) -> set[str]:
        """The IPv4 addresses that it has resolved."""
        rows = map(str.split, Path(f"/proc/{self.pid}/net/arp").read_text().splitlines()[1:])
        return {address for address, _, flags, *_ in rows if int(flags, 16) & _ATF_COM}

    def announce(self) -> None:
        """Broadcast a gratuitous ARP request."""
        mac, ip = bytes.fromhex(self.mac.replace(":", "")), socket.inet_aton(self.ip)
        self._emit(b"\xff" * 6 + mac + _ARP_REQUEST + mac + ip + bytes(6) + ip)

    def show_itself(self) -> None:
        """Send a frame to our own address: switches learn where we are, and pass nothing on."""
        self._emit(bytes.fromhex(self.mac.replace(":", "")) * 2 + _LOOPBACK_TEST)

    def _emit(self, frame: bytes) -> None:
        if self.trunk:
            frame = frame[:12] + struct.pack("!HH", _VLAN_TAG, self.attachment.vlan) + frame[12:]
        with self.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
            raw.sendto(frame.ljust(60, b"\0"), (self.defaultIntf().name, 0))


class FunctionHost(Reachable, node.Host):  # type: ignore[misc]
    """A network function: a bridge between its two interfaces, which may filter with nftables."""

    def __init__(self, name: str, **params: Any) -> None:
        super().__init__(name, **params)
        self.sysctl("ipv6/conf/default/disable_ipv6", 1)

    def serve(self, blocked_ports: Sequence[int]) -> None:
        script = ["link add name wire type bridge ageing_time 0 mcast_snooping 0"]
        script += [f"link set {interface} master wire up" for interface in self.intfList()]
        self.run("ip", "-batch", "-", stdin="\n".join(script))
        if blocked_ports:
            ports = ", ".join(map(str, blocked_ports))
            rule = f"meta l4proto {{ tcp, udp }} th dport {{ {ports} }} drop"
            chain = f"chain pass {{ type filter hook forward priority 0; {rule}; }}"
            self.run("nft", "-f", "-", stdin=f"table bridge firewall {{ {chain}; }}")
        self.set_working(True)

    def set_working(self, working: bool) -> None:
        """Its ports keep their carrier, as when a program hangs."""
        self.run("ip", "link", "set", "dev", "wire", "up" if working else "down")
