"""One switch's connection, as the logic uses it."""

import contextlib
import socket
from typing import Any

from controller_apps._core.messages import (
    Barrier,
    BarrierReply,
    Event,
    PacketIn,
    PortStatus,
    SwitchDown,
)
from controller_apps._openflow.framework import hub
from controller_apps._openflow.wire import encode

_MAX_QUEUED_BYTES = 32 * 2**20
_FENCE_XID = 0xD3424F70


class Channel:
    """`Datapath.send` blocks when a switch stops reading. Here that delays no other switch."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self._queued_bytes = 0
        self._fences = 0
        self._outbox = hub.Queue()
        hub.spawn(self._write)

    def send(self, data: bytes) -> None:
        """A switch that has left this much unread is hung, and loses its connection."""
        if not self._queued_bytes and self.datapath.socket.send_now(data):
            return
        self._queued_bytes += len(data)
        if self._queued_bytes > _MAX_QUEUED_BYTES:
            self.close()
        else:
            self._outbox.put(data)

    def begin_anew(self) -> None:
        """For a new logic, which would take answers to the old one's requests for its own."""
        self._fences += 1
        self.send(encode(Barrier(self.datapath.id, _FENCE_XID)))

    def passes(self, event: Event) -> bool:
        """Whether an event is for today's logic. Call it once for each, in their order."""
        if not self._fences:
            return True
        if isinstance(event, BarrierReply) and event.xid == _FENCE_XID:
            self._fences -= 1
        return isinstance(event, PacketIn | PortStatus | SwitchDown)

    def close(self) -> None:
        self._outbox.put(None)
        # `Datapath.close` only half-closes, and waits for a peer that may be hung.
        with contextlib.suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        while (data := self._outbox.get()) is not None:
            self.datapath.send(data)
            self._queued_bytes -= len(data)
