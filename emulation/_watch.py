"""Let a browser outside the sandbox reach the controller's page inside it."""

import contextlib
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass

from netmodel import InputError

_MAX_CONNECTIONS = 64
_TIMEOUT_S = 30


@dataclass(frozen=True)
class Watch:
    """`listener` is a descriptor: a socket stays in the namespace where it was made."""

    listener: int
    restless: bool


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(f"cannot serve the page on port {port}: {cause}; see --port") from None


def forward(watch: Watch, port: Callable[[], int | None]) -> str:
    """Pass each connection on to whichever `port` is served then. Returns the page's address."""
    listener = socket.socket(fileno=watch.listener)
    listener.set_inheritable(False)
    room = threading.Semaphore(_MAX_CONNECTIONS)

    def accept() -> None:
        while room.acquire():
            _start(relay, listener.accept()[0])

    def relay(outer: socket.socket) -> None:
        with outer, contextlib.suppress(OSError), socket.socket() as inner:
            for end in (outer, inner):
                end.settimeout(_TIMEOUT_S)
            inner.connect(("127.0.0.1", port() or 0))
            _start(_copy, outer, inner)
            _copy(inner, outer)
        room.release()

    _start(accept)
    return "http://{}:{}/".format(*listener.getsockname())


def _start(function: Callable[..., None], *args: socket.socket) -> None:
    threading.Thread(target=function, args=args, daemon=True).start()


def _copy(source: socket.socket, target: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(65_536):
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)
