"""Find the ports that an ordinary bridge joins, whether or not it runs spanning tree.

A bridge swallows link probes, whose address is link-local, and floods broadcasts. So a port without
a link sends a signed broadcast behind each probe. Over a cable both arrive.
"""

from controller_apps._core.frames import (
    BROADCAST,
    echo_mac,
    link_probe,
    read_link_probe,
    readdressed,
)
from controller_apps._core.messages import Port

_TOGETHER_S = 1.0


class Bridges:
    def __init__(self, secret: bytes) -> None:
        self._secret = secret + b"bridge"  # so that it cannot be passed off as a link probe
        self._alone: dict[Port, dict[Port, int]] = {}  # for each port, by sender: the serial
        self._probed: dict[Port, tuple[Port, int]] = {}  # the last link probe at each port
        self._multicasts: dict[Port, tuple[int, float]] = {}

    def probe(self, port: Port, serial: int) -> bytes:
        return readdressed(link_probe(self._secret, port, serial), echo_mac(port), BROADCAST)

    def read(self, frame: bytes) -> tuple[Port, int] | None:
        return read_link_probe(self._secret, frame)

    def hear(self, port: Port, sender: Port, serial: int) -> bool:
        """Say whether this one and an earlier one came without link probes. One may be lost."""
        if self._probed.get(port) == (sender, serial):
            return False
        senders = self._alone.setdefault(port, {})
        return senders.setdefault(sender, serial) != serial

    def is_suspected(self, port: Port) -> bool:
        """Whether another port's broadcast has come here alone. Its master may not know yet."""
        return bool(self._alone.get(port))

    def hear_link_probe(self, port: Port, sender: Port, serial: int) -> None:
        self._probed[port] = sender, serial
        if senders := self._alone.get(port):
            senders.pop(sender, None)

    def is_shared(self, port: Port, far: Port, multicast: bytes, now: float) -> bool:
        """A hub passes link probes. It shows when a host's broadcast reaches both ends."""
        self._multicasts[port] = hash(multicast), now
        theirs, at = self._multicasts.get(far, (None, now))
        return theirs == hash(multicast) and now < at + _TOGETHER_S

    def forget(self, port: Port) -> None:
        self._alone.pop(port, None)
        self._probed.pop(port, None)
        self._multicasts.pop(port, None)
