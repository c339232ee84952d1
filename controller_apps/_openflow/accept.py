"""A listening socket that outlasts the errors of `accept`, such as having no file descriptor."""

import errno
import time
from typing import Any

from controller_apps._core.context import log
from controller_apps._core.timing import RateLimit
from controller_apps._openflow.framework import hub

_RETRY_S = 0.1
_CLOSED = (errno.EBADF, errno.EINVAL, errno.ENOTSOCK)
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class PatientListener:
    """The frameworks' servers and eventlet's end at the first error. Peers wait in the backlog."""

    def __init__(self, listener: Any, where: str) -> None:
        self._listener = listener
        self._where = where
        self._complaints: RateLimit[None] = RateLimit(per_second=1 / 60, burst=1)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._listener, name)

    def accept(self) -> Any:
        while True:
            try:
                return self._listener.accept()
            except OSError as error:
                if self._listener.fileno() < 0 or error.errno in _CLOSED:
                    raise
                is_shortage = error.errno in _SHORTAGES  # any other error is one peer's own
                if is_shortage and self._complaints.allow(None, time.monotonic()):
                    advice = "; raise `ulimit -n`" if error.errno == errno.EMFILE else ""
                    log.warning(
                        "connections to %s must wait: %s%s", self._where, error.strerror, advice
                    )
                hub.sleep(_RETRY_S if is_shortage else 0)
