"""Make full garbage collections by the clock, and not by Python's count of new objects.

One takes as long as there are rules, and the count brings it on in a burst of new flows or a
rerouting. Yet it is needed: a closed connection and a lost lease leave long-lived cycles behind.
"""

import gc
import math
import time

_LEAST_PAUSE_S = 5.0
_SHARE_OF_TIME = 0.002
_BUSY_SHARE, _LONGEST_DELAY_S = 0.5, 60.0
_NEVER = 2**30


class Collector:
    def __init__(self) -> None:
        gc.freeze()  # the imported modules stay, so no collection need go through them
        gc.set_threshold(20_000, _NEVER, _NEVER)
        self._due = -math.inf
        self._last = -math.inf, 0.0  # when it was last called, by both clocks

    def advance(self, now: float) -> None:
        (then, before), started = self._last, time.process_time()
        self._last, is_busy = (now, started), started - before > _BUSY_SHARE * (now - then)
        if now >= self._due + _LONGEST_DELAY_S * is_busy:
            gc.collect()
            self._due = now + max(_LEAST_PAUSE_S, (time.process_time() - started) / _SHARE_OF_TIME)
