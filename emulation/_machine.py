"""Find out whether this machine can emulate, before anything is started."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterable

_PACKAGES = {
    "busybox": "busybox",
    "dnsmasq": "dnsmasq-base",
    "etcd": "etcd-server",
    "ethtool": "ethtool",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "iperf3": "iperf3",
    "mnexec": "mininet",
    "mount": "mount",
    "nft": "nftables",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ping": "iputils-ping",
    "tc": "iproute2",
    "traceroute": "traceroute",
    "unshare": "util-linux",
}
_OPTIONAL = {"busybox", "dnsmasq", "etcd", "iperf3", "nft", "ping", "traceroute"}

UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")


class EmulationError(RuntimeError):
    """The emulator cannot run here, or broke down. The message says what to do."""


def search_path() -> str:
    """PATH with the system directories, which `su` and some sudo set-ups leave out."""
    return os.pathsep.join((os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"))


def check_machine(also: Iterable[str] = ()) -> None:
    """Raise `EmulationError` unless we can emulate. `also` names optional programs to insist on."""
    if sys.platform != "linux":
        raise EmulationError("emulation needs Linux; run it in a Debian or Ubuntu virtual machine")
    needed = sorted(_PACKAGES.keys() - _OPTIONAL | set(also))
    if missing := [name for name in needed if not shutil.which(name, path=search_path())]:
        packages = " ".join(sorted({_PACKAGES[name] for name in missing}))
        raise EmulationError(
            f"emulation needs {', '.join(missing)}; install with: sudo apt-get install {packages}"
        )
    if os.geteuid() != 0:
        raise EmulationError("emulation needs root; run the same command with sudo")
    trial = subprocess.run(
        [*UNSHARE, sys.executable, "-S", "-c", ""],
        capture_output=True,
        text=True,
        env={**os.environ, "PATH": search_path()},
    )
    if trial.returncode:
        raise EmulationError(
            f"cannot create namespaces ({trial.stderr.strip()}); in a container, add --privileged"
        )
    if not os.access("/dev/net/tun", os.W_OK):
        raise EmulationError("Open vSwitch needs /dev/net/tun; load it with: sudo modprobe tun")
