"""Start a helper process of the controller."""

import os
import socket
import subprocess
import sys


def start_child(module: str, *arguments: str) -> tuple[subprocess.Popen[bytes], socket.socket]:
    """It finds the modules that we do. Its standard input is the other end of the socket."""
    ours, theirs = socket.socketpair()
    try:
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-m", f"controller_apps.{module}", *arguments],
                stdin=theirs.fileno(),
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # Ctrl-C is for the controller
            )
    except OSError:
        ours.close()
        raise
    return process, ours
