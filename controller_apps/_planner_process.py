"""Run planners in other processes, so that forwarding never waits for one."""

import contextlib
import pickle
import socket

from controller_apps._child import start_child
from controller_apps._core.context import log
from controller_apps._openflow.framework import hub
from controller_apps._planning.job import Answer, Job
from netmodel.shared import where

_RETRY_S = 1.0


class PlannerProcess:
    """The process is started by `prepare`, and again if it dies. It ends with the controller."""

    def __init__(self) -> None:
        self._orders: socket.socket | None = None
        self._supervised = False

    @property
    def is_ready(self) -> bool:
        return self._orders is not None

    def prepare(self) -> None:
        if not self._supervised:
            self._supervised = True
            hub.spawn(self._supervise)

    def start(self, job: Job) -> "_Call | None":
        with contextlib.suppress(OSError):
            return _Call(self._orders, job) if self._orders else None
        return None

    def _supervise(self) -> None:
        while True:
            try:
                process, orders = start_child("_planner_main")
            except OSError as error:
                log.warning("the planners' process cannot start: %s", error.strerror)
            else:
                with orders, contextlib.suppress(OSError):
                    while orders.recv(1):
                        self._orders = orders
                        log.info("the planners are ready")
                self._orders = None
                process.kill()
                log.warning("the planners' process ended with status %d", process.wait())
            hub.sleep(_RETRY_S)


class _Call:
    def __init__(self, orders: socket.socket, job: Job) -> None:
        self.answer: Answer | None = None
        self._connection, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(orders, [b"?"], [theirs.fileno()])
        self._thread = hub.spawn(self._talk, job)

    def cancel(self) -> None:
        hub.kill(self._thread)
        self._connection.close()

    def _talk(self, job: Job) -> None:
        try:
            self._connection.sendall(pickle.dumps(job))
            with self._connection.makefile("rb") as answers:
                self.answer = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.answer = Answer(error="its process died")
        except Exception as error:
            self.answer = Answer(error=f"it cannot be sent to another process {where(error)}")
