"""Tell the SIGHUP of a terminal that has closed from an operator's."""

import contextlib
import os
import signal

_LOOK_S = 2.0


class Terminal:
    """Make this before SIGHUP gets a handler: under `nohup` the terminal does not count."""

    def __init__(self) -> None:
        self._descriptor: int | None = None
        self._look_at = 0.0
        self._was_closed = False
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            with contextlib.suppress(OSError):
                self._descriptor = os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK)

    @property
    def has_closed(self) -> bool:
        if self._descriptor is None:
            return False
        try:
            os.tcgetpgrp(self._descriptor)
        except OSError:
            return True
        return False

    def advance(self, now: float) -> None:
        """Forget a terminal that closed without a signal, as it does for a disowned job."""
        if self._descriptor is not None and now >= self._look_at:
            self._look_at = now + _LOOK_S
            if self._was_closed:
                os.close(self._descriptor)
                self._descriptor = None
            self._was_closed = self.has_closed
