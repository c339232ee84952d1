"""Hand slow solves to a process of their own: eventlet would not interrupt them."""

import contextlib
import pickle
import socket
import subprocess
from collections.abc import Callable

from controller_apps._child import start_child
from controller_apps._core.context import log
from controller_apps._core.messages import Solve, Solved, SolverEvent, SolverReady
from controller_apps._openflow.framework import hub

_RETRY_S = 1.0


class SolverProcess:
    """Starts the process again if it dies. The process ends when our end of its socket closes.

    Without a `method` there is no process.
    """

    def __init__(self, method: str | None, post: Callable[[SolverEvent], None]) -> None:
        self._method: str | None = None
        self._post = post
        self._jobs = hub.Queue()
        self._process: subprocess.Popen[bytes] | None = None
        self._supervised = False
        self._ready = False
        self._unanswered = 0
        self._forgotten = 0
        self.use(method)

    def use(self, method: str | None) -> None:
        """Another method gets a new process, which has warmed up for it."""
        if method == self._method:
            return
        self._method = method
        if self._process:
            self._process.kill()
        if method and not self._supervised:
            self._supervised = True
            hub.spawn(self._supervise)

    def forget_jobs(self) -> None:
        """For a new logic, which must get no answer to the old one's questions."""
        self._forgotten = self._unanswered
        self._post(SolverReady(self._ready))

    def submit(self, job: Solve) -> None:
        if self._ready:
            self._unanswered += 1
            self._jobs.put(job)
        else:  # the logic has yet to hear of that
            self._post(Solved(None))

    def _supervise(self) -> None:
        self._post(SolverReady(False))
        while method := self._method:
            try:
                was_ready = self._run(method)
            except OSError as error:
                log.warning("the solver's process cannot start: %s", error.strerror)
                was_ready = False
            if not was_ready:  # a process that cannot start must not take a core by trying
                hub.sleep(_RETRY_S)
        self._supervised = False

    def _run(self, method: str) -> bool:
        """Until the process ends. Say whether it became ready."""
        process, ours = start_child("_solver_main", method)
        with ours:
            self._process = process
            log.info("the solver is starting")
            sender = hub.spawn(self._send, ours)
            self._listen(ours)
            was_ready = self._ready
            self._give_up()
            hub.kill(sender)
        process.kill()
        status = process.wait()
        if method == self._method:
            log.warning("the solver's process ended with status %d", status)
        return was_ready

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
                self._answer(answer)

    def _answer(self, answer: Solved) -> None:
        self._unanswered -= 1
        if self._forgotten:
            self._forgotten -= 1
        else:
            self._post(answer)

    def _give_up(self) -> None:
        self._ready, self._jobs = False, hub.Queue()
        self._post(SolverReady(False))
        while self._unanswered:
            self._answer(Solved(None))
