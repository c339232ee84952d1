"""Prepare a testbed's switches for heavy traffic, and find out whether the machine kept up."""

import contextlib
import ctypes
import os
import socket
import struct
import time
from collections.abc import Iterator
from pathlib import Path

from emulation._delivery import Strain
from emulation._testbed import Testbed
from emulation._traffic import reserve

_PIDFD_GETFD = 438  # Linux 5.6
_SO_SNDBUFFORCE = 32
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_libc = ctypes.CDLL(None)


def _packet_sockets(pid: int) -> Iterator[socket.socket]:
    """Those of a switch's daemon, which is our child. An old kernel gives none."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        rows = Path(f"/proc/{pid}/net/packet").read_text().splitlines()[1:]
        wanted = {f"socket:[{row.split()[-1]}]" for row in rows}
        stack.callback(os.close, process := os.pidfd_open(pid))
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                if str(entry.readlink()) in wanted:
                    copy = _libc.syscall(_PIDFD_GETFD, process, int(entry.name), 0)
                    if copy >= 0:
                        yield stack.enter_context(socket.socket(fileno=copy))


class Gauge:
    """It measures from when it is made."""

    def __init__(self, bed: Testbed) -> None:
        self._bed = bed
        self._widened: set[int] = set()
        self.widen_buffers()
        self._dropped_by_switches()
        self._unread = self._dropped_by_relays()
        self._busy_s = self._read_busy_s()

    def widen_buffers(self) -> None:
        """Call this now and then, for switches that have started again.

        A switch sends on all ports through one socket, whose buffer also holds what waits in their
        queues. At the usual size, one full link would lose packets on the switch's other links.
        """
        for pid in {x.daemon_pid for x in self._bed.switches.values()} - self._widened:
            for opened in _packet_sockets(pid) if pid else ():
                reserve(opened, 1 << 20)
                if pid and not opened.getsockname()[0]:  # it opens this one for its first packet
                    opened.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, 1 << 28)
                    self._widened.add(pid)

    def read(self) -> Strain:
        busy_s = {key: s - self._busy_s.get(key, 0.0) for key, s in self._read_busy_s().items()}
        (busiest, _), most_s = max(busy_s.items(), key=lambda item: item[1])
        dropped = self._dropped_by_switches() + self._dropped_by_relays() - self._unread
        return Strain(dropped, busiest, most_s)

    def _dropped_by_switches(self) -> int:
        """Since the last call."""
        pids = (switch.daemon_pid for switch in self._bed.switches.values())
        sockets = (opened for pid in pids if pid for opened in _packet_sockets(pid))
        counts = (opened.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8) for opened in sockets)
        return sum(struct.unpack("II", count)[1] for count in counts)

    def _dropped_by_relays(self) -> int:
        sent = self._bed.sent()
        return sum(end.dropped for cable, ends in sent.items() if cable.wire for end in ends)

    def _read_busy_s(self) -> dict[tuple[str, int | None], float]:
        """How long each process has run or waited for a core, and the mean core has run."""
        processes = [(f"switch {name}", x.daemon_pid) for name, x in self._bed.switches.items()]
        processes += [("a relay", x.pid) for x in self._bed.relays.processes]
        idle_ticks = sum(map(int, Path("/proc/stat").read_text().split()[4:6]))
        idle_s = idle_ticks / os.sysconf("SC_CLK_TCK")
        found: dict[tuple[str, int | None], float] = {
            ("the machine", None): time.monotonic() - idle_s / (os.cpu_count() or 1)
        }
        for name, pid in processes:
            with contextlib.suppress(OSError):
                running, waiting, _ = Path(f"/proc/{pid}/schedstat").read_text().split()
                found[name, pid] = (int(running) + int(waiting)) / 1e9
        return found
