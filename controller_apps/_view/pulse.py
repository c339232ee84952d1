"""Tell a link that is dead from one that is long, or so full that its probes are late or dropped.

Probes are repeated while one is unanswered, so on a long link they arrive as a steady stream. Its
end is noticed as soon as on a short link.
"""

import math
from collections import deque

# Time to cross a link of 2 s twice, as a probe between two masters does.
VALID_S = 4.5
_ALWAYS_VALID = 4
_TIMED = 8
# Traffic vouches for a link only so long: its cable may lead to someone else by now.
_LONGEST_EXCUSE_S = 30.0


class Pulse:
    """The probes that one port has sent, and that have yet to arrive."""

    def __init__(self) -> None:
        self.misses = 0
        self.is_excused = False  # only traffic shows the link to be alive
        self.queue: int | None = None  # of its port, which data does not use
        self.times_s: deque[float] = deque(maxlen=_TIMED)  # of the latest probes, one way
        self._sent: deque[tuple[int, float]] = deque()
        self._delay_s = 0.0
        self._heard_at = -math.inf
        self._received: int | None = None  # the far port's count of packets

    @property
    def is_waiting(self) -> bool:
        return bool(self._sent)

    def sent(self, serial: int, now: float) -> None:
        self._sent.append((serial, now))
        while len(self._sent) > _ALWAYS_VALID and self._sent[0][1] < now - VALID_S:
            self._sent.popleft()
            self._delay_s = 0.0

    def awaits(self, serial: int) -> bool:
        """False for a probe that is stale or replayed."""
        return any(serial == own for own, _ in self._sent)

    def heard(
        self, serial: int, now: float, *, half_way: bool = False, echoed: bool = False
    ) -> None:
        """Later probes will be echoed, and take twice as long as one that was heard `half_way`."""
        while (probe := self._sent.popleft())[0] != serial:
            pass
        if not half_way:
            self.times_s.append((now - probe[1]) / (1 + echoed))
        self._delay_s = min((now - probe[1]) * (1 + half_way), VALID_S) if self._sent else 0.0
        self._heard_at, self._received, self.misses, self.is_excused = now, None, 0, False

    def miss(self, now: float) -> None:
        """It counts once the probe has been under way for as long as the last one took."""
        self.misses += (
            self.misses >= len(self._sent) or now >= self._sent[self.misses][1] + self._delay_s
        )

    def counted(self, received: int, now: float) -> None:
        """A link that delivers packets is alive, whatever has become of its probes."""
        has_grown = self._received is not None and received > self._received
        if has_grown and now < self._heard_at + _LONGEST_EXCUSE_S:
            self.misses, self.is_excused = 0, True
        self._received = received
