"""Drop in the switch, for a short time, a stream that has nowhere to go, or is a needless copy.

Its sender has done no wrong, so it must not use up what its port may ask of the controller.
"""

from collections import Counter
from collections.abc import Callable

from controller_apps._core.context import Context
from controller_apps._core.frames import Frame
from controller_apps._core.messages import Port, Rule
from controller_apps._core.timing import RateLimit, Timers
from controller_apps._install.standing import StandingRules
from controller_apps._rules.pipeline import undeliverable_rule

# A stream's target is looked for at each turn. It has one turn to answer before the drop, which
# lasts until the last turn. If the stream then still runs, the drop begins again at once.
_TURN_S = 0.25
_LAST_TURN = 9
_MAX_STREAMS_PER_PORT = 256


class _Stream:
    def __init__(self, frame: Frame, rule: Rule) -> None:
        self.frame, self.rule, self.turn = frame, rule, 0


class Undeliverable:
    """`search` looks for the target of a frame."""

    def __init__(
        self, context: Context, standing: StandingRules, search: Callable[[Port, Frame], None]
    ) -> None:
        self._context = context
        self._standing = standing
        self._search = search
        self._trickles: RateLimit[tuple[Port, str]] = RateLimit(per_second=20, burst=10)
        self._streams: dict[str, dict[Port, _Stream]] = {}  # by `_name`
        self._counts: Counter[Port] = Counter()
        self._turns: Timers[tuple[Port, str]] = Timers()

    def is_stream(self, port: Port, frame: Frame, *, first_table: bool) -> bool:
        """For a frame that cannot be delivered. Say whether it is one of many."""
        name = _name(frame)
        key, now = (port, name), self._context.now
        if stream := self._streams.get(name, {}).get(port):
            if stream.turn == _LAST_TURN:
                stream.turn = 0
                self._turns.set(key, now + _TURN_S / 10)
            return True
        if self._trickles.allow(key, now) or self._counts[port] >= _MAX_STREAMS_PER_PORT:
            return False
        source = frame.source if frame.multicast else None
        rule = undeliverable_rule(port, source, frame.target, first_table=first_table)
        self._streams.setdefault(name, {})[port] = _Stream(frame, rule)
        self._counts[port] += 1
        self._turns.set(key, now + _TURN_S)
        return True

    def found(self, mac: str) -> None:
        for port in list(self._streams.get(mac, ())):
            self._end(port, mac)

    def advance(self) -> None:
        for port, target in self._turns.pop_due(self._context.now):
            stream = self._streams[target][port]
            stream.turn += 1
            if stream.turn > _LAST_TURN:
                self._end(port, target)
                continue
            self._turns.set((port, target), self._context.now + _TURN_S)
            if not stream.frame.multicast:
                self._search(port, stream.frame)
            if stream.turn == 1:
                self._standing.add(port.switch, stream.rule)
            elif stream.turn == _LAST_TURN:
                self._standing.remove(port.switch, stream.rule)

    def _end(self, port: Port, target: str) -> None:
        self._standing.remove(port.switch, self._streams[target].pop(port).rule)
        if not self._streams[target]:
            del self._streams[target]
        self._counts[port] -= 1
        self._turns.cancel((port, target))


def _name(frame: Frame) -> str:
    """Others may send to the same group by the same port, and must not be dropped."""
    return f"{frame.source} {frame.target}" if frame.multicast else frame.target
