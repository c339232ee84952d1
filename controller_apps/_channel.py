"""The sending side of one switch's connection."""

import contextlib
import socket
from typing import Any

from controller_apps._framework import hub


class Channel:
    """`Datapath.send` blocks when a switch stops reading. Here that delays no other switch."""

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self._outbox = hub.Queue()
        hub.spawn(self._write)

    def send(self, data: bytes) -> None:
        self._outbox.put(data)

    def close(self) -> None:
        self._outbox.put(None)
        # `Datapath.close` only half-closes, and waits for a peer that may be hung.
        with contextlib.suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        while (data := self._outbox.get()) is not None:
            self.datapath.send(data)
