"""Call a function in a new process with network, mount and process namespaces of its own.

That process is number 1 in its namespace, so when it ends the kernel ends all that it started,
and their interfaces and mounts go with them. It ends when the pipe from its caller closes, which
happens however the caller dies. Nothing needs cleaning up, so nothing can be left behind.
"""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from emulation._machine import UNSHARE, EmulationError, search_path
from netmodel import InputError

# On a tmpfs that only the sandbox sees.
SCRATCH = Path("/run/signalbox")

_T = TypeVar("_T")
Notify = Callable[[str], None]

# Any more, and the scheduler gives the process a core to itself and crowds the switches together.
_FAVOUR = -5

_BOOT = "import sys; sys.path[:] = sys.argv[2:]; from emulation._sandbox import serve; serve()"


def call(
    function: Callable[[Notify], _T],
    *,
    on_notice: Notify = lambda _: None,
    interactive: bool = False,
    share: Sequence[int] = (),
) -> _T:
    """Return `function(notify)`, which must pickle. Its notices reach `on_notice` as they come.

    An interactive function gets our terminal, Ctrl-C included, once it has called `take_terminal`.
    It inherits the descriptors in `share`.
    """
    ours, theirs = Pipe()
    with ours, theirs:
        process = subprocess.Popen(
            [*UNSHARE, sys.executable, "-c", _BOOT, str(theirs.fileno()), *sys.path],
            pass_fds=[theirs.fileno(), *share],
            env={**os.environ, "PATH": search_path()},
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=None if interactive else 2,
            start_new_session=not interactive,
        )
        theirs.close()
        try:
            ours.send(function)
            return _await_result(ours, on_notice)  # type: ignore[no-any-return]
        finally:
            ours.close()
            process.wait()


def _await_result(pipe: Connection, on_notice: Notify) -> Any:
    shares_terminal, settled = False, None
    while True:
        try:
            kind, value = pipe.recv()
        except KeyboardInterrupt:
            if shares_terminal:
                continue
            if settled is not None:
                return settled
            raise
        except (EOFError, OSError):
            raise EmulationError(
                "the emulator was killed; is this machine out of memory?"
            ) from None
        if kind == "notice":
            on_notice(value)
        elif kind == "terminal":
            shares_terminal = True
        elif kind == "settled":
            settled = value
        elif kind == "error":
            raise value
        else:
            return value


# The rest runs inside.

_caller: Connection | None = None


def take_terminal() -> None:
    """From now on Ctrl-C interrupts the function, and no longer ends the sandbox."""
    if _caller:
        _caller.send(("terminal", None))
    signal.signal(signal.SIGINT, signal.default_int_handler)


def settle(result: object) -> None:
    """From now on Ctrl-C ends the sandbox with this result."""
    if _caller:
        _caller.send(("settled", result))


def serve() -> NoReturn:
    global _caller
    signal.signal(signal.SIGINT, lambda *_: None)  # the caller decides what it means
    pipe = _caller = Connection(int(sys.argv[1]))
    os.set_inheritable(pipe.fileno(), False)
    try:
        try:
            function = pipe.recv()
            threading.Thread(target=_end_with, args=(pipe,), daemon=True).start()
            _furnish()
            outcome = ("result", function(lambda text: pipe.send(("notice", text))))
        except (EmulationError, InputError) as error:
            outcome = ("error", error)
        except Exception:
            outcome = ("error", RuntimeError(f"in the sandbox:\n{traceback.format_exc()}"))
        sys.stdout.flush()
        pipe.send(outcome)
    finally:
        os._exit(0)


def _end_with(pipe: Connection) -> NoReturn:
    try:
        pipe.poll(None)  # the caller sends nothing more, so only its end wakes us
    finally:
        os._exit(0)


def _furnish() -> None:
    run("mount", "-t", "sysfs", "sysfs", "/sys")
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    run("ip", "link", "set", "lo", "up")
    SCRATCH.mkdir()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))


def run(*command: str | Path, stdin: str = "") -> str:
    """Run a program that is expected to succeed, and return its output."""
    done = subprocess.run(command, input=stdin, capture_output=True, text=True)
    if done.returncode:
        raise EmulationError(f"{' '.join(map(str, command))} failed: {done.stderr.strip()}")
    return done.stdout


def favour(pid: int) -> None:
    """Let a process that leads a session run ahead of the switches, if we may.

    Dozens of busy switches share this machine's cores. A real controller would
    not wait its turn among them.
    """
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, _FAVOUR)
        # Where the kernel shares time between sessions first, the session's priority counts.
        Path(f"/proc/{pid}/autogroup").write_text(str(_FAVOUR))


def favour_thread() -> None:
    """The same for the calling thread, within its session."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _FAVOUR)
