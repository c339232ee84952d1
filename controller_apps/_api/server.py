"""Serve the API on green threads, beside the switches' connections."""

import contextlib
import errno
import logging
import socket
import ssl
from typing import Any

from eventlet import tpool, wsgi

from controller_apps._api.app import make_app
from controller_apps._api.live import Live
from controller_apps._core.context import log
from controller_apps._openflow.framework import hub
from controller_apps._tls import server_context
from netmodel import InputError
from netmodel.shared import HTTP_PORT

_MAX_CONNECTIONS = 128
_TIMEOUT_S = 10


class _Protocol(wsgi.HttpProtocol):  # type: ignore[misc]
    def handle(self) -> None:
        """A client that fails its handshake, or stalls, is not worth a traceback."""
        with contextlib.suppress(OSError):
            super().handle()


def serve(live: Live) -> None:
    """Raises `InputError` if the settings cannot be followed."""
    settings = live.settings.http
    app = make_app(live, _apart)
    tls = server_context(settings.cert, settings.key) if settings.cert and settings.key else None
    address = settings.host, settings.port or HTTP_PORT
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    where = ("[{}]:{}" if ":" in settings.host else "{}:{}").format(*address)
    listener = socket.socket(family)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen(_MAX_CONNECTIONS)
    except (OSError, TypeError) as error:
        listener.close()
        problem = f"cannot serve HTTP on {where}: {getattr(error, 'strerror', error)}"
        if settings.port or getattr(error, "errno", None) != errno.EADDRINUSE:
            raise InputError(f"{problem}; see `http` in the settings") from None
        log.warning("%s; running without it. Give this controller an `http.port`", problem)
        return
    log.addHandler(live.alerts)
    log.info("the live page and the API are at http%s://%s/", "s" if tls else "", where)
    hub.spawn(_run, listener, tls, app)


def _run(listener: socket.socket, tls: ssl.SSLContext | None, app: Any) -> None:
    quiet = logging.getLogger("signalbox.http")
    quiet.setLevel(logging.WARNING)
    wsgi.server(
        tls.wrap_socket(listener, server_side=True) if tls else listener,
        app,
        log=quiet,
        log_output=False,
        protocol=_Protocol,
        max_size=_MAX_CONNECTIONS,
        socket_timeout=_TIMEOUT_S,
        keepalive=False,  # or the unread body of a refused request would have to be read
        debug=False,
    )


def _apart(function: Any, *args: Any) -> Any:
    """eventlet would print an exception that leaves its thread."""

    def call() -> Any:
        try:
            return function(*args)
        except InputError as error:
            return error

    if isinstance(result := tpool.execute(call), InputError):
        raise result
    return result
