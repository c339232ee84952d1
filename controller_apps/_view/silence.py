"""Tell a probe that was lost from one that is only late.

A probe can wait behind rule changes on its way out, and behind other packets on its way back to
the controller. Counting it as missed would fail healthy links just when the network is busiest.
"""

from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple, Protocol

# A switch that sent this many messages may have dropped others: Open vSwitch queues 100 at most.
_SWAMPED_MESSAGES = 100


class Channels(Protocol):
    """Our connections to the switches, and the queue of changes on each."""

    def is_local(self, switch: int) -> bool: ...
    def is_remote(self, switch: int) -> bool: ...
    def is_busy(self, switch: int) -> bool: ...
    def mark(self, switch: int) -> int: ...
    def passed(self, switch: int, mark: int) -> bool: ...
    def request_barrier(self, switch: int) -> None: ...


class Verdict(Enum):
    MISSED = auto()
    WAIT = auto()
    ASK_AGAIN = auto()


class Watch(NamedTuple):
    """Where one switch stood when a probe was sent."""

    switch: int
    mark: int
    messages: int
    was_busy: bool


class Silence:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._messages: Counter[int] = Counter()

    def heard_from(self, switch: int) -> None:
        self._messages[switch] += 1

    def watch(self, switches: Iterable[int]) -> tuple[Watch, ...]:
        channels = self._channels
        return tuple(
            Watch(switch, channels.mark(switch), self._messages[switch], channels.is_busy(switch))
            for switch in switches
            if channels.is_local(switch)
        )

    def watch_again(self, watches: Iterable[Watch]) -> tuple[Watch, ...]:
        """For a repeated probe: put a barrier behind it, whose reply shows the way to be clear."""
        renewed = []
        for switch, _, messages, was_busy in watches:
            if self._channels.is_local(switch):
                self._channels.request_barrier(switch)
                [fresh] = self.watch([switch])
                # Work that we give a switch after it fell silent does not excuse the silence.
                quiet = fresh.messages == messages
                renewed.append(fresh._replace(was_busy=was_busy) if quiet else fresh)
        return tuple(renewed)

    def verdict(self, watches: Iterable[Watch]) -> Verdict:
        verdict = Verdict.MISSED
        for switch, mark, messages, was_busy in watches:
            if not self._channels.is_local(switch):
                continue
            news = self._messages[switch] - messages
            if (news or was_busy) and not self._channels.passed(switch, mark):
                return Verdict.WAIT
            if news >= _SWAMPED_MESSAGES:
                verdict = Verdict.ASK_AGAIN
        return verdict
