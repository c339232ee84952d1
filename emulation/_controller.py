"""The controller under test, as a process of its own."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulation._machine import EmulationError
from emulation._nodes import CONTROLLER_IP, OPENFLOW_PORT
from emulation._sandbox import SCRATCH, favour

FABRIC = ("controller_apps.fabric",)


class ControllerProcess:
    """`ryu-manager` with the given apps and flags. Its log tells us when it is ready."""

    def __init__(
        self, settings: Mapping[str, Any], arguments: Sequence[str], log: Path | None
    ) -> None:
        self._arguments = arguments
        self._settings = SCRATCH / "settings.json"
        self._settings.write_text(json.dumps(settings))
        self._log = log or SCRATCH / "controller.log"
        self._log.touch()
        self._log_start = self._log.stat().st_size  # a user's file is appended to
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def log(self) -> str:
        return self._log.read_bytes()[self._log_start :].decode(errors="replace")

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        if self._process:
            return
        # By module: installing Ryu after us would have replaced our `ryu-manager` script.
        command = [sys.executable, "-m", "controller_apps._manager"]
        flags = [f"--ofp-listen-host={CONTROLLER_IP}", f"--ofp-tcp-listen-port={OPENFLOW_PORT}"]
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                [*command, *flags, *self._arguments],
                env={**os.environ, "SIGNALBOX_CONFIG": str(self._settings)},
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
            self._process = None

    def check(self) -> None:
        if self._process and self._process.poll() is not None:
            last = self.log.strip().rpartition("\n")[2]
            raise EmulationError(f"the controller ended: {last}")

    def is_listening(self) -> bool:
        return "listening on" in self.log

    def topology(self) -> tuple[int, int]:
        """The numbers of switches and links that the controller last announced."""
        found = re.findall(r" topology: (\d+) switches, (\d+) links$", self.log, re.MULTILINE)
        return (int(found[-1][0]), int(found[-1][1])) if found else (0, 0)
