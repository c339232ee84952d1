"""Serve the API on green threads, beside the switches' connections."""

import contextlib
import errno
import logging
import socket
from typing import Any

from eventlet import tpool, wsgi

from controller_apps._api.app import make_app
from controller_apps._api.live import Live
from controller_apps._core.context import log
from controller_apps._openflow.accept import PatientListener
from controller_apps._openflow.framework import hub
from controller_apps._tls import load_identity, server_context
from netmodel import InputError
from netmodel.shared import HTTP_PORT, HttpSettings

_MAX_CONNECTIONS = 128
_TIMEOUT_S = 10


class _Protocol(wsgi.HttpProtocol):  # type: ignore[misc]
    def handle(self) -> None:
        """A client that fails its handshake, or stalls, is not worth a traceback."""
        with contextlib.suppress(OSError):
            super().handle()


class Server:
    """Raises `InputError` if the settings cannot be followed."""

    def __init__(self, live: Live) -> None:
        self._live = live
        self._app = make_app(live, _apart)
        http = live.settings.http
        tls = self._tls = server_context(http.cert, http.key) if http.cert and http.key else None
        listener, where = _listen(http)
        if listener is None:
            return
        log.addHandler(live.alerts)
        log.info("the live page and the API are at http%s://%s/", "s" if tls else "", where)
        tpool.setup()  # it needs file descriptors, and after a failure it never tries again
        secured = tls.wrap_socket(listener, server_side=True) if tls else listener
        hub.spawn(_run, PatientListener(secured, where), lambda *request: self._app(*request))

    def renew(self) -> None:
        """Read the token and the certificate again."""
        http = self._live.settings.http
        try:
            self._app = make_app(self._live, _apart)
            if self._tls and http.cert and http.key:
                load_identity(self._tls, http.cert, http.key)
        except InputError as error:
            log.error("the API's token or certificate was not renewed: %s", error)


def _listen(settings: HttpSettings) -> tuple[socket.socket | None, str]:
    """No socket if the usual port is taken, and the settings ask for no other."""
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
        return None, where
    return listener, where


def _run(listener: PatientListener, app: Any) -> None:
    quiet = logging.getLogger("signalbox.http")
    quiet.setLevel(logging.WARNING)
    wsgi.server(
        listener,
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
