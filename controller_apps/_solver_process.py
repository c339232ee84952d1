"""Hand slow solves to a process of their own: eventlet would not interrupt them."""

import contextlib
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable

from controller_apps._core.context import log
from controller_apps._core.messages import Solve, Solved, SolverEvent, SolverReady
from controller_apps._openflow.framework import hub

_RETRY_S = 1.0


class SolverProcess:
    """Starts the process again if it dies. The process ends when our end of its socket closes."""

    def __init__(self, method: str, post: Callable[[SolverEvent], None]) -> None:
        self._command = [sys.executable, "-m", "controller_apps._solver_main", method]
        self._post = post
        self._jobs = hub.Queue()
        self._ready = False
        self._unanswered = 0
        hub.spawn(self._supervise)

    def submit(self, job: Solve) -> None:
        if self._ready:
            self._unanswered += 1
            self._jobs.put(job)
        else:  # the logic has yet to hear of that
            self._post(Solved(None))

    def _supervise(self) -> None:
        self._post(SolverReady(False))
        while True:
            ours, theirs = socket.socketpair()
            with ours, theirs:
                process = subprocess.Popen(
                    self._command,
                    stdin=theirs.fileno(),
                    start_new_session=True,  # Ctrl-C is for the controller
                )
                log.info("the solver is starting")
                theirs.close()
                sender = hub.spawn(self._send, ours)
                self._listen(ours)
                was_ready = self._ready
                self._give_up()
                hub.kill(sender)
            process.kill()
            log.warning("the solver's process ended with status %d", process.wait())
            if not was_ready:  # a process that cannot start must not take a core by trying
                hub.sleep(_RETRY_S)

    def _send(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection.sendall(pickle.dumps(self._jobs.get()))

    def _listen(self, connection: socket.socket) -> None:
        """Until the process ends. Listening between jobs too, we notice that before a flow does."""
        ended = contextlib.suppress(OSError, EOFError, pickle.UnpicklingError)
        with ended, connection.makefile("rb") as answers:
            ready = pickle.load(answers)
            self._ready = True
            self._post(ready)
            log.info("the solver is ready")
            while True:
                answer = pickle.load(answers)
                if isinstance(answer, str):
                    log.warning("%s", answer)
                    answer = Solved(None)
                self._unanswered -= 1
                self._post(answer)

    def _give_up(self) -> None:
        self._ready, self._jobs = False, hub.Queue()
        self._post(SolverReady(False))
        for _ in range(self._unanswered):
            self._post(Solved(None))
        self._unanswered = 0
