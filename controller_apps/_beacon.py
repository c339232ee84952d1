"""A TCP port whose only use is to show other members that this process exists.

The kernel completes a connection however busy the process is, and refuses one as soon as it has
ended. So a knock tells death from load, which silence cannot. Nothing is ever read from the port.
"""

import contextlib
import errno
import secrets
import socket
import struct
from collections.abc import Iterator
from ipaddress import ip_address
from urllib.parse import urlsplit

from controller_apps._cluster.records import BeaconRecord
from controller_apps._core.context import log
from controller_apps._openflow.framework import hub
from netmodel.shared import ClusterSettings

# Knocks wait here while the process is held up.
_BACKLOG = 4096
# Whoever floods the port gets no more of our time than this.
_KNOCKS_AT_ONCE, _REST_S = 32, 0.02
_GREETING_S = 1.0
_ABSENT = (errno.ECONNREFUSED, errno.EHOSTUNREACH, errno.ENETUNREACH, errno.EHOSTDOWN)
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Beacon:
    """Raises `OSError` if it cannot listen."""

    def __init__(self, settings: ClusterSettings) -> None:
        host = str(settings.watch_host or _own_address(settings))
        self._greeting = secrets.token_hex(16)
        self._socket = socket.socket(_family(host))
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind((host, settings.watch_port or 0))
            self._socket.listen(_BACKLOG)
        except OSError:
            self._socket.close()
            raise
        log.info("cluster: the beacon is at %s port %d", *self._socket.getsockname()[:2])
        hub.spawn(self._greet)

    def record(self, lease: str) -> BeaconRecord:
        host, port = self._socket.getsockname()[:2]
        return BeaconRecord(ip_address(host), port, socket.gethostname(), self._greeting, lease)

    def _greet(self) -> None:
        while True:
            for _ in range(_KNOCKS_AT_ONCE):
                with contextlib.suppress(OSError), self._socket.accept()[0] as visitor:
                    visitor.send(self._greeting.encode())
            hub.sleep(_REST_S)


def is_in_reach(beacon: BeaconRecord) -> bool:
    """Another machine's loopback address would lead to some program on ours."""
    return not beacon.host.is_loopback or beacon.machine == socket.gethostname()


def greets(beacon: BeaconRecord) -> bool:
    """Whether its address leads, from here, to the very process that published it."""
    expected = beacon.greeting.encode()
    with contextlib.suppress(OSError), _caller(beacon, _GREETING_S) as caller:
        caller.connect((str(beacon.host), beacon.port))
        return caller.recv(len(expected)) == expected
    return False


def is_absent(beacon: BeaconRecord, timeout_s: float) -> bool:
    """Trouble of our own, such as a lack of file descriptors, is no sign of that."""
    with contextlib.suppress(OSError), _caller(beacon, timeout_s) as caller:
        try:
            caller.connect((str(beacon.host), beacon.port))
        except TimeoutError:
            with contextlib.suppress(OSError):
                return not caller.getpeername()  # it was we who were held up
            return True
        except OSError as error:
            return error.errno in _ABSENT
    return False


@contextlib.contextmanager
def _caller(beacon: BeaconRecord, timeout_s: float) -> Iterator[socket.socket]:
    """Its connection leaves nothing behind in either kernel."""
    with socket.socket(_family(str(beacon.host))) as caller:
        caller.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        caller.settimeout(timeout_s)
        yield caller


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _own_address(settings: ClusterSettings) -> str:
    """The one from which we reach etcd, since the other members are likely to reach that too."""
    found = []
    for url in map(urlsplit, settings.etcd):
        with contextlib.suppress(OSError):
            family, kind, _, _, address = socket.getaddrinfo(
                url.hostname, url.port, type=socket.SOCK_DGRAM
            )[0]
            with socket.socket(family, kind) as unused:
                unused.connect(address)  # this chooses a route, and sends nothing
                found.append(str(unused.getsockname()[0]))
    if not found:
        raise OSError("no address leads to etcd")
    return min(found, key=lambda host: ip_address(host).is_loopback)
