"""The members of an etcd cluster, on the sandbox's loopback."""

import subprocess
from collections.abc import Sequence

from emulation._machine import EmulationError
from emulation._sandbox import SCRATCH, favour

_FIRST_PORT = 2379


class Etcd:
    """Members are numbered from 1. One that starts again has kept its data."""

    def __init__(self, size: int, scheme: str = "http", flags: Sequence[str] = ()) -> None:
        self.urls = [f"{scheme}://127.0.0.1:{_FIRST_PORT + 2 * n}" for n in range(size)]
        self._peers = [f"http://127.0.0.1:{_FIRST_PORT + 2 * n + 1}" for n in range(size)]
        self._flags = flags
        self._processes: dict[int, subprocess.Popen[bytes]] = {}

    def start(self, *numbers: int) -> None:
        everyone = ",".join(f"etcd{n}={url}" for n, url in enumerate(self._peers, start=1))
        for number in set(numbers or range(1, len(self.urls) + 1)) - self._processes.keys():
            url, peer = self.urls[number - 1], self._peers[number - 1]
            flags = f"""--name etcd{number} --data-dir {SCRATCH}/etcd{number}
                --listen-client-urls {url} --advertise-client-urls {url}
                --listen-peer-urls {peer} --initial-advertise-peer-urls {peer}
                --initial-cluster {everyone} --auto-compaction-retention 5m"""
            with (SCRATCH / f"etcd{number}.log").open("ab") as log:
                self._processes[number] = subprocess.Popen(
                    ["etcd", *flags.split(), *self._flags],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            favour(self._processes[number].pid)

    def kill(self, *numbers: int) -> None:
        for number in numbers or list(self._processes):
            if process := self._processes.pop(number, None):
                process.kill()
                process.wait()

    def check(self) -> None:
        for number, process in self._processes.items():
            if process.poll() is not None:
                log = (SCRATCH / f"etcd{number}.log").read_text().strip()
                raise EmulationError(f"etcd member {number} ended: {log.splitlines()[-1]}")
