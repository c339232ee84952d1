"""The planners' process. Over its standard input, a socket, it is handed a socket for each job.

Each job runs in a fork, so it starts at once, waits for no other, and can be killed. That is done
when the controller closes the job's socket.
"""

import contextlib
import os
import pickle
import select
import signal
import socket
from pathlib import Path
from typing import NoReturn

import solvers.replan  # noqa: F401 - once, for all the forks
from controller_apps._planning.job import Answer
from netmodel.shared import where

_NICENESS = 10
_REAP_MS = 200


def main() -> None:
    _give_way()
    orders, poller = socket.socket(fileno=0), select.poll()
    orders.setblocking(True)
    poller.register(orders, select.POLLIN)
    jobs: dict[int, int] = {}  # the process of each socket

    def end(connection: int) -> None:
        os.killpg(pid := jobs.pop(connection), signal.SIGKILL)
        os.waitpid(pid, 0)
        poller.unregister(connection)
        os.close(connection)

    with contextlib.suppress(ConnectionError):
        orders.sendall(b"!")
        while True:
            heard = dict(poller.poll(_REAP_MS if jobs else None))
            for connection in [x for x, pid in jobs.items() if x in heard or _has_ended(pid)]:
                end(connection)
            if orders.fileno() in heard:
                if not (handed := socket.recv_fds(orders, 1, 1)[1]):
                    break
                jobs[handed[0]] = _fork(handed[0], [orders.fileno(), *jobs])
                poller.register(handed[0], select.POLLHUP)
    for connection in list(jobs):
        end(connection)


def _give_way() -> None:
    """Where the kernel shares time between sessions first, the session's priority counts too."""
    os.nice(_NICENESS + max(0, -os.nice(0)))
    with contextlib.suppress(OSError):
        Path("/proc/self/autogroup").write_text(str(_NICENESS))


def _has_ended(pid: int) -> bool:
    return bool(os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT))


def _fork(connection: int, others: list[int]) -> int:
    """In a group of its own, so that a solver's process ends with it."""
    if (pid := os.fork()) == 0:
        _serve(connection, others)
    os.setpgid(pid, pid)
    return pid


def _serve(handed: int, others: list[int]) -> NoReturn:
    try:
        nothing = os.open(os.devnull, os.O_RDONLY)
        for other in others:
            os.dup2(nothing, other)
        connection = socket.socket(fileno=handed)
        connection.setblocking(True)
        try:
            answer = pickle.load(connection.makefile("rb")).run()
        except Exception as error:
            answer = Answer(error=f"it cannot be loaded {where(error)}")
        connection.sendall(pickle.dumps(answer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
