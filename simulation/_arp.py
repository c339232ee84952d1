"""An ARP cache with the states and the default times of Linux's."""

from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from simulation._packets import BROADCAST, rewritten

if TYPE_CHECKING:
    from simulation._host import Host

_REACHABLE_S = 30.0
_FIRST_PROBE_S = 5.0
_RETRY_S = _LOCK_S = 1.0
_PROBES = 3
_MAX_WAITING = 256


@dataclass(eq=False)
class _Neighbour:
    mac: str | None = None
    changed_at: float = 0.0
    trusted_until: float = 0.0
    inquiry: object = None  # stands for the run of requests that is under way
    waiting: deque[bytes] = field(default_factory=lambda: deque(maxlen=_MAX_WAITING))


class ArpCache:
    def __init__(self, host: "Host") -> None:
        self._host, self._net = host, host.net
        self._neighbours: dict[bytes, _Neighbour] = {}

    def get(self, ip: bytes) -> str | None:
        return self._neighbours[ip].mac if ip in self._neighbours else None

    def clear(self) -> None:
        self._neighbours.clear()

    def send(self, ip: bytes, packet: bytes) -> None:
        neighbour = self._neighbours.setdefault(ip, _Neighbour())
        if neighbour.mac:
            self._host.emit(rewritten(packet, None, neighbour.mac))
        else:
            neighbour.waiting.append(packet)
        self.look_for(ip)

    def look_for(self, ip: bytes) -> None:
        neighbour = self._neighbours.setdefault(ip, _Neighbour())
        if not neighbour.inquiry and self._net.now >= neighbour.trusted_until:
            neighbour.inquiry = object()
            delay_s = _FIRST_PROBE_S if neighbour.mac else 0
            self._net.later(delay_s, self._ask, ip, neighbour.inquiry, _PROBES)

    def hear(self, data: bytes) -> None:
        """Only a question to this host makes a new entry. Any ARP frame may change an old one."""
        mac, ip, about, now = data[22:28].hex(":"), data[28:32], data[38:42], self._net.now
        is_request = data[21] == 1
        is_asked = is_request and about == self._host.ip
        if not any(ip) or ip == self._host.ip or not (is_asked or ip in self._neighbours):
            return
        neighbour = self._neighbours.setdefault(ip, _Neighbour())
        if mac != neighbour.mac:
            is_locked = neighbour.mac and now < neighbour.changed_at + _LOCK_S
            if is_locked and not is_asked and ip != about:
                return
            neighbour.mac, neighbour.changed_at = mac, now
            neighbour.trusted_until, neighbour.inquiry = now, None
        if not is_request and not data[0] & 1:
            neighbour.trusted_until, neighbour.inquiry = now + _REACHABLE_S, None
        while neighbour.waiting:
            self.send(ip, neighbour.waiting.popleft())

    def _ask(self, ip: bytes, inquiry: object, tries: int) -> None:
        neighbour = self._neighbours.get(ip)
        if neighbour is None or neighbour.inquiry is not inquiry:
            return
        if tries:
            self._host.ask(ip, neighbour.mac or BROADCAST)
            self._net.later(_RETRY_S, self._ask, ip, inquiry, tries - 1)
        else:
            del self._neighbours[ip]
