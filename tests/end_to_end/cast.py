"""Send a numbered multicast stream between emulated hosts, whose kernels speak IGMP and MLD."""

import contextlib
import socket
import struct
import threading
import time
from collections import Counter
from itertools import count

_PORTS = count(5004)
_SO_RCVBUFFORCE = 33
_FRAME_OVERHEAD = 42


class Cast:
    """It flows while this is entered. `heard` counts, for each receiver, each packet's arrivals."""

    def __init__(self, sender, receivers, group, mbps, frame_bytes=1400):
        self.sent, self.heard = 0, {host: Counter() for host in receivers}
        self._group, self._is_v6 = group, ":" in group
        self._port = next(_PORTS)
        self._interval_s = frame_bytes * 8 / (mbps * 1e6)
        self._padding = bytes(frame_bytes - _FRAME_OVERHEAD - 4)
        self._sockets = {host: self._receiver(host) for host in receivers}
        self._sender = self._socket(sender)
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        time.sleep(0.3)
        self._read()
        for opened in (self._sender, *self._sockets.values()):
            opened.close()

    def leave(self, host):
        self._sockets[host].setsockopt(*self._membership(host, joins=False))

    def reaches(self, hosts, since):
        """Whether each has had a packet whose number is `since` or more."""
        return all(max(self.heard[host].copy(), default=-1) >= since for host in hosts)

    def lost(self, host, start=0, end=None):
        return sum(n not in self.heard[host] for n in range(start, end or self.sent))

    @property
    def duplicates(self):
        return sum(counts.total() - len(counts) for counts in self.heard.values())

    def _socket(self, host):
        opened = host.socket(socket.AF_INET6 if self._is_v6 else socket.AF_INET, socket.SOCK_DGRAM)
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        with host.network():
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, str(host.intf()).encode())
        return opened

    def _receiver(self, host):
        opened = self._socket(host)
        opened.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 23)
        opened.bind(("", self._port))
        if self._group != "255.255.255.255":
            opened.setsockopt(*self._membership(host, joins=True))
        return opened

    def _membership(self, host, *, joins):
        if not self._is_v6:
            option = socket.IP_ADD_MEMBERSHIP if joins else socket.IP_DROP_MEMBERSHIP
            return (
                socket.IPPROTO_IP,
                option,
                socket.inet_aton(self._group) + socket.inet_aton(host.ip),
            )
        with host.network():
            index = struct.pack("I", socket.if_nametoindex(str(host.intf())))
        option = socket.IPV6_JOIN_GROUP if joins else socket.IPV6_LEAVE_GROUP
        return socket.IPPROTO_IPV6, option, socket.inet_pton(socket.AF_INET6, self._group) + index

    def _run(self):
        due = time.monotonic()
        while not self._done.wait(due - time.monotonic()):
            self._sender.sendto(
                struct.pack("!I", self.sent) + self._padding, (self._group, self._port)
            )
            self.sent += 1
            due = max(due + self._interval_s, time.monotonic() - 0.01)
            if self.sent % 20 == 0:
                self._read()

    def _read(self):
        for host, opened in self._sockets.items():
            with contextlib.suppress(BlockingIOError):
                while True:
                    self.heard[host][
                        struct.unpack("!I", opened.recv(4, socket.MSG_DONTWAIT))[0]
                    ] += 1
