"""Hear from each switch when its rules change, as `ovs-ofctl monitor` does with `watch:`.

The flow monitor is Open vSwitch's extension of OpenFlow 1.0. It reports neither groups nor meters.
"""

import contextlib
import selectors
import socket
import struct
import time
from collections.abc import Iterator, Mapping

from emulation._switch import Switch

_HEADER = struct.Struct("!BBHI")  # version, type, length, transaction
_HELLO, _ECHO_REQUEST, _ECHO_REPLY, _STATS_REQUEST, _STATS_REPLY = 0, 2, 3, 16, 17
_FLOW_MONITOR = struct.pack("!HHII4x", 0xFFFF, 0, 0x2320, 2)
_ADDED_DELETED_MODIFIED = 0b1110
_EVERY_RULE = struct.pack("!IHHHB5x", 1, _ADDED_DELETED_MODIFIED, 0xFFFF, 0, 0xFF)


def _message(kind: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(1, kind, _HEADER.size + len(body), 0) + body


class RuleMonitor:
    """`changes` has the time, the switch and the number of rules."""

    def __init__(self, switches: Mapping[str, Switch]) -> None:
        self.changes: list[tuple[float, str, int]] = []
        self._unheard = {name: switch for name, switch in switches.items() if not switch.legacy}
        self._selector = selectors.DefaultSelector()
        self._connect()

    def listen(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            self._connect()
            for key, _ in self._selector.select(min(left_s, 0.01) if self._unheard else left_s):
                self._read(*key.data)

    def close(self) -> None:
        for key in self._selector.get_map().values():
            key.data[0].close()
        self._selector.close()

    def _connect(self) -> None:
        """Also to a switch that has started again."""
        for name, switch in [(name, x) for name, x in self._unheard.items() if x.running]:
            channel = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
            try:
                channel.connect(str(switch.management_socket))
                channel.send(
                    _message(_HELLO) + _message(_STATS_REQUEST, _FLOW_MONITOR + _EVERY_RULE)
                )
            except OSError:
                channel.close()
                continue
            del self._unheard[name]
            state = channel, name, switch, bytearray()
            self._selector.register(channel, selectors.EVENT_READ, state)

    def _read(self, channel: socket.socket, name: str, switch: Switch, unread: bytearray) -> None:
        now, data = time.time(), b""
        with contextlib.suppress(OSError):
            data = channel.recv(1 << 16)
        if not data:
            self._selector.unregister(channel)
            channel.close()
            self._unheard[name] = switch
        unread += data
        for kind, body in _whole_messages(unread):
            if kind == _ECHO_REQUEST:
                with contextlib.suppress(OSError):
                    channel.send(_message(_ECHO_REPLY, body))
            elif kind == _STATS_REPLY and (count := _count_updates(body[len(_FLOW_MONITOR) :])):
                self.changes.append((now, name, count))


def _whole_messages(unread: bytearray) -> Iterator[tuple[int, bytes]]:
    while len(unread) >= _HEADER.size:
        _, kind, length, _ = _HEADER.unpack_from(unread)
        if len(unread) < length:
            return
        yield kind, bytes(unread[_HEADER.size : length])
        del unread[: max(length, _HEADER.size)]


def _count_updates(updates: bytes) -> int:
    """Each begins with its length."""
    count = offset = 0
    while length := int.from_bytes(updates[offset : offset + 2], "big"):
        count, offset = count + 1, offset + length
    return count
