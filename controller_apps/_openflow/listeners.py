"""Mend how the frameworks listen for switches."""

import ssl
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import eventlet

from controller_apps._core.context import log
from controller_apps._core.timing import RateLimit
from controller_apps._openflow.accept import PatientListener
from controller_apps._openflow.framework import IS_RYU, cfg, hub, load
from controller_apps._tls import server_context
from netmodel import InputError
from netmodel.shared import root_cause

_HANDSHAKE_S = 10.0

Handler = Callable[[Any, Any], None]


def watch_listeners() -> list[str]:
    """Return a list that gets a message whenever a port cannot be listened on.

    Left alone, the frameworks share the port with its owner (SO_REUSEPORT), so that each of two
    controllers gets some of the switches.
    """
    listen = eventlet.listen
    errors: list[str] = []

    def listen_alone(address: Any, *args: Any, **kwargs: Any) -> Any:
        where = "{}:{}".format(*address) if isinstance(address, tuple) else address
        try:
            listener = listen(address, *args, **{**kwargs, "reuse_port": False})
        except (OSError, OverflowError) as error:
            flags = "--ofp-listen-host and --ofp-tcp-listen-port"
            if IS_RYU and address == (cfg.CONF.wsapi_host, cfg.CONF.wsapi_port):
                flags = "--wsapi-host and --wsapi-port"
            errors.append(
                f"cannot listen on {where}: {getattr(error, 'strerror', error)}; see {flags}"
            )
            raise hub.TaskExit from None
        log.info("listening on %s", where)
        return PatientListener(listener, where)

    eventlet.listen = hub.listen = listen_alone
    return errors


def take_over_tls() -> None:
    """Follow Ryu's TLS flags with a server of our own.

    Ryu's forgets its certificate after one connection. Both frameworks fall back to plain TCP in
    silence when a flag is missing, and spin for ever on a connection whose TLS has broken.
    """
    conf = cfg.CONF
    if not (conf.ctl_cert or conf.ctl_privkey or conf.ca_certs):
        return
    if not (conf.ctl_cert and conf.ctl_privkey):
        raise InputError("TLS needs both --ctl-cert and --ctl-privkey")
    if conf.ofp_tcp_listen_port and not conf.ofp_ssl_listen_port:
        raise InputError("with TLS, give the port as --ofp-ssl-listen-port")
    authority = Path(conf.ca_certs) if conf.ca_certs else None
    context = server_context(Path(conf.ctl_cert), Path(conf.ctl_privkey), authority)
    try:
        if ciphers := getattr(conf, "ciphers", None):
            context.set_ciphers(ciphers)
    except ssl.SSLError:
        raise InputError(f'--ciphers: "{ciphers}" selects none') from None
    if authority is None:
        log.warning("without --ca-certs, whoever connects is trusted as a switch")
    complaints: RateLimit[None] = RateLimit(per_second=0.2, burst=5)

    def secure(handle: Handler, plain: Any, peer: Any) -> None:
        try:
            plain.settimeout(_HANDSHAKE_S)
            connection = context.wrap_socket(plain, server_side=True, do_handshake_on_connect=False)
            connection.do_handshake()
        except OSError as error:
            if complaints.allow(None, time.monotonic()):
                log.warning("refused a switch at %s: TLS failed: %s", peer[0], root_cause(error))
            return
        handle(connection, peer)

    def server(address: Any, handle: Handler, **_: Any) -> Any:
        return hub.StreamServer(address, partial(secure, handle))

    load("controller.controller").StreamServer = server
