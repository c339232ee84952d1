"""Stand between a peer's socket and the framework, which gets only whole, checked messages."""

import contextlib
import socket
import ssl
import time
from typing import Any, Protocol

from controller_apps._openflow import hello
from controller_apps._openflow.framework import handler, hub
from controller_apps._openflow.framing import HEADER, VERSION, Malformed, check

_READ_BYTES = 32 * 2**10
_TURN_BYTES = 256 * 2**10
_HANDSHAKE_S = 30.0
_ECHO_REQUEST, _ECHO_REPLY, _FEATURES_REPLY, _MULTIPART_REPLY = 2, 3, 6, 19
_PORTS = b"\0\x0d"
_TLS_HANDSHAKE = 0x16
_ECHO_XID = 0xD3424F5A


class Refusal(Exception):
    """Its text says why a peer loses its connection."""


class Doorkeeper(Protocol):
    def claim(self, connection: "Connection", switch: int) -> None:
        """Raises `Refusal` if the datapath id is another's."""

    def refused(self, connection: "Connection", reason: str) -> None: ...


class Connection:
    """A socket to the framework. `reads` and `echoes` count the signs of the peer's life."""

    def __init__(self, peer: Any, address: Any, doorkeeper: Doorkeeper) -> None:
        self.host, self.address = describe(address)
        self.datapath: Any = None
        self.switch: int | None = None
        self.reads = self.echoes = 0
        self.closed = False
        self._socket = peer
        self._doorkeeper = doorkeeper
        self._data, self._start = b"", 0
        self._turn_bytes = 0
        self._is_writing = False
        self._version: int | None = None  # in its HELLO
        self._may_lack_ours = False
        self._deadline = time.monotonic() + _HANDSHAKE_S

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def recv(self, _: int) -> bytes:
        """One message, whatever size is asked for, or nothing when the connection has ended."""
        try:
            message = self._next()
            return self._checked(message) if message and not self.closed else b""
        except Malformed as error:
            self._doorkeeper.refused(self, f"it sent {error}")
        except Refusal as error:
            self._doorkeeper.refused(self, str(error))
        return b""

    def sendall(self, data: bytes) -> None:
        self._is_writing = True
        try:
            self._socket.sendall(data)
        finally:
            self._is_writing = False

    def send_now(self, data: bytes) -> bool:
        """Skip the framework's queue and its thread if both are idle, and say whether they were."""
        queue = self.datapath.send_q
        if self._is_writing or queue is None or queue.qsize() or hasattr(self._socket, "cipher"):
            return False
        try:
            sent = self._socket.fd.send(data)  # eventlet's own socket would wait
        except OSError:  # it is full or closed, which the framework knows how to wait for or tell
            return False
        if sent < len(data):
            self.datapath.send(data[sent:])
        return True

    def ask_for_echo(self) -> None:
        # On a thread of its own, since sending to a dead peer can block.
        hub.spawn(self.datapath.send, HEADER.pack(VERSION, _ECHO_REQUEST, HEADER.size, _ECHO_XID))

    def shutdown(self, how: int) -> None:
        """Nothing more is read. Under TLS it would no longer be deciphered."""
        self.closed = True
        self._socket.shutdown(how)

    def end(self) -> None:
        """The apps hear of it before they hear of any later connection."""
        with contextlib.suppress(OSError):
            self.shutdown(socket.SHUT_RDWR)
        self.datapath.close()

    def _next(self) -> bytes:
        while True:
            data, start = self._data, self._start
            if len(data) - start >= HEADER.size:
                length = data[start + 2] << 8 | data[start + 3]
                if self._version is None or data[start] != VERSION or length < HEADER.size:
                    self._check_header(data[start], data[start + 1], length)
                if start + length <= len(data):
                    self._start += length
                    return data[start : start + length]
            if not self._read():
                return b""

    def _read(self) -> bool:
        """A timeout passes through to the framework, which asks again."""
        if self.datapath.state != handler.MAIN_DISPATCHER and time.monotonic() > self._deadline:
            raise Refusal(f"it has not finished OpenFlow's handshake in {_HANDSHAKE_S:g} s")
        if self._turn_bytes > _TURN_BYTES:  # a peer that never pauses must not starve the others
            self._turn_bytes = 0
            hub.sleep(0)
        try:
            more = self._socket.recv(_READ_BYTES)
        except (ssl.SSLError, ConnectionError):  # the frameworks would retry the first for ever
            more = b""
        if not more and self._may_lack_ours and self.switch is None and self._version:
            raise Refusal(f"it hung up, probably because {hello.mismatch([self._version])}")
        self._data, self._start = self._data[self._start :] + more, 0
        self._turn_bytes += len(more)
        self.reads += 1
        return bool(more) and not self.closed

    def _check_header(self, version: int, kind: int, length: int) -> None:
        """Before the body is waited for: what is not OpenFlow may never send that much."""
        if self._version is None and version == _TLS_HANDSHAKE:
            raise Refusal("it speaks TLS, and this port does not; see --ctl-cert")
        if self._version is None and kind != hello.HELLO:
            raise Refusal("it did not begin with an OpenFlow HELLO")
        if length < HEADER.size:
            raise Malformed(f"a message of impossible length {length}")
        if self.switch is not None:
            raise Malformed(f"a message of version {version:#04x}, after agreeing on OpenFlow 1.3")
        if self._version is not None and kind != hello.ERROR:
            raise Refusal(hello.mismatch([version]))

    def _checked(self, message: bytes) -> bytes:
        kind = message[1]
        if kind == hello.HELLO:
            return self._greet(message)
        if kind == hello.ERROR and (hello.is_failure(message) or message[0] != VERSION):
            theirs = {message[0], self._version or VERSION} - {VERSION}
            raise Refusal(hello.mismatch(theirs) if theirs else "it refuses OpenFlow 1.3")
        check(message)
        if kind == _FEATURES_REPLY:
            self._identify(int.from_bytes(message[8:16], "big"), auxiliary=bool(message[21]))
        elif kind == _ECHO_REPLY:
            self.echoes += 1
        elif self.switch is None and kind == _MULTIPART_REPLY and message[8:10] == _PORTS:
            raise Malformed("its ports before its datapath id")
        return message

    def _greet(self, message: bytes) -> bytes:
        """Without a bitmap, a later version may yet fall back to ours."""
        self._version = message[0]
        versions = hello.offered(message)
        self._may_lack_ours = not versions and self._version > VERSION
        if VERSION in versions if versions else self._version >= VERSION:
            return hello.PLAIN_HELLO
        hub.sleep(0)  # our own HELLO goes first
        with contextlib.suppress(OSError):
            self._socket.sendall(hello.failure(message))
        raise Refusal(hello.mismatch(versions or [self._version]))

    def _identify(self, switch: int, *, auxiliary: bool) -> None:
        if auxiliary:
            raise Refusal(f"it is an auxiliary connection of {switch:#x}, and we use none")
        if self.switch is None:
            self._doorkeeper.claim(self, switch)
            self.switch = switch
        elif switch != self.switch:
            raise Refusal(f"it changed its datapath id to {switch:#x}")


def describe(address: Any) -> tuple[str, str]:
    """A peer's host, and the same with its port."""
    if not isinstance(address, tuple):
        return "a Unix socket", "a Unix socket"
    host, port = address[:2]
    return host, f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
