"""Hand slow solves to a process of their own: eventlet would not interrupt them."""

import logging
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable

from controller_apps._core.messages import Solve, Solved
from controller_apps._openflow.framework import hub


class SolverProcess:
    """Starts the process again if it dies. The process ends when our end of its socket closes."""

    def __init__(self, on_solved: Callable[[Solved], None]) -> None:
        self._on_solved = on_solved
        self._jobs = hub.Queue()
        hub.spawn(self._supervise)

    def submit(self, job: Solve) -> None:
        self._jobs.put(job)

    def _supervise(self) -> None:
        while True:
            ours, theirs = socket.socketpair()
            with ours, theirs:
                process = subprocess.Popen(
                    [sys.executable, "-m", "controller_apps._solver_main"],
                    stdin=theirs.fileno(),
                    start_new_session=True,  # Ctrl-C is for the controller
                )
                theirs.close()
                self._converse(ours)
            process.kill()
            status = process.wait()
            logging.getLogger("signalbox").warning(
                "the solver's process ended with status %d", status
            )
            self._on_solved(Solved(None))

    def _converse(self, connection: socket.socket) -> None:
        with connection.makefile("rb") as answers:
            while True:
                try:
                    connection.sendall(pickle.dumps(self._jobs.get()))
                    self._on_solved(pickle.load(answers))
                except (OSError, EOFError, pickle.UnpicklingError):
                    return
