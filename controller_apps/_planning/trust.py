"""Tell a failure from a network that is still coming up, and a repair from a flap."""

from collections.abc import Iterable, Set
from dataclasses import dataclass

from netmodel import Part

_MAX_DOUBLINGS = 6


@dataclass
class _Record:
    failures: int = 0
    back_at: float | None = None
    shunned: bool = False


class Trust:
    """A part is shunned once a plan has been changed to avoid it, or if it fails a second time.

    It then counts as failed until it has worked for `trust_s`, twice as long for each relapse.
    """

    def __init__(self) -> None:
        self._records: dict[Part, _Record] = {}
        self._down: Set[Part] = frozenset()
        self._seen: set[Part] = set()
        self._missed_at: dict[Part, float] = {}

    def hear(self, parts: Iterable[Part], down: Set[Part], now: float) -> None:
        self._seen.update(part for part in parts if part not in down)
        # A function cannot turn up before its switch does.
        awaited = (
            x
            for x in down - self._seen
            if x.kind != "function" or Part("switch", x.names[1:]) not in down
        )
        self._missed_at = {x: self._missed_at.get(x, now) for x in awaited}
        for part in (down - self._down) & self._seen:
            record = self._records.setdefault(part, _Record())
            record.failures, record.back_at = record.failures + 1, None
            record.shunned |= record.failures > 1
        for part, record in self._records.items():
            if record.back_at is None and part not in down:
                record.back_at = now
        self._down = down

    def wait_anew(self, *, is_blind: bool) -> None:
        """For what has not been seen, or for everything if the view has been emptied."""
        self._missed_at.clear()
        if is_blind:
            self._seen.clear()

    def avoid_what_is_down(self) -> None:
        for part in self._down & self._records.keys():
            self._records[part].shunned = True

    def shunned(self, now: float, trust_s: float) -> frozenset[Part]:
        """Failures are forgotten when a part has worked twice as long as it had to."""
        found = set()
        for part, record in list(self._records.items()):
            if record.back_at is not None:
                wait_s = trust_s * 2 ** min(record.failures - 1, _MAX_DOUBLINGS)
                record.shunned &= now < record.back_at + wait_s
                found.update([part] * record.shunned)
                if now >= record.back_at + 2 * wait_s:
                    del self._records[part]
        return frozenset(found)

    def awaits(self, now: float, patience_s: float) -> bool:
        """Whether something that has never been seen may yet turn up."""
        return any(now < since + patience_s for since in self._missed_at.values())
