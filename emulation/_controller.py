"""A controller under test, as a process of its own."""

import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulation._machine import EmulationError
from emulation._sandbox import SCRATCH, favour
from emulation._switch import CONTROLLER_IP, OPENFLOW_PORT
from netmodel.shared import HTTP_PORT

FABRIC = ("controller_apps.fabric",)
_ESTABLISHED = "01"


class ControllerProcess:
    """`ryu-manager` with the given apps and flags. Its log tells us when it is ready.

    A first argument that is an absolute path names another manager to run in its place.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        arguments: Sequence[str],
        log: Path | None,
        number: int = 0,
        framework: str | None = None,
    ) -> None:
        self.port = OPENFLOW_PORT + number
        self.http_port = HTTP_PORT + number
        self.paused = False
        self._manager = list(arguments[:1]) if arguments[0].startswith("/") else []
        self._arguments = arguments[len(self._manager) :]
        self._variables = {"SIGNALBOX_FRAMEWORK": framework} if framework else {}
        self._settings = SCRATCH / f"settings{number}.json"
        http = {"port": self.http_port, **settings.get("http", {})}
        self._settings.write_text(json.dumps({**settings, "http": http}))
        self._log = log or SCRATCH / f"controller{number}.log"
        self._log.touch()
        self._log_start = self._log.stat().st_size  # a user's file is appended to
        self._process: subprocess.Popen[bytes] | None = None
        self._run_start = 0  # where the log of the latest process begins

    @property
    def log(self) -> str:
        return self._log.read_bytes()[self._log_start :].decode(errors="replace")

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def change(self, changes: Mapping[str, Any]) -> None:
        """Replace these keys of its settings. One that is not running reads them as it starts."""
        self._settings.write_text(json.dumps({**json.loads(self._settings.read_text()), **changes}))
        self.signal(signal.SIGHUP)

    def start(self) -> None:
        if self._process:
            return
        # By module: installing Ryu after us would have replaced our `ryu-manager` script.
        command = self._manager or [sys.executable, "-m", "controller_apps._manager"]
        flags = [f"--ofp-listen-host={CONTROLLER_IP}", f"--ofp-tcp-listen-port={self.port}"]
        self._run_start = len(self.log)
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                [*command, *flags, *self._arguments],
                env={**os.environ, **self._variables, "SIGNALBOX_CONFIG": str(self._settings)},
                cwd=SCRATCH,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        favour(self._process.pid)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process, self.paused = None, False

    def await_end(self) -> int | None:
        """Its exit status, once a signal has ended it."""
        process, self._process = self._process, None
        return process.wait() if process else None

    def pause(self, paused: bool = True) -> None:
        self.signal(signal.SIGSTOP if paused else signal.SIGCONT)
        self.paused = paused and self._process is not None

    def signal(self, number: int) -> None:
        if self._process:
            self._process.send_signal(number)

    def check(self) -> None:
        if self._process and self._process.poll() is not None:
            last = self.log.strip().rpartition("\n")[2]
            raise EmulationError(f"the controller ended: {last}")

    def is_listening(self) -> bool:
        """And its solver is ready, if it has one: earlier flows would get another method."""
        log = self.log[self._run_start :]
        solves = "the solver is starting" not in log or "the solver is ready" in log
        return bool(self._manager) or ("listening on" in log and solves)

    def connections(self) -> int:
        """How many switches are connected to it, whether or not it is their master."""
        rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines()[1:])
        return sum(row[1].endswith(f":{self.port:04X}") and row[3] == _ESTABLISHED for row in rows)

    def shared_hosts(self) -> int:
        return sum(self._last(r"shared forwarding: \d+ switches have rules for (\d+) hosts"))

    def topology(self) -> tuple[int, ...]:
        """The numbers of switches and links that the controller last announced."""
        return self._last(r"topology: (\d+) switches, (\d+) links, \d+ hosts") or (0, 0)

    def hosts(self) -> int:
        return sum(self._last(r"topology: \d+ switches, \d+ links, (\d+) hosts"))

    def matches_plan(self) -> bool:
        return self._last(r"plan: (\d+) differences from the live network") == (0,)

    def protected_flows(self) -> int:
        return sum(self._last(r"failover: (\d+) flows protected, \d+ only in part"))

    def domain(self) -> tuple[int, ...]:
        """How many switches it is the master of, and how many members it counts."""
        return self._last(r"cluster: master of (\d+) switches, among (\d+) members") or (0, 0)

    def _last(self, message: str) -> tuple[int, ...]:
        log = self.log[self._run_start :]
        found = list(re.finditer(rf"^\S+ \S+ {message}$", log, re.MULTILINE))
        return tuple(map(int, found[-1].groups())) if found else ()
