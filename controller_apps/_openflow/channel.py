"""One switch's connection."""

import contextlib
import io
import socket
from typing import Any

from controller_apps._openflow.framework import hub

_MAX_QUEUED_BYTES = 32 * 2**20
_READ_BYTES = 32 * 2**10


class _ReadAhead:
    """The frameworks ask the kernel for each header, and again for each body."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._ahead = io.BytesIO()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._connection, name)

    def recv(self, size: int) -> bytes:
        if data := self._ahead.read(size):
            return data
        self._ahead = io.BytesIO(self._connection.recv(_READ_BYTES))
        return self._ahead.read(size)


class Channel:
    """`Datapath.send` blocks when a switch stops reading. Here that delays no other switch."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        datapath.socket = _ReadAhead(datapath.socket)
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
