"""Find the way that packets really take, by capturing a marked one at every interface."""

import contextlib
import secrets
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from emulation._probes import Probe
from emulation._testbed import Testbed
from emulation._traffic import send, stamp_arrivals

_ETH_P_ALL = 3
_PAYLOAD_STARTS = {0x0800: 42, 0x86DD: 62}  # of UDP, in IPv4 and in IPv6
_DISCARD_PORT = 9
_TRIES = 4
_WAIT_S = 0.3

# From one node to another. Without a probe, any will do.
Packet = tuple[str, str] | tuple[str, str, Probe]


class Way(NamedTuple):
    path: tuple[str, ...]
    functions: tuple[str, ...]


class _Arrival(NamedTuple):
    time: tuple[int, int]
    interface: Any


def ways(bed: Testbed, packets: Sequence[Packet]) -> dict[Packet, Way]:
    """For each packet that arrives. Its source port must be free."""
    found: dict[Packet, Way] = {}
    for _ in range(_TRIES):
        if missing := [packet for packet in dict.fromkeys(packets) if packet not in found]:
            for packet, arrivals in zip(missing, _capture(bed, missing), strict=True):
                if way := _retrace(bed, *packet[:2], arrivals):
                    found[packet] = way
    return found


def _capture(bed: Testbed, packets: Sequence[Packet]) -> list[dict[Any, list[_Arrival]]]:
    """For each packet, by the Mininet node that it came to."""
    mark = secrets.token_bytes(12)
    arrivals: list[dict[Any, list[_Arrival]]] = [defaultdict(list) for _ in packets]
    with ExitStack() as stack:
        taps: dict[Any, socket.socket] = {}
        for node in (
            *bed.switches.values(),
            *bed.hosts.values(),
            *bed.appliances.functions.values(),
        ):
            taps[node] = stack.enter_context(
                node.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
            )
            stamp_arrivals(taps[node], 1 << 24)
        for number, packet in enumerate(packets):
            probe = packet[2] if len(packet) == 3 else Probe()
            probe = probe._replace(port=probe.port or _DISCARD_PORT)
            with bed.hosts[packet[0]].udp_socket(probe.source_port, probe.ipv6) as sender:
                send(sender, mark + b"%d" % number, bed.hosts[packet[1]], probe)
            time.sleep(0.001)
        time.sleep(_WAIT_S)
        for node, tap in taps.items():
            with (
                node.network(),
                contextlib.suppress(BlockingIOError),
            ):  # where interfaces have their names
                while True:
                    frame, stamps, _, (name, kind, way, *_) = tap.recvmsg(
                        128, 64, socket.MSG_DONTWAIT
                    )
                    inward = way != socket.PACKET_OUTGOING and name in node.nameToIntf
                    payload = frame[_PAYLOAD_STARTS.get(kind, len(frame)) :]
                    if inward and payload.startswith(mark):
                        number = int(payload[len(mark) :].rstrip(b"\0"))
                        stamp = struct.unpack("ll", stamps[0][2])
                        arrivals[number][node].append(_Arrival(stamp, node.nameToIntf[name]))
    return arrivals


def _retrace(
    bed: Testbed, source: str, target: str, arrivals: dict[Any, list[_Arrival]]
) -> Way | None:
    """Backwards, which leaves out the copies that legacy switches flood down other branches."""
    names = {switch: name for name, switch in bed.switches.items()}
    serves = {host: name for (name, _), host in bed.appliances.functions.items()}
    node, before = bed.hosts[target], (2**62, 0)
    path: list[str] = []
    functions: list[str] = []
    while node is not bed.hosts[source]:
        if not (earlier := [arrival for arrival in arrivals[node] if arrival.time < before]):
            return None
        before, interface = max(earlier, key=lambda arrival: arrival.time)
        link = interface.link
        node = (link.intf2 if link.intf1 is interface else link.intf1).node
        if node in serves:
            functions.insert(0, serves[node])
        elif node in names and path[:1] != [names[node]]:
            path.insert(0, names[node])
    return Way(tuple(path), tuple(functions))
