"""A Mininet switch with an Open vSwitch of its own."""

import os
import socket
import subprocess
from collections.abc import Sequence
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, NamedTuple

from emulation._machine import EmulationError
from emulation._nodes import MininetSwitch, Reachable
from emulation._sandbox import SCRATCH, run

CONTROLLER_IP = IPv4Address("172.16.0.1")
OPENFLOW_PORT = 6653
# Nothing listens here. With no controller at all, Open vSwitch would empty its tables.
_NO_PORT = 9
_FORWARD_TABLES = (1, 5)  # without access rules or VLANs, and with them


class Sent(NamedTuple):
    bytes: int
    packets: int
    dropped: int


class Switch(Reachable, MininetSwitch):  # type: ignore[misc]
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
