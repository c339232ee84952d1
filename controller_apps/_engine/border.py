"""Do to the frames that pass through the controller what a switch's front would do.

A switch has done most of it already. But a frame may have left it before its front was in place.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from controller_apps._core.addresses import LABEL
from controller_apps._core.context import Context
from controller_apps._core.ethertypes import ARP, VLAN_TAGS
from controller_apps._core.frames import PROBE_ETHERTYPE, Frame, untagged
from controller_apps._core.headers import read_headers
from controller_apps._core.messages import Command, Port, SendFrame
from controller_apps._core.packets import read_packet
from controller_apps._intents.access import ALWAYS_ALLOWED, Access
from controller_apps._view.ports import Ports, Role

_INSIDE = Role.LINK, Role.RESERVED
_ALLOWED_TYPES = {headers.icmp_type for headers in ALWAYS_ALLOWED}


class Border:
    def __init__(self, context: Context, ports: Ports, access: Access) -> None:
        self._context = context
        self._vlans = context.vlans
        self._ports = ports
        self._access = access

    def coming_in(self, port: Port, data: bytes) -> tuple[Frame | None, bool]:
        """The frame, unless it is malformed, and whether it may come in."""
        frame = self._vlans.parse(data)
        if frame is None or not self._context.has_front or self._ports.role(port) in _INSIDE:
            return frame, True
        if frame.ethertype == PROBE_ETHERTYPE or frame.is_bpdu or frame.source.startswith(LABEL):
            return frame, True
        if (tagged := self._vlans.coming_in(port, data)) is None:
            return frame, False
        frame = frame if tagged is data else self._vlans.parse(tagged)
        return frame, frame is not None and self._is_allowed(port, frame)

    def going_out(self, commands: list[Command]) -> list[Command]:
        """Keep each frame within its VLAN, and take its tag off where a port has none."""
        return list(self._within_vlans(commands)) if self._vlans.is_on else commands

    def _is_allowed(self, port: Port, frame: Frame) -> bool:
        if frame.data[12:14] in VLAN_TAGS and frame.data[16:18] in VLAN_TAGS:
            return False
        if not self._access.denies(port, read_headers(frame.data)):
            return True
        packet = read_packet(inner := untagged(frame))
        is_discovery = packet and not packet.is_v4 and packet.icmp_type in _ALLOWED_TYPES
        return bool(is_discovery) or inner.ethertype == ARP

    def _within_vlans(self, commands: Iterable[Command]) -> Iterator[Command]:
        for command in commands:
            if not isinstance(command, SendFrame):
                yield command
                continue
            by_frame: dict[bytes | None, list[int]] = {}
            for port in (Port(command.switch, number) for number in command.ports):
                is_inside = self._ports.role(port) in _INSIDE
                data = command.frame if is_inside else self._vlans.going_out(port, command.frame)
                by_frame.setdefault(data, []).append(port.number)
            for data, numbers in by_frame.items():
                if data:
                    yield replace(command, ports=tuple(numbers), frame=data)
