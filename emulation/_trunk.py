"""Let a host send and receive tagged frames. Not every kernel has VLAN devices."""

from typing import TYPE_CHECKING

from emulation._sandbox import SCRATCH

if TYPE_CHECKING:
    from emulation._nodes import Host


class Trunk:
    """A small Open vSwitch inside a host, as a hypervisor has, between its cable and its VLANs."""

    def __init__(self, host: "Host") -> None:
        self._host = host
        folder = SCRATCH / host.name
        folder.mkdir()
        self._variables = [f"OVS_{kind}DIR={folder}" for kind in ("RUN", "DB", "LOG")]
        cable = host.defaultIntf().name
        host.run("ip", "link", "set", cable, "arp", "off")
        host.sysctl(f"ipv6/conf/{cable}/disable_ipv6", 1)
        quiet = "--detach --pidfile -vsyslog:off -vconsole:off"
        self._ovs("ovsdb-tool create")
        self._ovs(f"ovsdb-server --remote=punix:db.sock {quiet}")
        self._ovs(f"""ovs-vsctl --no-wait init -- set Open_vSwitch .
            other_config:n-handler-threads=1 other_config:n-revalidator-threads=1
            -- add-br trunk -- set Bridge trunk datapath_type=netdev -- add-port trunk {cable}""")
        self._ovs(f"ovs-vswitchd --disable-system {quiet}")

    def add(self, vlan: int, guest: "Host") -> str:
        """Give this host, or one without a cable, a device in a VLAN. Return the device's name."""
        device, port = f"vlan{vlan}", f"to-{guest.name}-{vlan}"
        pair = f"{port} type veth peer name {device} address {guest.mac} netns {guest.pid}"
        self._host.run("ip", "link", "add", *pair.split())
        self._host.sysctl(f"ipv6/conf/{port}/disable_ipv6", 1)
        self._host.run("ip", "link", "set", port, "up", "arp", "off")
        self._ovs(f"ovs-vsctl add-port trunk {port} tag={vlan}")
        return device

    def _ovs(self, command: str) -> None:
        self._host.run("env", *self._variables, *command.split())
