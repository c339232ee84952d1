"""A link between two emulated switches, with its capacity and its delay."""

import fcntl
import os
import struct
import subprocess
from dataclasses import dataclass
from functools import cache
from typing import Any

from emulation._nodes import MininetLink
from emulation._switch import Switch
from netmodel import Link

# The userspace datapath carries less than this, so faster links need no shaping.
_UNSHAPED_MBPS = 1000
_TUNSETIFF = 0x400454CA
_TAP_WITHOUT_HEADER = 0x1002
_VETH_MBPS = 10_000
# netem counts the packets that are on their way, and would drop all beyond 1000.
_MOST_UNDER_WAY = 1_000_000


@cache
def has_netem() -> bool:
    """Call this only in the sandbox, whose loopback it tries."""
    trial = "qdisc add dev lo root netem delay 0ms\nqdisc delete dev lo root"
    done = subprocess.run(["tc", "-batch", "-"], input=trial.encode(), capture_output=True)
    return not done.returncode


def queue_commands(device: str, mbps: float, netem_ms: float) -> list[str]:
    """For `tc -batch`. The queue that limits the rate holds 50 ms, whatever the delay."""
    commands, place = [], "root"
    if netem_ms:
        netem = f"netem delay {round(netem_ms * 1000)}us limit {_MOST_UNDER_WAY}"
        commands.append(f"qdisc replace dev {device} root handle 1: {netem}")
        place = "parent 1:1"
    if mbps < _UNSHAPED_MBPS:
        burst = max(3000, round(mbps * 1250))  # 10 ms of traffic, and at least two frames
        tbf = f"tbf rate {max(8, round(mbps * 1e6))}bit burst {burst} latency 50ms"
        commands.append(f"qdisc replace dev {device} {place} {tbf}")
    return commands


class _TapLink(MininetLink):  # type: ignore[misc]
    """Two TAP devices in place of a veth pair. Whoever reads `taps` carries the frames across."""

    def makeIntfPair(self, *arguments: Any, **_: Any) -> None:
        first, second, _, _, one, other = arguments
        self.taps = _open_tap(one, first), _open_tap(other, second)


def _open_tap(switch: Switch, name: str) -> int:
    with switch.network():
        descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        request = struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER)
        fcntl.ioctl(descriptor, _TUNSETIFF, request)
    # Spanning tree takes a port's cost from its speed.
    switch.run("ethtool", "-s", name, "speed", str(_VETH_MBPS), "duplex", "full")
    return descriptor


@dataclass(eq=False)
class Cable:
    """Its delay is either `netem_ms`, or up to a relay that is given its `wire`."""

    link: Link
    interfaces: tuple[Any, Any]
    position: int  # among the network's links
    netem_ms: float = 0.0
    wire: tuple[int, int, float] | None = None
    cut: bool = False
    silent: bool = False

    def joins(self, first: str, second: str) -> bool:
        return {first, second} == {self.link.source, self.link.target}

    def shape(self, *, rate: bool = True) -> None:
        """Call this once the switches run: Open vSwitch resets the queues of ports it opens."""
        for end, mbps in zip(self.interfaces, self.link.capacities_mbps, strict=True):
            if script := queue_commands(end.name, mbps if rate else _UNSHAPED_MBPS, self.netem_ms):
                end.node.run("tc", "-batch", "-", stdin="\n".join(script))


def lay_cable(net: Any, ends: list[Switch], link: Link, position: int, delay_ms: float) -> Cable:
    if delay_ms and not has_netem():
        pair = net.addLink(*ends, cls=_TapLink)
        return Cable(
            link, (pair.intf1, pair.intf2), position, wire=(pair.taps[0], pair.taps[1], delay_ms)
        )
    pair = net.addLink(*ends)
    return Cable(link, (pair.intf1, pair.intf2), position, netem_ms=delay_ms)
