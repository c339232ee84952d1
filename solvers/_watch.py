"""What every long solve shares: a time limit, Ctrl-C, and reports of progress."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from netmodel import InputError

DEFAULT_TIME_LIMIT_S = 45.0

_T = TypeVar("_T")


class Infeasible(Exception):
    """The input is sound, but no plan meets it, or the method found none. The message says why."""


@dataclass(frozen=True)
class Progress:
    """The best value of `figure` so far, and one that no plan can beat. Either may be unknown."""

    figure: str
    best: float | None
    bound: float | None


Listener = Callable[[Progress], None]


class Watch:
    """Methods ask it whether to go on, and tell it what they have found."""

    def __init__(self, time_limit_s: float = math.inf, listener: Listener | None = None) -> None:
        if not time_limit_s >= 0:
            raise InputError(f"the time limit should be 0 or more, not {time_limit_s}")
        self._started = time.monotonic()
        self._deadline = self._started + time_limit_s
        self._listener = listener
        self._root = self
        self._interrupted = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        return not self.seconds_left

    @property
    def interrupted(self) -> bool:
        return self._root._interrupted

    def share(self, fraction: float, *, quiet: bool = False) -> "Watch":
        """A watch for a part of the time that is left."""
        return self.anew(self.seconds_left * fraction if fraction else 0.0, quiet=quiet)

    def anew(self, time_limit_s: float, *, quiet: bool = False) -> "Watch":
        """A watch with a time limit of its own. Ctrl-C stops both."""
        part = Watch(time_limit_s, None if quiet else self._listener)
        part._root = self._root
        return part

    def spread(
        self, items: Sequence[_T], each_s: float, total_s: float | None
    ) -> Iterator[tuple[_T, "Watch"]]:
        """A watch for each item: of `each_s`, or a fair share of `total_s` while any is left."""
        whole = self.anew(math.inf if total_s is None else total_s, quiet=total_s is not None)
        for done, item in enumerate(items):
            if whole.expired:
                return
            fair_s = whole.seconds_left / (len(items) - done)
            yield item, whole.anew(each_s if total_s is None else fair_s)

    def report(self, figure: str, best: float, bound: float) -> None:
        if self._listener:
            known = (value if math.isfinite(value) else None for value in (best, bound))
            self._listener(Progress(figure, *known))

    @contextmanager
    def stopping_on_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C counts as the end of time. The second raises as usual."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            self._root._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def check_at_least(name: str, value: float, least: float = 0.0) -> None:
    if not least <= value < math.inf:
        raise InputError(f"{name} should be {least:g} or more, not {value:g}")
