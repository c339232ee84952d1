"""The sending side of one switch's connection."""

import contextlib
import socket
from typing import Any

from controller_apps._framework import hub

_MAX_QUEUED_BYTES = 32 * 2**20


class Channel:
    """`Datapath.send` blocks when a switch stops reading. Here that delays no other switch."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self._queued_bytes = 0
        self._outbox = hub.Queue()
        hub.spawn(self._write)

    def send(self, data: bytes) -> None:
        """A switch that has left this much unread is hung, and loses its connection."""
        self._queued_bytes += len(data)
        if self._queued_bytes > _MAX_QUEUED_BYTES:
            self.close()
        else:
            self._outbox.put(data)

    def close(self) -> None:
        self._outbox.put(None)
        # `Datapath.close` only half-closes, and waits for a peer that may be hung.
        with contextlib.suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        while (data := self._outbox.get()) is not None:
            self.datapath.send(data)
            self._queued_bytes -= len(data)
