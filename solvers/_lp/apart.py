"""Run a solver in a copy of this process, which can be stopped whatever it is doing.

HiGHS looks at the clock only now and then, not at all in parts of its presolve, and never at its
memory. A thread cannot be stopped, nor its memory taken back. A fork can, and it has the program
already, so starting one takes milliseconds.
"""

import gc
import os
import pickle
import selectors
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from solvers._watch import Watch

# Takes the kind of a message, and its content.
Send = Callable[[str, Any], None]

# The copy's memory includes what it shares with this process. It is checked only every `_POLL_S`,
# so this stays well below 2 GB.
MAX_MB = 1700
# What a solver may add to a process that is large for reasons of its own.
_LEAST_MB = 300
_POLL_S = 0.02
_HEADER_BYTES = 8
_DONE, _FAILED = "done", "failed"


def run_apart(work: Callable[[Send], None], receive: Send, watch: Watch, grace_s: float) -> None:
    """`receive` gets all that `work` sends before it ends, or is stopped. Its errors are raised.

    It is stopped `grace_s` after the watch expires, or when memory runs short. Where the system
    cannot fork, `work` runs here and must stop by itself.
    """
    parent, (inlet, outlet) = os.getpid(), os.pipe()
    try:
        child = os.fork()
    except (AttributeError, OSError):
        os.close(inlet)
        os.close(outlet)
        work(receive)
        return
    if not child:
        _serve(work, outlet, parent)
    try:
        os.close(outlet)
        _listen(child, inlet, receive, watch, grace_s)
    finally:
        _signal(child, signal.SIGKILL)
        os.close(inlet)
        with suppress(ChildProcessError):
            os.waitpid(child, 0)


def _signal(child: int, number: int) -> None:
    """Also to the programs that it has started, once it leads a group of its own."""
    with suppress(ProcessLookupError, PermissionError):
        try:
            os.killpg(child, number)
        except ProcessLookupError:
            os.kill(child, number)


def _listen(child: int, inlet: int, receive: Send, watch: Watch, grace_s: float) -> None:
    pending, stop_at = bytearray(), None
    with selectors.DefaultSelector() as selector:
        selector.register(inlet, selectors.EVENT_READ)
        while stop_at is None or time.monotonic() < stop_at:
            if stop_at is None and watch.expired:
                stop_at = time.monotonic() + grace_s
                if watch.interrupted:
                    _signal(child, signal.SIGINT)
            if not selector.select(_POLL_S):
                continue
            if not (chunk := os.read(inlet, 1 << 20)):
                return
            pending += chunk
            while message := _take(pending):
                kind, content = message
                if kind == _DONE:
                    return
                if kind == _FAILED:
                    raise content
                receive(kind, content)


def _take(pending: bytearray) -> tuple[str, Any] | None:
    """Remove the first message, if all of it has come."""
    end = _HEADER_BYTES + int.from_bytes(pending[:_HEADER_BYTES], "little")
    if len(pending) < end:
        return None
    message: tuple[str, Any] = pickle.loads(pending[_HEADER_BYTES:end])
    del pending[:end]
    return message


def _serve(work: Callable[[Send], None], outlet: int, parent: int) -> NoReturn:
    """The copy's whole life. It must never return into the caller's code."""
    try:
        os.setpgid(0, 0)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, lambda *_: None)  # ignoring it would pass on to its programs
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        gc.freeze()  # the caller's garbage is not ours to finalise
        os.closerange(3, outlet)
        os.closerange(outlet + 1, 1 << 16)
        most_mb = max(MAX_MB, _peak_mb() + _LEAST_MB)
        # A new thread, because HiGHS's helpers belong to the thread that called it, and a fork
        # has lost those of the old one.
        worker = threading.Thread(target=_report, args=(work, outlet), daemon=True)
        worker.start()
        while worker.is_alive() and os.getppid() == parent and _peak_mb() < most_mb:
            worker.join(_POLL_S)
        _signal(os.getpid(), signal.SIGKILL)
    finally:
        os._exit(1)


def _report(work: Callable[[Send], None], outlet: int) -> None:
    lock = threading.Lock()

    def send(kind: str, content: Any) -> None:
        data = pickle.dumps((kind, content))
        left = memoryview(len(data).to_bytes(_HEADER_BYTES, "little") + data)
        with lock, suppress(BrokenPipeError):
            while left:
                left = left[os.write(outlet, left) :]

    try:
        with suppress(MemoryError):
            work(send)
    except Exception as error:
        send(_FAILED, error)
    send(_DONE, None)


def _peak_mb() -> float:
    import resource  # only systems that fork have it

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
