"""Keep a link that has failed out of use for a while, and for longer each time."""

from controller_apps._core.context import Context
from controller_apps._core.timing import Timers
from controller_apps._view.topology import Link, Topology

# The wait doubles with each failure up to this, and a link that lasts this long is forgiven.
_MAX_HOLD_S = 60.0


class HoldDown:
    def __init__(self, context: Context, topology: Topology) -> None:
        self._context = context
        self._topology = topology
        self._held: Timers[Link] = Timers()
        self._checked: int | None = None  # the version of the topology

    def failed(self, link: Link) -> None:
        if self._context.now - link.failed_at > self._hold_s(link) + _MAX_HOLD_S:
            link.failures = 0
        link.failures += 1
        link.failed_at = self._context.now
        self._held.cancel(link)

    def begin(self, link: Link) -> float:
        """For a link that works again. Returns the seconds that it is to wait."""
        hold_s, self._checked = self._hold_s(link), None
        self._held.set(link, self._context.now + hold_s)
        return hold_s

    def cancel(self, link: Link) -> None:
        self._held.cancel(link)

    def due(self) -> list[Link]:
        """The links to use now. One that alone joins two partitions is better than none."""
        if due := self._held.pop_due(self._context.now):
            return due
        if self._checked != self._topology.version:
            self._checked = self._topology.version
            for link in sorted(self._held, key=lambda link: (link.failures, link.ends)):
                if link.ends[1].switch not in self._topology.partition(link.ends[0].switch):
                    self._held.cancel(link)
                    return [link]
        return []

    def _hold_s(self, link: Link) -> float:
        first_s = self._context.settings.hold_down_ms / 1000
        return min(first_s * 2.0 ** min(link.failures - 1, 30), max(first_s, _MAX_HOLD_S))
