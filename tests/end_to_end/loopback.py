"""A controller's process on loopback, and switches that are only sockets."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from struct import unpack

import requests

from tests.controller_apps import switch_messages as sm

PATIENCE_S = 30
TOKEN = "0123456789abcdef"
FRAMEWORKS = ["ryu", "os-ken"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return result


class Manager:
    def __init__(self, framework, folder, *arguments, settings=None, launcher=(), **options):
        self.port, self.http_port = free_port(), free_port()
        self.settings_file, self._log = folder / "settings.json", folder / "log"
        self.token_file = folder / "token"
        self.token_file.write_text(TOKEN)
        self.configure(**settings or {})
        flags = [f"--ofp-{kind}-listen-port={self.port}" for kind in ("tcp", "ssl")]
        command = [sys.executable, "-m", "controller_apps._manager", "controller_apps.fabric"]
        variables = {"SIGNALBOX_FRAMEWORK": framework, "SIGNALBOX_CONFIG": str(self.settings_file)}
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, *command, *arguments, *flags],
                env=os.environ | variables,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **{"stdin": subprocess.DEVNULL, **options},
            )

    def __enter__(self):
        try:
            self.expect(f"listening on 127.0.0.1:{self.port}")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.log)
        assert "Traceback" not in self.log

    @property
    def log(self):
        return self._log.read_text()

    def expect(self, words, since=0):
        eventually(lambda: words in self.log[since:] or self.process.poll() is not None)
        assert words in self.log[since:]

    def configure(self, http=None, **settings):
        http = {"port": self.http_port, "token_file": str(self.token_file), **(http or {})}
        self.settings_file.write_text(json.dumps({"http": http, **settings}))

    def hang_up(self, words):
        """Send SIGHUP, wait for `words`, and return what was logged."""
        start = len(self.log)
        self.process.send_signal(signal.SIGHUP)
        self.expect(words, start)
        return self.log[start:]

    def call(self, method, path, token=TOKEN):
        return requests.request(
            method,
            f"http://127.0.0.1:{self.http_port}/api/v1/{path}",
            headers={"Authorization": f"Bearer {token}"},
            proxies={"http": ""},
            timeout=PATIENCE_S,
        )


class Peer:
    """It answers only while a test has it `serve`."""

    def __init__(self, port, tls=None):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        if tls:
            self.socket = tls.wrap_socket(self.socket)
        self.address = "{}:{}".format(*self.socket.getsockname())
        self.send = self.socket.sendall
        self.dpid = None
        self.kinds = []
        self._stream = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stream.close()
        self.socket.close()

    def read(self):
        """The next message, or nothing when the controller has closed the connection."""
        with contextlib.suppress(ConnectionError):
            if head := self._stream.read(8):
                self.kinds.append(head[1])
                return head + self._stream.read(unpack("!H", head[2:4])[0] - 8)
        return b""

    def serve(self, until=lambda _: False):
        """Answer as an empty switch. Say whether a message fitted `until` before the end came."""
        while data := self.read():
            kind, xid = data[1], unpack("!I", data[4:8])[0]
            with contextlib.suppress(ConnectionError):
                if kind in (2, 20):
                    self.send(sm.message(kind + 1, xid=xid))
                elif kind == 5:
                    self.send(sm.features(self.dpid, xid))
                elif kind == 18:
                    self.send(sm.multipart(data[9], sm.port(1) * (data[9] == 13), xid))
            if until(data):
                return True
        return False

    def join(self, dpid, hello=None):
        """Say whether the controller comes to write a rule."""
        self.dpid = dpid
        self.send(hello or sm.hello())
        return self.serve(until=lambda data: data[1] == 14)

    def is_served(self):
        self.send(sm.message(2, b"still there?"))
        return self.serve(until=lambda data: data.endswith(b"still there?"))
