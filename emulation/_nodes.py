"""Mininet nodes: hosts that speak TCP, and switches with an Open vSwitch of their own."""

import ctypes
import fcntl
import os
import socket
import struct
import subprocess
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, NamedTuple

from emulation._attachments import Attachment, usual_attachment
from emulation._machine import EmulationError
from emulation._sandbox import SCRATCH, run
from emulation._trunk import Trunk

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # Mininet imports distutils
    from mininet import link, node

MininetLink = link.Link

CONTROLLER_IP = IPv4Address("172.16.0.1")
OPENFLOW_PORT = 6653
# Nothing listens here. With no controller at all, Open vSwitch would empty its tables.
_NO_PORT = 9

_CLONE_NEWNET = 0x40000000
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_ATF_COM = 2
_VLAN_TAG = 0x8100
_FORWARD_TABLES = (1, 5)  # without access rules or VLANs, and with them
_IFREQ = struct.Struct("16sH22x")
_LOOPBACK_TEST = b"\x90\x00"
_ARP_REQUEST = bytes.fromhex("0806 0001 0800 06 04 0001")
_libc = ctypes.CDLL(None, use_errno=True)


class Sent(NamedTuple):
    bytes: int
    packets: int
    dropped: int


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


class _Reachable:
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


class Host(_Reachable, node.Host):  # type: ignore[misc]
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


class FunctionHost(_Reachable, node.Host):  # type: ignore[misc]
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


class Switch(_Reachable, node.Switch):  # type: ignore[misc]
    """One shared daemon would update switches in turn, and could not lose just one of them.

    A `legacy` one has no controller. It learns addresses, and runs rapid spanning tree, with
    any `priority` and `port_costs` that are set before it is prepared.
    """

    def __init__(self, name: str, number: int, legacy: bool = False, **params: Any) -> None:
        super().__init__(name, dpid=f"{number:x}", **{**params, "inNamespace": True})
        self.number = number
        self.legacy = legacy
        self.priority: int | None = None
        self.port_costs: dict[Any, int] = {}
        self.identity: Sequence[str] = ()  # for TLS: its key, its certificate, the authority
        self.controlIntf = None
        self._folder = SCRATCH / name
        self._folder.mkdir()
        self._variables = [f"OVS_{kind}DIR={self._folder}" for kind in ("RUN", "DB", "LOG")]
        self._daemon: subprocess.Popen[bytes] | None = None
        self.cmd("export", *self._variables)
        self.sysctl("ipv6/conf/default/disable_ipv6", 1)

    @property
    def running(self) -> bool:
        return self._daemon is not None

    @property
    def daemon_pid(self) -> int | None:
        return self._daemon.pid if self._daemon else None

    @property
    def management_socket(self) -> Path:
        """It speaks OpenFlow, as to `ovs-ofctl`."""
        return self._folder / f"{self.name}.mgmt"

    def ovs(self, *command: str | Path) -> str:
        """Run one of Open vSwitch's programs against this switch."""
        return self.run("env", *self._variables, *command)

    def dpctl(self, command: str, *args: str) -> str:
        return str(self.cmd("ovs-ofctl -O OpenFlow13", command, self.name, *args))

    def is_ready(self) -> bool:
        """Whether its daemon has opened its ports."""
        with socket.socket(socket.AF_UNIX) as probe:
            return self.running and not probe.connect_ex(str(self.management_socket))

    def connected(self) -> bool:
        if self.legacy:
            return self.is_ready()
        return self.running and "true" in self.ovs(
            "ovs-vsctl", "--columns=is_connected", "list", "Controller"
        )

    def prepare(self, controller_ports: Sequence[int]) -> None:
        """Lay a control link to the controller's namespace, and write the configuration."""
        address, uplink = CONTROLLER_IP + self.number, f"c{self.number}"
        script = f"""
            link add {uplink} up type veth peer name control netns {self.pid}
            address add {CONTROLLER_IP} peer {address} dev {uplink}"""
        run("ip", "-batch", "-", stdin=script)
        script = f"""
            link set lo up
            link set control up
            address add {address} peer {CONTROLLER_IP} dev control"""
        self.run("ip", "-batch", "-", stdin=script)

        self.ovs("ovsdb-tool", "create")
        self.ovs("ovsdb-server", "--remote=punix:db.sock", "--detach", "--pidfile", "-vsyslog:off")
        settings = f"""
            init -- set Open_vSwitch . other_config:n-handler-threads=1
                other_config:n-revalidator-threads=1
            -- add-br {self.name} -- set Bridge {self.name} datapath_type=netdev
                other_config:datapath-id={self.dpid} other_config:disable-in-band=true """
        if self.legacy:
            bridge_id = (0x06 << 40 | self.number).to_bytes(6, "big").hex(":")
            settings += (
                f"fail_mode=standalone rstp_enable=true other_config:rstp-address={bridge_id}"
            )
            if self.priority is not None:
                settings += f" other_config:rstp-priority={self.priority}"
        else:
            settings += f"fail_mode=secure {self._controllers(controller_ports)}"
        ports = (word for interface in self.intfList() for word in self._add_port(interface))
        self.ovs("ovs-vsctl", "--no-wait", *settings.split(), *ports)
        if self.identity:
            self.ovs("ovs-vsctl", "--no-wait", "set-ssl", *self.identity)
        # So that `ovs-ofctl dump-flows s1` works from anywhere in the sandbox.
        usual = Path("/run/openvswitch")
        usual.mkdir(exist_ok=True)
        (usual / f"{self.name}.mgmt").symlink_to(self.management_socket)

    def connect_to(self, controller_ports: Sequence[int]) -> None:
        """Connections to the ports that it had before are kept."""
        settings = f"set Bridge {self.name} {self._controllers(controller_ports or [_NO_PORT])}"
        self.ovs("ovs-vsctl", "--no-wait", *settings.split())

    def is_controlled(self) -> bool:
        """Whether it has the rule that `challenge` deletes."""
        return self.running and any(
            "actions" in self._ofctl("dump-flows", f"table={table},out_port=controller")
            for table in _FORWARD_TABLES
        )

    def challenge(self) -> None:
        """Delete the rule for flows that have none. A master puts it back."""
        for table in _FORWARD_TABLES if self.running else ():
            self._ofctl("del-flows", f"table={table},out_port=controller")

    def start(self, controllers: object = ()) -> None:
        if self._daemon:
            return
        daemon = ["ovs-vswitchd", "--disable-system", "--pidfile", "--log-file", "-vsyslog:off"]
        # The daemon runs its whole main loop for each packet, and much of that is malloc.
        tuning = "GLIBC_TUNABLES=glibc.malloc.tcache_count=1000"
        self._daemon = subprocess.Popen(
            ["mnexec", "-a", str(self.pid), "env", tuning, *self._variables, *daemon],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        # A switch that does not preempt others on waking finds more packets for each round.
        os.sched_setscheduler(self._daemon.pid, os.SCHED_BATCH, os.sched_param(0))

    def stop(self, deleteIntfs: bool = False) -> None:
        if self._daemon:
            self._daemon.kill()
            self._daemon.wait()
            self._daemon = None

    def check(self) -> None:
        if self._daemon and self._daemon.poll() is not None:
            log = (self._folder / "ovs-vswitchd.log").read_text().splitlines()
            raise EmulationError(f"the ovs-vswitchd of {self.name} ended: {' '.join(log[-2:])}")

    def attach(self, interface: Any) -> None:
        self.ovs("ovs-vsctl", "--no-wait", *self._add_port(interface))

    def detach(self, interface: Any) -> None:
        self.ovs("ovs-vsctl", "--no-wait", "del-port", interface.name)

    def sent(self) -> dict[str, Sent]:
        """What each interface has sent."""
        lines = Path(f"/proc/{self.pid}/net/dev").read_text().splitlines()[2:]
        rows = (line.replace(":", " ").split() for line in lines)
        return {row[0]: Sent(int(row[9]), int(row[10]), int(row[12])) for row in rows}

    def _ofctl(self, command: str, match: str) -> str:
        return self.ovs("ovs-ofctl", "-OOpenFlow13", command, self.name, match)

    def _controllers(self, ports: Sequence[int]) -> str:
        scheme = "ssl" if self.identity else "tcp"
        records = (
            f"""-- --id=@{port} create Controller connection_mode=out-of-band max_backoff=1000
                target="{scheme}:{CONTROLLER_IP}:{port}" """
            for port in ports
        )
        return f"controller={','.join(f'@{port}' for port in ports)} {' '.join(records)}"

    def _add_port(self, interface: Any) -> list[str]:
        cost = self.port_costs.get(interface)
        option = f"other_config:rstp-path-cost={cost}" if cost else ""
        return f"""-- add-port {self.name} {interface}
            -- set Interface {interface} ofport_request={self.ports[interface]}
            -- set Port {interface} other_config:rstp-admin-p2p-mac=1 {option}""".split()
