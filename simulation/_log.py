"""The log of simulated controllers: stamped with simulated time, and kept from the caller's."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from controller_apps.shared import log


class Log(logging.Handler):
    """As in the emulator, what a controller announces tells us when it is ready."""

    def __init__(self, file: TextIO | None) -> None:
        super().__init__()
        self.speaker: Callable[[], tuple[float, str]] = lambda: (0.0, "")  # the time, and who
        self._file = file
        self._latest: dict[str, dict[str, tuple[object, ...]]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        now, member = self.speaker()
        if isinstance(record.args, tuple):
            self._latest.setdefault(member, {})[str(record.msg)] = record.args
        if self._file:
            self._file.write(f"{now:.3f} {f'{member}: ' * bool(member)}{self.format(record)}\n")

    def numbers(self, member: str, start: str) -> tuple[int, ...]:
        """Those in a member's latest message whose format has this start."""
        found = (x for text, x in self._latest.get(member, {}).items() if text.startswith(start))
        return tuple(x for x in next(found, ()) if isinstance(x, int))

    def forget(self, member: str) -> None:
        self._latest.pop(member, None)

    @contextmanager
    def installed(self) -> Iterator["Log"]:
        handlers, level, propagate = log.handlers, log.level, log.propagate
        log.handlers, log.propagate = [self], False
        log.setLevel(logging.INFO)
        try:
            yield self
        finally:
            log.handlers, log.propagate = handlers, propagate
            log.setLevel(level)
