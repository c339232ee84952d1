"""The latest log entries that an operator should see."""

import logging
from collections import deque
from itertools import count

from controller_apps._api.shapes import Alert

_KEPT = 500
_MAX_LENGTH = 500


class AlertLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.recent: deque[Alert] = deque(maxlen=_KEPT)
        self._ids = count(1)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING or hasattr(record, "notable"):
            text = record.getMessage()[:_MAX_LENGTH]
            self.recent.append(
                Alert(next(self._ids), round(record.created, 3), record.levelname.lower(), text)
            )
